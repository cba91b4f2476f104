"""Map over many planets in chunks that fit a CPU's cache. On other devices, a plain `vmap`."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from jaxpt._kernel import merged

Result = TypeVar("Result")
Rows = TypeVar("Rows")

CHUNK = 80
"""Planets whose working arrays fit in a core's cache. A power of two would crowd a few sets."""

_LANES = 16  # the most that a SIMD register holds


def map_rows(function: Callable[[Rows], Result], rows: Rows, chunk: int = CHUNK) -> Result:
    """`jax.vmap(function)(rows)`, in chunks that fit the cache."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= chunk or jax.default_backend() != "cpu":
        return jax.vmap(function)(rows)
    chunks = math.ceil(count / chunk)
    size = min(chunk, _LANES * math.ceil(count / chunks / _LANES))

    def folded(x: jax.Array) -> jax.Array:
        # Padding keeps to one compiled body, where a shorter last chunk would need a second.
        padding = [(0, chunks * size - count)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode="edge").reshape(chunks, size, *x.shape[1:])

    results = jax.lax.map(jax.vmap(function), jax.tree.map(folded, rows))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)


def chunked_under_vmap(function: Callable[..., Result]) -> Callable[..., Result]:
    """Make a user's `jax.vmap(function)` run through `map_rows`, unless it is differentiated."""

    def at(arguments: object, chosen: list[bool]) -> tuple[Callable[..., Result], list[jax.Array]]:
        """`function` of the chosen leaves alone, and their values."""
        leaves, tree = jax.tree.flatten(arguments)

        def partial(values: list[jax.Array]) -> Result:
            return function(*jax.tree.unflatten(tree, merged(chosen, values, leaves)))

        return partial, list(itertools.compress(leaves, chosen))

    mapped = jax.custom_batching.custom_vmap(function)

    @mapped.def_vmap
    def _(size: int, batched: list[object], *arguments: object) -> tuple[Result, object]:
        result = map_rows(*at(arguments, jax.tree.leaves(batched)))
        return result, jax.tree.map(lambda _: True, result)

    # A custom vmap rule has no reverse mode, so derivatives go around it.
    wrapped: jax.custom_jvp[Result] = jax.custom_jvp(lambda *arguments: mapped(*arguments))

    @functools.partial(wrapped.defjvp, symbolic_zeros=True)
    def _(arguments: object, tangents: object) -> tuple[Result, Result]:
        leaves = jax.tree.leaves(tangents)
        moving = [not isinstance(x, jax.custom_derivatives.SymbolicZero) for x in leaves]
        partial, values = at(arguments, moving)
        return jax.jvp(partial, (values,), (list(itertools.compress(leaves, moving)),))

    return wrapped
