"""Parametric temperature profiles of free shape, as other retrieval codes use.

They include neither real opacities nor convection, so they cannot measure T_int or the albedo. Each
takes pressures in bar and returns temperatures in K, with the planets' axes first and the levels
last.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, checked, checked_pressure, is_traced, refuse
from jaxpt.arrays.planets import map_checked
from jaxpt.constants import BAR, ISOTROPIC
from jaxpt.profile.budget import fourth_root
from jaxpt.profile.comparison import guillot_temperature


def _profiles(one: Callable[..., Array], pressure: Number, **parameters: Number) -> Array:
    """Check the input, and call `one(pressure, **parameters)` for each planet."""
    levels = jnp.atleast_1d(checked_pressure(pressure))

    def profile(planet: dict[str, Array], invalid: Array) -> Array:
        return jnp.where(invalid, jnp.nan, one(levels, **planet))

    return map_checked(profile, checked(**parameters))


def isothermal_profile(pressure: Number, *, t_iso: Number) -> Array:
    """Return the same temperature `t_iso`, in K, at every pressure, which is in bar."""
    return _profiles(lambda levels, t_iso: jnp.full_like(levels, t_iso), pressure, t_iso=t_iso)


def _guillot(pressure: Array, **x: Array) -> Array:
    absorbed = (1 - x["albedo"]) * 4 * x["redistribution"]
    return guillot_temperature(
        pressure * (BAR * 10 ** x["log10_kappa_th"] / x["gravity"]),
        t_int=x["t_int"],
        t_mu=x["t_eq"] * fourth_root(absorbed + 1e-30),
        mu=x["mu"],
        gamma_v=10 ** x["log10_gamma"],
    )


def guillot_profile(
    pressure: Number,
    *,
    t_eq: Number,
    t_int: Number,
    gravity: Number,
    log10_kappa_th: Number,
    log10_gamma: Number,
    albedo: Number = 0.0,
    redistribution: Number = 0.25,
    mu: Number = ISOTROPIC,
) -> Array:
    """Return the semi-grey temperature profile T(P) of Guillot 2010 (A&A 520, A27), in K.

    The default `mu` gives that paper's equation 29. The arguments that are not listed are as in
    `temperature_profile`, with the pressure in bar.

    Args:
        log10_kappa_th: log10 of the constant thermal opacity in m²/kg (1 m²/kg = 10 cm²/g).
        log10_gamma: log10 of the ratio of the visible opacity to the thermal one.
    """
    planet = {"t_eq": t_eq, "t_int": t_int, "gravity": gravity, "albedo": albedo, "mu": mu}
    opacities = {"log10_kappa_th": log10_kappa_th, "log10_gamma": log10_gamma}
    return _profiles(_guillot, pressure, **planet, **opacities, redistribution=redistribution)


def _madhusudhan_seager(pressure: Array, **x: Array) -> Array:
    top, first, second, third = (math.log(10) * x[f"log10_p{i}"] for i in range(4))
    level = jnp.log(pressure)
    upper = (jnp.clip(level, top, first) - top) ** 2
    middle = (jnp.clip(level, first, third) - second) ** 2 - (first - second) ** 2
    temperature = x["t_0"] + upper / x["alpha_1"] ** 2 + middle / x["alpha_2"] ** 2
    return jnp.where((top <= first) & (first <= third) & (temperature > 0), temperature, jnp.nan)


def madhusudhan_seager_profile(
    pressure: Number,
    *,
    t_0: Number,
    alpha_1: Number,
    alpha_2: Number,
    log10_p1: Number,
    log10_p2: Number,
    log10_p3: Number,
    log10_p0: Number = -6.0,
) -> Array:
    """Return the three-layer profile T(P) of Madhusudhan & Seager 2009 (ApJ 707, 24), in K.

    The exponent β is ½, and there is no smoothing. From P0 to P1, P = P0 exp(α1 √(T − T0)).
    From P1 to P3, P = P2 exp(±α2 √(T − T2)), with the T2 that makes the profile continuous, so
    there is an inversion if P2 > P1. The profile is isothermal for P < P0 and for P > P3. It is
    NaN unless P0 ≤ P1 ≤ P3, and wherever it would fall below 0 K.

    Args:
        pressure: Levels in bar.
        t_0: The temperature at P0 in K.
        alpha_1, alpha_2: α1 and α2 in K^−½, > 0. A smaller value gives a steeper gradient.
        log10_p0, log10_p1, log10_p2, log10_p3: log10 of the pressures P0 to P3 in bar.
    """
    logs = (log10_p0, log10_p1, log10_p2, log10_p3)
    pressures = {f"log10_p{i}": x for i, x in enumerate(logs)}
    return _profiles(
        _madhusudhan_seager, pressure, t_0=t_0, alpha_1=alpha_1, alpha_2=alpha_2, **pressures
    )


def _knots(pressure: Array, p_knot: Array, t_knot: Array) -> Array:
    temperature = jnp.interp(jnp.log(pressure), jnp.log(p_knot), t_knot)
    return jnp.where((jnp.diff(p_knot) > 0).all(), temperature, jnp.nan)


def knots_profile(pressure: Number, *, p_knot: Number, t_knot: Number) -> Array:
    """Return temperatures in K that are interpolated linearly in log pressure between knots.

    The profile is isothermal beyond the first and the last knot.

    Args:
        pressure: Levels in bar.
        p_knot: Two or more increasing pressures in bar, along the last axis.
        t_knot: The temperature in K at each of them.
    """
    knots = checked(p_knot=p_knot, t_knot=t_knot)
    shapes = jax.tree.map(jnp.shape, knots)
    if shapes["p_knot"][-1:] != shapes["t_knot"][-1:] or shapes["p_knot"][-1:] < (2,):
        raise ValueError(f"knots need two or more pressures, each with a temperature, not {shapes}")
    if not is_traced(knots["p_knot"]):
        rising = np.diff(knots["p_knot"], prepend=0) > 0
        refuse("p_knot", knots["p_knot"], rising, "bar", "above the one before it")
    return _profiles(_knots, pressure, **knots)
