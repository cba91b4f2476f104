"""The interior of a planet whose mass and radius are parameters, as a fit needs it."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, log
from jaxpt.arrays.parameters import SECTIONS, Values
from jaxpt.constants import EARTHS_PER_JUPITER
from jaxpt.interior.composition import envelope_heavy_fraction, expected_core_mass, heavy_mass
from jaxpt.interior.cooling import HOTTEST, CoolingCurve, age_flags, cooling_time, ladder
from jaxpt.interior.states import Body, State, states_at_radius
from jaxpt.model.system import System
from jaxpt.profile.models import ProfileModel
from jaxpt.profile.planet import surface_gravity
from jaxpt.status import Status
from jaxpt.transfer.kepler import tidal_quality

# Fractions of the interval in ln T_int between now and the hot start.
_EARLIER = np.linspace(1, 0, 5) ** 1.5
_RUNGS = 24
_LEAST_HEATING = 1e-7  # keeps Q′ finite where cooling alone gives T_int


class Inside(NamedTuple):
    """The radius, in R_Jup, and the cooling time that a planet's mass and T_int imply."""

    radius: Array
    cooling_time: Array | None  # in Gyr, to reach T_int with no heating. None if no age is given
    status: Array


class InteriorModel(NamedTuple):
    """One planet's interior, under a profile that has the planet's given gravity.

    The profile has the planet's mean irradiation and no cloud. Earlier and later states keep the
    present gravity, as `states_at_radius` explains.
    """

    profile: ProfileModel
    values: Values  # the profile's
    body: Body
    system: System

    @classmethod
    def of(cls, profile: ProfileModel, planet: System | Values) -> Self:
        """Build the model without the model-error terms, which apply only to the spectrum."""
        system = planet if isinstance(planet, System) else System.of(planet)
        system, local = system.without_errors(), ("redistribution", "mu", *SECTIONS["interior"])
        values = {name: x for name, x in system.values.items() if name not in local}
        mass, share, core = system.mass, system.heavy_fraction, system.core_mass
        if mass is None:
            mass = system.gravity / surface_gravity(jnp.ones(()), system.r_planet)
        if share is None:
            share = envelope_heavy_fraction(values.get("metallicity", 0.0))
        if core is None:
            core = expected_core_mass(system.heavy_quantile, mass=mass, heavy_fraction=share)
        core = jnp.minimum(core, 0.999 * EARTHS_PER_JUPITER * mass)
        return cls(profile, values, Body(mass, core, share, system.reference_pressure), system)

    def _states(self, t_int: Array) -> State:
        return states_at_radius(self.profile, self.values, self.body, t_int, self.system.r_planet)

    def flags(self, status: Array) -> Array:
        """Return a state's flags plus those of the age. Helium rain counts only with an age."""
        if self.system.age is None:
            return status & ~int(Status.HELIUM_RAIN)
        return status | age_flags(self.body.mass, self.system.age)

    def inside(self) -> Inside:
        """Return the present radius, and the time that cooling to the present T_int would take."""
        t_int = jnp.maximum(self.system.t_int, 1.0)
        if self.system.age is None:
            state = self._states(t_int)
            return Inside(state.radius, None, self.flags(state.status))
        span = jnp.maximum(log(HOTTEST / t_int), 0.05)
        earlier = t_int * exp(span * jnp.asarray(_EARLIER, span.dtype))
        states = self._states(earlier)
        now = jax.tree.map(lambda x: x[-1], states)
        time = cooling_time(self.body.mass, earlier, states)
        return Inside(now.radius, time, self.flags(now.status))

    def curve(self) -> CoolingCurve:
        """Return the planet's cooling curve: its interior states over the whole range of T_int."""
        return CoolingCurve(self.body.mass, self._states(jnp.asarray(ladder(_RUNGS), float)))

    def masses(self) -> Values:
        """Return the planet's mass in M_Jup, and its core and heavy-element masses in M_Earth."""
        mass, core, share, _ = self.body
        return {"mass": mass, "core_mass": core, "heavy_mass": heavy_mass(mass, core, share)}

    def heating(self, curve: CoolingCurve | None = None) -> Values:
        """Return the heating that T_int needs and, with an age, what T_int would be without it.

        With no age, the heating is that of a steady state, which is an upper limit.
        """
        system, floor, found = self.system, self.system.t_int, {}
        if system.age is not None:
            curve = curve or self.curve()
            found["t_int_cooling"] = curve.at_own_radius(curve.t_int(system.age, 0 * floor))
            floor = curve.floor(system.t_int, system.age)
        lit = system.t_eq > 0
        heating = jnp.where(lit, (floor / jnp.where(lit, system.t_eq, 1)) ** 4, 0)
        if system.orbit and system.period is not None:
            orbit = {x: system.values[x] for x in ("t_eq", "r_planet", "period", "eccentricity")}
            quality = tidal_quality(jnp.maximum(heating, _LEAST_HEATING), **orbit)
            found["log10_tidal_q"] = jnp.log10(jnp.maximum(quality, 1e-3))
        return {"heating": heating} | found
