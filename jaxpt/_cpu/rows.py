"""Mapping over many planets in chunks that fit a CPU's cache. Other devices use plain `vmap`."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxpt._cpu.device import on_cpu

Result = TypeVar("Result")
Rows = TypeVar("Rows")

CHUNK = 80
"""The number of planets whose working arrays fit in a core's cache.

It is not a power of two, because those arrays would then compete for a few cache sets.
"""

_LANES = 16  # A SIMD register holds at most this many numbers.


def map_rows(function: Callable[[Rows], Result], rows: Rows, chunk: int = CHUNK) -> Result:
    """Return `jax.vmap(function)(rows)`, computed in chunks that fit the CPU's cache."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= chunk or not on_cpu():
        return jax.vmap(function)(rows)
    chunks = math.ceil(count / chunk)
    size = min(chunk, _LANES * math.ceil(count / chunks / _LANES))

    def folded(x: jax.Array) -> jax.Array:
        # Padding lets all chunks share one compiled body. A shorter last chunk would need a second.
        padding = [(0, chunks * size - count)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode="edge").reshape(chunks, size, *x.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(folded, rows))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)
