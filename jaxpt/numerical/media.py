"""The gas as the numerical model sees it: grey channels for heat, and others for starlight."""

from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.emission.planck import planck_flux, planck_shares
from jaxpt.emission.stars import Starlight
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.rayleigh import PREMIXED_SCATTERERS, hydrogen_scattering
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
    scattering = (light * hydrogen_scattering(wavelength)).sum(0) / light.sum(0)
    scattering = jnp.reshape(scatterers, (-1, 1, 1)) * scattering[None, :, None]
    stellar = star.shares(edges, t_star)[None]

    def by_channel(values: Array, shared: bool = False) -> Array:
        values = values[:, :, None] * opacity.weights[None, None] if shared else values
        return values.reshape(len(values), -1)

    return Channels(
        by_channel(kappa),
        by_channel(planck_shares(edges, temperature), True),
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
        """The channels of one planet."""
        absorption = self.opacity.absorption(pressure, temperature)
        kappa = absorption.premixed
        channels = band_channels(
            self.opacity, kappa, PREMIXED_SCATTERERS, temperature, self.starlight, case
        )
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
