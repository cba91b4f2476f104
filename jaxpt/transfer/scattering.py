"""A beam of light in scattering layers, by the two-stream approximation and the adding method.

The closure is that of Zdunkowski et al. 1980, with the forward-scattering peak removed (Joseph et
al. 1976). The layers' solutions are those of Meador & Weaver 1980, rearranged to cancel their
singularities. By reciprocity a layer emits along a ray what it absorbs of a beam along it, so the
same solution gives the thermal emission.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt._cpu import as_one_kernel, polynomial

_THIN = 0.02
_THICKEST = 1e6


def mean_decay(depth: Array) -> Array:
    """Return the mean of e^(−x) for x from 0 to `depth`."""
    thin = depth < _THIN
    series = polynomial(jnp.where(thin, depth, 0), [1, -1 / 2, 1 / 6, -1 / 24, 1 / 120])
    return jnp.where(thin, series, (1 - jnp.exp(-depth)) / jnp.where(thin, 1, depth))


class Layers(NamedTuple):
    """The optical depths of a column's layers, which run along the first axis from the top."""

    absorbing: Array
    scattering: Array  # without the forward peak
    forward: Array  # `scattering` times its asymmetry parameter

    @classmethod
    def of(cls, absorbing: Array, particles: Array, asymmetry: Array, molecules: Array) -> "Layers":
        """Combine the optical depths of absorption, particle scattering and Rayleigh scattering."""
        peak = jnp.maximum(asymmetry, 0) ** 2
        parts = (absorbing, particles * (1 - peak) + molecules, particles * (asymmetry - peak))
        return cls(*jnp.broadcast_arrays(*parts))

    def properties(self) -> tuple[Array, Array, Array, Array]:
        """Return τ, the single-scattering albedo ω, 1 − ω, and ω times the asymmetry g."""
        depth = self.absorbing + self.scattering + 1e-12
        shares = (x / depth for x in (self.scattering, self.absorbing + 1e-12, self.forward))
        return (jnp.minimum(depth, _THICKEST), *shares)  # type: ignore[return-value]


class Beam(NamedTuple):
    """The fluxes that a beam produces, as fractions of its incident flux."""

    reflected: Array
    net: Array  # the mean of the net downward flux in each layer


def turned_back(albedo: Array, forward: Array, cosine: Array | float) -> Array:
    """Return ω γ3, the fraction of the light removed from a beam that is scattered upward."""
    return albedo / 2 - 0.75 * forward * cosine


def follow_beam(layers: Layers, cosine: Array) -> Beam:
    """Return the reflected and net fluxes of a beam that enters layers above a black surface."""
    depth, albedo, dark, forward = layers.properties()
    gamma_2 = 0.75 * (albedo - forward)
    gamma_1 = gamma_2 + 2 * dark
    up = turned_back(albedo, forward, cosine)
    down = albedo - up
    rate = jnp.sqrt(2 * dark * (gamma_1 + gamma_2) + jnp.finfo(depth.dtype).eps ** 1.5)
    alpha_1, alpha_2 = gamma_1 * down + gamma_2 * up, gamma_1 * up + gamma_2 * down

    slant = depth / cosine
    diffuse, direct = jnp.exp(-rate * depth), jnp.exp(-slant)
    spread = 2 * depth * mean_decay(2 * rate * depth)
    apart = slant - rate * depth
    # (diffuse − direct) / (1 − rate × cosine)
    mixed = (
        slant
        * jnp.where(apart > 0, diffuse, direct)
        * mean_decay(jnp.where(apart > 0, apart, -apart))
    )
    scale = 1 / (1 + diffuse**2 + gamma_1 * spread)
    reflects, transmits = gamma_2 * spread * scale, 2 * diffuse * scale
    scale /= 1 + rate * cosine
    rising = scale * (
        (alpha_2 + rate * up) * spread + 2 * (up - alpha_2 * cosine) * diffuse * mixed
    )
    sinking = scale * (
        2 * (down + alpha_1 * cosine) * mixed - (alpha_1 - rate * down) * spread * direct
    )

    beam, upward, downward = as_one_kernel(_added)(reflects, transmits, direct, rising, sinking)
    in_beam = beam[:-1] * mean_decay(slant)
    # The second moment of the transfer equation gives a layer's mean, if it is thick enough.
    thin, net, both = depth < _THIN, downward - upward, downward + upward
    moment = (down - up) * in_beam * slant - (both[1:] - both[:-1])
    mean = moment / ((gamma_1 + gamma_2) * jnp.where(thin, 1, depth))
    return Beam(upward[0], in_beam + jnp.where(thin, (net[:-1] + net[1:]) / 2, mean))


def _added(*layers: Array) -> tuple[Array, Array, Array]:
    """Return the direct beam and the upward and downward diffuse fluxes at each interface."""

    def add_above(below: tuple[Array, Array], layer: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (of_stream, of_beam), (reflects, transmits, direct, rising, sinking) = below, layer
        bounces = 1 / jnp.maximum(1 - reflects * of_stream, 1e-7)
        passed = transmits * bounces
        fed = (sinking + reflects * direct * of_beam) * bounces
        above = (
            reflects + passed * transmits * of_stream,
            rising + transmits * (of_stream * fed + direct * of_beam),
        )
        return above, (*below, passed, fed, direct)

    def descend(above: tuple[Array, Array], face: tuple[Array, ...]) -> tuple[tuple, tuple]:
        of_stream, of_beam, passed, fed, direct = face
        beam, downward = above[0] * direct, above[1] * passed + above[0] * fed
        return (beam, downward), (beam, of_stream * downward + of_beam * beam, downward)

    zero = jnp.zeros_like(layers[0][0])
    (_, reflected), faces = jax.lax.scan(add_above, (zero, zero), layers, reverse=True)
    streams = jax.lax.scan(descend, (zero + 1, zero), faces)[1]
    tops = (zero + 1, reflected, zero)
    beam, upward, downward = (
        jnp.concatenate([x[None], y]) for x, y in zip(tops, streams, strict=True)
    )
    return beam, upward, downward
