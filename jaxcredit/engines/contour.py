"""The kth-default distribution as a contour integral; docs/engines.md derives the rule.

    P(τᵏ ≤ t) = (1/2πi) ∫ Ψ(z·y, t) Gₖ(z) dz/z,    Gₖ(z) = Π_(j<k) β_j / (β_j + z)

The paper's α/β sum is this integral's sum of residues. The trapezoidal rule on a hyperbola has no poles in b
and no cancellation. For small k the integrand decays slowly, so we subtract a mix of exponential laws that
has the same tail, and add its integral back exactly, from a few nodes on the real axis.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcredit.engines.clock import Clock, Pool
from jaxcredit.engines.fusion import stored
from jaxcredit.engines.timeline import Timeline, round_up

# The ranks whose tails are corrected. The real nodes are -(0, 1, ..., _RANKS) · _SPACING · scale.
_RANKS = 12
_SPACING = 0.25
# The contour ends at |z| = _REACH · scale, where `scale` is the largest of the first birth rates.
_REACH = 32.0
# The largest exponent z·Λ on the contour. More would shorten it, and amplify rounding.
_GROWTH = 3.0
# Squarings bring (rate · step) below 1 / _SCALING, which suits the series in `expm1` up to _REACH.
_SCALING = 12.0
EXACT_DIGITS = 13.5


class Plan(NamedTuple):
    """The static sizes of a contour, and the decimal digits that they aim at."""

    nodes: int
    squarings: int
    digits: float = EXACT_DIGITS


class Rule(NamedTuple):
    """A quadrature rule for the laws of the birth times, with real and imaginary parts apart.

    If φ(z) = ∫ exp(z·Λ) dm for a finite measure m on the clock, and `phi` holds φ at `nodes` in the same
    layout, then ∫ P(at least k births by Λ) dm is the sum of `phi * weights[k - 1]`.
    """

    nodes: Float[Array, "2 nodes"]
    weights: Float[Array, "names 2 nodes"]
    # False if there are too few nodes for these rates.
    is_accurate: Array


def birth_scale(births: Any) -> Any:
    """The rate that sets the contour's reach. The floor serves a pool with no name left."""
    return (np if isinstance(births, np.ndarray) else jnp).maximum(births[: _RANKS + 1].max(), 1.0)


@functools.cache
def _hyperbola(names: int, digits: float) -> tuple[float, float]:
    """The angle past the imaginary axis, and the nodes per unit length, that balance the two error terms."""
    exponent = digits * math.log(10)
    # Inside the strip the error is exp(_GROWTH - κ·a). Outside, |G| grows to cos(θ)^-n at the angle θ.
    low, high = 1.0, 1e4
    for _ in range(24):
        kappa = math.sqrt(low * high)
        angle, edge = (exponent + _GROWTH) / kappa, min(math.atan(kappa / names), 1.45)
        enough = kappa * (edge - angle) + names * math.log(math.cos(edge)) >= exponent
        low, high = (low, kappa) if enough else (kappa, high)
    return (exponent + _GROWTH) / high, high / (2 * math.pi)


def _length(xp: Any, exposure: Any) -> Any:
    """The contour's length in its parameter u, for `exposure` = scale · the largest value of the clock."""
    return xp.log(2 * _REACH * xp.maximum(exposure / _GROWTH, 1.0))


def plan_for(
    names: int, top_rate: float, exit_rate: float, horizon: float, step: float, digits: float = EXACT_DIGITS
) -> Plan:
    """The sizes that suffice up to these rates, per year. `top_rate` is `birth_scale` times the top speed."""
    squarings = round_up(math.log2(max(_SCALING * (top_rate + exit_rate) * step, 1.0)) + 1e-6, 2)
    if names == 1:
        # Squarings cost next to nothing here, so few sizes are better than tight ones.
        return Plan(2, round_up(squarings, 8), digits)
    needed = _hyperbola(names, digits)[1] * _length(np, top_rate * horizon)
    return Plan(round_up(needed + _RANKS + 2, 16), squarings, digits)


def clock_rule(births: Float[Array, " names"], clock_limit: ArrayLike, plan: Plan) -> Rule:
    """The rule for these birth rates and a clock that stays below `clock_limit`, on `plan.nodes` nodes."""
    names, dtype = births.size, births.dtype
    if names == 1:
        nodes = jnp.zeros((2, 2), dtype).at[0, 1].set(-births[0])
        return Rule(nodes, jnp.array([[[1, -1], [0, 0]]], dtype), jnp.array(True))

    # The integral does not depend on the path, so neither may its gradient.
    scale = jax.lax.stop_gradient(birth_scale(births))
    exposure = jnp.maximum(scale * jax.lax.stop_gradient(clock_limit), _GROWTH)
    angle, density = _hyperbola(names, plan.digits)
    count, length = plan.nodes - _RANKS - 1, _length(jnp, exposure)
    growth = jnp.exp((np.arange(plan.nodes) + 0.5).astype(dtype) * length / count).clip(max=jnp.exp(length))
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    # In units of `scale`: z = μ(1 + sin(iu - a)), and its weight is h·μ·cos(iu - a) / (πz).
    on_path = (np.arange(plan.nodes) < count).astype(dtype)
    real, imaginary = 1 - math.sin(angle) * cosh, math.cos(angle) * sinh
    step = on_path * length / (count * math.pi)
    weight = _divide((step * math.cos(angle) * cosh, step * math.sin(angle) * sinh), real, imaginary)
    real, imaginary = real * _GROWTH / exposure, imaginary * _GROWTH / exposure

    def next_rank(product: Array, rate: Array) -> tuple[Array, Array]:
        product = jnp.stack(_divide(rate * product, rate + real, -imaginary))
        return product, product

    # Conjugates are stored, so that a plain sum of products is the real part.
    conjugate = jnp.stack([weight[0], -weight[1]])
    _, weights = jax.lax.scan(next_rank, conjugate, births / scale)

    mix = _matching_mix(jnp.pad(births / scale, (0, _RANKS))[:_RANKS])[:names]
    poles = (_SPACING * np.arange(1, _RANKS + 1)).astype(dtype)[:, None]
    laws = jnp.stack(_divide(poles[None] * conjugate[:, None], poles + real[None], -imaginary[None]), axis=1)
    # Each exponential law integrates to 1 - Ψ(-pole): the last nodes are 0 and the poles, negated.
    exact = np.zeros((_RANKS, 2, plan.nodes), dtype)
    exact[:, 0, count:] = np.concatenate([np.ones((_RANKS, 1)), -np.eye(_RANKS)], axis=1)
    correction = jnp.einsum("ki,ipn->kpn", mix, exact - laws, precision="highest")
    weights = jax.lax.dynamic_update_slice(weights, weights[:_RANKS] + correction, (0, 0, 0))
    real_nodes = np.pad(-poles[:, 0], (count + 1, 0))
    nodes = jnp.stack([real * on_path + real_nodes, imaginary * on_path]) * scale
    return Rule(nodes, weights, density * length <= count)


def _divide(numerator: Any, real: Array, imaginary: Array) -> tuple[Array, Array]:
    """numerator / (real + i·imaginary), with the parts apart."""
    size = 1 / (real**2 + imaginary**2)
    return (
        (numerator[0] * real + numerator[1] * imaginary) * size,
        (numerator[1] * real - numerator[0] * imaginary) * size,
    )


def _matching_mix(rates: Float[Array, " ranks"]) -> Float[Array, "ranks poles"]:
    """Weights such that Σᵢ c[k, i](1 - exp(-poleᵢ·Λ)) matches the kth birth's law to order _RANKS in Λ.

    This interpolates exp(-βΛ) in β at 0 and the poles, in Newton's form, on the birth process's generator.
    """
    poles = _SPACING * np.arange(_RANKS + 1)
    gaps = poles[None] - poles[:, None] + np.eye(_RANKS + 1)
    divided_differences = np.tril(1 / np.cumprod(gaps, axis=0)).astype(rates.dtype)
    leaving = jnp.pad(rates, (0, 1))

    def next_basis(row: Array, pole: Array) -> tuple[Array, Array]:
        flow = row * leaving
        return flow - jnp.pad(flow[:-1], (1, 0)) - pole * row, row

    _, basis = jax.lax.scan(next_basis, np.eye(_RANKS + 1, dtype=rates.dtype)[0], poles.astype(rates.dtype))
    at_least = np.triu(np.ones((_RANKS + 1, _RANKS + 1), rates.dtype))[1:]
    return -jnp.einsum("kj,mj,mi->ki", at_least, basis, divided_differences[:, 1:], precision="highest")


def contour_cdf(clock: Clock, pool: Pool, timeline: Timeline, plan: Plan) -> Float[Array, "times names"]:
    """P(at least k more defaults by each time). It is NaN if the rates have outgrown the plan."""
    limit = jax.lax.stop_gradient(clock.top_speed * timeline.horizon)
    rule = _pool_rule(pool.b, pool.counts, limit, pool.names, plan)
    transform = timeline.transform(clock, rule.nodes, plan.squarings)
    weights, transform = (x.reshape(len(x), -1) for x in (rule.weights, transform))
    cdf = jnp.matmul(weights, stored(transform.T), precision="highest").T
    stiffness = (birth_scale(pool.births) * clock.top_speed + clock.top_exit_rate) * timeline.longest_step
    is_exact = rule.is_accurate & (_SCALING * stiffness <= 2.0**plan.squarings)
    return cdf * nan_unless(is_exact & clock.is_valid & (pool.births >= 0).all(), cdf.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(3, 4))
def _pool_rule(b: Array, counts: Array, limit: Array, names: int, plan: Plan) -> Rule:
    return clock_rule(Pool(names, b, counts).births, limit, plan)


@_pool_rule.defjvp
def _pool_rule_jvp(names: int, plan: Plan, primals: Any, tangents: Any) -> tuple[Rule, Rule]:
    # The rule depends on one number, b. Forward mode finds that slope, and reverse mode stores nothing else.
    b, counts, limit = primals
    rule, slope = jax.jvp(lambda b: _pool_rule.fun(b, counts, limit, names, plan), (b,), (jnp.ones_like(b),))
    return rule, slope._replace(nodes=slope.nodes * tangents[0], weights=slope.weights * tangents[0])


def nan_unless(condition: Array, dtype: Any) -> Array:
    """A factor of 1 or NaN. Multiplying by it spoils derivatives too, which `where` would leave at 0."""
    return jnp.where(condition, 1, jnp.nan).astype(dtype)
