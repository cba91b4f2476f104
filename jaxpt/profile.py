"""Model D: temperature against pressure for an irradiated giant planet."""

import functools
from typing import Literal, NamedTuple, TypedDict

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxpt._constants import BAR
from jaxpt._dispatch import run_on_cpu
from jaxpt._inputs import (
    AnyArray,
    Number,
    check_choice,
    check_count,
    checked,
    checked_switch,
    invalid_to_nan,
    replace_invalid,
)
from jaxpt._kernel import as_one_kernel
from jaxpt._planets import checked_coefficients, map_planets, planet_shape
from jaxpt.budget import EnergyBudget, balance, check_heated
from jaxpt.coefficients import Coefficients, Offsets, coefficient_fit, shifted
from jaxpt.comparison import Guillot, guillot_visible_ratio
from jaxpt.exact import exact_form
from jaxpt.hydrostatic.convection import RULES, Convection, Structure
from jaxpt.hydrostatic.grid import Location, locate, make_grid, steps_per_decade
from jaxpt.hydrostatic.march import Column
from jaxpt.radiative import ISOTROPIC, Solver, closed_form
from jaxpt.rosseland import Fit, OpacityFunction, is_built_in, opacity_fit, valencia2013
from jaxpt.status import Status, flag

_SOLAR = float("0")  # an object of its own, to tell an omitted metallicity from any given one


class Profile(NamedTuple):
    """A temperature profile. The planets' axes come first, and the levels last.

    Attributes:
        temperature: In K.
        optical_depth: Rosseland optical depth, integrated along the returned temperatures.
        convective: Whether each level lies on an adiabat.
        p_rcb: Pressure in bar at the top of the highest convective zone. Infinite if there is
            none above 1e4 bar.
        t_eff: Effective temperature in K.
        t_mu: Temperature of the absorbed starlight in K.
        albedo: The Bond albedo that was used.
        coefficients: The coefficients that were used, offsets included.
        status: Bits of `Status`, which `describe_status` puts into words.
    """

    temperature: Float[Array, "*planets levels"]
    optical_depth: Float[Array, "*planets levels"]
    convective: Bool[Array, "*planets levels"]
    p_rcb: Float[Array, "*planets"]
    t_eff: Float[Array, "*planets"]
    t_mu: Float[Array, "*planets"]
    albedo: Float[Array, "*planets"]
    coefficients: Coefficients
    status: Int[Array, "*planets"]


class ProfileOptions(TypedDict, total=False):
    """The optional arguments of `temperature_profile`, for functions that pass them on."""

    albedo: Number | None
    redistribution: Number
    mu: Number
    metallicity: Number
    tio: bool
    convection: Convection
    offsets: Offsets | None
    coefficients: Coefficients | None
    opacity: OpacityFunction | Number
    closure: Literal["eddington", "exact"]
    model: Literal["D", "E", "F"]
    refinement: int


class _Choices(NamedTuple):
    tio: bool
    convection: str
    steps: tuple[int, ...]
    opacity: Fit
    model: str
    solver: Solver


def _coefficients(
    planet: dict[str, Array], budget: EnergyBudget, choices: _Choices
) -> Coefficients:
    one = jnp.ones_like(budget.t_eff)
    offsets = Offsets(*(planet.get(name, 0 * one) for name in Offsets._fields))
    if "gamma_v" in planet:
        given = shifted(planet["gamma_v"], planet["beta"], planet["gamma_p"], offsets)
        return given._replace(beta_v=planet.get("beta_v"))
    if choices.model == "F":
        gamma_v = guillot_visible_ratio(budget.t_mu, planet["mu"])[None]
        return shifted(gamma_v, 0.5 * one, one, offsets)._replace(gamma_p=one)
    fitted = coefficient_fit(budget.t_eff, choices.tio, offsets)
    return fitted._replace(gamma_p=one) if choices.model == "E" else fitted


def _calibration_flags(planet: dict[str, Array], budget: EnergyBudget) -> Array:
    gravity = planet["gravity"]
    return (
        flag(Status.T_EFF_UNCALIBRATED, (budget.t_eff < 100) | (budget.t_eff > 3000))
        | flag(Status.GRAVITY_UNCALIBRATED, (gravity < 2.5) | (gravity > 250))
        | flag(Status.INTERIOR_DOMINATED, planet["t_int"] > budget.t_mu)
    )


def _on_grid(
    choices: _Choices, planet: dict[str, Array], invalid: Array
) -> tuple[Profile, Structure]:
    """One planet's profile on the solver's own grid."""
    budget = balance(planet)
    t_eff = budget.t_eff
    coefficients = _coefficients(planet, budget, choices)
    stellar = (1 - budget.albedo) * 4 * planet["redistribution"] * (planet["t_eq"] / t_eff) ** 4
    solution = choices.solver((planet["t_int"] / t_eff) ** 4, stellar, planet["mu"], coefficients)
    scale = planet.get("opacity", 1.0) * 10 ** planet.get("log10_kappa", 0.0)
    scale *= BAR / planet["gravity"]
    column = Column(solution, t_eff, planet.get("metallicity"), scale, choices.opacity)
    structure = RULES[choices.convection](column, make_grid(choices.steps))

    # A NaN anywhere is handed down to the last node.
    status = (
        _calibration_flags(planet, budget)
        | flag(Status.SHALLOW_CONVECTION, structure.tau_rcb < 1)
        | flag(Status.NOT_FINITE, ~jnp.isfinite(structure.tau[-1] + structure.temperature[-1]))
        | flag(Status.COLLAPSED, structure.faults.collapsed)
    )
    whole = {"p_rcb": structure.p_rcb, "t_eff": t_eff, "t_mu": budget.t_mu, "albedo": budget.albedo}
    profile = Profile(
        temperature=structure.temperature,
        optical_depth=structure.tau,
        convective=structure.instability > 0,
        coefficients=jax.tree.map(lambda x: invalid_to_nan(x, invalid), coefficients),
        status=jnp.where(invalid, int(Status.INVALID_INPUT), status),
        **{name: invalid_to_nan(value, invalid) for name, value in whole.items()},
    )
    return profile, structure._replace(p_runaway=jnp.where(invalid, 0, structure.p_runaway))


def _at_levels(
    pressure: Array, outside: Array, location: Location, nodes: Array, structure: Structure
) -> tuple[Array, Array, Array]:
    """The temperature, the optical depth and whether it convects, at the user's pressures."""
    temperature = location.cubic(structure.temperature, structure.temperature * structure.gradient)
    # τ/P is the mean extinction above a level, which varies far more gently than τ.
    mean = structure.tau * (1 / nodes)
    tau = pressure * location.cubic(mean, structure.extinction - mean)
    missing = outside | (pressure > structure.p_runaway)
    return (
        jnp.where(missing, jnp.nan, temperature),
        jnp.where(missing, jnp.nan, tau),
        ~missing & (location.linear(structure.instability) > 0),
    )


@jax.jit(static_argnums=0)
def _solve(choices: _Choices, levels: AnyArray, values: dict[str, AnyArray]) -> Profile:
    safe, outside = replace_invalid({"pressure": jnp.atleast_1d(levels)})
    pressure = safe["pressure"]
    location = locate(pressure, choices.steps)
    nodes = jnp.asarray(make_grid(choices.steps).pressure, pressure.dtype)
    on_grid = as_one_kernel(functools.partial(_on_grid, choices))

    def one(planet: dict[str, Array], invalid: Array) -> Profile:
        profile, structure = on_grid(planet, invalid)
        temperature, tau, convective = as_one_kernel(_at_levels)(
            pressure, outside, location, nodes, structure
        )
        deepest, p_runaway = pressure.max(initial=0), structure.p_runaway
        unresolved = jnp.minimum(deepest, p_runaway) > structure.faults.p_unresolved
        flags = (
            flag(Status.RUNAWAY, ~invalid & (deepest > p_runaway))
            | flag(Status.UNRESOLVED, unresolved)
            | flag(Status.INVALID_INPUT, outside.any())
        )
        return profile._replace(
            temperature=temperature,
            optical_depth=tau,
            convective=convective,
            status=profile.status | flags,
        )

    return map_planets(one, values)


def _checked_offsets(offsets: Offsets, bands: int) -> dict[str, AnyArray]:
    if not isinstance(offsets, Offsets):
        raise ValueError(f"offsets = {offsets!r} must be a jaxpt.Offsets")
    values = checked(**offsets._asdict())
    visible = values["log10_gamma_v"]
    if visible.shape[-1:] not in ((), (1,), (bands,)):
        raise ValueError(
            f"log10_gamma_v has shape {visible.shape}, but its last axis must run over the "
            f"{bands} visible bands. For one value a planet, use shape (planets, 1)"
        )
    return values | {"log10_gamma_v": visible.reshape(visible.shape or (1,))}


def checked_pressure(pressure: Number) -> AnyArray:
    """A user's pressure levels as a checked array."""
    levels = checked(pressure=pressure)["pressure"]
    if levels.ndim > 1:
        raise ValueError(
            f"pressure has shape {levels.shape}, but must be 1-D. "
            "Use jax.vmap to give each planet its own levels"
        )
    return levels


def temperature_profile(
    pressure: Number,
    *,
    t_eq: Number,
    t_int: Number,
    gravity: Number,
    albedo: Number | None = None,
    redistribution: Number = 0.25,
    mu: Number = ISOTROPIC,
    metallicity: Number = _SOLAR,
    tio: bool = True,
    convection: Convection = "local",
    offsets: Offsets | None = None,
    coefficients: Coefficients | None = None,
    opacity: OpacityFunction | Number = valencia2013,
    closure: Literal["eddington", "exact"] = "eddington",
    model: Literal["D", "E", "F"] = "D",
    refinement: int = 1,
) -> Profile:
    """The non-grey temperature profile of Parmentier et al. 2015 (A&A 574, A35), model D.

    Planet parameters broadcast against each other, and any of them may be an astropy Quantity.
    `tio`, `convection`, `closure`, `model` and `refinement` are static: a new value compiles again.

    Args:
        pressure: Levels in bar, from 1e-10 to 1e4, in any order. A scalar counts as one level.
        t_eq: Equilibrium temperature at zero albedo in K, ≥ 0.
        t_int: Internal temperature in K, ≥ 0.
        gravity: In m/s², > 0.
        albedo: Bond albedo, from 0 to 1. None: the paper's fit.
        redistribution: f, from 0 to 1. It is ¼ for the planet's mean, ½ for the dayside's, and
            equal to `mu` for a single column.
        mu: Cosine of the star's zenith angle, above 0 and at most 1.
        metallicity: [M/H] in dex. It changes the Rosseland opacity, and not the coefficients.
        tio: Whether the coefficients are those with TiO and VO.
        convection: "local" follows the shallower of the radiative and adiabatic gradients.
            "paper" has one adiabat below the paper's boundary. "none" stays radiative.
        offsets: Departures from the coefficients (fitted or given) and from the opacity.
        coefficients: To use in place of the fit.
        opacity: Rosseland mean in m²/kg: a constant, or a JAX function of scalar
            (pressure in bar, temperature in K, metallicity).
        closure: "exact" takes T(τ) from `exact_temperature`. The fitted coefficients were
            calibrated with "eddington".
        model: The paper's comparisons. "E" is "D" with grey thermal opacity. "F" is Guillot 2010
            with one visible band, by a relation for γv that is quoted from memory of that paper.
        refinement: Splits each integration step this many times, to check convergence, to
            follow an opacity with sharp features, or to clear `Status.UNRESOLVED`.

    Raises:
        ValueError: For impossible input. Traced input cannot raise: it gives NaN for that planet
            and sets `Status.INVALID_INPUT`.
    """
    check_choice("convection", convection, RULES)
    check_choice("closure", closure, ("eddington", "exact"))
    check_choice("model", model, ("D", "E", "F"))
    check_count("refinement", refinement)
    if coefficients is not None and model != "D":
        raise ValueError(f"model = {model!r} sets the coefficients, so it cannot take any")
    values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution, mu=mu)
    if metallicity is not _SOLAR:
        values |= checked(metallicity=metallicity)
    if albedo is not None:
        values |= checked(albedo=albedo)
    if isinstance(opacity, str):
        raise ValueError(
            f"opacity = {opacity!r} is text. Pass the function itself, such as jaxpt.valencia2013"
            " or jaxpt.freedman2014, or a number"
        )
    if not callable(opacity):
        values |= checked(opacity=opacity)
    if coefficients is not None:
        values |= checked_coefficients(coefficients)
    if offsets is not None:
        bands = values["gamma_v"].shape[-1] if coefficients else 1 if model == "F" else 3
        values |= _checked_offsets(offsets, bands)
    shape = planet_shape(values)
    check_heated(values)
    fit = opacity_fit(opacity if callable(opacity) else None)
    steps = steps_per_decade(convection, refinement)
    solver: Solver = (
        exact_form if closure == "exact" else Guillot() if model == "F" else closed_form
    )
    choices = _Choices(checked_switch("tio", tio), convection, steps, fit, model, solver)
    levels = checked_pressure(pressure)
    if not is_built_in(fit) or jax.default_backend() != "cpu":
        return _solve(choices, levels, values)
    return run_on_cpu(_solve, choices, levels, values, shape)  # type: ignore[arg-type]
