"""The temperature–pressure profile of an irradiated giant planet."""

import functools
from typing import Literal, NamedTuple, TypeAlias, TypedDict, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxpt._cpu import as_one_kernel, on_cpu, run_on_cpu
from jaxpt.arrays.inputs import (
    Number,
    check_choice,
    check_count,
    checked,
    checked_pressure,
    checked_switch,
    invalid_to_nan,
    is_traced,
    optional,
    replace_invalid,
)
from jaxpt.arrays.planets import map_checked, planet_rows, planet_shape
from jaxpt.constants import BAR, ISOTROPIC, T_SUN
from jaxpt.profile import model_g
from jaxpt.profile.budget import EnergyBudget, balance
from jaxpt.profile.coefficients import (
    Coefficients,
    Offsets,
    checked_coefficients,
    checked_offsets,
    shifted,
)
from jaxpt.profile.comparison import Guillot, guillot_visible_ratio
from jaxpt.profile.convection import RULES, Convection, Stratification
from jaxpt.profile.exact import exact_form
from jaxpt.profile.grid import Location, locate, make_grid, steps_per_decade
from jaxpt.profile.march import Integrand
from jaxpt.profile.model_d import coefficient_fit
from jaxpt.profile.model_g import Fitted, ModelG, blanketing
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.radiative import Solver, closed_form
from jaxpt.profile.rosseland import (
    Fit,
    OpacityFunction,
    freedman2014,
    is_built_in,
    opacity_fit,
    valencia2013,
)
from jaxpt.status import Status, flag

ModelName: TypeAlias = Literal["D", "E", "F", "G"]
MODELS = get_args(ModelName)

MOST_REFINEMENT = 256
_SECOND_TRY = 8
# This is a distinct object, so that `is` can tell an omitted metallicity from a given one.
_SOLAR = float("0")


class Profile(NamedTuple):
    """A temperature profile. The planets' axes come first, and the levels last.

    Attributes:
        temperature: Temperature in K.
        optical_depth: Rosseland optical depth, integrated along the returned temperatures. Under
            model G it is integrated before they are multiplied by the blanketing factor.
        convective: Whether each level is convective.
        p_rcb: Pressure in bar of the radiative–convective boundary, at the top of the highest
            convective zone. It is infinite if no level down to 1e4 bar is convective.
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

    def at(self, levels: slice | np.ndarray) -> "Profile":
        """Return the profile at some of its levels, given by their indices."""
        names = ("temperature", "optical_depth", "convective")
        by_level = {name: getattr(self, name) for name in names}
        return self._replace(**jax.tree.map(lambda x: x[..., levels], by_level))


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
    model: ModelName | ModelG
    refinement: float
    t_star: Number
    c_to_o: Number | None
    log10_kzz: Number | None


class Choices(NamedTuple):
    """The static arguments of `temperature_profile`, checked and in the solver's form."""

    tio: bool
    convection: str
    steps: tuple[int, ...]
    opacity: Fit
    model: str
    solver: Solver
    # Unresolved planets are solved again with these finer steps.
    finer: tuple[int, ...] | None = None


def _coefficients(
    planet: ProfileInputs, budget: EnergyBudget, choices: Choices, own: Coefficients | None
) -> Coefficients:
    one = jnp.ones_like(budget.t_eff)
    offsets = planet.offsets or Offsets(*[0 * one] * 4)
    if own:
        gamma_v, beta, gamma_p = map(jnp.asarray, own[:3])
        return shifted(gamma_v, beta, gamma_p, offsets)._replace(beta_v=own.beta_v)
    if choices.model == "F":
        gamma_v = guillot_visible_ratio(budget.t_mu, planet.mu)[None]
        return shifted(gamma_v, 0.5 * one, one, offsets)._replace(gamma_p=one)
    fitted = coefficient_fit(budget.t_eff, choices.tio, offsets)
    return fitted._replace(gamma_p=one) if choices.model == "E" else fitted


def _calibration_flags(planet: ProfileInputs, budget: EnergyBudget, tau_rcb: Array) -> Array:
    """Return the status flags for a planet outside the calibration of Parmentier et al. 2015."""
    gravity, metallicity = planet.gravity, planet.metallicity
    enriched = metallicity is not None and not planet.coefficients and abs(metallicity) > 0.3
    return (
        flag(Status.T_EFF_UNCALIBRATED, (budget.t_eff < 100) | (budget.t_eff > 3000))
        | flag(Status.GRAVITY_UNCALIBRATED, (gravity < 2.5) | (gravity > 250))
        | flag(Status.INTERIOR_DOMINATED, planet.t_int > budget.t_mu)
        | flag(Status.SHALLOW_CONVECTION, tau_rcb < 1)
        | flag(Status.METALLICITY_UNCALIBRATED, jnp.asarray(enriched))
    )


def _on_grid(
    choices: Choices, planet: ProfileInputs, fitted: Fitted | None, invalid: Array
) -> tuple[Profile, Stratification]:
    """Return one planet's profile on the solver's grid. `fitted` holds model G's outputs."""
    planet, invalid = planet.heated(invalid)
    budget = fitted.budget if fitted else balance(planet)
    t_eff = budget.t_eff
    coefficients = _coefficients(planet, budget, choices, (fitted or planet).coefficients)
    stellar = (1 - budget.albedo) * 4 * planet.redistribution * (planet.t_eq / t_eff) ** 4
    solution = choices.solver((planet.t_int / t_eff) ** 4, stellar, planet.mu, coefficients)
    scale = BAR / planet.gravity * (1 if planet.opacity is None else planet.opacity)
    if planet.offsets:
        scale *= 10 ** jnp.asarray(planet.offsets.log10_kappa)
    column = Integrand(solution, t_eff, planet.metallicity, scale, choices.opacity)
    if fitted:
        column = column._replace(adiabat=fitted.adiabat, tilt=fitted.tilt)
    structure = RULES[choices.convection](column, make_grid(choices.steps))

    if fitted:
        warning_flags = flag(Status.OUTSIDE_CALIBRATION, fitted.outside)
    else:
        warning_flags = _calibration_flags(planet, budget, structure.tau_rcb)
    # A NaN at any node propagates down to the last, so only the last is checked.
    status = (
        warning_flags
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
    pressure: Array,
    outside: Array,
    location: Location,
    nodes: Array,
    structure: Stratification,
    series: Array | None,
) -> tuple[Array, Array, Array]:
    """Return the temperature, the optical depth and the convective mask at the user's pressures.

    `series` holds the coefficients of model G's blanketing factor, or is None.
    """
    temperature = location.cubic(structure.temperature, structure.temperature * structure.gradient)
    # τ/P is the mean extinction above a level, which varies far more gently than τ.
    mean = structure.tau * (1 / nodes)
    tau = pressure * location.cubic(mean, structure.extinction - mean)
    missing = outside | (pressure > structure.p_runaway)
    if series is not None:
        temperature *= blanketing(series, jnp.where(missing, 1, jnp.abs(tau)))
    return (
        jnp.where(missing, jnp.nan, temperature),
        jnp.where(missing, jnp.nan, tau),
        ~missing & (location.linear(structure.instability) > 0),
    )


@jax.jit(static_argnums=0)
def _solve(
    choices: Choices, shared: tuple[Array, ModelG | None], planets: ProfileInputs
) -> Profile:
    levels, model = shared
    safe, outside = replace_invalid({"pressure": jnp.atleast_1d(levels)})
    pressure = safe["pressure"]
    location = locate(pressure, choices.steps)
    nodes = jnp.asarray(make_grid(choices.steps).pressure, pressure.dtype)
    on_grid = as_one_kernel(functools.partial(_on_grid, choices))

    def one(planet: ProfileInputs, invalid: Array) -> Profile:
        fitted = model and model_g.evaluate(model, planet.heated(invalid)[0], choices.tio)
        profile, structure = on_grid(planet, fitted, invalid)
        temperature, tau, convective = as_one_kernel(_at_levels)(
            pressure, outside, location, nodes, structure, fitted and fitted.blanketing
        )
        deepest, p_runaway = pressure.max(initial=0), structure.p_runaway
        unresolved = jnp.minimum(deepest, p_runaway) > structure.faults.p_unresolved
        flags = (
            flag(
                Status.RUNAWAY,
                (profile.status != int(Status.INVALID_INPUT)) & (deepest > p_runaway),
            )
            | flag(Status.UNRESOLVED, unresolved)
            | flag(Status.INVALID_INPUT, outside.any())
        )
        return profile._replace(
            temperature=temperature,
            optical_depth=tau,
            convective=convective,
            status=profile.status | flags,
        )

    first = map_checked(one, planets)
    if choices.finer is None:
        return first
    failed = first.status & int(Status.UNRESOLVED) > 0

    def chosen(new: Array, old: Array) -> Array:
        return jnp.where(failed.reshape(failed.shape + (1,) * (old.ndim - failed.ndim)), new, old)

    def again() -> Profile:
        finer = choices._replace(steps=choices.finer or (), finer=None)
        return jax.tree.map(chosen, _solve(finer, shared, planets), first)

    return jax.lax.cond(failed.any(), again, lambda: first)


def checked_choices(
    *,
    tio: bool,
    convection: str,
    opacity: OpacityFunction | Number,
    closure: str,
    model: str,
    refinement: float,
) -> Choices:
    """Check the static arguments of `temperature_profile`, and return them for `solve_profile`."""
    check_choice("convection", convection, RULES)
    check_choice("closure", closure, ("eddington", "exact"))
    check_choice("model", model, MODELS)
    if refinement != 0.5:
        check_count("refinement", refinement)
    if refinement > MOST_REFINEMENT:
        raise ValueError(f"refinement = {refinement} must be at most {MOST_REFINEMENT}")
    if isinstance(opacity, str):
        raise ValueError(
            f"opacity = {opacity!r} is text. Pass the function itself, such as jaxpt.valencia2013"
            " or jaxpt.freedman2014, or a number"
        )
    solver: Solver = (
        exact_form if closure == "exact" else Guillot() if model == "F" else closed_form
    )
    # A high metallicity makes inversions sharp under Freedman's fit, and brings planets near the
    # jump in the paper's convective boundary. Those that are unresolved are solved again on a finer
    # grid.
    sharp = refinement == 1 and (opacity is freedman2014 or convection == "paper")
    return Choices(
        tio=checked_switch("tio", tio),
        convection=convection,
        steps=steps_per_decade(convection, refinement),
        opacity=opacity_fit(opacity if callable(opacity) else None),
        model=model,
        solver=solver,
        finer=steps_per_decade(convection, _SECOND_TRY) if sharp else None,
    )


def solve_profile(
    choices: Choices, calibration: ModelG | None, levels: Array, planets: ProfileInputs
) -> Profile:
    """Return `temperature_profile` of arrays. Impossible values give NaN and a flag."""
    shape = planet_shape(planets)
    if choices.finer and planets.metallicity is None:
        choices = choices._replace(finer=None)
    if calibration and not is_traced(*jax.tree.leaves(calibration)):
        calibration = jax.tree.map(lambda x: np.asarray(x, levels.dtype), calibration)
    if not is_built_in(choices.opacity) or not on_cpu():
        return _solve(choices, (levels, calibration), planets)
    return run_on_cpu(_solve, choices, (levels, calibration), planets, shape, planet_rows)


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
    model: ModelName | ModelG = "D",
    refinement: float = 1,
    t_star: Number = T_SUN,
    c_to_o: Number | None = None,
    log10_kzz: Number | None = None,
) -> Profile:
    """Return the non-grey temperature profile of Parmentier et al. 2015 (A&A 574, A35).

    Planet parameters broadcast against each other, and any of them may be an astropy Quantity.
    `tio`, `convection`, `closure`, `model` and `refinement` are static arguments, so each new value
    triggers a new compilation. Below, "the paper" means Parmentier et al. 2015.

    Args:
        pressure: Levels in bar, from 1e-10 to 1e4, in any order. A scalar counts as one level.
        t_eq: Equilibrium temperature at zero albedo in K, ≥ 0.
        t_int: Internal temperature in K, ≥ 0.
        gravity: Surface gravity in m/s², > 0.
        albedo: Bond albedo, from 0 to 1. If None, the model's own fit gives it.
        redistribution: The redistribution factor f, from 0 to 1. It is ¼ for the planet-wide
            average, ½ for the dayside average, and equal to `mu` for a single column.
        mu: Cosine of the star's zenith angle, above 0 and at most 1.
        metallicity: [M/H] in dex. Under model D it changes only the Rosseland opacity.
        tio: Whether to use the coefficients for an atmosphere with TiO and VO. Under model G,
            their effect sets in gradually as the effective temperature rises.
        convection: "local" follows the shallower of the radiative and adiabatic gradients.
            "paper" follows one adiabat below the radiative–convective boundary as the paper
            defines it. "none" stays radiative.
        offsets: Corrections to the coefficients, whether fitted or given, and to the opacity.
        coefficients: Coefficients to use in place of model D's fitted ones.
        opacity: Rosseland mean in m²/kg: a constant, or a JAX function of scalar
            (pressure in bar, temperature in K, metallicity).
        closure: "eddington" takes T(τ) from `radiative_temperature`, and "exact" takes it from
            `exact_temperature`. The fitted coefficients were calibrated with "eddington".
        model: "D" is the paper's model, for solar composition. "G" is jaxpt's extension to other
            compositions and stars: it refits the coefficients and the adiabat, corrects the
            Rosseland mean, and multiplies T(τ) by a fitted line-blanketing factor. Pass a `ModelG`
            to use your own calibration of it. "E" and "F" are the paper's comparison models.
            "E" is "D" with grey thermal opacity. "F" is Guillot 2010 with one visible band,
            whose γv is 0.6 √(T_irr / 2000 K).
        refinement: The number of parts into which each integration step is split, up to 256. Raise
            it to check convergence, to follow an opacity with sharp features, or to clear
            `Status.UNRESOLVED`. A value of 0.5 takes half as many steps, for speed.
        t_star: The star's effective temperature in K. Only model G uses it.
        c_to_o: The C/O ratio, as in `equilibrium_abundances`. None means 0.55. Only model G
            uses it.
        log10_kzz: log10 of the eddy diffusion coefficient in cm²/s, as in `quenched_abundances`.
            None means chemical equilibrium. Only model G uses it.

    Returns:
        A `Profile` with the temperatures in K, the planets' axes first and the levels last.

    Raises:
        ValueError: If an input is invalid. Input that is traced by `jax.jit` or `jax.vmap` cannot
            raise: it gives NaN for that planet and sets `Status.INVALID_INPUT`.
    """
    calibration = (
        model if isinstance(model, ModelG) else ModelG.built_in() if model == "G" else None
    )
    model = "G" if isinstance(model, ModelG) else model
    choices = checked_choices(
        tio=tio,
        convection=convection,
        opacity=opacity,
        closure=closure,
        model=model,
        refinement=refinement,
    )
    values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution, mu=mu)
    if metallicity is not _SOLAR:
        values |= checked(metallicity=metallicity)
    values |= optional(albedo=albedo)
    if calibration:
        values |= optional(t_star=t_star, c_to_o=c_to_o, log10_kzz=log10_kzz)
    if not callable(opacity):
        values |= checked(opacity=opacity)
    bands = 1 if model == "F" else 3
    if coefficients is not None:
        values["coefficients"] = checked_coefficients(coefficients, model)
        bands = values["coefficients"].gamma_v.shape[-1]
    planets = ProfileInputs(
        **values, offsets=None if offsets is None else checked_offsets(offsets, bands)
    )
    planets.check_heated()
    return solve_profile(choices, calibration, checked_pressure(pressure), planets)
