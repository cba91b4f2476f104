"""Smooth joins between the pieces of a published fit."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array


def join_pieces(
    x: Array, edges: Sequence[float], pieces: Sequence[Array], half_width: float
) -> Array:
    """Select `pieces[i]` between `edges[i - 1]` and `edges[i]`.

    Within `half_width` of an edge the two neighbours are mixed, with two continuous derivatives.
    """
    value = pieces[0]
    for edge, piece in zip(edges, pieces[1:], strict=True):
        z = jnp.clip((x - edge) * (0.5 / half_width) + 0.5, 0, 1)
        weight = z * z * z * (10 + z * (6 * z - 15))
        value = (1 - weight) * value + weight * piece
    return value
