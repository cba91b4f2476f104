"""From an opacity at each level to optical depths. The levels are on the first axis."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt._cpu import as_one_kernel, stored
from jaxpt.constants import BAR


def _by_level(values: Array, like: Array) -> Array:
    return values.astype(like.dtype).reshape(-1, *[1] * (like.ndim - 1))


def _roots(pressure: Array, kappa: Array, gravity: Array) -> Array:
    """√(dτ / d ln P)."""
    return jnp.sqrt(kappa * _by_level(pressure * (BAR / gravity), kappa) + 1e-20)


def _across(upper: Array, lower: Array, width: Array) -> Array:
    """A layer's optical depth, from the roots at its ends and its width in ln P.

    κP is nearly exponential in ln P, so a layer takes the logarithmic mean of its ends. That lies
    within 0.1% of this blend of their plain and geometric means while they differ threefold.
    """
    return (upper * upper + 4 * upper * lower + lower * lower) * (width * (1 / 6))


def layer_depths(pressure: Array, kappa: Array, gravity: Array) -> Array:
    """∫κ dP/g across each layer. The first reaches up to P = 0."""
    roots = stored(_roots(pressure, kappa, gravity))
    widths = _by_level(jnp.diff(jnp.log(pressure)), kappa)
    return jnp.concatenate([roots[:1] ** 2, _across(roots[:-1], roots[1:], widths)])


def optical_depths(pressure: Array, kappa: Array, gravity: Array) -> Array:
    """∫κ dP/g from P = 0 to each level."""
    return as_one_kernel(accumulated)(layer_depths(pressure, kappa, gravity))


def accumulated(layers: Array) -> Array:
    """The running sum over the first axis. XLA's own is slow on a CPU."""
    return jax.lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros_like(layers[0]), layers)[1]
