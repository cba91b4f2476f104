"""The radiative transfer of a column's own thermal emission."""

from collections.abc import Callable
from functools import reduce
from operator import add, mul
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxpt._cpu import exp, log, stored
from jaxpt.opacity.base import Opacity, Optics, Terms
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.opacity.depths import optical_depths
from jaxpt.transfer.scattering import Layers, follow_beam, mean_decay

Tree = TypeVar("Tree")

_OPAQUE = 1e15  # keeps the square of an optical depth finite in float32
_GASES_IN_A_PRODUCT = 10  # more transmissions than this could underflow in float32


def rays(angles: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rays' cosines μ and flux weights: Gauss points in √μ, to resolve the limb."""
    roots, weights = scipy.special.roots_jacobi(angles, 0, 3)
    return ((roots + 1) / 2) ** 2, weights / np.sum(weights)


def over_rays(values: Array) -> Array:
    """Return the flux-weighted sum over rays (the first axis), which turns πI into a flux."""
    shares = rays(len(values))[1].tolist()
    return reduce(add, map(mul, shares, jnp.unstack(values)))


def band_depth(terms: Terms, weights: Array, secant: Array | float = 1.0) -> Array:
    """Return −ln of the mean transmission of gases in random overlap, by (path, band).

    `secant` is 1/μ: either one number, or one for each (path, band).
    """
    weakest, *others = terms
    first, *shares = jnp.unstack(weights.astype(weakest.dtype))
    secant = jnp.asarray(secant, weakest.dtype)
    slant = secant[:, None] if secant.ndim else secant
    beyond = (jnp.exp(jnp.minimum((weakest - term) * slant, 5)) for term in others)
    through = reduce(add, map(mul, shares, beyond), jnp.full_like(weakest, first))
    # Sums and products of slices fuse with their neighbours, as reductions do not.
    by_gas = jnp.unstack(through, axis=1)
    starts = range(0, len(by_gas), _GASES_IN_A_PRODUCT)
    logs = (log(reduce(mul, by_gas[i : i + _GASES_IN_A_PRODUCT])) for i in starts)
    least = reduce(add, jnp.unstack(weakest, axis=1))
    return stored(least * secant - reduce(add, logs)).astype(weights.dtype)


def over_terms(
    function: Callable[[Array], Tree], terms: Terms, weights: Array, secant: Array | float
) -> Tree:
    """Average over the k-terms a function of the gas's vertical optical depths by (level, band).

    For one gas the function is evaluated at each k-term. For several gases it is evaluated once, at
    the effective optical depth that has the mixture's transmission at this `secant`.
    """
    if terms[0].shape[1] > 1:
        return function(band_depth(terms, weights, secant) / secant)
    by_term = jax.vmap(function)(jnp.stack(terms)[:, :, 0].astype(weights.dtype))
    return jax.tree.map(
        lambda x: reduce(add, map(mul, jnp.unstack(weights), jnp.unstack(x))), by_term
    )


def _layer_means(slant: Array) -> Array:
    """Return the mean of e^(−x) across each layer, where x is the slant optical depth."""
    slant = jnp.minimum(slant, _OPAQUE)
    return exp(-slant[:-1]) * mean_decay(jnp.maximum(slant[1:] - slant[:-1], -1))


def _by_layer(depths: Array) -> Array:
    """Turn cumulative optical depths into those of each layer. The first reaches up to P = 0."""
    return jnp.maximum(jnp.diff(jnp.minimum(depths, _OPAQUE), axis=0, prepend=0), 0)


def scattering_layers(
    pressure: Array, gravity: Array, opacity: Opacity, cloud: CloudLayer
) -> tuple[Callable[[Array], Layers], Array, Array]:
    """Return a function from gas depths to `Layers`, and the Rayleigh and cloud scattering."""
    particles = cloud.particles(opacity.edges)
    extinction = jnp.outer(_by_layer(cloud.depth(pressure, gravity)), particles.extinction)
    scattered = extinction * particles.albedo[None]
    absorbed = (
        extinction * (1 - particles.albedo)[None] + _by_layer(cloud.deck_depth(pressure))[:, None]
    )
    molecules = _by_layer(optical_depths(pressure, opacity.rayleigh(pressure), gravity))

    def layers(gas: Array) -> Layers:
        return Layers.of(absorbed + _by_layer(gas), scattered, particles.asymmetry[None], molecules)

    return layers, molecules, scattered


def level_weights(
    pressure: Array,
    gravity: Array,
    opacity: Opacity,
    optics: Optics,
    cloud: CloudLayer,
    angles: int,
) -> Float[Array, "rays levels bands"]:
    """Return each level's weight in the emergent intensity, which is a weighted sum of B.

    The source function is linear in optical depth within a layer, and constant beyond the end
    levels.
    """
    if cloud.scatters:
        layers = scattering_layers(pressure, gravity, opacity, cloud)[0]
    else:
        haze = jnp.outer(cloud.depth(pressure, gravity), cloud.particles(opacity.edges).extinction)

    def weights(gas: Array, secant: Array) -> Array:
        """Return the weights along one ray, from the absorption of a beam sent down it."""
        if cloud.scatters:
            reflected, net = follow_beam(layers(gas), 1 / secant)
            entering, means = 1 - reflected, net[1:]
        else:
            entering = jnp.ones_like(gas[0])
            means = _layer_means((gas + haze) * secant) * cloud.above_deck(pressure)[:, None]
        clear = (jnp.ones_like(entering), gas * secant)
        entering, means = cloud.patchy(
            (entering, means), lambda: (clear[0], _layer_means(clear[1]))
        )
        means = stored(means)
        return stored(jnp.concatenate([entering[None], means]) - jnp.pad(means, [(0, 1), (0, 0)]))

    def along(_: None, secant: Array) -> tuple[None, Array]:
        return None, over_terms(
            lambda gas: weights(gas, secant), optics.terms, optics.weights, secant
        )

    secants = jnp.asarray(1 / rays(angles)[0], pressure.dtype)
    return jax.lax.scan(along, None, secants, unroll=angles <= 2 and not cloud.scatters)[1]
