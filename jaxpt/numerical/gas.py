"""The built-in molecular opacity in chemical equilibrium, as the numerical model's channels."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt._cpu import exp, log
from jaxpt.chemistry.equilibrium import GASES, Gas, equilibrium
from jaxpt.chemistry.gases import Abundances, molar_mass
from jaxpt.emission.stars import Starlight
from jaxpt.numerical.media import Case, Channels, band_channels
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.molecular import TERMS, fitted_mixture
from jaxpt.opacity.rayleigh import scatterers

RESOLVING_POWER = 50.0  # coarser bands leave the upper layers too cold


def _thickness(kappa: Array, weights: Array, paths: Array) -> Array:
    """Minus the log of the transmission of gases by (level, gas, term, band), along each path."""
    weakest = kappa[:, :, :1]
    slant = (kappa - weakest)[:, :, :, None] * paths[:, None, None]
    through = (exp(jnp.minimum(-slant, 30)) * weights[None, None, :, None, None]).sum(2)
    return (weakest * paths[:, None] - log(through)).sum(1)


def mixed(kappa: Array, weights: Array) -> Array:
    """One set of terms that transmits as gases in random overlap do.

    It starts from their sum, which is right for one gas, and corrects each term at the path that
    makes it optically thick. Unlike sorting, that is smooth and costs the same for every gas.
    """
    terms = kappa.sum(1)
    for _ in range(2):
        paths = 1 / terms
        wanted = _thickness(kappa, weights, paths)
        for _ in range(3):
            terms *= wanted / _thickness(terms[:, None], weights, paths)
    return terms


def adiabatic_gradient(temperature: Array, ratios: Abundances) -> Array:
    """∇ad of an ideal gas whose molecules vibrate, and whose hydrogen dissociates."""

    def vibration(*modes: float) -> Array:
        """Einstein's heat capacity over k, for modes at these temperatures."""
        halves = jnp.minimum(jnp.asarray(modes)[:, None] / temperature[None], 60) / 2
        return ((halves / jnp.sinh(halves)) ** 2).sum(0)

    # Hydrogen's rotation freezes out below room temperature, and its bond softens when hot.
    hydrogen = 3.5 - exp(-((temperature / 165) ** 2)) + vibration(5987) + 2e-8 * temperature**2
    capacities = {
        "H2": hydrogen,
        "H2O": 4 + vibration(2295, 5260, 5400),
        "CH4": 4 + vibration(*[1880] * 3, *[2210] * 2, *[4300] * 4),
        "CO": 3.5 + vibration(3080),
        "CO2": 3.5 + vibration(960, 960, 1920, 3380),
    }
    capacity = 2.5 + sum(ratios[gas] * (x - 2.5) for gas, x in capacities.items())
    bond = 54400 / temperature
    reacting = 1 / (4 / ratios["H"] + 1 / ratios["H2"] - 1)
    return (1 + bond * reacting) / (capacity + bond**2 * reacting)


class Molecules(eqx.Module):
    """Gases in equilibrium at each level's temperature."""

    opacity: Mixture
    starlight: Starlight
    tio: bool = eqx.field(static=True)

    @staticmethod
    def mixture() -> Mixture:
        """The opacity, in bands that are wide enough for Newton's method."""
        return fitted_mixture(GASES, TERMS, RESOLVING_POWER)

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """The channels of one planet."""
        gas = Gas(temperature, *map(jnp.asarray, (case.planet.metallicity, case.c_to_o)))
        ratios = equilibrium(pressure, gas, self.tio)
        opacity = self.opacity.with_abundances(ratios)
        terms, weights, outside = opacity.absorption(pressure, temperature)
        kappa = mixed(jnp.stack(terms, 2) + 1e-14, weights)
        strength = scatterers(
            ratios, sum((molar_mass(x) * y for x, y in ratios.items()), 0 * pressure)
        )
        channels = band_channels(opacity, kappa.mT, strength, temperature, self.starlight, case)
        return channels._replace(
            outside=outside & (pressure < 10) & (temperature > 3400),
            adiabatic_gradient=adiabatic_gradient(temperature, ratios),
        )


class Linearised(eqx.Module):
    """A medium that gives only first derivatives in temperature, and those cheaply.

    A level's channels depend on its own temperature alone, so one tangent serves for all levels.
    """

    medium: Molecules

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """The channels of one planet."""
        fixed = jax.lax.stop_gradient(temperature)
        value, slope = jax.jvp(
            lambda t: self.medium.channels(pressure, t, case), (fixed,), (jnp.ones_like(fixed),)
        )
        change = (temperature - fixed)[:, None]
        moved = (x + change * y for x, y in zip(value[:4], slope[:4], strict=True))
        gradient = jnp.asarray(value.adiabatic_gradient) + change[:, 0] * slope.adiabatic_gradient
        return Channels._make((*moved, *value[4:6], gradient))
