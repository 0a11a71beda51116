"""Choosing an engine and its static sizes, from concrete rates or for the whole traced range."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.engines.alpha_beta import ResidueSum
from jaxcredit.engines.clock import Clock
from jaxcredit.engines.contour import Plan, birth_scale, plan_for
from jaxcredit.engines.timeline import Calendar, Steps, Timeline, round_up
from jaxcredit.engines.uniformization import Series, series_for, terms_needed, top_leaving_rate
from jaxcredit.errors import InputError
from jaxcredit.limits import MAX_YEARS
from jaxcredit.precision import is_traced

# Under tracing the sizes cover these, and the result is NaN past them.
TRACED_B, TRACED_SPEED, TRACED_EXIT_RATE = 10.0, 20.0, 1000.0
TRACED_POISSON_MEAN = 500.0
_MOST_TERMS = 10**8
_LARGEST_RATE = 1e13


class Rates(NamedTuple):
    """The largest rates of a model, per year. They alone decide the sizes."""

    contour: float
    exit: float
    joint: float


def measure_rates(clock: Clock, births: Float[Array, " names"]) -> Float[Array, "3"]:
    """The fields of `Rates`, as one array. It is NaN if the model is no valid one."""
    rates = [birth_scale(births) * clock.top_speed, clock.top_exit_rate, top_leaving_rate(clock, births)]
    return jnp.where(clock.is_valid & (births >= 0).all(), jnp.stack(rates), jnp.nan)


def largest_rates(measured: Any) -> Rates:
    """The largest of concrete results of `measure_rates`."""
    largest = np.asarray(measured).reshape(-1, 3).max(axis=0)
    if not (largest <= _LARGEST_RATE).all():
        raise InputError(
            f"The model has a negative or undefined rate, or one above {_LARGEST_RATE:g} per year. Check its "
            "states, exit rates, transitions, b and c."
        )
    return Rates(*largest.tolist())


def rates_up_to(names: int, b: float, speed: float, exit_rate: float) -> Rates:
    """The largest rates of any model within these bounds."""
    count = np.arange(names)
    births = (names - count) * (1 + count * b)
    return Rates(float(birth_scale(births)) * speed, exit_rate, births.max() * speed + exit_rate)


def traced_rates(names: int) -> Rates:
    return rates_up_to(names, TRACED_B, TRACED_SPEED, TRACED_EXIT_RATE)


def _spans(timeline: Timeline) -> tuple[float, float]:
    """The horizon and the longest step, in years."""
    if is_traced(timeline):
        return MAX_YEARS, MAX_YEARS
    return float(timeline.horizon), float(timeline.longest_step)


def plan_contour(names: int, rates: Rates, timeline: Timeline, **options: float) -> Plan:
    return plan_for(names, rates.contour, rates.exit, *_spans(timeline), **options)


def plan_residues(rates: Rates, timeline: Timeline) -> ResidueSum:
    stiffness = (rates.joint + rates.exit) * _spans(timeline)[1]
    return ResidueSum(round_up(math.log2(max(stiffness, 1.0)) + 5.01, 4))


def plan_series(rates: Rates | None, steps: Steps, dtype: str, *, differentiable: bool) -> Series:
    if rates is None or is_traced(steps):
        return series_for(TRACED_POISSON_MEAN, dtype, differentiable=True)
    if rates.joint * steps.horizon > _MOST_TERMS:
        raise InputError(
            f'method="uniformization" would take {rates.joint * steps.horizon:.1e} steps on this model, and '
            f'the limit is {_MOST_TERMS:.0e}. Use method="contour".'
        )
    return series_for(
        rates.joint * float(steps.longest_step) * (1 + 1e-5), dtype, differentiable=differentiable
    )


def series_is_quicker(
    names: int, states: int, models: int, rates: Rates, steps: Steps, timeline: Timeline, plan: Plan
) -> bool:
    """Compare rough costs per model, in nanoseconds on a CPU. A loop's turn costs about a microsecond."""
    terms = float(terms_needed(rates.joint * np.asarray(steps.durations)).sum()) * steps.repeats
    cells = (names + 1) * states * (states + 4)
    series = terms * (0.15 * cells if models >= 16 else 0.5 * cells + 300)
    if isinstance(timeline, Calendar):
        products = np.size(timeline.offsets) * (plan.squarings + 25)
    else:
        products = np.size(steps.durations) * (plan.squarings + 5 + steps.repeats / states)
    weights = names * (5 + 0.3 * np.size(steps.positions))
    return series < plan.nodes * (0.6 * states**3 * products + weights) + 1000 * products + 30_000 * (
        names > 1
    )
