"""The gas as the numerical model sees it: grey channels for heat, and others for starlight."""

from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.bounds import AnyArray
from jaxpt.constants import ATOMIC_MASS
from jaxpt.emission.planck import SECOND_CONSTANT, planck_flux, share_beyond
from jaxpt.emission.stars import series_flux
from jaxpt.opacity.mixture import PREMIXED_MOLAR_MASS, Mixture
from jaxpt.opacity.solar import SolarOpacity
from jaxpt.profile.planet import Planet
from jaxpt.profile.radiative import thermal_bands
from jaxpt.profile.rosseland import Fit


class Channels(NamedTuple):
    """Opacities in m²/kg and shares of flux, by (level, channel)."""

    thermal: Array
    planck_share: Array  # of σT⁴
    absorption: Array  # of starlight
    scattering: Array
    stellar_share: Array  # by channel alone
    outside: Array  # by level alone: where a table's edge value stands in
    adiabatic_gradient: Array | None = None  # by level alone. None: the paper's


class Case(NamedTuple):
    """One planet, with what only the numerical model takes."""

    planet: Planet
    adiabat_scale: Array | None = None
    c_to_o: Array | None = None


class Medium(Protocol):
    """A pytree that gives the channels at any temperatures."""

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """The channels of one planet."""


def _rayleigh(wavelength: np.ndarray) -> np.ndarray:
    """H2's cross section in m² per atomic mass unit (Dalgarno & Williams 1962)."""
    inverse = 1 / (1e4 * wavelength) ** 2  # in 1/Å²
    return 1e-4 * inverse**2 * (8.14e-13 + inverse * (1.28e-6 + 1.61 * inverse)) / ATOMIC_MASS


class Starlight(NamedTuple):
    """A model star's flux in each band, as `star_series` gives it. None: a blackbody."""

    series: AnyArray | None = None


def _planck_shares(edges: np.ndarray, temperature: Array) -> Array:
    """By (level, band). The outermost bands take all the light beyond them."""
    shorter = share_beyond((SECOND_CONSTANT / edges[1:, 0])[None] / temperature[:, None])
    return jnp.pad(shorter, [(0, 0), (0, 1)], constant_values=1) - jnp.pad(
        shorter, [(0, 0), (1, 0)]
    )


def band_channels(
    opacity: SolarOpacity | Mixture,
    kappa: Array,
    scatterers: Array | float,
    temperature: Array,
    star: Starlight,
    case: Case,
) -> Channels:
    """Channels from κ by (level, band, term), for heat and starlight. Only the latter scatters.

    `scatterers` is the number of H2 molecules that would scatter as much, for each atomic mass.
    """
    edges, t_star = np.array(opacity.edges), jnp.asarray(case.planet.t_star)
    wavelength = np.geomspace(edges[:, 0], edges[:, 1], 17)[1::2]
    light = wavelength * planck_flux(jnp.asarray(wavelength), t_star)
    scattering = (light * _rayleigh(wavelength)).sum(0) / light.sum(0)
    scattering = jnp.reshape(scatterers, (-1, 1, 1)) * scattering[None, :, None]
    if star.series is None:
        stellar = _planck_shares(edges, t_star[None])
    else:
        stellar = series_flux(star.series, t_star)[None] * np.diff(edges).T
        stellar /= stellar.sum()

    def by_channel(values: Array, shared: bool = False) -> Array:
        values = values[:, :, None] * opacity.weights[None, None] if shared else values
        return values.reshape(len(values), -1)

    return Channels(
        by_channel(kappa),
        by_channel(_planck_shares(edges, temperature), True),
        by_channel(kappa),
        by_channel(jnp.broadcast_to(scattering, kappa.shape)),
        by_channel(stellar, True)[0],
        jnp.zeros(temperature.size, bool),
    )


class Bands(eqx.Module):
    """A premixed correlated-k opacity, in hydrogen and helium."""

    opacity: SolarOpacity | Mixture
    starlight: Starlight = Starlight()

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """The channels of one planet. A helium atom scatters 7% as much as H2."""
        absorption = self.opacity.absorption(pressure, temperature)
        kappa = absorption.premixed
        scatterers = (0.838 + 0.07 * 0.162) / PREMIXED_MOLAR_MASS
        channels = band_channels(self.opacity, kappa, scatterers, temperature, self.starlight, case)
        return channels._replace(outside=absorption.outside)


class Fence(eqx.Module):
    """The analytic model's opacities: fixed ratios to a Rosseland mean, and no scattering."""

    rosseland: Fit = eqx.field(static=True)

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """Two thermal channels, and one for each visible band."""
        planet = case.planet
        mean = jax.vmap(self.rosseland, (0, 0, None))(jnp.log(pressure), jnp.log(temperature), None)
        mean = (1 if planet.opacity is None else planet.opacity) * mean[:, None]
        assert planet.coefficients
        gamma_v, beta, gamma_p, beta_v = jax.tree.map(jnp.asarray, planet.coefficients)
        thermal = mean * jnp.stack(thermal_bands(beta, gamma_p))[None]
        visible = mean * gamma_v[None]
        return Channels(
            thermal,
            jnp.broadcast_to(jnp.stack([beta, 1 - beta]), thermal.shape),
            visible,
            jnp.zeros_like(visible),
            jnp.full_like(gamma_v, 1 / gamma_v.size) if beta_v is None else beta_v,
            jnp.zeros(pressure.size, bool),
        )


def rosseland_weights(
    medium: Medium, pressure: Array, temperature: Array, case: Case
) -> tuple[Channels, Array]:
    """The channels, and each one's share of dB/dT."""
    channels, change = jax.jvp(
        lambda t: medium.channels(pressure, t, case), (temperature,), (temperature,)
    )
    return channels, channels.planck_share + change.planck_share / 4
