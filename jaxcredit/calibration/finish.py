"""The second stage of a fit: damped Gauss-Newton steps, after Levenberg and Marquardt.

It is written here, not taken from Optimistix, because the problem is wide: a few quotes and many parameters.
It solves in the space of the quotes, so that each step is the least move that it can be, and it shares the
first stage's compiled pricer.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# It stops at this error, in tolerances, or when this many steps have gained under 2%.
_CONVERGED, _PATIENCE = 1e-7, 12
_LONGEST_STEP = 1.5
_FIRST_DAMPING = 3.0


class Point(NamedTuple):
    position: Any
    residuals: Any
    jacobian: Any


class Finish(NamedTuple):
    count: Any
    point: Point
    trial: Any
    predicted_cost: Any
    damping: Any
    # The last step that gained 2%, and the cost after it.
    gained: Any

    def goes_on(self, steps: Array) -> Array:
        is_far = jnp.abs(self.point.residuals).max() > _CONVERGED
        return (self.count <= steps) & is_far & (self.count - self.gained[0] <= _PATIENCE)


def begin_finish(position: Float[Array, " free"], quotes: int) -> Finish:
    unknown = Point(position, jnp.full(quotes, jnp.inf), jnp.zeros((quotes, position.size)))
    return Finish(0, unknown, position, 0.0, _FIRST_DAMPING, (0, jnp.inf))


def refine(old: Finish, errors: Float[Array, " quotes"], jacobian: Float[Array, "quotes free"]) -> Finish:
    """Take in the errors and their Jacobian at the trial, and propose the next."""
    old_cost, cost = old.point.residuals @ old.point.residuals, errors @ errors
    is_accepted = (cost < old_cost) & jnp.isfinite(jacobian).all()
    point = jax.tree.map(
        lambda a, b: jnp.where(is_accepted, a, b), Point(old.trial, errors, jacobian), old.point
    )
    # Nielsen's rule: damp less as the linear model predicts better.
    gain = (old_cost - cost) / jnp.maximum(old_cost - old.predicted_cost, 1e-300)
    factor = jnp.where(is_accepted, jnp.maximum(1 / 3, 1 - (2 * gain - 1) ** 3), 4.0)
    damping = jnp.where(old.count == 0, old.damping, old.damping * factor)
    cost = jnp.where(is_accepted, cost, old_cost)

    gram = point.jacobian @ point.jacobian.T
    # Damping that shrinks with the error keeps convergence quadratic at the end.
    ridge = damping * jnp.sqrt(cost) + 1e-14 * jnp.trace(gram) + 1e-300
    factors = jax.scipy.linalg.cho_factor(gram + ridge * jnp.eye(errors.size))
    move = -point.jacobian.T @ jax.scipy.linalg.cho_solve(factors, point.residuals)
    move *= jnp.minimum(1, _LONGEST_STEP / jnp.abs(move).max())
    predicted = jnp.sum((point.residuals + point.jacobian @ move) ** 2)
    gained = jax.tree.map(
        lambda a, b: jnp.where(cost < 0.98 * old.gained[1], a, b), (old.count, cost), old.gained
    )
    return Finish(old.count + 1, point, point.position + move, predicted, damping, gained)
