"""Thermal spectra of any temperature profile."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpt.arrays.bounds import AnyArray
from jaxpt.arrays.inputs import (
    Number,
    check_by_level,
    check_count,
    checked,
    checked_pressure,
    is_traced,
    optional,
    replace_invalid,
)
from jaxpt.arrays.planets import map_fields, map_planets, planet_shape
from jaxpt.emission.passbands import Passband, Sampling, covering_bins, sample
from jaxpt.emission.planck import FIRST_CONSTANT, SECOND_CONSTANT, planck_flux
from jaxpt.emission.transfer import level_weights
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import Cloud
from jaxpt.opacity.solar import solar_opacity
from jaxpt.profile.budget import fourth_root
from jaxpt.status import Status, flag

_MATTERS = 0.01  # the share of a passband's flux from doubtful levels that raises a flag


class Spectrum(NamedTuple):
    """Thermal emission in passbands. The planets' axes come first.

    Attributes:
        wavelength: Each passband's mean wavelength in µm.
        half_width: Each passband's half width in µm.
        flux: The mean flux over each passband, at the planet, in W/m²/µm.
        photon_flux: The mean of the flux weighted as a photon counter does, in W/m²/µm.
        brightness_temperature: In K, of the blackbody with the same mean flux.
        contribution: Each level's share of a passband's flux.
        status: Bits of `Status`.
    """

    wavelength: Float[Array, " passbands"]
    half_width: Float[Array, " passbands"]
    flux: Float[Array, "*planets passbands"]
    photon_flux: Float[Array, "*planets passbands"]
    brightness_temperature: Float[Array, "*planets passbands"]
    contribution: Float[Array, "*planets passbands levels"]
    status: Int[Array, "*planets"]


class Spectrograph(eqx.Module):
    """Passbands, made ready for one opacity's bands."""

    sampling: Sampling
    wavelength: AnyArray
    half_width: AnyArray
    bands: tuple[int, ...] = eqx.field(static=True)  # the opacity's bands in use

    @classmethod
    def build(cls, passbands: Sequence[Passband] | None, opacity: Opacity) -> "Spectrograph":
        """None gives bins that cover the whole of the opacity."""
        edges = np.array(opacity.edges)
        if passbands is None and edges[0, 0] == edges[0, 1]:
            raise ValueError("a table of channels needs the passbands that it was made for")
        passbands = covering_bins(edges) if passbands is None else passbands
        sampling = sample(passbands, edges)
        used, band = np.unique(sampling.band, return_inverse=True)
        centres, halves = np.transpose([(x.centre, x.half_width) for x in passbands])
        return cls(sampling._replace(band=band), centres, halves, tuple(used.tolist()))

    def mean(self, values: Array, photons: bool = False) -> Array:
        """The mean over each passband of values at the nodes, which are on the first axis."""
        wavelength, weight, _, owner = map(jnp.asarray, self.sampling)
        if photons:
            weight *= wavelength / jnp.asarray(self.wavelength)[owner]
        weighted = values * weight.reshape(-1, *[1] * (values.ndim - 1))
        return jax.ops.segment_sum(weighted, owner, len(self.wavelength), indices_are_sorted=True)

    def brightness(self, flux: Array) -> Array:
        """The temperature of the blackbody with these mean fluxes."""
        return _brightness(self, flux)


def _brightness(spectrograph: Spectrograph, flux: Array) -> Array:
    """Newton's method for ln flux against 1/T, which is nearly a straight line."""
    wavelength, owner = (jnp.asarray(spectrograph.sampling[i]) for i in (0, 3))
    centre, target = jnp.asarray(spectrograph.wavelength), jnp.log(flux)

    def misfit(coldness: Array) -> Array:
        # Scaled by the flux, so that no small number is squared in a derivative.
        x = SECOND_CONSTANT / wavelength * coldness[owner]
        ratio = jnp.exp(jnp.log(FIRST_CONSTANT / wavelength**5) - x - target[owner]) / -jnp.expm1(
            -x
        )
        return jnp.log(spectrograph.mean(ratio))

    def improve(coldness: Array) -> Array:
        value, slope = jax.jvp(misfit, (coldness,), (coldness,))
        return coldness * jnp.maximum(1 - value / slope, 0.3)

    guess = jax.nn.softplus(jnp.log(FIRST_CONSTANT / centre**5) - target) * centre / SECOND_CONSTANT
    close = jax.lax.fori_loop(0, 5, lambda _, x: improve(x), guess)
    return 1 / improve(improve(jax.lax.stop_gradient(close)))  # these carry the derivatives


class Atmosphere(NamedTuple):
    """What can differ between the planets of a spectrum."""

    temperatures: Array
    gravity: Array
    cloud: Cloud
    own: object  # the opacity's


def _one_spectrum(
    pressure: Array, planet: Atmosphere, opacity: Opacity, spectrograph: Spectrograph, angles: int
) -> Spectrum:
    temperature = planet.temperatures
    optics = opacity.optics(pressure, temperature, planet.gravity, planet.own)
    weights = level_weights(pressure, planet.gravity, optics, planet.cloud, angles)
    if optics.scale_to is not None:
        temperature /= fourth_root(jnp.sum(weights[:, 0] * (temperature / optics.scale_to) ** 4))
    wavelength, _, band, _ = map(jnp.asarray, spectrograph.sampling)
    parts = weights.T[band] * planck_flux(wavelength[:, None], temperature[None])
    at_nodes = parts.sum(1)
    # Rounding can leave a flux this faint at or below zero, where it has no temperature.
    faintest = jnp.finfo(parts.dtype).tiny ** 0.9
    flux = jnp.maximum(spectrograph.mean(at_nodes), faintest)
    contribution = spectrograph.mean(parts) * jnp.exp(-jnp.log(flux))[:, None]
    doubtful = (contribution * optics.outside[None].astype(flux.dtype)).sum(1)
    status = (
        flag(Status.OUTSIDE_TABLE, (doubtful > _MATTERS).any())
        | flag(Status.TRANSPARENT, (weights[-1] > _MATTERS).any())
        | flag(Status.NOT_FINITE, ~jnp.isfinite(flux).all())
    )
    photon_flux, brightness = spectrograph.mean(at_nodes, True), _brightness(spectrograph, flux)
    return Spectrum(flux[:0], flux[:0], flux, photon_flux, brightness, contribution, status)


@jax.jit(static_argnames=("angles", "ordered"))
def radiate(
    pressure: AnyArray,
    planets: Atmosphere,
    opacity: Opacity,
    spectrograph: Spectrograph,
    angles: int,
    ordered: bool,
) -> Spectrum:
    """`emission_spectrum` for checked input, and an opacity cut to the spectrograph's bands."""
    safe, impossible = replace_invalid({"pressure": pressure})
    order = slice(None) if ordered else jnp.argsort(safe["pressure"])
    restore = order if isinstance(order, slice) else jnp.argsort(order)

    def one(planet: Atmosphere, invalid: Array) -> Spectrum:
        planet = map_fields(lambda name, x: x[..., order] if _by_level(name, x) else x, planet)
        spectrum = _one_spectrum(safe["pressure"][order], planet, opacity, spectrograph, angles)
        invalid |= impossible.any()
        status = jnp.where(invalid, int(Status.INVALID_INPUT), spectrum.status)
        spectrum = spectrum._replace(contribution=spectrum.contribution[:, restore])
        spectrum = jax.tree.map(lambda x: jnp.where(invalid, jnp.nan, x), spectrum)
        return spectrum._replace(status=status)

    spectrum = map_planets(one, planets, chunk=1)  # one spectrum fills a core's cache
    inherited = getattr(opacity, "status", None)
    return spectrum._replace(
        wavelength=jnp.asarray(spectrograph.wavelength),
        half_width=jnp.asarray(spectrograph.half_width),
        status=spectrum.status if inherited is None else spectrum.status | inherited,
    )


def _by_level(name: str, values: Array) -> bool:
    varies = name == "abundances" and values.shape[-1] > 1
    return varies or name in ("temperatures", "optical_depths")


def emission_spectrum(
    pressure: Number,
    temperature: Number,
    *,
    gravity: Number,
    opacity: Opacity | None = None,
    passbands: Sequence[Passband] | None = None,
    angles: int = 4,
    log10_cloud_kappa: Number | None = None,
    log10_cloud_pressure: Number | None = None,
) -> Spectrum:
    """The thermal emission of a plane-parallel atmosphere.

    Args:
        pressure: Levels in bar, in any order. They should reach from about 1e-5 bar to where
            every band is opaque, with 8 or more to a decade.
        temperature: In K, with the levels on the last axis and any planets before it.
        gravity: In m/s², > 0.
        opacity: From `molecular_opacity`, `table_opacity`, `picket_fence` or `solar_opacity`,
            which is the default.
        passbands: From `bins`, or any `Passband`s. None: bins that cover the opacity's range.
        angles: The number of Gauss angles.
        log10_cloud_kappa: A grey, well-mixed cloud, in m²/kg.
        log10_cloud_pressure: The top of an opaque deck, in bar.
    """
    opacity = solar_opacity() if opacity is None else opacity
    if not isinstance(opacity, Opacity):
        raise ValueError(
            f"opacity = {opacity!r} must come from molecular_opacity, solar_opacity, picket_fence "
            "or table_opacity"
        )
    check_count("angles", angles)
    levels, values = checked_pressure(pressure), checked(temperatures=temperature, gravity=gravity)
    cloud = optional(log10_cloud_kappa=log10_cloud_kappa, log10_cloud_pressure=log10_cloud_pressure)
    planets = Atmosphere(**values, cloud=Cloud(**cloud), own=opacity.own)
    map_fields(
        lambda name, x: check_by_level(name, x, levels, 2) if _by_level(name, x) else None, planets
    )
    planet_shape(planets)
    spectrograph = Spectrograph.build(passbands, opacity)
    ordered = not is_traced(levels) and bool((np.diff(levels) >= 0).all())
    opacity = opacity.subset(np.array(spectrograph.bands))
    # JAX 0.10 remembers the precision in which it first traced an array, but not a view of it.
    opacity = jax.tree.map(lambda x: x.view() if isinstance(x, np.ndarray) else x, opacity)
    return radiate(levels, planets, opacity, spectrograph, angles, ordered)
