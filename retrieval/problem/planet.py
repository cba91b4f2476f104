"""The planet's parameters, and which of them a fit needs."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpyro.distributions as dist

from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter

ORBIT = ("t_star", "r_star", "a")
_OPTIONAL: tuple[str, ...] = (
    *ORBIT,
    "r_planet",
    "geometric_albedo",
    "dilution",
    "distance",
    "reference_pressure",
)
_OPTIONAL += ("spot_fraction", "t_spot", "facula_fraction", "t_facula")


class Planet(NamedTuple):
    """The planet's parameters, as `jaxpt.temperature_profile` and `jaxpt.eclipse_depth` take them.

    Give `t_eq`, or else `t_star`, `r_star` and `a`. Give `gravity`, or else `mass` in M_Jup and
    `r_planet`. An `albedo` of None follows the model's fit. Eclipses need `r_planet` and `r_star`,
    and reflected light needs `geometric_albedo` and `a`. Fluxes need `r_planet` and a `distance` in
    pc, and no star. `dilution` is the share of the disc that emits.

    An `albedo` of "cloud" is what the cloud and the molecules reflect. With a transit, `r_planet`
    is the radius at `reference_pressure`, by default 0.01 bar. Spots and faculae that the planet
    does not cross each take their share of the star's disc, and a temperature.
    """

    t_int: Parameter
    gravity: Parameter | None = None
    t_eq: Parameter | None = None
    albedo: Parameter | Literal["cloud"] | None = None
    redistribution: Parameter | None = None
    mu: Parameter | None = None
    metallicity: Parameter | None = None
    t_star: Parameter | None = None
    r_star: Parameter | None = None
    a: Parameter | None = None
    r_planet: Parameter | None = None
    geometric_albedo: Parameter | None = None
    mass: Parameter | None = None
    dilution: Parameter | None = None
    distance: Parameter | None = None
    reference_pressure: Parameter | None = None
    spot_fraction: Parameter | None = None
    t_spot: Parameter | None = None
    facula_fraction: Parameter | None = None
    t_facula: Parameter | None = None


def check_planet(given: Mapping[str, Parameter], wanted: Mapping[str, str | None]) -> None:
    """Raise if a parameter that is needed is missing, or if one has a prior but no effect.

    `wanted` has what the data and the settings use: with the reason if they cannot do without it.
    """
    if {"mass", "gravity"} <= given.keys():
        raise InputError("planet: mass and r_planet set the gravity, so remove mass or gravity")
    needs = {"t_int": "every planet needs it"}
    if "mass" in given:
        needs["r_planet"] = "with mass, it sets the gravity"
    else:
        needs["gravity"] = "give it, or else mass and r_planet"
    if "t_eq" not in given:
        needs |= dict.fromkeys(ORBIT, "give t_eq, or else t_star, r_star and a")
    needs |= {name: reason for name, reason in wanted.items() if reason}
    for name in needs:
        if name not in given:
            raise InputError(f"planet: {name} is missing: {needs[name]}")
    if given.keys() >= {"t_eq", *ORBIT} and "a" not in needs:
        raise InputError("planet: t_star, r_star and a set t_eq, so remove either t_eq or a")
    for name in _OPTIONAL:
        if name not in {*needs, *wanted} and isinstance(given.get(name), dist.Distribution):
            raise InputError(f"planet: {name} has a prior, but nothing in this fit depends on it")
