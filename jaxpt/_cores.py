"""Spread a large, concrete batch over a CPU's cores.

XLA runs a loop on one core. Outside `jit` nothing stops us from starting several at once, on
pieces of one fixed size, which also means that a new batch size compiles nothing.
"""

import functools
import math
import os
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from jaxpt._inputs import AnyArray

Result = TypeVar("Result")

PIECE = 1024
_ALIGNMENT = 64  # bytes; JAX adopts an array that is aligned so, where it would copy another


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def across_cores(
    function: Callable[..., Result],
    static: Hashable,
    shared: object,
    rows: Mapping[str, AnyArray],
    shape: tuple[int, ...],
) -> Result:
    """`function(static, shared, rows)`, with the results' first axis unfolded to `shape`."""
    count, double = math.prod(shape), jax.dtypes.canonicalize_dtype(float) == np.float64

    def piece(start: int) -> dict[str, AnyArray]:
        index = np.minimum(np.arange(start, start + PIECE), count - 1)
        return {name: column[index] for name, column in rows.items()}

    leaves, tree = jax.tree.flatten((shared, piece(0)))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    compiled = _compiled(function, static, tree, shapes)
    leaves, tree = jax.tree.flatten(compiled.out_info)
    outputs = [_aligned((count, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]

    def fill(start: int) -> None:
        with jax.enable_x64(double):  # a new thread inherits neither this nor a caller's trace
            parts = jax.tree.leaves(jax.block_until_ready(compiled(shared, piece(start))))
        for output, part in zip(outputs, parts, strict=True):
            output[start : start + PIECE] = np.asarray(part)[: count - start]

    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(fill, range(0, count, PIECE)))
    whole = [x.reshape(shape + x.shape[1:]) for x in outputs]
    return jax.tree.unflatten(tree, jax.device_put(whole, may_alias=True))
