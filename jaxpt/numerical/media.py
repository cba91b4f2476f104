"""The gas as the numerical model sees it: grey channels for heat, and others for starlight."""

import dataclasses
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._constants import ATOMIC_MASS
from jaxpt.emission.opacity import static
from jaxpt.emission.planck import SECOND_CONSTANT, planck_flux, share_beyond
from jaxpt.emission.solar import SolarOpacity
from jaxpt.emission.tables import PREMIXED_MOLAR_MASS, TableOpacity
from jaxpt.radiative import thermal_bands
from jaxpt.rosseland import Fit


class Channels(NamedTuple):
    """Opacities in m²/kg and shares of flux, by (level, channel)."""

    thermal: Array
    planck_share: Array  # of σT⁴
    absorption: Array  # of starlight
    scattering: Array
    stellar_share: Array  # by channel alone
    outside: Array  # by level alone: where a table's edge value stands in


class Medium(Protocol):
    """A pytree that gives the channels at any temperatures."""

    def channels(self, pressure: Array, temperature: Array, planet: dict[str, Array]) -> Channels:
        """The channels of one planet."""


def _rayleigh(wavelength: np.ndarray) -> np.ndarray:
    """In m²/kg: H2 by Dalgarno & Williams 1962, and helium at 7% of that for each atom."""
    inverse = 1 / (1e4 * wavelength) ** 2  # in 1/Å²
    cross_section = 1e-4 * inverse**2 * (8.14e-13 + inverse * (1.28e-6 + 1.61 * inverse))
    return (0.838 + 0.07 * 0.162) * cross_section / (PREMIXED_MOLAR_MASS * ATOMIC_MASS)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bands:
    """A premixed correlated-k opacity. Its outermost bands take all the light beyond them."""

    opacity: SolarOpacity | TableOpacity

    def _shares(self, temperature: Array) -> Array:
        cuts = np.array(self.opacity.edges)[1:, 0]
        shorter = share_beyond((SECOND_CONSTANT / cuts)[None] / temperature[:, None])
        ends = [(0, 0), (1, 0)], [(0, 0), (0, 1)]
        bands = jnp.pad(shorter, ends[1], constant_values=1) - jnp.pad(shorter, ends[0])
        return (bands[:, :, None] * self.opacity.weights[None, None]).reshape(len(bands), -1)

    def channels(self, pressure: Array, temperature: Array, planet: dict[str, Array]) -> Channels:
        """The same absorption for heat and starlight. Only starlight is scattered."""
        kappa, outside = self.opacity.absorption(pressure, temperature)
        low, high = np.transpose(self.opacity.edges)
        wavelength = np.geomspace(low, high, 17)[1::2]
        light = wavelength * planck_flux(jnp.asarray(wavelength), planet["t_star"])
        scattering = (light * _rayleigh(wavelength)).sum(0) / light.sum(0)
        scattering = jnp.broadcast_to(scattering[None, :, None], kappa.shape)
        kappa, scattering = (x.reshape(pressure.size, -1) for x in (kappa, scattering))
        stellar = self._shares(planet["t_star"][None])[0]
        return Channels(kappa, self._shares(temperature), kappa, scattering, stellar, outside)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fence:
    """The analytic model's opacities: fixed ratios to a Rosseland mean, and no scattering."""

    rosseland: Fit = static()  # type: ignore[assignment]

    def channels(self, pressure: Array, temperature: Array, planet: dict[str, Array]) -> Channels:
        """Two thermal channels, and one for each visible band."""
        mean = jax.vmap(self.rosseland, (0, 0, None))(jnp.log(pressure), jnp.log(temperature), None)
        mean = planet.get("opacity", 1.0) * mean[:, None]
        beta, gamma_v = planet["beta"], planet["gamma_v"]
        thermal = mean * jnp.stack(thermal_bands(beta, planet["gamma_p"]))[None]
        visible = mean * gamma_v[None]
        return Channels(
            thermal,
            jnp.broadcast_to(jnp.stack([beta, 1 - beta]), thermal.shape),
            visible,
            jnp.zeros_like(visible),
            planet.get("beta_v", jnp.full_like(gamma_v, 1 / gamma_v.size)),
            jnp.zeros(pressure.size, bool),
        )


def rosseland_weights(
    medium: Medium, pressure: Array, temperature: Array, planet: dict[str, Array]
) -> tuple[Channels, Array]:
    """The channels, and each one's share of dB/dT."""
    channels, change = jax.jvp(
        lambda t: medium.channels(pressure, t, planet), (temperature,), (temperature,)
    )
    return channels, channels.planck_share + change.planck_share / 4
