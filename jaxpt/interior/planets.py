"""The public functions of the interior: a planet's structure, and its track as it cools."""

import math
from typing import NamedTuple, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpt._cpu import map_planets
from jaxpt.arrays.inputs import (
    Number,
    checked,
    invalid_to_nan,
    is_traced,
    optional,
    refuse,
    replace_invalid,
)
from jaxpt.arrays.planets import planet_shape
from jaxpt.constants import EARTHS_PER_JUPITER, L_SUN, R_JUPITER, STEFAN_BOLTZMANN
from jaxpt.interior.composition import envelope_heavy_fraction
from jaxpt.interior.cooling import CoolingCurve, age_flags, ladder
from jaxpt.interior.states import Body, settled_states
from jaxpt.profile.coefficients import checked_coefficients, checked_offsets
from jaxpt.profile.models import ParmentierProfile
from jaxpt.profile.planet import check_heated, surface_gravity
from jaxpt.profile.temperature import ProfileOptions
from jaxpt.status import Status, flag

_RUNGS, _AGES = 48, 16
_SETTINGS = ("model", "tio", "convection", "opacity", "closure", "refinement")
_LUMINOSITY = 4 * math.pi * R_JUPITER**2 * STEFAN_BOLTZMANN / L_SUN


class Structure(NamedTuple):
    """A planet's interior structure, as `structure` returns it.

    Attributes:
        radius: The radius in R_Jup, at the reference pressure.
        gravity: The gravity in m/s², at that radius.
        entropy: The specific entropy of the envelope's hydrogen and helium, in k_B per baryon.
        status: A bit mask of `Status` flags, including those of the temperature profile.
    """

    radius: Float[Array, "*planets"]
    gravity: Float[Array, "*planets"]
    entropy: Float[Array, "*planets"]
    status: Int[Array, "*planets"]


class Track(NamedTuple):
    """A planet's cooling track. In each array the planets' axes come first, and the ages last.

    Attributes:
        t_int: The internal temperature in K.
        radius: The radius in R_Jup, at the reference pressure.
        luminosity: The intrinsic luminosity 4πR²σT_int⁴ in L_sun, without re-emitted starlight.
        gravity: The gravity in m/s², at that radius.
        entropy: The specific entropy of the envelope's hydrogen and helium, in k_B per baryon.
        status: A bit mask of `Status` flags, including those of the temperature profile.
    """

    t_int: Float[Array, "*planets ages"]
    radius: Float[Array, "*planets ages"]
    luminosity: Float[Array, "*planets ages"]
    gravity: Float[Array, "*planets ages"]
    entropy: Float[Array, "*planets ages"]
    status: Int[Array, "*planets ages"]


def _checked(options: ProfileOptions, **numbers: Number | None) -> tuple[ParmentierProfile, dict]:
    """Return the profile, and the checked values of all parameters by name."""
    given: dict = {"model": "G", **options}
    if refused := given.keys() - ProfileOptions.__annotations__.keys():
        raise TypeError(f"{min(refused)!r} is not an argument of the interior or of its profile")
    profile = ParmentierProfile(**{name: given.pop(name) for name in _SETTINGS if name in given})
    offsets, coefficients = given.pop("offsets", None), given.pop("coefficients", None)
    values, bands = optional(**given, **numbers), profile.visible_bands
    if coefficients is not None:
        values["coefficients"] = checked_coefficients(coefficients, profile.name)
        bands = values["coefficients"].gamma_v.shape[-1]
    if offsets is not None:
        values |= checked_offsets(offsets, bands)._asdict()
    planet_shape(values)
    if not is_traced(values["mass"], values["core_mass"]):
        core, whole = np.broadcast_arrays(values["core_mass"], values["mass"] * EARTHS_PER_JUPITER)
        refuse("core_mass", core, core < whole, "M_earth", "below the planet's mass")
    return profile, values


def _body(values: dict) -> tuple[Body, dict, Array]:
    """Return the `Body`, the other parameters, and which planets have invalid input."""
    others = {name: x for name, x in values.items() if name not in Body._fields}
    usual = envelope_heavy_fraction(values.get("metallicity", 0.0)).clip(0, 0.999)
    own = {name: values.get(name, usual) for name in Body._fields}
    safe, invalid = replace_invalid(own)
    invalid |= safe["core_mass"] >= safe["mass"] * EARTHS_PER_JUPITER
    safe["core_mass"] = jnp.where(invalid, 0, safe["core_mass"])
    return Body(**safe), others, jnp.broadcast_to(invalid, planet_shape(values))


def _voided(numbers: tuple[Array, ...], status: Array, invalid: Array) -> tuple[Array, ...]:
    invalid = jnp.broadcast_to(invalid, status.shape) | (status & int(Status.INVALID_INPUT) > 0)
    status = jnp.where(invalid, int(Status.INVALID_INPUT), status)
    return *(invalid_to_nan(x, invalid) for x in numbers), status


@eqx.filter_jit
def _structure(profile: ParmentierProfile, values: dict) -> Structure:
    body, others, invalid = _body(values)
    state = settled_states(profile, others, body, others["t_int"])
    numbers = (state.radius, surface_gravity(body.mass, state.radius), state.entropy)
    return Structure(*_voided(numbers, state.status, invalid))


def structure(
    *,
    mass: Number,
    t_int: Number,
    t_eq: Number = 0.0,
    core_mass: Number = 0.0,
    heavy_fraction: Number | None = None,
    reference_pressure: Number = 0.01,
    **options: Unpack[ProfileOptions],
) -> Structure:
    """Return the radius and the entropy of a giant planet or a brown dwarf.

    A core of water and rock lies under an adiabatic envelope of hydrogen, helium and heavy
    elements, which lies under `temperature_profile`. Planet parameters broadcast.

    Args:
        mass: The planet's mass in M_Jup. The model holds from 0.05 to 60.
        t_int: The internal temperature in K.
        t_eq: The equilibrium temperature at zero albedo in K. The default has no star.
        core_mass: The core's mass in M_Earth, from 0 to below the planet's mass.
        heavy_fraction: The envelope's heavy-element mass fraction, from 0 to below 1. None means
            `envelope_heavy_fraction(metallicity)`.
        reference_pressure: The pressure in bar at which the radius is given, as in a transit.
        options: Any other arguments of `temperature_profile`, apart from `gravity`. Here the
            default `model` is "G".

    Raises:
        ValueError: For impossible input. Traced input gives NaN and `Status.INVALID_INPUT`.
    """
    numbers: dict = {"mass": mass, "t_eq": t_eq, "core_mass": core_mass, "t_int": t_int}
    numbers |= {"heavy_fraction": heavy_fraction, "reference_pressure": reference_pressure}
    profile, values = _checked(options, **numbers)
    check_heated(values["t_int"], values["t_eq"] > 0, "t_eq = 0 K")
    return _structure(profile, values)


def _along(age: Array, floor: Array, curve: CoolingCurve) -> tuple[Array, ...]:
    t_int = jax.vmap(curve.t_int, (0, None))(age, floor)
    radius = curve.radius(t_int)
    luminosity = _LUMINOSITY * radius**2 * t_int**4
    status = curve.status(t_int) | age_flags(curve.mass, age)
    status |= flag(Status.HOT_START, curve.remembers_start(age))
    status |= flag(Status.OUTSIDE_INTERIOR, curve.too_steep(t_int))
    return (
        t_int,
        radius,
        luminosity,
        surface_gravity(curve.mass, radius),
        curve.entropy(t_int),
        status,
    )


@eqx.filter_jit
def _curves(profile: ParmentierProfile, values: dict) -> tuple[Array, CoolingCurve, Array]:
    """Return each planet's floor of T_int and its cooling curve, as rows, and which are invalid."""
    body, others, invalid = _body(values)
    heated, unheatable = replace_invalid({name: others[name] for name in ("heating", "t_eq")})
    shape = invalid.shape
    rungs = jnp.asarray(ladder(_RUNGS), float).reshape(-1, *[1] * len(shape))
    states = settled_states(profile, others, body, rungs)
    # The offset keeps the fourth root's slope finite at zero heating. Only the fourth power of
    # `floor` is used.
    floor = heated["t_eq"] * (heated["heating"] + 1e-24) ** 0.25
    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, shape).ravel(), (floor, body.mass))
    states = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (_RUNGS, *shape)).reshape(_RUNGS, -1).T, states
    )
    return rows[0], CoolingCurve(rows[1], states), invalid | unheatable


@jax.jit
def _track(floor: Array, curves: CoolingCurve, invalid: Array, age: Array) -> Track:
    ages, impossible = replace_invalid({"age": jnp.atleast_1d(age)})
    found = map_planets(lambda x: _along(ages["age"], *x), (floor, curves))
    *numbers, status = (x.reshape(*invalid.shape, -1) for x in found)
    void = invalid[..., None] | jnp.broadcast_to(impossible, status.shape)
    track = _voided(tuple(numbers), status, void)
    return Track(*(x.reshape(invalid.shape + age.shape) for x in track))


def cooling_track(
    age: Number,
    *,
    mass: Number,
    t_eq: Number = 0.0,
    core_mass: Number = 0.0,
    heating: Number = 0.0,
    heavy_fraction: Number | None = None,
    reference_pressure: Number = 0.01,
    **options: Unpack[ProfileOptions],
) -> Track:
    """Return T_int, the radius and the luminosity of a planet that cools from a hot start.

    The irradiation is constant. Fusion, helium rain and mass loss are not modelled, and `status`
    flags the ages at which they would matter. The arguments not listed here are those of
    `structure`.

    Args:
        age: One age or a list of them, in Gyr. Every planet gets each of these ages.
        heating: The fraction of the incident starlight that is deposited in the interior. T_int
            then levels off at T_eq × heating^¼.
    """
    numbers: dict = {"mass": mass, "t_eq": t_eq, "core_mass": core_mass, "heating": heating}
    numbers |= {"heavy_fraction": heavy_fraction, "reference_pressure": reference_pressure}
    ages = checked(age=age)["age"]
    if ages.ndim > 1:
        raise ValueError(
            f"age has shape {ages.shape}, but must be 1-D. Use jax.vmap to give each planet its own"
        )
    curves = _curves(*_checked(options, **numbers))
    if is_traced(ages, *jax.tree.leaves(curves)) or not ages.size:
        return _track(*curves, ages)
    # The ages go in blocks of one length, so that a list of another length compiles nothing.
    blocks = np.resize(ages, (math.ceil(ages.size / _AGES), _AGES))
    parts = zip(*(jax.device_get(_track(*curves, block)) for block in blocks), strict=True)
    joined = (np.concatenate(x, -1)[..., : ages.size] for x in parts)
    return Track(*jax.device_put([x.reshape(x.shape[:-1] + ages.shape) for x in joined]))
