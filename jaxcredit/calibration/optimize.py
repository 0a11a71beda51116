"""One descent from one start: an optax loop, then a Gauss-Newton finish. Both run whole on the device.

The finish is written here because the problem is wide: a few quotes and many parameters. It solves in the space
of the quotes, from a reverse-mode Jacobian, and each of its steps is the least move that it can make.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxcredit.calibration.parameters import Box, with_logs
from jaxcredit.calibration.targets import Targets, residuals
from jaxcredit.contracts.legs import Grid, Terms, contract_legs, rank_legs
from jaxcredit.engines.contour import Plan
from jaxcredit.models.trigger import TriggerModel

DEFAULT_OPTIMIZER = optax.lbfgs()
# The pull towards the start, in squared tolerances per squared unit of a logarithm.
_PULL = 1e-3
# The finish takes over once every error is below this many tolerances.
_HANDOVER = 3.0
# The finish stops at this error, in tolerances, or when this many steps have gained under 2%.
_CONVERGED, _PATIENCE = 1e-7, 12
_LONGEST_STEP = 1.5


class Problem(NamedTuple):
    """Everything that a descent needs, as arrays. Problems of one shape share their compiled code."""

    model: TriggerModel
    grid: Grid
    terms: Terms
    targets: Targets
    box: Box
    # Per quote, its weight in the sum of squares.
    weights: Any
    # Per parameter, 1 if it moves. At 0 it keeps its value in `model`.
    mobility: Any


class Layout(NamedTuple):
    """The static side of a problem."""

    blocks: tuple[str, ...]
    plan: Plan


class Point(NamedTuple):
    position: Any
    residuals: Any
    jacobian: Any


@functools.partial(jax.jit, static_argnums=2)
def weighted_residuals(
    position: Float[Array, " free"], problem: Problem, layout: Layout
) -> Float[Array, " quotes"]:
    model = with_logs(problem.model, layout.blocks, problem.box.to_logs(position))
    recovery = model.recovery
    if "decay" in layout.blocks:
        # Decay comes last. Holding it by a mask, not by a layout, saves a second compilation.
        recovery = jax.tree.map(
            lambda x, y: jnp.where(problem.mobility[-1] > 0, x, y), recovery, problem.model.recovery
        )
    legs = contract_legs(recovery, rank_legs(model, problem.grid, layout.plan), problem.terms)
    return problem.weights * residuals(legs, problem.terms.coupon, problem.targets)


def _loss(squares: Array) -> Array:
    # The logarithm keeps the first steps sane when the start is hundreds of tolerances off.
    return jnp.log1p(squares)


@functools.partial(jax.jit, static_argnums=(3, 4))
def descend(
    start: Point, problem: Problem, steps: Array, layout: Layout, optimizer: optax.GradientTransformation
) -> Float[Array, " free"]:
    """The best position that `optimizer` reaches in `steps` updates, or the first that is close."""
    update = optax.with_extra_args_support(optimizer).update

    def objective(move: Array) -> Array:
        errors = weighted_residuals(start.position + problem.mobility * move, problem, layout)
        value = _loss(errors @ errors + _PULL * move @ move)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    origin = jnp.zeros_like(start.position)
    value, scale = jax.value_and_grad(_loss)(start.residuals @ start.residuals)
    gradient = 2 * scale * problem.mobility * (start.residuals @ start.jacobian)
    state = optimizer.init(origin)
    # A line search ends on the next value and gradient, which saves evaluating and compiling them again.
    searches = all(optax.tree.get(state, key) is not None for key in ("value", "grad"))

    def step(carry: Any) -> Any:
        count, move, value, gradient, state, best = carry
        updates, state = update(gradient, state, move, value=value, grad=gradient, value_fn=objective)
        move = optax.apply_updates(move, updates)
        if searches:
            value, gradient = optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        else:
            value, gradient = jax.value_and_grad(objective)(move)
        best = jax.tree.map(lambda new, old: jnp.where(value < best[0], new, old), (value, move), best)
        return count + 1, move, value, gradient, state, best

    def goes_on(carry: Any) -> Array:
        count, _, value, gradient, *_ = carry
        is_sound = jnp.isfinite(value) & jnp.isfinite(gradient).all() & (gradient != 0).any()
        return (count < steps) & is_sound & (value > _loss(_HANDOVER**2))

    *_, best = jax.lax.while_loop(goes_on, step, (0, origin, value, gradient, state, (value, origin)))
    return start.position + problem.mobility * best[1]


class _Finish(NamedTuple):
    count: Any
    point: Point
    cost: Any
    trial: Any
    predicted: Any
    damping: Any
    # The last step that gained 2%, and the cost after it.
    gained: Any


@functools.partial(jax.jit, static_argnums=3)
def finish(
    position: Float[Array, " free"], problem: Problem, steps: Array, layout: Layout
) -> tuple[Point, Array]:
    """Levenberg-Marquardt for at most `steps` steps, and how many it took. With 0, it only evaluates."""
    quotes = problem.weights.size

    def step(old: _Finish) -> _Finish:
        errors, pullback = jax.vjp(lambda x: weighted_residuals(x, problem, layout), old.trial)
        jacobian = jax.lax.map(lambda row: pullback(row)[0], jnp.eye(quotes))
        cost = errors @ errors
        accepted = (cost < old.cost) & jnp.isfinite(jacobian).all()
        point = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b), Point(old.trial, errors, jacobian), old.point
        )
        # Nielsen's rule: damp less as the linear model predicts better.
        gain = (old.cost - cost) / jnp.maximum(old.cost - old.predicted, 1e-300)
        factor = jnp.where(accepted, jnp.maximum(1 / 3, 1 - (2 * gain - 1) ** 3), 4.0)
        damping = jnp.where(old.count == 0, old.damping, old.damping * factor)
        cost = jnp.where(accepted, cost, old.cost)

        scaled = point.jacobian * problem.mobility[None]
        gram = scaled @ scaled.T
        # Damping that shrinks with the error keeps convergence quadratic at the end.
        ridge = damping * jnp.sqrt(cost) + 1e-14 * jnp.trace(gram) + 1e-300
        move = -scaled.T @ jnp.linalg.solve(gram + ridge * jnp.eye(quotes), point.residuals)
        move *= jnp.minimum(1, _LONGEST_STEP / jnp.abs(move).max())
        predicted = jnp.sum((point.residuals + scaled @ move) ** 2)
        has_gained = cost < 0.98 * old.gained[1]
        gained = jax.tree.map(lambda a, b: jnp.where(has_gained, a, b), (old.count, cost), old.gained)
        return _Finish(
            old.count + 1, point, cost, point.position + problem.mobility * move, predicted, damping, gained
        )

    def goes_on(state: _Finish) -> Array:
        is_far = jnp.abs(state.point.residuals).max() > _CONVERGED
        return (state.count <= steps) & is_far & (state.count - state.gained[0] <= _PATIENCE)

    unknown = Point(position, jnp.full(quotes, jnp.inf), jnp.zeros((quotes, position.size)))
    end = jax.lax.while_loop(goes_on, step, _Finish(0, unknown, jnp.inf, position, 0.0, 3.0, (0, jnp.inf)))
    return end.point, end.count
