"""The forward model: the profile, then the gases, then the spectrum."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, DTypeLike

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.chemistry.equilibrium import Gas, equilibrium
from jaxpt.chemistry.quenching import quenched
from jaxpt.emission.energy import balanced, effective_temperature
from jaxpt.opacity.base import Opacity
from retrieval.forward.opacities import SOURCES
from retrieval.forward.system import Choices, System, Values
from retrieval.forward.telescope import Telescope

Tree = TypeVar("Tree")
CHEMISTRIES: dict[str, Callable[..., jaxpt.Abundances]] = {
    "equilibrium": equilibrium,
    "quenched": quenched,
}


def _cast(tree: Tree, dtype: DTypeLike) -> Tree:
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, tree)


def deeper_levels(
    chemistry: str | None, telescope: Telescope | None, pressure: np.ndarray
) -> np.ndarray:
    """The levels that the chemistry needs beyond the telescope's. Quenching can go to any depth."""
    if not chemistry or telescope and chemistry != "quenched":
        return np.empty(0)
    if telescope:
        bottom = float(telescope.pressure[-1])
        return np.geomspace(bottom, 1e4, 1 + round(2 * np.log10(1e4 / bottom)))[1:]
    return np.geomspace(pressure.min(initial=1e-6), 1e4, 51)


class Sky(NamedTuple):
    """One planet, as any kind of data sees it."""

    system: System
    levels: AnyArray  # those of the gases: the telescope's, then any deeper ones
    pressure: AnyArray  # those of the data
    profile: jaxpt.Profile  # at the levels, then at the data's pressures, then at any others
    energy_scale: Array | None  # the factor that its temperatures have had
    abundances: jaxpt.Abundances | None
    telescope: Telescope | None = None
    spectrum: jaxpt.Spectrum | None = None


class Forward(eqx.Module):
    """How to get from parameter values to a `Sky`."""

    pressure: AnyArray  # of all data that have one
    telescope: Telescope | None  # for all spectral points
    deeper: AnyArray  # levels that only the chemistry needs
    bolometer: Opacity | None  # if energy is conserved
    calibration: jaxpt.ModelG | None
    choices: Choices = eqx.field(static=True)
    source: str = eqx.field(static=True)  # of the opacity
    chemistry: str | None = eqx.field(static=True)
    gases: tuple[str, ...] = eqx.field(static=True)  # those that are constant with height

    @property
    def levels(self) -> AnyArray:
        """Those of the gases."""
        return (
            jnp.concatenate([self.telescope.pressure, self.deeper])
            if self.telescope
            else self.deeper
        )

    def abundances(self, system: System, profile: jaxpt.Profile) -> jaxpt.Abundances | None:
        """The chemistry's gases, which make room for those that are constant."""
        if self.chemistry not in CHEMISTRIES:
            return jaxpt.Abundances(system.gases) if system.gases else None
        levels, zero = jnp.asarray(self.levels), jnp.zeros_like(system.gravity)
        metallicity = zero if system.metallicity is None else system.metallicity
        planet = (metallicity, jnp.asarray(system.c_to_o), system.gravity, system.log10_kzz)
        gas = Gas(profile.temperature[: levels.size], *planet)
        # In float32 it is far quicker on a CPU, and still good to five digits.
        ratios = CHEMISTRIES[self.chemistry](*_cast((levels, gas), jnp.float32), self.choices.tio)
        ratios = _cast(ratios, zero.dtype)
        if not system.gases:
            return ratios
        room = (1 - sum(system.gases.values())) / (1 - sum(ratios.get(x, 0) for x in system.gases))
        constant = {name: jnp.broadcast_to(x, levels.shape) for name, x in system.gases.items()}
        return ratios | {name: x * room for name, x in ratios.items()} | constant

    def _bound(
        self, opacity: Opacity, profile: jaxpt.Profile, ratios: jaxpt.Abundances | None
    ) -> tuple[Array, Opacity]:
        """The temperatures at the telescope's levels, and an opacity bound to them."""
        assert self.telescope
        count = len(self.telescope.pressure)
        if ratios:
            ratios = ratios | {name: x[:count] for name, x in ratios.items() if x.ndim}
        profile = profile._replace(optical_depth=profile.optical_depth[:count])
        return profile.temperature[:count], SOURCES[self.source].bind(opacity, profile, ratios)

    def emitted(
        self,
        opacity: Opacity,
        system: System,
        profile: jaxpt.Profile,
        ratios: jaxpt.Abundances | None,
    ) -> Array:
        """The T_eff that a profile emits, with an opacity over the whole thermal range."""
        assert self.telescope
        temperature, opacity = self._bound(opacity, profile, ratios)
        levels, angles = jnp.asarray(self.telescope.pressure), self.telescope.angles
        return effective_temperature(
            levels, temperature, system.gravity, opacity, system.cloud, angles
        )

    def observe(self, sky: Sky, telescope: Telescope) -> Sky:
        """The sky, with its spectrum in a telescope's passbands."""
        bound = self._bound(telescope.opacity, sky.profile, sky.abundances)
        return sky._replace(telescope=telescope, spectrum=telescope.spectrum(sky.system, *bound))

    def __call__(self, values: Values, extra_levels: AnyArray = np.empty(0)) -> Sky:  # noqa: B008
        """The sky at these values."""
        system, levels, scale = System.of(values, self.gases), self.levels, None
        pressure = jnp.concatenate([levels, self.pressure, extra_levels])
        profile = unscaled = system.profile(pressure, self.choices, self.calibration)
        if (bolometer := self.bolometer) is not None:

            def scaled(factor: Array) -> jaxpt.Profile:
                return unscaled._replace(temperature=factor * unscaled.temperature)

            def emitted(factor: Array) -> tuple[Array, jaxpt.Abundances | None]:
                ratios = self.abundances(system, scaled(factor))
                return self.emitted(bolometer, system, scaled(factor), ratios), ratios

            # Quenched methane can change tenfold for 3% in temperature, which takes a step more.
            scale, ratios = balanced(emitted, profile.t_eff, 2 + (self.chemistry == "quenched"))
            profile = scaled(scale)
        else:
            ratios = self.abundances(system, profile)
        sky = Sky(system, levels, self.pressure, profile, scale, ratios)
        return self.observe(sky, self.telescope) if self.telescope else sky
