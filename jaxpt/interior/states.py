"""A planet's interior at given values of T_int: a profile above a hydrostatic structure."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, log, map_planets
from jaxpt.arrays.inputs import invalid_to_nan
from jaxpt.arrays.planets import planet_shape
from jaxpt.arrays.smooth import smooth_step
from jaxpt.constants import ATOMIC_MASS, BOLTZMANN, EARTHS_PER_JUPITER, M_JUPITER, MASSES
from jaxpt.interior import eos
from jaxpt.interior.boundary import LEVELS, envelope_under
from jaxpt.interior.hydrostatic import CORE, LARGEST, balance, by_pressure
from jaxpt.profile.models import ProfileModel
from jaxpt.profile.planet import surface_gravity
from jaxpt.status import Status, flag

HEAT_UNIT = M_JUPITER * BOLTZMANN / ATOMIC_MASS  # J, of `State.capacity`
_BOUND = 20.0  # the least Jeans parameter of an envelope that does not boil off (Owen & Wu 2016)
_RAIN_PRESSURE, _RAIN_TEMPERATURE = 2e6, 5000.0  # bar and K: helium separates from cooler hydrogen
_PASSES = 8


class Body(NamedTuple):
    """A planet's mass and composition. The fields are the arguments of `structure`."""

    mass: Array
    core_mass: Array
    heavy_fraction: Array
    reference_pressure: Array


class State(NamedTuple):
    """The interior at one T_int."""

    radius: Array
    shining_radius: Array  # with T_int it gives the luminosity: see `states_at_radius`
    entropy: Array
    capacity: Array  # the heat that the planet loses as its entropy falls by 1, in `HEAT_UNIT`
    status: Array


def _beneath(temperature: Array, depth: Array, t_int: Array, body: Body) -> tuple[Array, ...]:
    """Return the radius, the entropy, the heat capacity and the flags under one profile."""
    layers, radiative_base = envelope_under(temperature, depth, t_int)
    entropy, first = layers.entropy[-1], eos.DEEP.start
    padding = (0, len(eos.KNOTS) - len(layers.entropy))
    deep = eos.at_entropies(jnp.pad(layers.entropy, padding, "edge")[eos.DEEP])
    gas = jnp.append(layers.log_volume[:first], deep.log_volume)
    heavy = jnp.append(layers.log_heavy_volume[:first], deep.log_heavy_volume)
    share = body.heavy_fraction
    mixed = log((1 - share) * exp(gas) + share * exp(heavy))
    core_mass = body.core_mass / EARTHS_PER_JUPITER
    shells = balance(body.mass, core_mass, heavy, mixed, body.reference_pressure)

    # The energy released is ∫ T dS dm, to which the layers above the 100 bar level add nothing.
    deep_temperature = exp(deep.log_temperature)
    responses = (deep.heavy_response, 1 - share + share * deep.heavy_response)
    core, envelope = (jnp.pad(deep_temperature * x, (first, 0)) for x in responses)
    capacity = (shells.mass * by_pressure(core, envelope)(shells.log_pressure)).sum()
    # A track spends no time in a state that is not bound, so it starts at the first that is.
    held = smooth_step(log(shells.binding / _BOUND), -0.3, 0.3)
    capacity = held * jnp.maximum(capacity, 0) + (1.001 - held) * body.mass

    base = exp(shells.log_pressure[CORE])
    outside = (entropy < eos.ENTROPIES[0]) | (entropy > eos.ENTROPIES[-1])
    outside |= (body.mass < MASSES[0]) | (base < jnp.maximum(100 * body.reference_pressure, 1e4))
    cold = (
        deep_temperature[np.searchsorted(eos.KNOTS[eos.DEEP], 0.8 * _RAIN_PRESSURE)]
        < _RAIN_TEMPERATURE
    )
    status = (
        flag(Status.ENVELOPE_UNBOUND, shells.binding < _BOUND)
        | flag(Status.OUTSIDE_INTERIOR, outside)
        | flag(Status.DEEP_BOUNDARY, radiative_base)
        | flag(Status.HELIUM_RAIN, cold & (base > _RAIN_PRESSURE / 2))
        | flag(Status.HYDROGEN_BURNING, body.mass > MASSES[1])
    )
    return shells.radius, entropy, capacity, status


def states_at_radius(
    profile: ProfileModel, values: Mapping[str, Array], body: Body, t_int: Array, radius: Array
) -> State:
    """Return the interiors under profiles that have the gravity of a planet of this radius.

    `values` has the profile's other parameters. All arrays broadcast.

    An interior's own radius R may differ from that one, and so would its gravity. At a given
    entropy its luminosity goes as R⁰ under a radiative zone that a star heats, and as about R^1.2
    with no star. `shining_radius` allows for that, so that a track needs no search for the gravity.
    """
    gravity = surface_gravity(body.mass, radius)
    above = profile(LEVELS, {**values, "t_int": t_int, "gravity": gravity})
    shape = jnp.broadcast_shapes(above.status.shape, *(x.shape for x in body))
    failed = ~jnp.isfinite(above.temperature + above.optical_depth).all(-1)
    levels = (jnp.where(failed[..., None], 1e3, x) for x in above[:2])
    rows: tuple = (
        *(jnp.broadcast_to(x, (*shape, len(LEVELS))).reshape(-1, len(LEVELS)) for x in levels),
        *jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), (t_int, body)),
    )
    *numbers, status = (x.reshape(shape) for x in map_planets(lambda row: _beneath(*row), rows))
    found, entropy, capacity = (invalid_to_nan(x, jnp.broadcast_to(failed, shape)) for x in numbers)
    status = above.status | jnp.where(failed, 0, status)
    shining = radius * exp(0.6 * (t_int / above.t_eff) ** 4 * log(found / radius))
    return State(found, shining, entropy, capacity, status)


def settled_states(
    profile: ProfileModel, values: Mapping[str, Array], body: Body, t_int: Array
) -> State:
    """Return the interiors whose profiles have the gravity that the interior itself gives."""

    def at(log_radius: Array) -> State:
        return states_at_radius(profile, values, body, t_int, exp(log_radius))

    def improve(carry: tuple, _: None) -> tuple[tuple, State]:
        """Take a secant step, which keeps its last slope once the steps are too short for one."""
        guess, last_guess, last_found, slope = carry
        state = at(guess)
        found = log(state.radius)
        run, rise = jax.lax.stop_gradient((guess - last_guess, found - last_found))
        long = jnp.abs(run) > 1e-3
        slope = jnp.where(long, (rise / jnp.where(long, run, 1)).clip(0, 0.8), slope)
        new = jnp.minimum(guess + (found - guess) / (1 - slope), np.log(LARGEST).item())
        adrift = flag(Status.ENVELOPE_UNBOUND, jnp.abs(found - guess) > 1e-3)
        return (new, guess, found, slope), state._replace(status=state.status | adrift)

    # Too large a first radius would weaken the gravity, and could unbind a planet that is bound.
    shape = jnp.broadcast_shapes(t_int.shape, planet_shape((values, body)))
    first = jnp.broadcast_to(jnp.minimum(log(body.mass) / 3, -0.1), shape)
    passes = jax.lax.scan(improve, (first, first, first, 0 * first), length=_PASSES)[1]
    return jax.tree.map(lambda x: x[-1], passes)
