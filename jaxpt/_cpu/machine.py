"""What the machine offers: its kind of device, its cores, and its compiler's options."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import jax


def on_cpu() -> bool:
    """Return whether to take the CPU's branches, and not an accelerator's."""
    return jax.default_backend() == "cpu"


def kernels_wanted() -> bool:
    """Return whether to ask XLA for fused CPU kernels, which a user can turn off."""
    return on_cpu() and not os.environ.get("JAXPT_NO_KERNEL_HINT")


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_double() -> bool:
    """Return whether JAX is working in float64."""
    return jax.dtypes.canonicalize_dtype(float) == "float64"


def core_count() -> int:
    """Return the number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Pool(ThreadPoolExecutor):
    def submit(
        self,
        function: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        double = is_double()

        def task() -> Result:
            with jax.enable_x64(double):
                return function(*args, **kwargs)

        return super().submit(task)


def worker_threads() -> ThreadPoolExecutor:
    """Return a pool with one thread for each core.

    Its tasks keep the caller's JAX precision (float32 or float64), which plain threads do not.
    """
    return _Pool(core_count())


@functools.cache
def accepted(name: str, value: bool | int) -> dict:
    """Return `{name: value}` if XLA's CPU compiler is in use and accepts it, and `{}` otherwise.

    Compiler options can be given only to the outermost compiled function.
    """
    if not on_cpu():
        return {}
    option: dict = {name: value}
    try:
        jax.jit(lambda: None).lower().compile(option)
    except jax.errors.JaxRuntimeError:
        return {}
    return option


def widest_vectors() -> dict:
    """Return the compiler option that uses AVX-512 instructions if the CPU has them."""
    return accepted("xla_cpu_prefer_vector_width", 512)


def quick_to_compile() -> dict:
    """Return compiler options for a program made of many small kernels.

    They select XLA's older code emitters, which compile such a program in 40% less time.
    """
    return accepted("xla_cpu_use_fusion_emitters", False) | widest_vectors()
