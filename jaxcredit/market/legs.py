"""The two legs of one contract in the ISDA standard model, on a piecewise flat hazard curve."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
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
    return integrate(segments, *segment_hazards(segments, starts, hazards, jnp), recovery, jnp)


def segment_hazards(segments: Segments, starts: Any, hazards: Any, xp: Any) -> tuple[Any, Any]:
    """The hazard on each segment, and its integral up to the segment's start. `xp` is NumPy or JAX's."""
    since = segments.start[..., :, None] - starts[..., None, :]
    widths = xp.diff(starts, append=2 * NEVER)[..., None, :]
    inside = ((since >= 0) & (since < widths)).astype(since.dtype)
    return (inside @ hazards[..., None])[..., 0], (xp.clip(since, 0, widths) @ hazards[..., None])[..., 0]


def integrate(segments: Segments, hazard: Any, exposure: Any, recovery: Any, xp: Any) -> Legs:
    """The legs, from what `segment_hazards` gives."""
    weight = xp.exp(segments.log_discount - exposure)
    defaults = hazard * segments.length
    remaining, mean, moment = _exponential_moments(defaults + segments.decay, xp)
    accruing = segments.length * (DAYS_A_YEAR / ACCRUAL_DAYS_A_YEAR)
    premium = defaults * (segments.accrued * mean + accruing * moment) + segments.coupon * remaining
    return Legs(
        protection=(1 - recovery) * (weight * defaults * mean).sum(axis=-1),
        annuity=(weight * premium).sum(axis=-1) - segments.rebate[..., 0],
    )


def _exponential_moments(x: Any, xp: Any) -> tuple[Any, Any, Any]:
    """exp(-x), and the integrals of exp(-x s) and of s exp(-x s) over s from 0 to 1.

    The closed forms cancel near x = 0, which a negative rate reaches at a positive hazard.
    """
    small = xp.abs(x) < _SERIES_BELOW
    remaining = xp.exp(-x)
    near_zero = xp.where(small, x, 0.0)
    series = _SERIES[-1]
    for coefficient in reversed(_SERIES[:-1]):
        series = series * near_zero + coefficient
    if xp is np and small.all():
        return remaining, remaining + x * series, series
    inverse = 1 / xp.where(small, 1.0, x)
    mean = xp.where(small, remaining + x * series, (1 - remaining) * inverse)
    return remaining, mean, xp.where(small, series, (mean - remaining) * inverse)
