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
from jaxcredit.calibration.targets import Targets, implied, targets_of
from jaxcredit.contracts.book import Book, book_legs, plans_for
from jaxcredit.contracts.legs import contract_values
from jaxcredit.engines.contour import Plan
from jaxcredit.errors import InputError
from jaxcredit.models.trigger import TriggerModel, without_record
from jaxcredit.risk.market_risk import free_of, least_moves, require_double_precision, require_fitted

# A rate of 0 has no logarithm. At this size it moves nothing, as 0 would.
_NEXT_TO_ZERO = 1e-100


def quote_sensitivities(
    model: TriggerModel, book: Book, quotes: Book
) -> Float[np.ndarray, "contracts quotes"]:
    """The change in each contract's value per bp, point or unit of each quote, with the model fitted again.

    It is `book_risk(...).greeks["quotes"]`, without the cost of the other Greeks.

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

    plans = tuple(plans_for(model, quotes._grids))
    legs, jacobian = jax.device_get(
        _quote_slopes(point, (quotes._grids, quotes._terms), targets, blocks, plans)
    )
    require_fitted(quotes, model, targets, legs)
    moves = least_moves(jacobian, targets.tolerance) * targets.per_unit
    slopes = _slopes_along(point, book._on_device, moves, blocks, tuple(plans_for(model, book._grids)))
    return np.array(slopes)[: len(book.rows)]


@functools.partial(jax.jit, static_argnums=(3, 4))
def _quote_slopes(
    point: Any, arrays: Any, targets: Targets, blocks: tuple[str, ...], plans: tuple[Plan, ...]
) -> tuple[Float[Array, "quotes 2"], Float[Array, "quotes free"]]:
    def quoted(logs: Array) -> tuple[Array, Array]:
        legs = book_legs(with_logs(point[1], blocks, logs), *arrays, plans)
        return implied(jnp, legs, arrays[1].coupon, targets), legs

    _, pullback, legs = jax.vjp(quoted, point[0], has_aux=True)
    return legs, jax.lax.map(pullback, jnp.eye(len(legs)))[0]


@functools.partial(jax.jit, static_argnums=(3, 4))
def _slopes_along(
    point: Any, arrays: Any, moves: Array, blocks: tuple[str, ...], plans: tuple[Plan, ...]
) -> Float[Array, "contracts quotes"]:
    def values(logs: Array) -> Array:
        return contract_values(book_legs(with_logs(point[1], blocks, logs), *arrays, plans), arrays[1])

    return jax.vmap(lambda move: jax.jvp(values, (point[0],), (move,))[1], 1, 1)(moves)
