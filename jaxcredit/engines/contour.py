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

from jaxcredit.engines.clock import Clock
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
    return births[: _RANKS + 1].max().clip(min=1.0)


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
    real, imaginary = 1 - math.sin(angle) * cosh, math.cos(angle) * sinh
    slope = jnp.stack([math.cos(angle) * cosh, math.sin(angle) * sinh])
    on_path = (np.arange(plan.nodes) < count).astype(dtype)
    step = on_path * length / (count * math.pi)
    weights = _times(slope, jnp.stack([real, -imaginary]) * (step / (real**2 + imaginary**2))[None])
    path = jnp.stack([real, imaginary]) * _GROWTH / exposure

    rates = jnp.pad(births / scale, (0, -names % _RANKS))
    mix = _matching_mix(rates[:_RANKS])
    poles = (_SPACING * np.arange(1, _RANKS + 1)).astype(dtype)
    subtracted = jnp.einsum(
        "ki,ipn->kpn", mix, _times(weights[None], _factor(poles, path)), precision="highest"
    )
    # Each exponential law integrates to 1 - Ψ(-pole): the last nodes are 0 and the poles, negated.
    added = jnp.concatenate([mix.sum(axis=1, keepdims=True), -mix], axis=1)
    correction = jnp.pad(added[:, None], ((0, 0), (0, 1), (count, 0))) - subtracted
    real_nodes = np.zeros((2, plan.nodes), dtype)
    real_nodes[0, count + 1 :] = -poles

    conjugate = np.array([1, -1], dtype)[None, :, None]
    total = _running_products(rates, path, weights, correction)[:names]
    return Rule((path * on_path[None] + real_nodes) * scale, total * conjugate, density * length <= count)


def _times(
    a: Float[Array, "*batch 2 nodes"], b: Float[Array, "*batch 2 nodes"]
) -> Float[Array, "*batch 2 nodes"]:
    """The complex product, elementwise."""
    signs = np.array([-1, 1], a.dtype).reshape((1,) * (a.ndim - 2) + (2, 1))
    return a[..., :1, :] * b + signs * a[..., 1:, :] * jnp.flip(b, -2)


def _factor(rates: Any, z: Float[Array, "2 nodes"]) -> Float[Array, "rates 2 nodes"]:
    """β / (β + z)."""
    real, imaginary = rates[:, None] + z[:1], z[1:]
    size = rates[:, None] / (real**2 + imaginary**2)
    return jnp.stack([size * real, -size * imaginary], axis=1)


def _running_products(
    rates: Float[Array, " padded"],
    z: Float[Array, "2 nodes"],
    weights: Float[Array, "2 nodes"],
    correction: Float[Array, "ranks 2 nodes"],
) -> Float[Array, "padded 2 nodes"]:
    """weights · Gₖ(z) for every k, with `correction` added to the first ranks.

    The product runs within blocks of ranks, then across them: two short loops in place of a long one.
    """
    blocks = rates.reshape(-1, _RANKS)

    def within(product: Array, rate: Array) -> tuple[Array, Array]:
        product = _times(product, _factor(rate, z))
        return product, product

    ones = jnp.zeros((len(blocks), *z.shape), z.dtype).at[:, 0].set(1)
    totals, partial = jax.lax.scan(within, ones, blocks.T)
    _, leading = jax.lax.scan(lambda product, total: (_times(product, total), product), weights, totals)
    is_first = (np.arange(len(blocks)) == 0).astype(z.dtype)[:, None, None, None]
    products = _times(leading[:, None], jnp.swapaxes(partial, 0, 1)) + is_first * correction[None]
    return products.reshape(-1, *z.shape)


def _matching_mix(rates: Float[Array, " ranks"]) -> Float[Array, "ranks poles"]:
    """Weights c[k, i] such that Σᵢ c[k, i](1 - exp(-poleᵢ·Λ)) matches the kth birth's law to order _RANKS in Λ.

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


def contour_cdf(
    clock: Clock, births: Float[Array, " names"], timeline: Timeline, plan: Plan
) -> Float[Array, "times names"]:
    """P(at least k births by each time). It is NaN if the rates have outgrown the plan."""
    rule = clock_rule(births, clock.top_speed * timeline.horizon, plan)
    transform = timeline.transform(clock, rule.nodes, plan.squarings)
    cdf = jnp.einsum("tpn,kpn->tk", transform, rule.weights, precision="highest")
    stiffness = (birth_scale(births) * clock.top_speed + clock.top_exit_rate) * timeline.longest_step
    is_exact = rule.is_accurate & (_SCALING * stiffness <= 2.0**plan.squarings)
    return cdf * nan_unless(is_exact & clock.is_valid & (births >= 0).all(), cdf.dtype)


def nan_unless(condition: Array, dtype: Any) -> Array:
    """A factor of 1 or NaN. Multiplying by it spoils derivatives too, which `where` would leave at 0."""
    return jnp.where(condition, 1, jnp.nan).astype(dtype)
