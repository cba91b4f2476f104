"""Safe access to `kernel.py` and `loops.py`, which rely on JAX interfaces that can change.

If they do not work with the installed JAX, every function runs as plain JAX, with one warning.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from jaxpt._cpu.machine import kernels_wanted, on_cpu
from jaxpt._cpu.rows import CHUNK

Result = TypeVar("Result")


class _Marks(NamedTuple):
    kernel: Callable[[Callable], Callable]
    chunked: Callable[[Callable, int], Callable]
    stored: Callable[[Array], Array]


@functools.cache
def _marks() -> _Marks:
    try:
        from jaxpt._cpu import kernel, loops

        trial = loops.chunked_under_vmap(kernel.as_one_kernel(lambda x: x * x))
        both = jax.vmap(lambda x: trial(x) + jax.grad(lambda y: trial(kernel.stored(y)))(x))
        jax.jit(both).lower(jax.ShapeDtypeStruct((2,), np.float32))
    except Exception as error:
        warnings.warn(
            f"jaxpt's CPU kernels do not work with JAX {jax.__version__} ({error!r}). It runs "
            "more slowly, and can misplace a pressure that lies on a node of the solver's grid. "
            "Install an earlier JAX or a newer jaxpt",
            RuntimeWarning,
            stacklevel=1,
        )
        return _Marks(lambda f: f, lambda f, _: f, jax.lax.optimization_barrier)
    return _Marks(kernel.as_one_kernel, loops.chunked_under_vmap, kernel.stored)


def as_one_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return a version of `function` that compiles as one kernel if it is plain arithmetic.

    Its arguments and results must be pytrees of arrays.
    """
    return _marks().kernel(function)


def chunked_under_vmap(
    function: Callable[..., Result], chunk: int = CHUNK
) -> Callable[..., Result]:
    """Return a version of `function` that `jax.vmap` runs in chunks that fit the CPU's cache."""
    return _marks().chunked(function, chunk) if on_cpu() else function


def stored(values: Array) -> Array:
    """Return the same array, marked so that XLA computes it once and keeps it in memory.

    XLA would otherwise recompute each element, without SIMD, inside every gather, shifted slice or
    concatenation that reads it. `optimization_barrier` does not help, because XLA removes it before
    that stage.
    """
    return _marks().stored(values) if kernels_wanted() else values


def rounded_once(place: Array) -> Array:
    """Return a position on a grid, marked so that its node and its fraction come from one number.

    XLA may compute a value again in each kernel that reads it, and round it differently. For a
    position on a node, one kernel would then take the node above and another the node below.
    Unlike `stored`, this applies on every device, and also when the fused kernels are turned off.
    """
    return _marks().stored(place)
