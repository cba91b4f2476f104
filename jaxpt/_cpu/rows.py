"""The one way to map over planets: in chunks that fit a CPU's cache, or else by plain `vmap`."""

import math
from collections.abc import Callable
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt._cpu.machine import on_cpu

Result = TypeVar("Result")
Rows = TypeVar("Rows")

CHUNK = 80
"""The number of planets whose working arrays fit in a core's cache.

It is not a power of two, because those arrays would then compete for a few cache sets.
"""

_LANES = 16  # A SIMD register holds at most this many numbers.


def map_planets(
    function: Callable[[Rows], Result],
    planets: Rows,
    shape: tuple[int, ...] | None = None,
    *,
    chunk: int = CHUNK,
    filled: Array | None = None,
) -> Result:
    """Return `function` of each planet, column or draw, with the results stacked in the same way.

    Args:
        planets: A pytree whose arrays all begin with the planets' axes.
        shape: The lengths of those axes. By default there is one.
        chunk: How many planets fit in a core's cache. One spectrum fills it.
        filled: How many of the planets are real. The results for the others are meaningless.
    """
    if shape == ():
        return function(planets)
    if shape and len(shape) > 1:
        rows = jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[len(shape) :]), planets)
        found = map_planets(function, rows, chunk=chunk)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)
    count = len(jax.tree.leaves(planets)[0])
    if count == 1:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(itemgetter(0), planets)))
    if count <= chunk or not on_cpu():
        return jax.vmap(function)(planets)
    if chunk > 1:
        return _in_chunks(function, planets, count, chunk)
    if filled is None:
        return jax.lax.map(function, planets)
    return _first(jax.jit(function), planets, count, filled)  # With jit, it is traced only once.


def _first(function: Callable[[Rows], Result], rows: Rows, count: int, filled: Array) -> Result:
    def fill(index: Array, results: Result) -> Result:
        found = function(jax.tree.map(itemgetter(index), rows))
        return jax.tree.map(lambda x, new: x.at[index].set(new), results, found)

    shapes = jax.eval_shape(function, jax.tree.map(itemgetter(0), rows))
    blank = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, filled, fill, blank)


def _in_chunks(function: Callable[[Rows], Result], rows: Rows, count: int, chunk: int) -> Result:
    chunks = math.ceil(count / chunk)
    size = min(chunk, _LANES * math.ceil(count / chunks / _LANES))

    def folded(x: jax.Array) -> jax.Array:
        # Padding lets all chunks share one compiled body. A shorter last chunk would need a second.
        padding = [(0, chunks * size - count)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode="edge").reshape(chunks, size, *x.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(folded, rows))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)
