"""Options for the XLA compiler, which are used only if the installed version accepts them."""

import functools

import jax

from jaxpt._cpu.device import on_cpu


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
