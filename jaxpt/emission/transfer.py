"""The formal solution of the transfer equation, without scattering."""

from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float

from jaxpt._constants import BAR
from jaxpt._elementary import exp, log, polynomial

_OPAQUE = 1e15  # keeps the square of an optical depth finite in float32


class Optics(NamedTuple):
    """Vertical optical depths from the top to each level.

    Within a gas the terms are correlated between levels. Between gases they overlap at random.
    """

    depths: tuple[Float[Array, "levels bands terms"], ...]  # one for each gas
    weights: Float[Array, " terms"]
    outside: Bool[Array, " levels"]  # where a table's edge value stands in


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


def _layer_means(slant: Array) -> Array:
    """The mean of e^(−x) across each layer."""
    through, thickness = exp(-slant), slant[1:] - slant[:-1]
    thin = thickness < 0.02
    series = polynomial(jnp.where(thin, thickness, 0), [1, -1 / 2, 1 / 6, -1 / 24, 1 / 120])
    exact = (through[:-1] - through[1:]) / jnp.where(thin, 1, thickness)
    return jnp.where(thin, through[:-1] * series, exact)


def _over_terms(values: Array, weights: Array) -> Array:
    return (values * weights[None, None]).sum(-1)


def _band_depth(depth: Array, secant: float, weights: Array) -> Array:
    """Minus the log of one gas's mean transmission along a ray. Its first term is the weakest."""
    weakest = jax.lax.stop_gradient(depth[:, :, :1])
    through = _over_terms(exp(jnp.minimum((weakest - depth) * secant, 50)), weights)
    return weakest[:, :, 0] * secant - log(through)


def level_weights(optics: Optics, angles: int) -> Float[Array, "levels bands"]:
    """Each level's weight in the emergent flux, which is the weighted sum of πB over levels.

    The source is linear in optical depth within a layer, and constant beyond the end levels.
    """
    roots, weights = scipy.special.roots_jacobi(angles, 0, 3)
    # Gauss points in √μ, which follow the limb more closely than those in μ.
    secants, shares = (4 / (roots + 1) ** 2).tolist(), (weights / np.sum(weights)).tolist()
    depths = [jnp.minimum(depth, _OPAQUE) for depth in optics.depths]

    def along(secant: float) -> Array:
        if len(depths) == 1:
            return _over_terms(_layer_means(depths[0] * secant), optics.weights)
        # The gases' transmissions multiply.
        return _layer_means(reduce(add, (_band_depth(x, secant, optics.weights) for x in depths)))

    means = sum(share * along(secant) for share, secant in zip(shares, secants, strict=True))
    return jnp.pad(means, [(1, 0), (0, 0)], constant_values=1) - jnp.pad(means, [(0, 1), (0, 0)])
