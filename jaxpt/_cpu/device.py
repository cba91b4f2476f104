"""The one place that asks which kind of device JAX runs on."""

import jax


def on_cpu() -> bool:
    """Return whether to take the CPU's branches, and not an accelerator's."""
    return jax.default_backend() == "cpu"
