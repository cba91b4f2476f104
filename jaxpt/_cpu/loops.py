"""Make a user's `jax.vmap` run in chunks that fit a CPU's cache."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching
from jaxtyping import Array

from jaxpt._cpu.primitives import (
    Differentiable,
    by_input,
    carried,
    carrier,
    known_parts,
    merged,
    run,
    transposed,
)
from jaxpt._cpu.rows import CHUNK, map_planets

Result = TypeVar("Result")

_DERIVATIVE_CHUNK = 48  # This is smaller than CHUNK, since a derivative works on many more arrays.
_MOST_STORED = 2**29  # bytes of residuals

_chunked = carrier("jaxpt_chunked")
# A derivative's `body` reads stored residuals. `afresh` takes the same inputs and recomputes them.
_linear = carrier("jaxpt_linear", prunes=False)


def chunked_under_vmap(
    function: Callable[..., Result], chunk: int = CHUNK
) -> Callable[..., Result]:
    """Make a user's `jax.vmap(function)` run through `map_planets`, and its derivatives too.

    This needs a primitive, because `custom_vmap` has no reverse mode. Wrapping it in a `custom_jvp`
    does not work either: JAX assumes that a function and its rule put the batch on the same axis,
    and the result comes out transposed if they do not.
    """
    return carried(_chunked, function, chunk=chunk)


def _in_chunks(
    function: Callable[..., Sequence[Array]],
    inputs: Sequence[Array],
    axes: Sequence[int | None],
    chunk: int,
) -> tuple[list[Array], list[int]]:
    mapped = [axis is not None for axis in axes]
    rows = [jnp.moveaxis(x, i, 0) for x, i in zip(inputs, axes, strict=True) if i is not None]
    outputs = map_planets(
        lambda row: list(function(*merged(mapped, row, inputs))), rows, chunk=chunk
    )
    return outputs, [0] * len(outputs)


def _batch(
    inputs: Sequence[Array], axes: Sequence[int | None], *, body: core.Jaxpr, chunk: int
) -> tuple[list[Array], list[int]]:
    function = functools.partial(run, body=body)
    if chunk == 1:  # Another `vmap` may follow, and it too must take one planet at a time.
        function = functools.partial(_chunked.bind, body=body, chunk=chunk)
    return _in_chunks(function, inputs, axes, chunk)


def _bind_linear(
    stored: Callable, afresh: Callable, inputs: Sequence[Array], chunk: int
) -> list[Array]:
    body = jax.make_jaxpr(stored)(*inputs).jaxpr
    return _linear.bind(*inputs, body=body, afresh=afresh, chunk=chunk)


def _jvp(
    inputs: Sequence[Array], tangents: Sequence[Array], *, body: core.Jaxpr, chunk: int
) -> tuple[list[Array], list[Array]]:
    function = Differentiable(body, tangents)
    outputs, linear_map = chunked_under_vmap(function.linearized, chunk)(*inputs)
    given, tree = jax.tree.flatten((linear_map, list(inputs), function.chosen(tangents)))

    def stored(*values: Array) -> list[Array]:
        kept, _, moves = jax.tree.unflatten(tree, values)
        return kept(*moves)

    def afresh(*values: Array) -> list[Array]:
        _, point, moves = jax.tree.unflatten(tree, values)
        return function.linearized(*point)[1](*moves)

    return outputs, function.all_tangents(_bind_linear(stored, afresh, given, chunk))


def _batch_linear(
    inputs: Sequence[Array],
    axes: Sequence[int | None],
    *,
    body: core.Jaxpr,
    afresh: Callable,
    chunk: int,
) -> tuple[list[Array], list[int]]:
    """Batch a derivative, and recompute the residuals if there are too many to store.

    Those of many profiles take longer to fetch from memory than to compute again. Those of spectra
    are quicker to fetch, so they are stored unless they would fill too much memory.
    """
    mapped = [(x, i) for x, i in zip(inputs, axes, strict=True) if i is not None]
    count, size = (
        mapped[0][0].shape[mapped[0][1]],
        sum(x.size * x.dtype.itemsize for x, _ in mapped),
    )
    if size > _MOST_STORED if chunk == 1 else count > CHUNK:
        return _in_chunks(afresh, inputs, axes, min(chunk, _DERIVATIVE_CHUNK))
    return _batch(inputs, axes, body=body, chunk=chunk)


def _jvp_linear(
    inputs: Sequence[Array],
    tangents: Sequence[Array],
    *,
    body: core.Jaxpr,
    afresh: Callable,
    chunk: int,
) -> tuple[list[Array], list[Array]]:
    function = Differentiable(body, tangents)
    outputs, linear_map = function.linearized(*inputs)
    return outputs, function.all_tangents(linear_map(*function.chosen(tangents)))


def _transpose_linear(
    cotangents: Sequence[Array], *inputs: Array, body: core.Jaxpr, afresh: Callable, chunk: int
) -> list[Array | None]:
    stored = transposed(functools.partial(run, body=body), inputs, cotangents)
    afresh = transposed(afresh, inputs, cotangents)
    return by_input(inputs, _bind_linear(stored, afresh, known_parts(inputs, cotangents), chunk))


batching.primitive_batchers[_chunked] = _batch
ad.primitive_jvps[_chunked] = _jvp
batching.primitive_batchers[_linear] = _batch_linear
ad.primitive_jvps[_linear] = _jvp_linear
ad.primitive_transposes[_linear] = _transpose_linear
