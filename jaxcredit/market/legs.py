"""The two legs of one contract in the ISDA standard model, on a piecewise flat hazard curve."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.market.dates import ACCRUAL_DAYS_A_YEAR, DAYS_A_YEAR
from jaxcredit.market.segments import NEVER, Segments

_SERIES_BELOW = 0.1
_SERIES = [(-1) ** n / (math.factorial(n) * (n + 2)) for n in range(10)]


class Legs(NamedTuple):
    """Values at cash settlement, per unit notional.

    `protection` pays the loss on default. `annuity` is the clean value of a coupon of 1 a year: with
    accrual on default, less what has accrued at step-in.
    """

    protection: Float[Array, "*batch"]
    annuity: Float[Array, "*batch"]


def legs(
    segments: Segments,
    starts: Float[Array, " pieces"],
    hazards: Float[Array, " pieces"],
    recovery: Float[Array, ""],
) -> Legs:
    """Integrate over `segments`. Each hazard holds from its start to the next; the last never ends."""
    since = segments.start[:, None] - starts[None, :]
    widths = jnp.diff(starts, append=2 * NEVER)[None, :]
    hazard = ((since >= 0) & (since < widths)).astype(hazards.dtype) @ hazards
    weight = jnp.exp(segments.log_discount - jnp.clip(since, 0, widths) @ hazards)

    exposure = hazard * segments.length
    remaining, mean, moment = _exponential_moments(exposure + segments.decay)
    accruing = segments.length * (DAYS_A_YEAR / ACCRUAL_DAYS_A_YEAR)
    premium = exposure * (segments.accrued * mean + accruing * moment) + segments.coupon * remaining
    return Legs(
        protection=(1 - recovery) * (weight * exposure * mean).sum(),
        annuity=(weight * premium).sum() - segments.rebate[0],
    )


def _exponential_moments(x: Float[Array, " n"]) -> tuple[Float[Array, " n"], ...]:
    """exp(-x), and the integrals of exp(-x s) and of s exp(-x s) over s from 0 to 1.

    The closed forms cancel near x = 0, which a negative rate reaches at a positive hazard.
    """
    small = jnp.abs(x) < _SERIES_BELOW
    remaining = jnp.exp(-x)
    inverse = 1 / jnp.where(small, 1.0, x)
    near_zero = jnp.where(small, x, 0.0)
    series = jnp.zeros_like(x)
    for coefficient in reversed(_SERIES):
        series = series * near_zero + coefficient
    mean = jnp.where(small, remaining + x * series, (1 - remaining) * inverse)
    return remaining, mean, jnp.where(small, series, (mean - remaining) * inverse)
