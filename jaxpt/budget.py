"""The energy budget: from a star and an orbit to the fluxes that heat the atmosphere."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._constants import AU, R_SUN
from jaxpt._inputs import (
    AnyArray,
    Number,
    checked,
    invalid_to_nan,
    is_traced,
    refuse,
    replace_invalid,
)
from jaxpt.coefficients import albedo_fit


class EnergyBudget(NamedTuple):
    """A planet's heat sources, as temperatures in K.

    Attributes:
        t_eff0: Effective temperature at zero albedo, T_eff0⁴ = T_int⁴ + 4 f T_eq⁴.
        albedo: Bond albedo A.
        t_mu: Absorbed starlight, T_mu⁴ = (1 − A) 4 f T_eq⁴.
        t_eff: Effective temperature, T_eff⁴ = T_int⁴ + T_mu⁴.
    """

    t_eff0: Float[Array, "*planets"]
    albedo: Float[Array, "*planets"]
    t_mu: Float[Array, "*planets"]
    t_eff: Float[Array, "*planets"]


def fourth_root(x: Array) -> Array:
    """x^¼, several times faster than a power."""
    return jnp.sqrt(jnp.sqrt(x))


def combined_temperature(t_int: Array, t_outer: Array, share: Array | float = 1.0) -> Array:
    """(t_int⁴ + share · t_outer⁴)^¼, without overflow or underflow."""
    scale = jax.lax.stop_gradient(jnp.maximum(t_int, t_outer))
    return scale * fourth_root((t_int / scale) ** 4 + share * (t_outer / scale) ** 4)


def is_heated(values: dict[str, AnyArray] | dict[str, Array]) -> AnyArray:
    """Where the interior or the star supplies any heat at all."""
    if "t_mu" in values:
        return (values["t_int"] > 0) | (values["t_mu"] > 0)
    lit = (values["t_eq"] > 0) & (values["redistribution"] > 0)
    if "albedo" in values:
        lit = lit & (values["albedo"] < 1)
    return (values["t_int"] > 0) | lit


def check_heated(values: dict[str, AnyArray]) -> None:
    """Raise if a concrete planet has no source of heat."""
    names = ("t_int", "t_mu", "t_eq", "redistribution", "albedo")
    t_int = values["t_int"]
    warm_inside = isinstance(t_int, np.ndarray) and np.count_nonzero(t_int) == t_int.size
    if warm_inside or is_traced(*(values.get(name) for name in names)):
        return
    heated = np.asarray(is_heated(values))
    star = "t_mu = 0 K" if "t_mu" in values else "t_eq = 0 K, albedo = 1 or redistribution = 0"
    need = f"above 0 K when no starlight is absorbed ({star})"
    refuse("t_int", np.broadcast_to(values["t_int"], heated.shape), heated, "K", need)


def replace_unheated(values: dict[str, Array], invalid: Array) -> tuple[dict[str, Array], Array]:
    """The traced counterpart of `check_heated`."""
    heated = is_heated(values)
    return {**values, "t_int": jnp.where(heated, values["t_int"], 100.0)}, invalid | ~heated


def balance(values: dict[str, Array]) -> EnergyBudget:
    """The budget for input that is already checked."""
    t_eq, t_int, incident = values["t_eq"], values["t_int"], 4 * values["redistribution"]
    t_eff0 = combined_temperature(t_int, t_eq, incident)
    albedo = values["albedo"] if "albedo" in values else albedo_fit(t_eff0, values["gravity"])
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
    """The effective temperatures and albedo of a planet. Arguments as in `temperature_profile`."""
    values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution)
    if albedo is not None:
        values |= checked(albedo=albedo)
    check_heated(values)
    safe, invalid = replace_unheated(*replace_invalid(values))
    return jax.tree.map(lambda value: invalid_to_nan(value, invalid), balance(safe))


def equilibrium_temperature(*, t_star: Number, r_star: Number, a: Number) -> Float[Array, "..."]:
    """The zero-albedo equilibrium temperature in K: T_eq⁴ = T_star⁴ (R_star / a)² / 4.

    Args:
        t_star: The star's effective temperature in K.
        r_star: The star's radius in solar radii.
        a: Distance from the star's centre in au, larger than the star's radius.
    """
    values = checked(t_star=t_star, r_star=r_star, a=a)
    safe, invalid = replace_invalid(values)
    if not is_traced(values["a"], values["r_star"]):
        outside = np.asarray(values["a"] > values["r_star"] * (R_SUN / AU))
        distance = np.broadcast_to(values["a"], outside.shape)
        refuse("a", distance, outside, "au", "larger than r_star")
    ratio = safe["r_star"] / safe["a"] * (R_SUN / AU)
    return invalid_to_nan(safe["t_star"] * jnp.sqrt(ratio / 2), invalid | (ratio >= 1))
