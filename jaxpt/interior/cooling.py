"""How an interior cools from a hot start: dt = −(∫ T dm) dS / (L − L_heating). Times are in Gyr."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, log
from jaxpt.arrays.smooth import cubic_at
from jaxpt.constants import GIGAYEAR, GM_JUPITER, M_JUPITER, R_JUPITER, STEFAN_BOLTZMANN
from jaxpt.interior.hydrostatic import LARGEST
from jaxpt.interior.states import HEAT_UNIT, State
from jaxpt.status import Status, flag

COLDEST, HOTTEST = 15.0, 3000.0  # K: the range of T_int on a track, which starts at the hot end
_SHINING = (
    4 * math.pi * R_JUPITER**2 * STEFAN_BOLTZMANN * GIGAYEAR
)  # J in a Gyr, at 1 K and 1 R_Jup
_SPAN = math.log(HOTTEST / COLDEST)
_LOG_NET = np.linspace(math.log(HOTTEST), 0, 97)  # see `CoolingCurve`
_ROUGHEST = 0.08  # the largest relative third difference of 1/R that interpolation follows
_FAILURES = int(Status.ENVELOPE_UNBOUND | Status.NOT_FINITE)


def ladder(count: int) -> np.ndarray:
    """Return the values of T_int, from the hottest, at which a `CoolingCurve` needs its states."""
    return np.geomspace(HOTTEST, COLDEST, count)


def _log_mean(log_values: Array) -> Array:
    """Return the mean over each interval of a quantity that is exponential across it."""
    half = jnp.diff(log_values) / 2
    small = jnp.abs(half) < 0.05
    safe = jnp.where(small, 1, half)
    return exp(log_values[:-1] + half) * jnp.where(small, 1 + half**2 / 6, jnp.sinh(safe) / safe)


def _log_pace(t_int: Array, states: State) -> Array:
    """Return ln of the time in Gyr that the entropy would take to fall by 1 k_B per baryon."""
    shining = (states.shining_radius * t_int**2) ** 2
    return log(HEAT_UNIT / _SHINING * states.capacity / shining)


def _falls(states: State) -> Array:
    return jnp.maximum(-jnp.diff(states.entropy), 3e-3)


def _starting_time(mass: Array, t_int: Array, states: State) -> Array:
    """Return the time GM² / 7RL to contract to the hottest state, at that state's temperature."""
    unit = GM_JUPITER * M_JUPITER / (7 * R_JUPITER * _SHINING)
    return unit / t_int[0] ** 4 * mass**2 / states.radius[0] ** 3


def cooling_time(mass: Array, t_int: Array, states: State) -> Array:
    """Return the age at which an unheated planet reaches the last of `states`, hottest first."""
    spent = _falls(states) * _log_mean(_log_pace(t_int, states))
    return _starting_time(mass, t_int, states) + spent.sum()


def age_flags(mass: Array, age: Array) -> Array:
    """Return flags for ages at which deuterium burning or the initial conditions still matter.

    Deuterium delays the cooling by about 0.1 Gyr at 13 M_Jup, and burns out sooner in a heavier
    object (Spiegel, Burrows & Milsom 2011). A heavier object also depends on its initial entropy
    for longer.
    """
    burning = (mass > 11) & (age < jnp.minimum((13 / mass) ** 2.5, 1))
    young = age < jnp.maximum(0.01, mass / 1200)
    return flag(Status.DEUTERIUM_BURNING, burning) | flag(Status.HOT_START, young)


class CoolingCurve(NamedTuple):
    """One planet's states on the T_int grid of `ladder`, interpolated to any T_int and heating.

    Heating holds the planet at or above a floor T_h, where T_h⁴ = heating × T_eq⁴. The net
    temperature y, with y⁴ = T_int⁴ − T_h⁴, then obeys dt = −τ d ln y. Here τ is the time in which
    the unheated planet cools by one unit of ln T_int, so one curve serves every heating.
    """

    mass: Array
    states: State

    @property
    def _step(self) -> float:
        return _SPAN / (len(self.states.radius) - 1)

    def _place(self, t_int: Array) -> Array:
        return log(HOTTEST / t_int) / self._step

    def _at(self, values: Array, t_int: Array) -> Array:
        return exp(cubic_at(log(values), self._place(t_int)))

    def radius(self, t_int: Array) -> Array:
        """Return the radius in R_Jup. Its inverse stays smooth as an envelope swells."""
        return 1 / jnp.maximum(cubic_at(1 / self.states.radius, self._place(t_int)), 1 / LARGEST)

    def entropy(self, t_int: Array) -> Array:
        """Return the entropy in k_B per baryon."""
        return self._at(self.states.entropy, t_int)

    def at_own_radius(self, t_int: Array) -> Array:
        """Return the T_int that gives the same luminosity at the interior's own radius."""
        return t_int * jnp.sqrt(self._at(self.states.shining_radius / self.states.radius, t_int))

    def status(self, t_int: Array) -> Array:
        """Return the nearest state's flags, and any failure of the next hotter one."""
        place, last = self._place(t_int), len(self.states.status) - 1

        def of(node: Array) -> Array:
            return self.states.status[jnp.clip(node.astype(jnp.int32), 0, last)]

        failures = of(place) & _FAILURES
        return of(place + 0.5) | failures | flag(Status.OUTSIDE_INTERIOR, place > last)

    def too_steep(self, t_int: Array) -> Array:
        """Return whether the radius changes too sharply here to be interpolated to 1%.

        It does so near the hot start, where a little more heat would unbind the envelope.
        """
        inverse = 1 / self.states.radius
        roughness = jnp.abs(jnp.diff(inverse, 3)) / jnp.minimum(inverse[1:-2], inverse[2:-1])
        nearby = self._place(t_int).astype(jnp.int32)[..., None] + np.arange(-2, 1)
        return roughness[nearby.clip(0, len(roughness) - 1)].max(-1) > _ROUGHEST

    def remembers_start(self, age: Array) -> Array:
        """Return whether this age is early enough to be affected by unbound initial states."""
        rungs = jnp.asarray(ladder(len(self.states.radius)), age.dtype)
        unbound = self.states.status & int(Status.ENVELOPE_UNBOUND) > 0
        return unbound.any() & (age < 2 * self.age(0.75 * jnp.where(unbound, rungs, HOTTEST).min()))

    def _clock(self, floor: Array, log_net: Array) -> tuple[Array, Array]:
        """Return the age at each of some falling values of ln y, and τ there."""
        rungs = jnp.asarray(ladder(len(self.states.radius)), floor.dtype)
        place = self._place((exp(4 * log_net) + floor**4) ** 0.25)
        log_tau = cubic_at(_log_pace(rungs, self.states), place)
        log_tau += cubic_at(log(_falls(self.states) / self._step), place - 0.5)
        spent = jnp.pad(jnp.cumsum(-jnp.diff(log_net) * _log_mean(log_tau)), (1, 0))
        return _starting_time(self.mass, rungs, self.states) + spent, exp(log_tau)

    def age(self, t_int: Array) -> Array:
        """Return the age at which the unheated planet has this T_int."""
        ages = self._clock(0 * self.mass, jnp.asarray(_LOG_NET, self.mass.dtype))[0]
        place = log(HOTTEST / t_int) / float(_LOG_NET[0] - _LOG_NET[1])
        return exp(cubic_at(log(ages), place))

    def t_int(self, age: Array, floor: Array) -> Array:
        """Return T_int at one age, by Hermite interpolation of ln y in ln t."""
        log_net = jnp.asarray(_LOG_NET, age.dtype)
        ages, tau = self._clock(floor, log_net)
        node = jnp.clip((ages < age).sum() - 1, 0, len(ages) - 2)
        width = jnp.maximum(log(ages[node + 1] / ages[node]), 1e-6)
        t, step = (log(age / ages[node]) / width).clip(0, 1), log_net[0] - log_net[1]
        first, second = (
            jnp.minimum(width * ages[i] / (tau[i] * step), 3) for i in (node, node + 1)
        )
        share = t * t * (3 - 2 * t) + t * (1 - t) * ((1 - t) * first - t * second)
        return (exp(4 * (log_net[node] - share * step)) + floor**4) ** 0.25

    def floor(self, t_int: Array, age: Array) -> Array:
        """Return the T_h that leaves this T_int at this age. It is 0 if cooling alone is slower."""

        def floor_at(gap: Array) -> Array:
            return t_int * (1 - exp(-4 * gap)) ** 0.25

        def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            gap = (ends[0] + ends[1]) / 2  # ln(T_int / y)
            log_net = jnp.linspace(math.log(HOTTEST), log(t_int) - gap, 48)
            early = self._clock(floor_at(gap), log_net)[0][-1] < age
            return jnp.where(early, gap, ends[0]), jnp.where(early, ends[1], gap)

        return floor_at(jax.lax.fori_loop(0, 12, halve, (0 * t_int, 0 * t_int + 2))[0])
