"""The formal solution of the transfer equation, without scattering."""

from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxpt._cpu import exp, log, polynomial
from jaxpt.opacity.base import Optics
from jaxpt.opacity.cloud import Cloud

_OPAQUE = 1e15  # keeps the square of an optical depth finite in float32


def _layer_means(slant: Array) -> Array:
    """The mean of e^(−x) across each layer."""
    through, thickness = exp(-slant), slant[1:] - slant[:-1]
    thin = thickness < 0.02
    series = polynomial(jnp.where(thin, thickness, 0), [1, -1 / 2, 1 / 6, -1 / 24, 1 / 120])
    exact = (through[:-1] - through[1:]) / jnp.where(thin, 1, thickness)
    return jnp.where(thin, through[:-1] * series, exact)


def _over_terms(values: Array, weights: Array) -> Array:
    return (values * weights[None, None, :, None]).sum(2)


def _band_depth(depth: Array, secant: float, weights: Array) -> Array:
    """Minus the log of the gases' mean transmission along a ray. The first term is the weakest."""
    weakest = jax.lax.stop_gradient(depth[:, :, :1])
    through = _over_terms(exp(jnp.minimum((weakest - depth) * secant, 50)), weights)
    return (weakest[:, :, 0] * secant - log(through)).sum(1)


def _term_by_term(terms: tuple[Array, ...], secant: float, weights: Array) -> Array:
    """`_band_depth`, for terms that are arrays of their own."""
    weakest, shares = terms[0], weights.astype(terms[0].dtype)
    others = (jnp.exp(jnp.minimum(weakest - x, 5) * secant) for x in terms[1:])
    through = reduce(add, (w * x for w, x in zip(shares[1:], others, strict=True)), shares[0])
    # A sum of slices, which fuses with the rest as a reduction does not.
    return reduce(add, jnp.unstack(weakest * secant - jnp.log(through), axis=1)).astype(
        weights.dtype
    )


def level_weights(
    pressure: Array, gravity: Array, optics: Optics, cloud: Cloud, angles: int
) -> Float[Array, "levels bands"]:
    """Each level's weight in the emergent flux, which is the weighted sum of πB over levels.

    The source is linear in optical depth within a layer, and constant beyond the end levels.
    """
    roots, weights = scipy.special.roots_jacobi(angles, 0, 3)
    # Gauss points in √μ, which follow the limb more closely than those in μ.
    secants, shares = (4 / (roots + 1) ** 2).tolist(), (weights / np.sum(weights)).tolist()
    depths = [jnp.minimum(depth, _OPAQUE) for depth in optics.depths]
    haze = cloud.depth(pressure, gravity)[:, None] + (0 if optics.grey is None else optics.grey)

    def along(secant: float) -> Array:
        if len(depths) == 1 and depths[0].shape[1] == 1:
            slant = (depths[0] + haze[:, None, None]) * secant
            return _over_terms(_layer_means(slant), optics.weights)[:, 0]
        # The gases' transmissions multiply.
        gases = [_band_depth(x, secant, optics.weights) for x in depths]
        gases += [_term_by_term(optics.terms, secant, optics.weights)] if optics.terms else []
        return _layer_means(reduce(add, gases, haze * secant))

    means = sum(share * along(secant) for share, secant in zip(shares, secants, strict=True))
    means *= cloud.above_deck(pressure)[:, None]
    return jnp.pad(means, [(1, 0), (0, 0)], constant_values=1) - jnp.pad(means, [(0, 1), (0, 0)])
