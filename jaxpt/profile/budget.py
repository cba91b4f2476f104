"""The energy budget: from a star and an orbit to the fluxes that heat the atmosphere."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt.arrays.inputs import (
    Number,
    checked,
    common_shape,
    invalid_to_nan,
    is_traced,
    optional,
    refuse,
    replace_invalid,
)
from jaxpt.constants import AU, R_SUN
from jaxpt.profile.model_d import albedo_fit
from jaxpt.profile.planet import ProfileInputs


class EnergyBudget(NamedTuple):
    """A planet's energy budget, with each flux σT⁴ expressed as a temperature in K.

    Attributes:
        t_eff0: Effective temperature at zero albedo, T_eff0⁴ = T_int⁴ + 4 f T_eq⁴.
        albedo: Bond albedo A.
        t_mu: Temperature of the absorbed starlight, T_mu⁴ = (1 − A) 4 f T_eq⁴.
        t_eff: Effective temperature, T_eff⁴ = T_int⁴ + T_mu⁴.
    """

    t_eff0: Float[Array, "*planets"]
    albedo: Float[Array, "*planets"]
    t_mu: Float[Array, "*planets"]
    t_eff: Float[Array, "*planets"]


def fourth_root(x: Array) -> Array:
    """Return x^¼ by two square roots, which is several times faster than a power."""
    return jnp.sqrt(jnp.sqrt(x))


def combined_temperature(t_int: Array, t_outer: Array, share: Array | float = 1.0) -> Array:
    """Return (t_int⁴ + share · t_outer⁴)^¼, without overflow or underflow."""
    scale = jax.lax.stop_gradient(jnp.maximum(t_int, t_outer))
    return scale * fourth_root((t_int / scale) ** 4 + share * (t_outer / scale) ** 4)


def balance(
    planet: ProfileInputs, fit: Callable[[Array, Array], Array] = albedo_fit
) -> EnergyBudget:
    """Return a checked planet's energy budget.

    If the planet has no albedo, `fit` computes one from T_eff0 and the gravity.
    """
    t_eq, t_int, incident = planet.t_eq, planet.t_int, 4 * planet.redistribution
    t_eff0 = combined_temperature(t_int, t_eq, incident)
    albedo = fit(t_eff0, planet.gravity) if planet.albedo is None else planet.albedo
    absorbed = (1 - albedo) * incident
    lit = absorbed > 0
    t_mu = jnp.where(lit, t_eq * fourth_root(jnp.where(lit, absorbed, 1)), 0)
    return EnergyBudget(t_eff0, albedo, t_mu, combined_temperature(t_int, t_eq, absorbed))


def energy_budget(
    *,
    t_eq: Number,
    t_int: Number,
    gravity: Number,
    albedo: Number | None = None,
    redistribution: Number = 0.25,
) -> EnergyBudget:
    """Return a planet's effective temperatures and Bond albedo, as an `EnergyBudget`.

    Args:
        t_eq: Equilibrium temperature at zero albedo in K, ≥ 0.
        t_int: Internal temperature in K, ≥ 0.
        gravity: Surface gravity in m/s², > 0.
        albedo: Bond albedo, from 0 to 1. If None, it is taken from `bond_albedo`.
        redistribution: The redistribution factor f, from 0 to 1, as in `temperature_profile`.
    """
    values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution)
    values |= checked(mu=1.0) | optional(albedo=albedo)
    ProfileInputs(**values).check_heated()
    safe, invalid = replace_invalid(values)
    values |= safe
    planet, invalid = ProfileInputs(**values).heated(invalid)
    return jax.tree.map(lambda value: invalid_to_nan(value, invalid), balance(planet))


def equilibrium_temperature(*, t_star: Number, r_star: Number, a: Number) -> Float[Array, "..."]:
    """Return the zero-albedo equilibrium temperature in K: T_eq⁴ = T_star⁴ (R_star / a)² / 4.

    Args:
        t_star: The star's effective temperature in K.
        r_star: The star's radius in solar radii.
        a: Distance from the star's centre in au, larger than the star's radius.
    """
    values = checked(t_star=t_star, r_star=r_star, a=a)
    common_shape({name: x.shape for name, x in values.items()})
    if not is_traced(values["a"], values["r_star"]):
        outside = np.asarray(values["a"] > values["r_star"] * (R_SUN / AU))
        distance = np.broadcast_to(values["a"], outside.shape)
        refuse("a", distance, outside, "au", "larger than r_star")
    return irradiation(**values)


def irradiation(t_star: Array, r_star: Array, a: Array) -> Array:
    """Return `equilibrium_temperature` of arrays, with NaN where they are impossible."""
    safe, invalid = replace_invalid({"t_star": t_star, "r_star": r_star, "a": a})
    ratio = safe["r_star"] / safe["a"] * (R_SUN / AU)
    return invalid_to_nan(safe["t_star"] * jnp.sqrt(ratio / 2), invalid | (ratio >= 1))


def semi_major_axis(period: float, m_star: float) -> float:
    """Return the semi-major axis in au, from Kepler's third law.

    The period is in days, and the star's mass is in solar masses.
    """
    return (m_star * (period / 365.25) ** 2) ** (1 / 3)
