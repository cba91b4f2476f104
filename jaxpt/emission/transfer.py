"""The formal solution of the transfer equation, without scattering."""

from functools import reduce
from operator import add, mul

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxpt._cpu import exp, log, polynomial
from jaxpt.opacity.base import Optics, Terms
from jaxpt.opacity.cloud import Cloud

_OPAQUE = 1e15  # keeps the square of an optical depth finite in float32
_GASES_IN_A_PRODUCT = 10  # more transmissions than this could underflow in float32


def rays(angles: int) -> tuple[np.ndarray, np.ndarray]:
    """Cosines and their shares of the flux: Gauss points in √μ, which follow the limb closely."""
    roots, weights = scipy.special.roots_jacobi(angles, 0, 3)
    return ((roots + 1) / 2) ** 2, weights / np.sum(weights)


def over_rays(values: Array) -> Array:
    """The flux from πI, or from anything in proportion to it, with the rays on the first axis."""
    shares = rays(len(values))[1].tolist()
    return reduce(add, map(mul, shares, jnp.unstack(values)))


def band_depth(terms: Terms, weights: Array, secant: Array | float = 1.0) -> Array:
    """Minus the log of the mean transmission of gases that overlap at random, by (path, band)."""
    weakest, *others = terms
    first, *shares = jnp.unstack(weights.astype(weakest.dtype))
    secant = jnp.asarray(secant, weakest.dtype)
    beyond = (jnp.exp(jnp.minimum((weakest - term) * secant, 5)) for term in others)
    through = reduce(add, map(mul, shares, beyond), jnp.full_like(weakest, first))
    # Sums and products of slices fuse with their neighbours, as reductions do not.
    by_gas = jnp.unstack(through, axis=1)
    starts = range(0, len(by_gas), _GASES_IN_A_PRODUCT)
    logs = (log(reduce(mul, by_gas[i : i + _GASES_IN_A_PRODUCT])) for i in starts)
    least = reduce(add, jnp.unstack(weakest, axis=1))
    return (least * secant - reduce(add, logs)).astype(weights.dtype)


def _layer_means(slant: Array) -> Array:
    """The mean of e^(−x) across each layer."""
    slant = jnp.minimum(slant, _OPAQUE)
    through = exp(-slant)
    thickness = slant[1:] - slant[:-1]
    thin = thickness < 0.02
    series = polynomial(jnp.where(thin, thickness, 0), [1, -1 / 2, 1 / 6, -1 / 24, 1 / 120])
    exact = (through[:-1] - through[1:]) / jnp.where(thin, 1, thickness)
    return jnp.where(thin, through[:-1] * series, exact)


def level_weights(
    pressure: Array, gravity: Array, optics: Optics, cloud: Cloud, angles: int
) -> Float[Array, "rays levels bands"]:
    """Each level's weight in the emergent intensity, which is the weighted sum of B over levels.

    The source is linear in optical depth within a layer, and constant beyond the end levels.
    """
    haze = cloud.depth(pressure, gravity)[:, None]

    def along(_: None, secant: Array) -> tuple[None, Array]:
        if optics.terms[0].shape[1] > 1:
            return None, _layer_means(
                band_depth(optics.terms, optics.weights, secant) + haze * secant
            )
        # With one gas, each term is a ray of its own.
        slant = (jnp.stack(optics.terms)[:, :, 0] + haze[None]) * secant
        by_term = jnp.unstack(jax.vmap(_layer_means)(slant))
        return None, reduce(add, map(mul, jnp.unstack(optics.weights), by_term))

    secants = jnp.asarray(1 / rays(angles)[0], pressure.dtype)
    means = jax.lax.scan(along, None, secants, unroll=angles <= 2)[1]
    means *= cloud.above_deck(pressure)[None, :, None]
    above = jnp.pad(means, [(0, 0), (1, 0), (0, 0)], constant_values=1)
    return above - jnp.pad(means, [(0, 0), (0, 1), (0, 0)])
