"""Make a user's `jax.vmap` run in chunks that fit a CPU's cache."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching

from jaxpt._cpu.primitives import Differentiable, carried, carrier, merged, run
from jaxpt._cpu.rows import map_rows

Result = TypeVar("Result")

_chunked = carrier("jaxpt_chunked")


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
