"""The planet's parameters, and which of them a fit needs."""

from collections.abc import Mapping

import numpyro.distributions as dist

from jaxpt.toolkit import ORBIT, SECTIONS
from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter
from retrieval.problem.records import record


class Planet(record(SECTIONS["planet"])):  # type: ignore[misc]
    """The planet's parameters, named as in `jaxpt.atmosphere` and `jaxpt.eclipse_depth`.

    A number or an astropy Quantity fixes a parameter, and a NumPyro distribution is its prior.
    Temperatures are in K, `gravity` in m/s², `mass` in M_Jup, `r_planet` in R_Jup, `r_star` in
    R_sun, `a` in au, `metallicity` in dex and angles in degrees.

    Give `t_int`. Give `t_eq` (at zero albedo), or else `t_star`, `r_star` and `a`. Give `gravity`,
    or else `mass` and `r_planet`. With a `TemperatureProfile`, give only the parameters that it and
    the data use.

    `albedo` is the Bond albedo. If it is None, the profile model's built-in albedo is used. If it
    is "cloud", it is computed from the light that the cloud and the molecules reflect.

    Eclipses need `r_planet` and `r_star`, and grey reflected light needs `geometric_albedo` and
    `a`. Fluxes need `r_planet` and a `distance` in pc, but need no star. `dilution` is the fraction
    of the disc that emits. With a transit, `r_planet` is the radius at `reference_pressure`, by
    default 0.01 bar. Unocculted spots and faculae each take the fraction of the stellar disc that
    they cover (`spot_fraction`, `facula_fraction`) and a temperature (`t_spot`, `t_facula`).

    With spectra, an `eccentricity` needs `omega_deg`. On an eccentric orbit `t_eq` is the value at
    the distance `a`. A phase curve also uses `inclination_deg`, and the `period` in days, which
    sets the planet's tidal shape.
    """


def check_planet(given: Mapping[str, Parameter], wanted: Mapping[str, str | None]) -> None:
    """Raise if a required parameter is missing, or if one has a prior but no effect on the fit.

    `wanted` maps each parameter that the profile or the data use to the reason why it is required,
    or to None if it is optional.
    """
    if {"mass", "gravity"} <= given.keys():
        raise InputError("planet: mass and r_planet set the gravity, so remove mass or gravity")
    uses = dict(wanted)
    if "mass" in given:
        uses |= {"r_planet": "with mass, it sets the gravity"}
        uses |= {"mass": uses.pop("gravity")} if "gravity" in uses else {}
    elif uses.get("gravity"):
        uses["gravity"] = "give it, or else mass and r_planet"
    if "t_eq" not in given and uses.pop("t_eq", None):
        uses |= {x: uses.get(x) or "give t_eq, or else t_star, r_star and a" for x in ORBIT}
    for name, reason in uses.items():
        if reason and name not in given:
            raise InputError(f"planet: {name} is missing: {reason}")
    if given.keys() >= {"t_eq", *ORBIT} and not uses.get("a"):
        raise InputError("planet: t_star, r_star and a set t_eq, so remove either t_eq or a")
    for name, value in given.items():
        if name not in uses and isinstance(value, dist.Distribution):
            raise InputError(
                f"planet: {name} has a prior, but nothing in this fit depends on it. Remove it"
            )
