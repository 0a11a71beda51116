"""Sensitivities to quotes alone: one pullback per quote finds the least moves, and the book follows those.

`book_risk` gets the same numbers from the derivatives in every parameter, which it reports too.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.calibration.parameters import block_values, blocks_of, with_logs
from jaxcredit.calibration.targets import implied, targets_of
from jaxcredit.contracts.book import Book, book_legs, plans_for
from jaxcredit.contracts.legs import BASKET_PREMIUM, contract_values
from jaxcredit.engines.batching import map_on_cores
from jaxcredit.engines.contour import EXACT_DIGITS, Plan
from jaxcredit.errors import InputError
from jaxcredit.models.trigger import TriggerModel, without_record
from jaxcredit.risk.market_risk import free_of, least_moves, require_double_precision, require_fitted

# A rate of 0 has no logarithm. At this size it moves nothing, as 0 would.
_NEXT_TO_ZERO = 1e-100
# Enough for running quotes, whose tolerances are wide. A basket's premium can be as small as 1e-10.
_DIGITS = 9.0


def quote_sensitivities(
    model: TriggerModel, book: Book, quotes: Book
) -> Float[np.ndarray, "contracts quotes"]:
    """The change in each contract's value per bp, point or unit of each quote, with the model fitted again.

    It is `book_risk(...).greeks["quotes"]`, to 1e-6 of the largest, at a fraction of the cost.

    Args:
        model: a model that fits the quotes.
        book: the contracts.
        quotes: a `Book` of the quotes that the model was fitted to.
    """
    for name, given in (("book", book), ("quotes", quotes)):
        if not isinstance(given, Book):
            raise InputError(f"{name}: expected a Book, not {given!r:.60}. Call Book(model, {name}) first.")
        given._require_like(model)
    require_double_precision(model)
    blocks, targets = blocks_of(free_of(model), model.economy.size), targets_of(quotes)
    values = np.concatenate([block_values(model, block).ravel() for block in blocks])
    point = np.log(np.maximum(values, _NEXT_TO_ZERO)), without_record(model)

    digits = EXACT_DIGITS if (quotes._terms.kind == BASKET_PREMIUM).any() else _DIGITS
    quote_plans, plans = (tuple(plans_for(model, each._grids, digits)) for each in (quotes, book))
    quoted = quotes._grids, quotes._terms, targets

    def pull(mixes: np.ndarray) -> Any:
        return jax.device_get(_quote_slopes(point, quoted, mixes, blocks, quote_plans))

    def push(moves: np.ndarray) -> np.ndarray:
        return np.asarray(_slopes_along(point, book._on_device, moves, blocks, plans))

    count = len(quotes.rows)
    legs, rows = zip(*map_on_cores(pull, _halves(np.eye(count))), strict=True)
    require_fitted(quotes, model, targets, legs[0])
    moves = least_moves(np.concatenate(rows)[:count], targets.tolerance) * targets.per_unit
    return np.concatenate(list(map_on_cores(push, _halves(moves.T))))[:count, : len(book.rows)].T


def _halves(rows: np.ndarray) -> list[np.ndarray]:
    """Two parts of one shape, for two cores."""
    return np.split(np.pad(rows, ((0, len(rows) % 2), (0, 0))), 2)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _quote_slopes(
    point: Any, arrays: Any, mixes: Array, blocks: tuple[str, ...], plans: tuple[Plan, ...]
) -> tuple[Float[Array, "quotes 2"], Float[Array, "mixes free"]]:
    grids, terms, targets = arrays

    def quoted(logs: Array) -> tuple[Array, Array]:
        legs = book_legs(with_logs(point[1], blocks, logs), grids, terms, plans)
        return implied(jnp, legs, terms.coupon, targets), legs

    _, pullback, legs = jax.vjp(quoted, point[0], has_aux=True)
    return legs, jax.lax.map(pullback, mixes)[0]


@functools.partial(jax.jit, static_argnums=(3, 4))
def _slopes_along(
    point: Any, arrays: Any, moves: Array, blocks: tuple[str, ...], plans: tuple[Plan, ...]
) -> Float[Array, "moves contracts"]:
    grids, terms = arrays

    def values(logs: Array) -> Array:
        return contract_values(book_legs(with_logs(point[1], blocks, logs), grids, terms, plans), terms)

    return jax.vmap(lambda move: jax.jvp(values, (point[0],), (move,))[1])(moves)
