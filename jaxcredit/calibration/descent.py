"""The first stage of a fit: updates from an optax optimizer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

# Optax's own line search would compile the pricer a second time, so the default backtracks in the main loop.
DEFAULT_OPTIMIZER = optax.lbfgs(linesearch=None)
# The pull towards the start, in squared tolerances per squared unit of a logarithm.
_PULL = 1e-3
_LONGEST_STEP, _SHRINK, _SHORTEST_SHARE = 1.0, 0.3, 1e-4


class Descent(NamedTuple):
    """Moves count from the start. `trial` is the one to evaluate next: `move + share · update`."""

    count: Any
    state: Any
    move: Any
    value: Any
    update: Any
    share: Any
    best_move: Any
    best_value: Any

    @property
    def trial(self) -> Float[Array, " free"]:
        return self.move + self.share * self.update

    def goes_on(self, steps: Array, enough: Array) -> Array:
        is_sound = jnp.isfinite(self.update).all() & (self.share > _SHORTEST_SHARE)
        return (self.count < steps) & is_sound & (self.best_value > jnp.log1p(enough**2))


def objective(errors: Float[Array, " quotes"], move: Float[Array, " free"]) -> Float[Array, ""]:
    """The logarithm keeps the first steps sane when the start is hundreds of tolerances off."""
    value = jnp.log1p(errors @ errors + _PULL * move @ move)
    return jnp.where(jnp.isnan(value), jnp.inf, value)


def begin_descent(optimizer: optax.GradientTransformation, size: int) -> Descent:
    origin = jnp.zeros(size)
    return Descent(0, optimizer.init(origin), origin, jnp.inf, origin, 1.0, origin, jnp.inf)


def descend(
    old: Descent,
    errors: Float[Array, " quotes"],
    slope: Float[Array, " free"],
    optimizer: optax.GradientTransformation,
    errors_at: Callable[[Array], Array],
) -> Descent:
    """Take in the errors at the trial, with `slope` = errors · Jacobian, and propose the next."""
    move, value = old.trial, objective(errors, old.trial)

    def loss_of(value: Array) -> Array:
        # The logarithm steepens towards a fit, which throws out an optimizer that never backtracks.
        # The root of the sum of squares keeps an even slope.
        return value if optimizer is DEFAULT_OPTIMIZER else jnp.exp(value / 2)

    loss, steepness = jax.value_and_grad(loss_of)(value)
    gradient = 2 * (slope + _PULL * move) * jnp.exp(-value) * steepness
    update, state = optax.with_extra_args_support(optimizer).update(
        gradient,
        old.state,
        move,
        value=loss,
        grad=gradient,
        value_fn=lambda x: loss_of(objective(errors_at(x), x)),
    )
    is_accepted = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    if optimizer is DEFAULT_OPTIMIZER:
        is_accepted &= value < old.value
        # Negative curvature can turn the direction uphill.
        update *= -jnp.sign(update @ gradient) * jnp.minimum(1, _LONGEST_STEP / jnp.abs(update).max())
    best = jax.tree.map(lambda a, b: jnp.where(value < old.best_value, a, b), (move, value), old[-2:])
    accepted = Descent(old.count + 1, state, move, value, update, 1.0, *best)
    return jax.tree.map(
        lambda a, b: jnp.where(is_accepted, a, b), accepted, old._replace(share=old.share * _SHRINK)
    )
