"""The choice of the fastest way to call a solver on a CPU.

The choice depends on the number of planets and on whether the input is traced. Every route gives
the values of `solver(static, levels, planet)`, to rounding.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxpt._cpu.extensions import as_one_kernel, chunked_under_vmap
from jaxpt._cpu.machine import widest_vectors, worker_threads
from jaxpt._cpu.rows import CHUNK

Record = TypeVar("Record")
Result = TypeVar("Result")

_PIECE = 13 * CHUNK
_ALIGNMENT = 64  # JAX uses an array aligned to this many bytes without copying it.


@functools.lru_cache(maxsize=32)
def _compiled(
    function: Callable[..., object],
    static: Hashable,
    tree: jax.tree_util.PyTreeDef,
    leaves: tuple[object, ...],
) -> jax.stages.Compiled:
    arguments = jax.tree.unflatten(tree, leaves)
    lowered = jax.jit(functools.partial(function, static)).lower(*arguments)
    return lowered.compile(widest_vectors())


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _across_cores(
    function: Callable[..., Result],
    static: Hashable,
    shared: object,
    rows: object,
    shape: tuple[int, ...],
) -> Result:
    """Solve the planets in equal pieces on several threads, since XLA runs a loop on one core.

    All the pieces share one compiled program.
    """
    count = math.prod(shape)

    def piece(start: int) -> object:
        index = np.minimum(np.arange(start, start + _PIECE), count - 1)
        return jax.tree.map(lambda column: column[index], rows)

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


@jax.jit(static_argnums=(0, 1, 2, 3))
def _one_packed(
    solver: Callable[..., Result],
    static: Hashable,
    tree: jax.tree_util.PyTreeDef,
    shapes: tuple[tuple[int, ...], ...],
    packed: np.ndarray,
) -> Result:
    """Solve one planet whose arguments are packed into a single array.

    Passing the arguments to JAX one by one would take as long as the solver itself.
    """

    def unpacked(packed: jax.Array) -> Result:
        parts = jnp.split(packed, np.cumsum([math.prod(shape) for shape in shapes[:-1]]))
        return solver(static, *jax.tree.unflatten(tree, map(jnp.reshape, parts, shapes)))

    return as_one_kernel(unpacked)(packed)


@jax.jit(static_argnums=(0, 1))
def _one_traced(solver: Callable[..., Result], static: Hashable, *arguments: object) -> Result:
    return chunked_under_vmap(functools.partial(solver, static))(*arguments)


def run_on_cpu(
    solver: Callable[..., Result],
    static: tuple,
    levels: object,
    planet: Record,
    shape: tuple[int, ...],
    as_rows: Callable[[Record], Record],
) -> Result:
    """Return `solver(static, levels, planet)`, computed by the fastest route.

    `shape` is the shape of the array of planets, and `as_rows` flattens it to one row per planet.
    """
    leaves, tree = jax.tree.flatten((levels, planet))
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
    if traced and not shape:
        return _one_traced(solver, static, levels, planet)
    if not shape:
        shapes = tuple(leaf.shape for leaf in leaves)
        return _one_packed(solver, static, tree, shapes, np.concatenate(leaves, axis=None))
    if not traced and math.prod(shape) > _PIECE:
        return _across_cores(solver, static, levels, as_rows(planet), shape)
    return solver(static, levels, planet)
