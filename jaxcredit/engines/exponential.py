"""The bulk matrix exponential, for thousands of small complex matrices at once.

Matrices are held as their excess over the identity, E = exp(A) - I. Squaring in that form loses nothing
when A was scaled down further than it needed, so one count of squarings serves every node.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.engines.product import multiply, stored

Stack = Float[Array, "2 M M nodes"]


def tilted_generator(
    generator: Float[Array, "M M"], rates: Float[Array, " M"], nodes: Float[Array, "2 nodes"]
) -> Stack:
    """Q + z·diag(y) at each node z."""
    real_part = jnp.stack([generator, jnp.zeros_like(generator)])
    return real_part[..., None] + jnp.diag(rates)[None, :, :, None] * nodes[:, None, None, :]


def compose(first: Stack, second: Stack) -> Stack:
    """(I + first)(I + second) - I."""
    return first + second + multiply(first, second)


def expm1(matrices: Stack, squarings: int) -> Stack:
    """exp(A) - I, from a Taylor series of degree 9 in A / 2^squarings.

    It is exact to 1e-13 where the scaled norm is below 0.2, and stable in the left half-plane up to 2.7.
    """
    first = stored(matrices * 2.0**-squarings)
    second = stored(multiply(first, first))
    third = stored(multiply(second, first))

    def terms(degree: int) -> Stack:
        a, b, c = (1 / math.factorial(degree + i) for i in range(3))
        return a * first + b * second + c * third

    series = stored(terms(7))
    for degree in (4, 1):
        series = stored(terms(degree) + multiply(third, series))
    if squarings <= 2:
        return functools.reduce(lambda e, _: stored(compose(e, e)), range(squarings), series)
    # Two squarings to a turn let XLA swap between two buffers, where one would need a copy.
    return jax.lax.scan(lambda e, _: (compose(e, e), None), series, length=squarings, unroll=2)[0]
