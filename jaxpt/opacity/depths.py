"""From an opacity at each level to optical depths."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.constants import BAR


def layer_depths(pressure: Array, kappa: Array, gravity: Array) -> Array:
    """∫κ dP/g across each layer, with levels on the first axis. The first reaches up to P = 0.

    κP is nearly exponential in ln P, so a layer takes the logarithmic mean of its ends. That lies
    within 0.1% of this blend of their plain and geometric means while they differ threefold.
    """
    column = (-1, *[1] * (kappa.ndim - 1))
    root = jnp.sqrt(kappa * (pressure * (BAR / gravity)).reshape(column) + 1e-20)
    upper, lower = root[:-1], root[1:]
    mean = (upper * upper + 4 * upper * lower + lower * lower) * (1 / 6)
    return jnp.concatenate([root[:1] ** 2, mean * jnp.diff(jnp.log(pressure)).reshape(column)])


def accumulated(layers: Array) -> Array:
    """The running sum over the first axis. XLA's own is slow on a CPU."""
    return jax.lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros_like(layers[0]), layers)[1]
