"""One atmospheric column: the temperature profile and the gases under a given irradiation."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt.arrays.parameters import AnyArray
from jaxpt.chemistry.equilibrium import C_TO_OS, METALLICITIES, Gas
from jaxpt.chemistry.gases import atoms_in
from jaxpt.chemistry.mixing import CHEMISTRIES, column_gases, gases_of
from jaxpt.model.levels import Levels, following, subdivided
from jaxpt.model.numerical import NumericalModel
from jaxpt.model.system import System
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.mixture import Mixture
from jaxpt.profile.models import ProfileModel
from jaxpt.profile.temperature import Profile
from jaxpt.status import Status, flag
from jaxpt.transfer.energy import Trial, balanced, effective_temperature
from jaxpt.transfer.greenhouse import warming

_NONE = 1e-32  # a mixing ratio that stands for zero in a logarithm
_PARTS = 6  # A cloud's heating divides each layer into this many.


class Column(NamedTuple):
    """One atmospheric column: its profile and gases. Fields that the model lacks are None."""

    profile: Profile  # at all the `Levels`. Its status includes the chemistry's
    pressure: Float[Array, " levels"]  # the radiative levels, and then any deeper ones
    mixing_ratios: Float[Array, "gases levels"] | None = None
    p_quench: Array | None = None
    energy_scale: Array | None = None  # the factor applied to the temperatures to conserve energy


class ColumnModel(eqx.Module):
    """The model that computes a `Column` from a planet's parameters under one irradiation."""

    levels: Levels
    broadband: Opacity | None  # over the whole thermal range, if energy is conserved
    profile: ProfileModel
    tio: bool = eqx.field(static=True)
    angles: int = eqx.field(static=True)
    chemistry: str | None = eqx.field(static=True)
    constant_gases: tuple[str, ...] = eqx.field(static=True, default=())
    cloudy: bool = eqx.field(static=True, default=False)
    cloud_heating: bool = eqx.field(static=True, default=False)
    # Marks the `gases` that do not absorb. It is an array, so all choices share one compilation.
    transparent: AnyArray | None = None

    @property
    def chemistry_ranges(self) -> dict[str, tuple[float, float, str]]:
        """The valid range of each of the chemistry's parameters, like `ProfileModel.ranges`."""
        if self.chemistry not in CHEMISTRIES:
            return {}
        ranges = {"metallicity": METALLICITIES, "c_to_o": C_TO_OS}
        return {name: (*ends, "the chemistry") for name, ends in ranges.items()}

    @property
    def gases(self) -> tuple[str, ...]:
        """The formulas of a column's `mixing_ratios`."""
        return gases_of(self.chemistry, self.constant_gases)

    def _with_gases(self, system: System, profile: Profile, levels: Array) -> Column:
        """Return the column with its gases."""
        if not self.gases:
            return Column(profile, levels)
        gas = Gas(
            temperatures=profile.temperature[: levels.size],
            metallicity=system.metallicity,
            c_to_o=system.c_to_o,
            gravity=system.gravity,
            log10_kzz=system.log10_kzz,
        )
        balancing = self.broadband is not None
        constant = {name: system.gases[name] for name in self.constant_gases}
        found = column_gases(
            self.chemistry, levels, gas, constant, tio=self.tio, jacobians=balancing
        )
        profile = profile._replace(status=profile.status | found.status)
        return Column(profile, levels, found.ratios, found.quench_pressure)

    def _at(self, pressure: Array, system: System) -> Profile:
        if isinstance(self.profile, NumericalModel):
            return self.profile.of_system(pressure, system)
        return self.profile(pressure, system.values)

    def _profile(self, system: System) -> tuple[Array, Profile, Array]:
        """Return the chemical levels, and at all the levels the profile and `Heating.exposure`."""
        radiative, deeper, *reported = map(jnp.asarray, self.levels)
        exposed = jnp.ones(())
        if not self.cloudy:
            chemical = jnp.concatenate([radiative, deeper])
            return chemical, self._at(jnp.concatenate([chemical, *reported]), system), exposed
        moving, fixed = (radiative, deeper) if radiative.size else (deeper, radiative)
        parts = _PARTS if self.cloud_heating else 1
        moved = following(*jax.lax.stop_gradient((moving, system.cloud, system.gravity)))
        chemical = jnp.concatenate([moved, fixed])
        fine = jnp.asarray(subdivided(chemical, parts * (chemical.size - 1) + 1))
        every = jnp.concatenate([fine, *reported])
        profile, on_fine = self._at(every, system), np.arange(0, fine.size, parts)
        kept = profile.at(np.append(on_fine, np.arange(fine.size, every.size)))
        if not self.cloud_heating:
            return chemical, kept, exposed
        clear = profile.at(slice(fine.size))
        heating = jnp.stack(warming(fine, clear, system.gravity, system.mu, system.cloud))
        along = functools.partial(jnp.interp, jnp.log(every[fine.size :]), jnp.log(fine))
        log_factor, exposure, cover = jnp.hstack([heating[:, ::parts], jax.vmap(along)(heating)])
        if system.cloud_error is not None:
            log_factor += np.log(10) * system.cloud_error * cover
        return chemical, _scaled(kept, log_factor), exposure

    def gases_at(self, column: Column, pressure: AnyArray) -> Float[Array, "gases levels"]:
        """Return a column's mixing ratios at any pressures in bar, interpolated in logarithms."""
        assert column.mixing_ratios is not None
        along = functools.partial(jnp.interp, jnp.log(pressure), jnp.log(column.pressure))
        logs = jax.vmap(along)(jnp.log(column.mixing_ratios + _NONE))
        return jnp.where(column.mixing_ratios.any(1)[:, None], jnp.exp(logs), 0)

    def c_to_o_at(self, column: Column, pressure: Array) -> Array | None:
        """Return the C/O of a column's molecules at a pressure, or None if it lacks either."""
        carbon, oxygen = (np.array([atoms_in(gas, x) for gas in self.gases]) for x in "CO")
        if not (carbon.any() and oxygen.any()):
            return None
        ratios = self.gases_at(column, pressure[None])[:, 0]
        return (carbon * ratios).sum() / (oxygen * ratios).sum()

    def bound(self, opacity: Opacity, column: Column) -> tuple[Array, Array, Opacity]:
        """Return the radiative levels, their temperatures and the opacity of the column's gases."""
        where, profile = self.levels.where("radiative"), column.profile
        ratios = None if column.mixing_ratios is None else column.mixing_ratios[:, where]
        opacity = opacity.of_column(profile, where, self.gases, ratios)
        if self.transparent is not None and isinstance(opacity, Mixture) and opacity.takes_gases:
            opacity = dataclasses.replace(opacity, transparent=jnp.asarray(self.transparent))
        return column.pressure[where], profile.temperature[where], opacity

    def emitted(self, opacity: Opacity, system: System, column: Column) -> Array:
        """Return the T_eff in K that a column emits. The opacity must cover the thermal range."""
        pressure, temperature, opacity = self.bound(opacity, column)
        return effective_temperature(
            pressure, temperature, system.gravity, opacity, system.cloud, self.angles
        )

    def __call__(self, system: System) -> Column:
        """Return the column, with its temperatures scaled to conserve energy if that is on."""
        levels, profile, exposure = self._profile(system)
        if self.broadband is None:
            return self._with_gases(system, profile, levels)
        found = balanced((self, system, profile, levels, exposure), attempt=_attempt)
        ratios = jnp.exp(found.state)
        status = found.status | flag(Status.ENERGY_NOT_CONSERVED, ~found.converged)
        return Column(
            profile=_scaled(profile, found.log_scale * exposure)._replace(status=status),
            pressure=levels,
            mixing_ratios=ratios[: len(self.gases)] if self.gases else None,
            p_quench=ratios[-1, 0] if self.chemistry == "quenched" else None,
            energy_scale=jnp.exp(found.log_scale),
        )


def _scaled(profile: Profile, log_factor: Array) -> Profile:
    return profile._replace(temperature=jnp.exp(log_factor) * profile.temperature)


@jax.jit
def _attempt(log_scale: Array, given: tuple[ColumnModel, System, Profile, Array, Array]) -> Trial:
    """Return the `Trial` of a column whose exposed layers are scaled by exp(`log_scale`).

    Its state is the log of the mixing ratios, with a last row for any quench pressure.
    """
    model, system, profile, levels, exposure = given
    assert model.broadband
    column = model._with_gases(system, _scaled(profile, log_scale * exposure), levels)
    state = jnp.ones((1, 1)) if column.mixing_ratios is None else column.mixing_ratios
    if column.p_quench is not None:
        state = jnp.vstack([state, jnp.full_like(state[0], column.p_quench)])
    return Trial(
        log_scale=log_scale,
        excess=jnp.log(model.emitted(model.broadband, system, column) / profile.t_eff),
        state=jnp.log(state + _NONE),
        status=column.profile.status,
    )
