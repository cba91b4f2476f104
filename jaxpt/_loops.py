"""Map over many planets in chunks that fit a CPU's cache. On other devices, a plain `vmap`."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching

from jaxpt._primitives import Differentiable, carried, carrier, merged, run

Result = TypeVar("Result")
Rows = TypeVar("Rows")

CHUNK = 80
"""Planets whose working arrays fit in a core's cache. A power of two would crowd a few sets."""

_LANES = 16  # the most that a SIMD register holds
_chunked = carrier("jaxpt_chunked")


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
    """Make a user's `jax.vmap(function)` run through `map_rows`. A mapped derivative does not.

    `custom_vmap` has no reverse mode. Nor can a `custom_jvp` go around it: JAX takes for granted
    that a function and its rule put the batch on the same axis, and else transposes the result.
    """
    return carried(_chunked, function)


def _batch(
    inputs: Sequence[jax.Array], axes: Sequence[int | None], *, body: core.Jaxpr
) -> tuple[list[jax.Array], list[int]]:
    mapped = [axis is not None for axis in axes]
    rows = [jnp.moveaxis(x, i, 0) for x, i in zip(inputs, axes, strict=True) if i is not None]
    outputs = map_rows(lambda row: run(*merged(mapped, row, inputs), body=body), rows)
    return outputs, [0] * len(outputs)


def _jvp(
    inputs: Sequence[jax.Array], tangents: Sequence[jax.Array], *, body: core.Jaxpr
) -> tuple[list[jax.Array], list[jax.Array]]:
    function = Differentiable(body, tangents)
    _, pushed, outputs = jax.jvp(
        function.at(inputs), function.chosen(inputs), function.chosen(tangents), has_aux=True
    )
    return outputs, function.all_tangents(pushed)


batching.primitive_batchers[_chunked] = _batch
ad.primitive_jvps[_chunked] = _jvp
