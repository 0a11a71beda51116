"""The bulk matrix exponential, for thousands of small complex matrices at once.

Matrices are held as their excess over the identity, E = exp(A) - I. Squaring in that form loses nothing
when A was scaled down further than it needed, so one count of squarings serves every node.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.engines.fusion import stored
from jaxcredit.engines.product import multiply

Stack = Float[Array, "2 M M nodes"]
_DEGREE = 8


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
    """exp(A) - I, from a Taylor series of degree 8 in A / 2^squarings.

    It is exact to 1e-13 where the scaled norm is below 0.12, and stable in the left half-plane up to 2.7.
    Loops keep the compiled code small: each product that is written out takes 0.1 s to compile.
    """
    scaled = stored(matrices * 2.0**-squarings)

    def horner(series: Stack, reciprocal: Array) -> tuple[Stack, None]:
        return reciprocal * (scaled + multiply(scaled, series)), None

    reciprocals = (1 / np.arange(_DEGREE - 1, 0, -1)).astype(scaled.dtype)
    series, _ = jax.lax.scan(horner, scaled / _DEGREE, reciprocals)
    return (
        jax.lax.scan(lambda e, _: (compose(e, e), None), series, length=squarings)[0] if squarings else series
    )
