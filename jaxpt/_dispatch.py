"""The fastest way to call a solver on a CPU, for one planet or many, traced or concrete.

Every route gives the values of `solver(static, levels, values)`, to rounding.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxpt._inputs import AnyArray, is_traced
from jaxpt._kernel import as_one_kernel
from jaxpt._loops import CHUNK, chunked_under_vmap
from jaxpt._planets import planet_rows
from jaxpt._threads import worker_threads

Result = TypeVar("Result")

_PIECE = 13 * CHUNK
_ALIGNMENT = 64  # bytes; JAX adopts an array that is aligned so, where it would copy another


@functools.lru_cache(maxsize=32)
def _compiled(
    function: Callable[..., object], static: Hashable, tree: object, leaves: tuple[object, ...]
) -> jax.stages.Compiled:
    arguments = jax.tree.unflatten(tree, leaves)  # type: ignore[arg-type]
    lowered = jax.jit(functools.partial(function, static)).lower(*arguments)
    try:
        # 512-bit SIMD where the CPU has it. Only an outermost function takes such options.
        return lowered.compile({"xla_cpu_prefer_vector_width": 512})  # type: ignore[dict-item]
    except jax.errors.JaxRuntimeError:
        return lowered.compile()


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _across_cores(
    function: Callable[..., Result],
    static: Hashable,
    shared: object,
    rows: Mapping[str, AnyArray],
    shape: tuple[int, ...],
) -> Result:
    """XLA runs a loop on one core, so start several, on pieces that share one compilation."""
    count = math.prod(shape)

    def piece(start: int) -> dict[str, AnyArray]:
        index = np.minimum(np.arange(start, start + _PIECE), count - 1)
        return {name: column[index] for name, column in rows.items()}

    leaves, tree = jax.tree.flatten((shared, piece(0)))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    compiled = _compiled(function, static, tree, shapes)
    leaves, tree = jax.tree.flatten(compiled.out_info)
    outputs = [_aligned((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]

    def fill(start: int) -> None:
        parts = jax.tree.leaves(jax.block_until_ready(compiled(shared, piece(start))))
        for output, part in zip(outputs, parts, strict=True):
            output[start : start + _PIECE] = np.asarray(part)[: count - start]

    with worker_threads() as pool:
        list(pool.map(fill, range(0, count, _PIECE)))
    whole = [x.reshape(shape + x.shape[1:]) for x in outputs]
    return jax.tree.unflatten(tree, jax.device_put(whole, may_alias=True))


@jax.jit(static_argnums=(0, 1, 2))
def _one_packed(
    solver: Callable[..., Result],
    static: Hashable,
    layout: tuple[tuple[str, tuple[int, ...]], ...],
    packed: np.ndarray,
) -> Result:
    """Take the arguments as one array, since handing each to JAX costs as much as the solver."""

    def unpacked(packed: jax.Array) -> Result:
        parts = jnp.split(packed, np.cumsum([math.prod(shape) for _, shape in layout[:-1]]))
        values = {name: x.reshape(shape) for (name, shape), x in zip(layout, parts, strict=True)}
        return solver(static, values.pop("levels"), values)

    return as_one_kernel(unpacked)(packed)


@jax.jit(static_argnums=(0, 1))
def _one_traced(solver: Callable[..., Result], static: Hashable, *arguments: object) -> Result:
    return chunked_under_vmap(functools.partial(solver, static))(*arguments)


def run_on_cpu(
    solver: Callable[..., Result],
    static: Hashable,
    levels: AnyArray,
    values: dict[str, AnyArray],
    shape: tuple[int, ...],
) -> Result:
    """`solver(static, levels, values)`, where the values describe planets of the given shape."""
    traced = is_traced(levels, *values.values())
    if traced and not shape:
        return _one_traced(solver, static, levels, values)
    if not shape:
        arrays = {"levels": levels, **values}
        layout = tuple((name, array.shape) for name, array in arrays.items())
        return _one_packed(solver, static, layout, np.concatenate(list(arrays.values()), axis=None))
    if not traced and math.prod(shape) > _PIECE:
        return _across_cores(solver, static, levels, planet_rows(values), shape)
    return solver(static, levels, values)
