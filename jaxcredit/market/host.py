"""The bootstrap of roots.py in NumPy, for tables. It compiles nothing, so even a first call is quick."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxcredit.market.legs import integrate, segment_hazards
from jaxcredit.market.roots import MAX_STEPS, SEARCHING, SOLVED, TOO_HIGH, Quotes, Strip, newton_step
from jaxcredit.market.segments import NEVER, Segments, concatenate

# Rows times pillars in one pass: enough to hide NumPy's overhead, and few enough to bound the memory.
_CHUNK = 2048


class Solution(NamedTuple):
    """Each pillar's hazard and outcome, and its contract's legs. They are NaN from a failed pillar on."""

    hazards: Float[np.ndarray, "rows pillars"]
    protection: Float[np.ndarray, "rows pillars"]
    annuity: Float[np.ndarray, "rows pillars"]
    outcomes: Float[np.ndarray, "rows pillars"]


def solve_strips(keys: Sequence[Hashable], build: Callable[[int], Strip], quotes: Quotes) -> Solution:
    """Solve strip `build(i)` for row i of `quotes`. Rows with equal keys share a strip."""
    solution = np.empty((4, *quotes.coupons.shape))
    for rows, strip in strip_chunks(keys, build, quotes.coupons.shape[1]):
        # A failing search may overflow or divide by zero. Its outcome reports that.
        with np.errstate(all="ignore"):
            solution[:, rows] = _solve(strip, Quotes._make(field[rows] for field in quotes))
    solution[:3] = np.where(solution[3] == SOLVED, solution[:3], np.nan)
    return Solution(*solution)


def strip_chunks(
    keys: Sequence[Hashable], build: Callable[[int], Strip], pillars: int
) -> Iterator[tuple[Int[np.ndarray, " chunk"], Strip]]:
    """Row numbers with their strips, stacked on a leading axis. Its length is 1 if they share one strip."""
    numbers: dict[Hashable, int] = {}
    strip_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
    # Rows that share a strip go together, however the table is ordered.
    order = np.argsort(strip_of, kind="stable")
    size = max(1, _CHUNK // pillars)
    for begin in range(0, len(order), size):
        rows = order[begin : begin + size]
        _, first, index = np.unique(strip_of[rows], return_index=True, return_inverse=True)
        strips = [build(row) for row in rows[first]]
        index = index if len(strips) > 1 else index[:1]
        segments = concatenate([Segments._make(field[None] for field in each.segments) for each in strips])
        starts: Any = np.array([each.starts for each in strips])
        yield rows, Strip(Segments._make(field[index] for field in segments), starts[index])


def _solve(strip: Strip, quotes: Quotes) -> Float[np.ndarray, "4 rows pillars"]:
    solution = np.zeros((4, *quotes.coupons.shape))
    hazards, protection, annuity, outcomes = solution
    hazard, outcome = np.zeros(len(hazards)), np.full(len(hazards), SOLVED)
    for k in range(hazards.shape[1]):
        outcome = np.where((outcome == SOLVED) & (strip.starts[:, k] < NEVER), SEARCHING, outcome)
        if (outcome == SEARCHING).any():
            price = _pricer(strip, k, hazards, quotes.recovery)
            rebate = strip.segments.rebate[:, k, 0]
            hazard, outcome = _search(
                price, quotes.coupons[:, k], quotes.upfronts[:, k], rebate, hazard, outcome
            )
            hazards[:, k] = hazard = np.where(outcome == SOLVED, hazard, 0.0)
            protection[:, k], annuity[:, k] = price(hazard)[0]
        outcomes[:, k] = outcome
    return solution


def _pricer(strip: Strip, k: int, hazards: np.ndarray, recovery: Any) -> Callable[[np.ndarray], Any]:
    """The kth contract's legs and their slopes, as a function of the kth hazard, which is 0 so far."""
    segments = Segments._make(field[:, k] for field in strip.segments)
    used = (segments.length > 0).any(axis=0)
    segments = segments.map_segments(lambda field: field[:, used.argmax() :])
    hazard, exposure = segment_hazards(segments, strip.starts, hazards, np)
    since = np.asarray(segments.start - strip.starts[:, k, None])

    # The early segments are integrated once; only the last few are repeated in the search.
    split = (since >= 0).any(axis=0).argmax()
    early = segments.map_segments(lambda field: field[:, :split])._replace(rebate=0 * segments.rebate)
    known = np.array(integrate(early, hazard[:, :split], exposure[:, :split], recovery, np))
    late = segments.map_segments(lambda field: field[:, split:])
    hazard, exposure, own, since = (
        field[:, split:] for field in (hazard, exposure, since >= 0, since.clip(0))
    )

    def price(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A difference quotient steers the search well enough: the root's accuracy does not depend on it.
        step = 1e-7 * (1 + trial)
        trials = np.array([trial, trial + step])[..., None]
        rest = np.array(integrate(late, hazard + trials * own, exposure + trials * since, recovery, np))
        return known + rest[:, 0], (rest[:, 1] - rest[:, 0]) / step

    return price


def _search(price: Any, coupon: Any, upfront: Any, rebate: Any, guess: Any, outcome: Any) -> tuple[Any, Any]:
    state = np.array([guess, np.full_like(guess, -1), np.full_like(guess, np.inf), outcome])
    for _ in range(MAX_STEPS):
        searching = state[3] == SEARCHING
        if not searching.any():
            break
        values, slopes = price(state[0])
        moved = newton_step(state[:3], values, slopes, coupon, upfront, rebate, np)
        state = np.where(searching, moved, state)
    return state[0], np.where(state[3] == SEARCHING, TOO_HIGH, state[3])
