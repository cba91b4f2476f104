"""The built-in molecular opacity with its chemistry, as the numerical model's channels."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.chemistry.equilibrium import GASES, Gas, equilibrium
from jaxpt.chemistry.gases import Abundances
from jaxpt.chemistry.quenching import quenched
from jaxpt.numerical.media import Case, Channels, band_channels
from jaxpt.opacity.base import Terms
from jaxpt.opacity.fitted import TERMS
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.molecular import MERGED_POWER, fitted_mixture
from jaxpt.profile.planet import ProfileInputs
from jaxpt.transfer.stars import Starlight
from jaxpt.transfer.thermal import band_depth


def mixed(terms: Terms, weights: Array) -> Array:
    """Return one set of k-terms, by (term, level, band), that mimics gases in random overlap.

    It starts from the sum of the gases' terms, which is exact for one gas, and corrects each term
    to match the transmission along the path that makes it optically thick. Unlike sorting the
    terms, this is smooth and costs the same for every gas.
    """

    def depths(gases: Terms, paths: Array) -> Array:
        return jax.lax.map(lambda path: band_depth(gases, weights, path), paths)

    def corrected(kappa: Array, _: None) -> tuple[Array, None]:
        paths = 1 / kappa
        wanted = depths(terms, paths)

        def closer(kappa: Array, _: None) -> tuple[Array, None]:
            return kappa * wanted / depths(jnp.unstack(kappa[:, :, None]), paths), None

        return jax.lax.scan(closer, kappa, length=3)

    return jax.lax.scan(corrected, jnp.stack(terms).sum(2), length=2)[0]


def _with_slope_of(value: Array, guide: Array, share: Array | float = 1.0) -> Array:
    """Return `value`, with its logarithmic derivative replaced by `share` times the guide's."""
    change = guide / jax.lax.stop_gradient(guide) - 1
    return jax.lax.stop_gradient(value) * (1 + jax.lax.stop_gradient(share) * change)


def adiabatic_gradient(temperature: Array, ratios: Abundances) -> Array:
    """Return ∇ad of an ideal gas whose molecules vibrate, and whose hydrogen dissociates."""

    def vibration(*modes: float) -> Array:
        """Return the Einstein heat capacity in units of k_B, for modes at these temperatures."""
        halves = jnp.minimum(jnp.asarray(modes)[:, None] / temperature[None], 60) / 2
        return ((halves / jnp.sinh(halves)) ** 2).sum(0)

    # Hydrogen's rotation freezes out below room temperature, and its bond softens when hot.
    hydrogen = 3.5 - jnp.exp(-((temperature / 165) ** 2)) + vibration(5987) + 2e-8 * temperature**2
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
    """Gases in equilibrium at each level's temperature, or quenched if the planet has a K_zz.

    With `rough_slopes` the values are the same, but their derivatives are cheap, and each level
    depends only on its own temperature. That is enough for Newton's method.
    """

    opacity: Mixture
    starlight: Starlight
    tio: bool = eqx.field(static=True)
    rough_slopes: bool = eqx.field(static=True, default=False)

    @staticmethod
    def mixture() -> Mixture:
        """Return the opacity, in bands that are merged to keep Newton's method affordable."""
        return fitted_mixture(GASES, TERMS, MERGED_POWER)

    def _ratios(self, pressure: Array, temperature: Array, planet: ProfileInputs) -> Abundances:
        assert planet.metallicity is not None and planet.c_to_o is not None
        gas = Gas(temperature, planet.metallicity, planet.c_to_o, planet.gravity, planet.log10_kzz)
        if planet.log10_kzz is None:
            return equilibrium(pressure, gas, self.tio).by_formula()
        mixed = quenched(pressure, gas, self.tio)
        if not self.rough_slopes:
            return mixed.by_formula()
        # A gas follows its level's temperature only where it is near equilibrium.
        actual, local = (x.ratios + 1e-40 for x in (mixed, equilibrium(pressure, gas, self.tio)))
        nearness = jnp.exp(-4 * jnp.log(actual / local) ** 2)
        return Abundances(dict(zip(GASES, _with_slope_of(actual, local, nearness), strict=True)))

    def channels(self, pressure: Array, temperature: Array, case: Case) -> Channels:
        """Return one planet's channels at these pressures and temperatures."""
        ratios = self._ratios(pressure, temperature, case.planet)
        opacity = self.opacity.with_abundances(ratios)
        terms, weights, outside = opacity.absorption(pressure, temperature)
        terms = tuple(x + 1e-14 for x in terms)
        if self.rough_slopes:
            kappa = mixed(jax.lax.stop_gradient(terms), weights)
            kappa = _with_slope_of(kappa, jnp.stack(terms).sum(2))
        else:
            kappa = mixed(terms, weights)
        kappa = kappa.transpose(1, 2, 0)
        channels = band_channels(opacity, kappa, pressure, temperature, self.starlight, case)
        return channels._replace(
            outside=outside & (pressure < 10) & (temperature > 3400),
            adiabatic_gradient=adiabatic_gradient(temperature, ratios),
        )
