"""Smooth functions for fits: blends between piecewise fits, polynomials and cubic splines."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import rounded_once, stored

product = functools.partial(jnp.matmul, precision="highest")
"""A matrix product in full precision. By default a GPU would keep fewer digits."""


def smooth_step(x: Array, edge: Array | float, half_width: float) -> Array:
    """Return a step from 0 to 1 across `edge` ± `half_width`, with two continuous derivatives."""
    z = (x - edge) * (0.5 / half_width) + 0.5
    return jnp.where(z <= 0, 0, jnp.where(z >= 1, 1, z * z * z * (10 + z * (6 * z - 15))))


def blended_rows(x: Array, edges: np.ndarray, table: np.ndarray, half_width: float) -> Array:
    """Return `table[i]` for a scalar x between `edges[i - 1]` and `edges[i]`.

    Within `half_width` of an edge, the two neighbouring rows are blended smoothly.
    """
    past = smooth_step(x, jnp.asarray(edges, x.dtype), half_width)
    weights = jnp.pad(past, (1, 0), constant_values=1) - jnp.pad(past, (0, 1))
    # The sum is unrolled, because a reduction this large would keep a batch from compiling as one
    # kernel.
    return functools.reduce(jnp.add, map(jnp.multiply, weights, jnp.asarray(table, x.dtype)))


def chebyshev(x: Array, count: int) -> Array:
    """Return the first `count` Chebyshev polynomials at x, from −1 to 1, along a new last axis."""
    terms = [jnp.ones_like(x), x]
    while len(terms) < count:
        terms.append(2 * x * terms[-1] - terms[-2])
    return jnp.stack(terms[:count], -1)


def cubic_pieces(values: Array | np.ndarray) -> Array | np.ndarray:
    """Return the coefficients of the Catmull & Rom 1974 spline through nodes on the first axis.

    The spline's slope is continuous. The result has the axes (power, interval, …), and its last
    interval starts at the last node. NumPy input gives NumPy output, so that a fixed table is
    prepared only once.
    """
    xp = np if isinstance(values, np.ndarray) else jnp
    rise = values[1:] - values[:-1]
    slope = xp.concatenate([rise[:1], (rise[1:] + rise[:-1]) / 2, rise[-1:]])
    rise, after = (xp.concatenate([x, 0 * rise[-1:]]) for x in (rise, slope[1:]))
    return xp.stack([values, slope, 3 * rise - 2 * slope - after, slope + after - 2 * rise])


def on_pieces(pieces: Array, place: Array, first: np.ndarray | int = 0) -> Array:
    """Evaluate `cubic_pieces` at the fractional index `place`, which must lie among the nodes.

    If several splines are concatenated in `pieces`, `first` is the index at which each place's
    spline starts.
    """
    place = rounded_once(place)
    node = place.astype(jnp.int32)
    t = (place - node.astype(place.dtype)).reshape(place.shape + (1,) * (pieces.ndim - 2))
    index = stored(node + first)
    a, b, c, d = (x.at[index].get(mode="clip") for x in pieces)
    return a + t * (b + t * (c + t * d))


def cubic_at(values: Array, place: Array) -> Array:
    """Interpolate along the first axis at a fractional index, holding the end values beyond it."""
    return on_pieces(stored(jnp.asarray(cubic_pieces(values))), place.clip(0, len(values) - 1))
