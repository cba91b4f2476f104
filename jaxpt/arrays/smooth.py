"""Smooth functions for fits: joins between published pieces, and polynomials."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

product = functools.partial(jnp.matmul, precision="highest")
"""A matrix product that a GPU does not round to fewer digits."""


def smooth_step(x: Array, edge: Array | float, half_width: float) -> Array:
    """Rises from 0 to 1 within `half_width` of the edge, with two continuous derivatives."""
    z = (x - edge) * (0.5 / half_width) + 0.5
    return jnp.where(z <= 0, 0, jnp.where(z >= 1, 1, z * z * z * (10 + z * (6 * z - 15))))


def blended_rows(x: Array, edges: np.ndarray, table: np.ndarray, half_width: float) -> Array:
    """`table[i]` for a scalar x between `edges[i - 1]` and `edges[i]`, mixed near an edge."""
    past = smooth_step(x, jnp.asarray(edges, x.dtype), half_width)
    weights = jnp.pad(past, (1, 0), constant_values=1) - jnp.pad(past, (0, 1))
    # Unrolled, because a reduction this large would keep a batch from compiling as one kernel.
    return functools.reduce(jnp.add, map(jnp.multiply, weights, jnp.asarray(table, x.dtype)))


def chebyshev(x: Array, count: int) -> Array:
    """The first Chebyshev polynomials at x from −1 to 1, along a new last axis."""
    terms = [jnp.ones_like(x), x]
    while len(terms) < count:
        terms.append(2 * x * terms[-1] - terms[-2])
    return jnp.stack(terms[:count], -1)
