"""Thermal spectra of any temperature profile."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxpt.arrays.inputs import (
    Number,
    check_count,
    checked,
)
from jaxpt.arrays.parameters import AnyArray
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import CloudLayer, CloudOptions, checked_cloud
from jaxpt.profile.budget import fourth_root
from jaxpt.status import Status, flag
from jaxpt.transfer.inputs import SpectrumInputs, checked_levels, given_or_solar, map_atmospheres
from jaxpt.transfer.passbands import Passband
from jaxpt.transfer.planck import planck_table
from jaxpt.transfer.spectrograph import Spectrograph
from jaxpt.transfer.thermal import level_weights, over_rays

# A flag is set if levels outside the opacity table, or the deepest level, give more than this
# fraction of the emission.
_MATTERS = 0.01


class Spectrum(NamedTuple):
    """A thermal emission spectrum in passbands. In each array the planets' axes come first.

    Attributes:
        wavelength: Each passband's mean wavelength in µm.
        half_width: Each passband's half width in µm.
        flux: The mean flux over each passband, at the top of the atmosphere, in W/m²/µm.
        photon_flux: The photon-weighted mean flux, as a photon-counting detector sees it, in
            W/m²/µm.
        brightness_temperature: The temperature in K of the blackbody with the same mean flux.
        contribution: The contribution function: each level's fraction of a passband's flux.
        status: A bit mask of `Status` flags.
    """

    wavelength: Float[Array, " passbands"]
    half_width: Float[Array, " passbands"]
    flux: Float[Array, "*planets passbands"]
    photon_flux: Float[Array, "*planets passbands"]
    brightness_temperature: Float[Array, "*planets passbands"]
    contribution: Float[Array, "*planets passbands levels"]
    status: Int[Array, "*planets"]


class Radiance(NamedTuple):
    """One column's thermal emission. `flux` and `photon_flux` are πI along each ray."""

    flux: Float[Array, "rays passbands"]
    photon_flux: Float[Array, "rays passbands"]
    # Averaged over a passband, this gives each level's fraction of the flux.
    contribution: Float[Array, "nodes levels"]
    status: Array


def radiance(
    pressure: Array,
    temperature: Array,
    gravity: Array,
    cloud: CloudLayer,
    opacity: Opacity,
    spectrograph: Spectrograph,
    angles: int,
) -> Radiance:
    """Return one column's thermal emission. The opacity must come from `spectrograph.cut`."""
    optics = opacity.optics(pressure, temperature, gravity)
    weights = level_weights(pressure, gravity, opacity, optics, cloud, angles)
    in_flux = over_rays(weights)
    if optics.scale_to is not None:
        temperature /= fourth_root(jnp.sum(in_flux[:, 0] * (temperature / optics.scale_to) ** 4))

    wavelength, _, band, owner = map(jnp.asarray, spectrograph.sampling)
    source = planck_table(wavelength, temperature)
    by_node = weights.transpose(2, 0, 1)[band]
    at_nodes = jnp.einsum("nrl,nl->nr", by_node, source, precision="highest")
    # Rounding can leave a flux this faint at or below zero, where it has no temperature.
    faintest = jnp.finfo(source.dtype).tiny ** 0.9
    flux = jnp.maximum(spectrograph.mean(at_nodes).T, faintest)

    contribution = in_flux.T[band] * source * jnp.exp(-jnp.log(over_rays(flux)))[owner, None]
    outside_table = spectrograph.mean(jnp.where(optics.outside[None], contribution, 0).sum(1))
    status = (
        flag(Status.OUTSIDE_TABLE, (outside_table > _MATTERS).any())
        | flag(Status.TRANSPARENT, (in_flux[-1] > _MATTERS).any())
        | cloud.status(jnp.asarray(spectrograph.wavelength))
        | flag(Status.NOT_FINITE, ~jnp.isfinite(flux).all())
    )
    photon_flux = spectrograph.mean(at_nodes, photons=True).T
    return Radiance(flux=flux, photon_flux=photon_flux, contribution=contribution, status=status)


def spectrum_of(light: Radiance, spectrograph: Spectrograph) -> Spectrum:
    """Return the spectrum of a planet that has the same column everywhere."""
    flux = over_rays(light.flux)
    brightness = spectrograph.brightness(flux)
    unsolved = (jnp.isnan(brightness) & jnp.isfinite(flux)).any()
    return Spectrum(
        wavelength=jnp.asarray(spectrograph.wavelength),
        half_width=jnp.asarray(spectrograph.half_width),
        flux=flux,
        photon_flux=over_rays(light.photon_flux),
        brightness_temperature=brightness,
        contribution=spectrograph.mean(light.contribution),
        status=light.status | flag(Status.NOT_CONVERGED, unsolved),
    )


@jax.jit(static_argnames=("angles", "ordered"))
def _spectra(
    pressure: AnyArray,
    planets: SpectrumInputs,
    opacity: Opacity,
    spectrograph: Spectrograph,
    angles: int,
    ordered: bool,
) -> Spectrum:
    def one(levels: Array, planet: SpectrumInputs, opacity: Opacity) -> Spectrum:
        column = (levels, planet.temperatures, planet.gravity, planet.cloud)
        return spectrum_of(radiance(*column, opacity, spectrograph, angles), spectrograph)

    return map_atmospheres(one, pressure, planets, opacity, spectrograph, ordered)


def emission_spectrum(
    pressure: Number,
    temperature: Number,
    *,
    gravity: Number,
    opacity: Opacity | None = None,
    passbands: Sequence[Passband] | None = None,
    angles: int = 4,
    **cloud: Unpack[CloudOptions],
) -> Spectrum:
    """Return the thermal emission `Spectrum` of a plane-parallel atmosphere.

    Args:
        pressure: Levels in bar, in any order. They should reach from about 1e-5 bar to where
            every band is opaque, with 8 or more to a decade.
        temperature: Temperatures in K, with the levels on the last axis and any planets before it.
        gravity: The surface gravity in m/s², above 0.
        opacity: From `molecular_opacity`, `table_opacity`, `picket_fence` or `solar_opacity`. The
            default is the molecular opacity of a solar mixture in chemical equilibrium.
        passbands: A list of `Passband`, as from `bins`. The default is a set of bins that cover the
            opacity's range.
        angles: The number of Gauss angles.
        cloud: Any of `log10_cloud_kappa`, `log10_cloud_pressure`, `log10_cloud_base`, `f_sed`,
            `cloud_fraction`, `material`, `log10_particle_radius` and `cloud_slope`.
            `help(jaxpt.CloudOptions)` describes them.
    """
    opacity = given_or_solar(opacity, pressure, temperature)
    check_count("angles", angles)
    values = checked(temperatures=temperature, gravity=gravity)
    planets = SpectrumInputs(**values, cloud=checked_cloud(cloud), composition=opacity.per_planet)
    levels, ordered = checked_levels(pressure, planets)
    spectrograph = Spectrograph.build(passbands, opacity)
    return _spectra(levels, planets, spectrograph.cut(opacity), spectrograph, angles, ordered)
