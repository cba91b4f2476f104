"""Options of XLA's compiler, where this version of it has them."""

import functools

import jax


@functools.cache
def accepted(name: str, value: bool | int) -> dict:
    """The option, if a CPU's compiler takes it. Only an outermost function can have options."""
    if jax.default_backend() != "cpu":
        return {}
    option: dict = {name: value}
    try:
        jax.jit(lambda: None).lower().compile(option)
    except jax.errors.JaxRuntimeError:
        return {}
    return option


def widest_vectors() -> dict:
    """AVX-512, where the CPU has it."""
    return accepted("xla_cpu_prefer_vector_width", 512)


def quick_to_compile() -> dict:
    """For a program of many small kernels, which the older emitters compile 40% sooner."""
    return accepted("xla_cpu_use_fusion_emitters", False) | widest_vectors()
