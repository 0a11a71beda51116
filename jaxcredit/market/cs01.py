"""The sensitivity of single-name contracts to each quote of their bootstrapped standard curve."""

import datetime
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.errors import notify
from jaxcredit.market.batches import run_batched
from jaxcredit.market.conversion import BP, quoted_spreads_bp, quoted_upfronts
from jaxcredit.market.dates import row_maturity, row_place
from jaxcredit.market.discount import row_curves
from jaxcredit.market.legs import legs
from jaxcredit.market.pillars import HEAVY_PILLARS, Pillars, group_pillars, stack_quotes
from jaxcredit.market.roots import SOLVED, Quotes, Strip, solve_strip, strip_window
from jaxcredit.market.segments import Segments, contract_terms, cut
from jaxcredit.tables.reader import read_contracts, read_quotes
from jaxcredit.tables.row import Row


def cs01_by_tenor(contracts: Any, quotes: Any, *, discount: Any = None) -> list[list[dict[str, Any]] | None]:
    """Per contract, the first-order change in its value for +1 bp on each `cds` quote of its group.

    Each entry has `tenor`, `maturity` and `cs01`, in time order. The value is the signed notional times
    protection less coupons, at cash settlement, with the curve's own recovery and discounting. A quote
    given as an upfront moves by 1 bp of its quoted spread, so that buckets add up. A contract with no
    coupon is struck at par. A contract with no name takes the only group, if there is just one.

    The entry is None for other instruments and for names without quotes. It is None, with a notice, where
    the quotes admit no curve.
    """
    rows = read_contracts(contracts)
    results: list[list[dict[str, Any]] | None] = [None] * len(rows)
    matches = _match(rows, [row for row in read_quotes(quotes) if row.instrument == "cds"], discount)
    if not matches:
        return results

    booked, groups = [rows[i] for i in matches], list(matches.values())
    by_coupon, by_upfront, outcomes = _slopes(booked, groups)
    distinct = list({id(group): group for group in groups}.values())
    upfront_per_bp = _upfront_per_bp(distinct)
    problems = {}
    for j, (i, group) in enumerate(matches.items()):
        failed = np.flatnonzero(outcomes[j] != SOLVED)
        if len(failed):
            problems[id(group)] = group.failure(failed[0], outcomes[j, failed[0]])
            continue
        buckets: list[dict[str, Any]] = []
        for k, (quote, maturity) in enumerate(zip(group.rows, group.maturities, strict=True)):
            per_bp = upfront_per_bp.get((id(group), k))
            slope = by_coupon[j, k] * BP if per_bp is None else by_upfront[j, k] * per_bp
            cs01 = float(rows[i].signed_notional * slope) + 0.0  # adding 0 turns -0.0 into 0.0
            buckets.append({"tenor": quote.tenor, "maturity": maturity.isoformat(), "cs01": cs01})
        if all(np.isfinite(bucket["cs01"]) for bucket in buckets):
            results[i] = buckets
        else:
            problems[id(group)] = f"{row_place(group.first)}: an upfront of this name has no quoted spread."
    for problem in problems.values():
        notify(f"{problem} That name has no CS01 by tenor.")
    return results


def _match(rows: list[Row], quotes: list[Row], discount: Any) -> dict[int, Pillars]:
    """The pillars of each contract that has some, by the contract's position."""
    quoted = {quote.group for quote in quotes}
    only = next(iter(quoted)) if len(quoted) == 1 else None

    def find(row: Row) -> Any:
        if row.group in quoted:
            return row.group
        if only is not None and row.name is None:
            return only
        return only if only is not None and row.date is None and row.group[1:] == only[1:] else None

    keys = {i: key for i, row in enumerate(rows) if row.instrument == "cds" and (key := find(row))}
    wanted = set(keys.values())
    quotes = [quote for quote in quotes if quote.group in wanted]
    if not quotes:
        return {}
    groups = {group.first.group: group for group in group_pillars(quotes, row_curves(quotes, discount))}
    for group in groups.values():
        if group.problem:
            notify(f"{group.problem} That name has no CS01 by tenor.")
    matches = {i: groups[key] for i, key in keys.items() if groups[key].problem is None}

    for column in ("date", "recovery", "rate") if discount is None else ("date", "recovery"):
        for i, group in matches.items():
            used = group.recovery if column == "recovery" else getattr(group.first, column)
            if getattr(rows[i], column) not in (None, used):
                notify(
                    f"{row_place(rows[i])}: CS01 by tenor uses the quotes' {column}, {used}, not the row's."
                )
                break
    return matches


def _slopes(rows: list[Row], groups: list[Pillars]) -> tuple[Float[np.ndarray, "rows pillars"], ...]:
    """Each contract's derivatives in its quotes' coupons and upfronts, and the outcomes of those quotes."""
    dates: list[Any] = [group.first.date for group in groups]
    maturities = [_maturity(row, date) for row, date in zip(rows, dates, strict=True)]
    quotes = stack_quotes(groups)
    size = quotes.coupons.shape[1]
    coupons_bp = np.array([row.spread_bp if row.coupon_bp is None else row.coupon_bp for row in rows], float)

    def build(j: int) -> tuple[Strip, Segments]:
        strip = groups[j].strip(size)
        own = cut(contract_terms(dates[j], [maturities[j]]), groups[j].curve, strip.starts)
        return strip, Segments(*(field[0] for field in own))

    return run_batched(
        _value_slopes,
        [(group.key, maturity) for group, maturity in zip(groups, maturities, strict=True)],
        build,
        (quotes, np.nan_to_num(coupons_bp) * BP, np.isnan(coupons_bp)),
        window=lambda layouts: strip_window(layouts[0]),
        heavy=size > HEAVY_PILLARS,
    )


def _maturity(row: Row, valued_on: datetime.date) -> datetime.date:
    """A tenor rolls from the contract's own date, and the contract must outlive the quotes' date."""
    maturity = row_maturity(row._replace(date=row.date or valued_on))
    return row_maturity(row._replace(date=valued_on, maturity=maturity))


def _value_slopes(
    layout: tuple[Strip, Segments], inputs: tuple[Quotes, Array, Array], window: int
) -> tuple[Float[Array, " pillars"], ...]:
    (strip, own), (quotes, coupon, at_par) = layout, inputs

    def value(coupons: Array, upfronts: Array) -> tuple[Array, Array]:
        hazards, outcomes = solve_strip(strip, Quotes(coupons, upfronts, quotes.recovery), window)
        protection, annuity = legs(own, strip.starts, hazards, quotes.recovery)
        strike = jax.lax.select(at_par, jax.lax.stop_gradient(protection / annuity), coupon)
        return protection - strike * annuity, outcomes

    slopes, outcomes = jax.grad(value, (0, 1), has_aux=True)(quotes.coupons, quotes.upfronts)
    return *slopes, outcomes


def _upfront_per_bp(groups: list[Pillars]) -> dict[tuple[int, int], float]:
    """For each quote that is not a par spread, the move in its upfront per bp of quoted spread."""
    places = [
        (group, k)
        for group in groups
        for k, row in enumerate(group.rows)
        if row.coupon_bp is not None or row.upfront_pct is not None
    ]
    rows = [group.rows[k]._replace(coupon_bp=group.coupons[k] / BP) for group, k in places]
    curves = [group.curve for group, _ in places]
    spreads_bp = np.array([row.spread_bp for row in rows], float)
    if any(row.upfront_pct is not None for row in rows):
        spreads_bp = quoted_spreads_bp(rows, curves, [group.upfronts[k] for group, k in places])
    slopes = quoted_upfronts(rows, curves, spreads_bp).per_spread_bp
    return {(id(group), k): slope for (group, k), slope in zip(places, slopes, strict=True)}
