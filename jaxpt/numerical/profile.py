"""The numerical model, in the role that the EGP code has in Parmentier et al. 2015."""

import dataclasses
import functools
from typing import Literal, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxpt._cpu import is_double
from jaxpt.arrays.inputs import (
    Number,
    check_choice,
    check_count,
    checked,
    checked_pressure,
    checked_switch,
    is_traced,
    optional,
    refuse,
    replace_invalid,
)
from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.planets import map_checked, planet_shape
from jaxpt.constants import ISOTROPIC, SOLAR_C_TO_O, T_SUN
from jaxpt.numerical.equilibrium import Balance, find_equilibrium, with_derivatives
from jaxpt.numerical.fluxes import Fluxes, flux_slopes, radiative_fluxes
from jaxpt.numerical.gas import Molecules
from jaxpt.numerical.media import Bands, Case, Channels, Fence, Medium, rosseland_weights
from jaxpt.opacity.cloud import CloudOptions, checked_cloud
from jaxpt.opacity.depths import accumulated, layer_depths
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.solar import SolarOpacity, solar_opacity
from jaxpt.profile.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.profile.budget import combined_temperature
from jaxpt.profile.coefficients import Coefficients, checked_coefficients
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.rosseland import OpacityFunction, opacity_fit, valencia2013
from jaxpt.profile.temperature import temperature_profile
from jaxpt.status import Status, flag
from jaxpt.transfer.stars import STARS, Starlight, model_starlight

_STEPS_PER_DECADE = (3, 5, 6, 7, 7, 7, 7, 7, 7, 7, 4)  # from 1e-7 to 1e4 bar
_THINNEST_CONVECTION = 1e-5  # bar; thinner gas cannot carry heat by moving
_FENCE_REFINEMENT = 3  # with so few channels, more levels cost little


class NumericalProfile(NamedTuple):
    """An atmosphere in radiative–convective equilibrium. In each array the planets come first.

    Attributes:
        temperature: The temperature in K at each level.
        optical_depth: The gas's Rosseland optical depth.
        convective: Whether each level lies on an adiabat.
        starlight: The fraction of the absorbed starlight that reaches each level.
        p_rcb: The pressure in bar at the top of the highest convective zone, or infinity if there
            is none.
        t_eff: The effective temperature in K.
        t_mu: The temperature in K for which σT⁴ is the absorbed stellar flux.
        albedo: The fraction of the starlight that molecules and any cloud reflect.
        flux_error: The largest error of the net flux in a radiative layer, in units of σT_eff⁴.
        status: A bit mask of `Status` flags.
    """

    temperature: Float[Array, "*planets levels"]
    optical_depth: Float[Array, "*planets levels"]
    convective: Bool[Array, "*planets levels"]
    starlight: Float[Array, "*planets levels"]
    p_rcb: Float[Array, "*planets"]
    t_eff: Float[Array, "*planets"]
    t_mu: Float[Array, "*planets"]
    albedo: Float[Array, "*planets"]
    flux_error: Float[Array, "*planets"]
    status: Int[Array, "*planets"]


class _Settings(NamedTuple):
    tio: bool
    convection: bool
    refinement: int
    angles: int


def _levels(refinement: int) -> np.ndarray:
    counts = refinement * np.array(_STEPS_PER_DECADE)
    return 10 ** (np.cumsum(np.append(0, np.repeat(1 / counts, counts))) - 7)


def _scaled_flux(planet: ProfileInputs, temperature: Array) -> Array:
    """Return σT⁴ in units of the incident stellar flux plus the internal heat."""
    return (
        temperature / combined_temperature(planet.t_int, planet.t_eq, 4 * planet.redistribution)
    ) ** 4


def _incident(planet: ProfileInputs) -> Array:
    return 4 * planet.redistribution * _scaled_flux(planet, planet.t_eq)


def _excess(
    choices: _Settings, case: Case, log_temperature: Array, gradient: Array | None
) -> Array:
    """Return the excess of ln T over the adiabat from the level above.

    If `gradient` is None, the adiabat is that of Parmentier et al. 2015.
    """
    pressure = _levels(choices.refinement)
    descent = jnp.asarray(case.adiabat_scale) * np.diff(np.log(pressure))
    if gradient is None:
        below = follow_adiabat(jnp.exp(log_temperature[:-1]), jnp.exp(-COLD_GRADIENT * descent))
        excess = log_temperature[1:] - jnp.log(below)
    else:
        excess = jnp.diff(log_temperature) - descent * (gradient[:-1] + gradient[1:]) / 2
    can_convect = choices.convection & (pressure[1:] > 1.01 * _THINNEST_CONVECTION)
    return jnp.pad(jnp.where(can_convect, excess, -1), (1, 0), constant_values=-1)


def _channels(choices: _Settings, medium: Medium, case: Case, log_temperature: Array) -> Channels:
    return medium.channels(jnp.asarray(_levels(choices.refinement)), jnp.exp(log_temperature), case)


def _balance(
    choices: _Settings, channels: Channels, case: Case, log_temperature: Array
) -> tuple[Balance, Fluxes]:
    planet, pressure = case.planet, jnp.asarray(_levels(choices.refinement))
    sigma_t4 = _scaled_flux(planet, jnp.exp(log_temperature))
    fluxes = radiative_fluxes(pressure, sigma_t4, channels, planet, choices.angles)
    surplus = (
        fluxes.thermal - _incident(planet) * fluxes.stellar - _scaled_flux(planet, planet.t_int)
    )
    excess = _excess(choices, case, log_temperature, channels.adiabatic_gradient)
    return Balance(surplus, excess, fluxes.cooling), fluxes


def _linearised(
    choices: _Settings, medium: Medium, case: Case, log_temperature: Array
) -> tuple[Balance, Balance]:
    """Return the balance at ln T, and its derivatives by (face, level).

    A level's channels depend only on its own temperature, so one tangent serves for all levels.
    """
    planet, pressure = case.planet, jnp.asarray(_levels(choices.refinement))
    at = functools.partial(_channels, choices, medium, case)
    channels, slopes = jax.jvp(at, (log_temperature,), (jnp.ones_like(log_temperature),))

    def warmed(x: Array) -> tuple[Array, Channels]:
        moved = {
            name: getattr(channels, name) + x[:, None] * getattr(slopes, name)
            for name in ("thermal", "planck_share", "absorption")
        }
        return _scaled_flux(planet, jnp.exp(log_temperature + x)), channels._replace(**moved)

    def excess(x: Array) -> Array:
        gradient = channels.adiabatic_gradient
        moved = None if gradient is None else gradient + x * slopes.adiabatic_gradient
        return _excess(choices, case, log_temperature + x, moved)

    value = _balance(choices, channels, case, log_temperature)[0]
    thermal, stellar = flux_slopes(pressure, warmed, planet, choices.angles)
    return value, value._replace(
        surplus=thermal - _incident(planet) * stellar, excess=jax.jacfwd(excess)(0 * pressure)
    )


def _guess(choices: _Settings, planet: ProfileInputs) -> Array:
    """Return a first guess at ln T from model D, with the planet's own coefficients if given."""
    analytic = temperature_profile(
        _levels(choices.refinement),
        t_eq=planet.t_eq,
        t_int=planet.t_int,
        gravity=planet.gravity,
        redistribution=planet.redistribution,
        mu=planet.mu,
        metallicity=0.0 if planet.metallicity is None else planet.metallicity,
        tio=choices.tio,
        coefficients=planet.coefficients,
        opacity=valencia2013 if planet.opacity is None else planet.opacity,
    )
    return jnp.log(analytic.temperature)


def _one_planet(
    choices: _Settings, medium: Medium, pressure: Array, case: Case
) -> NumericalProfile:
    planet, levels = case.planet, jnp.asarray(_levels(choices.refinement))
    rough = (
        dataclasses.replace(medium, rough_slopes=True) if isinstance(medium, Molecules) else medium
    )
    fixed = jax.lax.stop_gradient((rough, case))
    guess = _guess(choices, fixed[1].planet)
    found = find_equilibrium(functools.partial(_linearised, choices, *fixed), guess)
    found = found._replace(log_temperature=jnp.nan_to_num(found.log_temperature, nan=7.0))
    log_temperature = with_derivatives(
        lambda x: _balance(choices, _channels(choices, medium, case, x), case, x)[0], found
    )
    channels = _channels(choices, medium, case, log_temperature)
    balance, fluxes = _balance(choices, channels, case, log_temperature)

    weights = rosseland_weights(medium, levels, jnp.exp(log_temperature), case)
    rosseland = 1 / (weights / channels.thermal).sum(1)
    tau = accumulated(layer_depths(levels, rosseland, planet.gravity))
    incident = 4 * planet.redistribution
    absorbed = incident * fluxes.stellar[0]
    t_eff = combined_temperature(planet.t_int, planet.t_eq, absorbed)
    scale = combined_temperature(planet.t_int, planet.t_eq, incident)
    error = jnp.abs(jnp.where(found.convective, 0, balance.surplus)).max() * (scale / t_eff) ** 4

    nodes, wanted = jnp.log(levels), jnp.log(pressure)
    faces = jnp.append(nodes[0], (nodes[:-1] + nodes[1:]) / 2)
    layer = jnp.clip(jnp.searchsorted(nodes, wanted), 0, levels.size - 1)
    matters = ~found.convective & (levels >= 1e-6) & (levels <= pressure.max(initial=1.0))
    status = (
        flag(Status.NOT_CONVERGED, ~(found.converged & (error < 1e-4)))
        | flag(Status.OUTSIDE_TABLE, (channels.outside & matters).any())
        | flag(Status.TRANSPARENT, (tau[-1] < 30) | (fluxes.stellar[-1] > 1e-3))
    )
    return NumericalProfile(
        temperature=jnp.exp(jnp.interp(wanted, nodes, log_temperature)),
        optical_depth=pressure * jnp.exp(jnp.interp(wanted, nodes, jnp.log(tau) - nodes)),
        convective=found.convective[layer],
        starlight=jnp.interp(wanted, faces, fluxes.stellar / fluxes.stellar[0]),
        p_rcb=jnp.where(found.convective[1:], levels[:-1], jnp.inf).min(),
        t_eff=t_eff,
        t_mu=combined_temperature(0 * t_eff, scale, absorbed * (planet.t_eq / scale) ** 4),
        albedo=1 - fluxes.stellar[0],
        flux_error=error,
        status=status,
    )


@jax.jit(static_argnums=0)
def _solve(choices: _Settings, medium: Medium, levels: AnyArray, cases: Case) -> NumericalProfile:
    safe, impossible = replace_invalid({"pressure": jnp.atleast_1d(levels)})

    def one(case: Case, invalid: Array) -> NumericalProfile:
        planet, invalid = case.planet.heated(invalid)
        profile = _one_planet(choices, medium, safe["pressure"], case._replace(planet=planet))
        invalid |= impossible.any()
        missing = invalid | (profile.status & int(Status.NOT_CONVERGED) > 0)
        return NumericalProfile(*(jnp.where(missing, jnp.nan, x) for x in profile))._replace(
            convective=profile.convective & ~missing,
            status=jnp.where(invalid, int(Status.INVALID_INPUT), profile.status),
        )

    # Planets take different numbers of steps, so on a CPU they go one at a time.
    return map_checked(one, cases, chunk=1)


def _single_precision(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == jnp.float64 else x


def numerical_profile(
    pressure: Number,
    *,
    t_eq: Number,
    t_int: Number,
    gravity: Number,
    redistribution: Number = 0.25,
    t_star: Number = T_SUN,
    mu: Number = ISOTROPIC,
    tio: bool = True,
    opacity: Literal["molecular"] | SolarOpacity | Mixture | Coefficients | None = None,
    rosseland: OpacityFunction | Number | None = None,
    convection: bool = True,
    adiabat_scale: Number = 1.0,
    refinement: int = 1,
    metallicity: Number | None = None,
    c_to_o: Number | None = None,
    star_model: Literal["blackbody", "bt-settl"] | None = None,
    log10_kzz: Number | None = None,
    **cloud: Unpack[CloudOptions],
) -> NumericalProfile:
    """Solve numerically for radiative–convective equilibrium. Planet parameters broadcast.

    The solver's levels run from 1e-7 to 1e4 bar, and the temperature is constant above them. It
    always works in float64: under `jit` or `grad`, JAX's `jax_enable_x64` must be on. A planet
    that does not converge is NaN, with `Status.NOT_CONVERGED`. Arguments that are not listed here
    are those of `temperature_profile`.

    Args:
        t_star: The star's temperature in K, which sets the spectrum of the starlight.
        tio: Whether the built-in opacity has TiO and VO.
        opacity: "molecular" for `molecular_opacity` with its chemistry, a premixed
            `table_opacity`, or `Coefficients` for picket-fence opacities, which reflect nothing.
            The default is "molecular" if `metallicity`, `c_to_o` or `log10_kzz` is given,
            and `solar_opacity(tio)` otherwise.
        rosseland: For picket-fence opacities, the Rosseland mean as `temperature_profile` takes it.
            The default is `valencia2013`.
        convection: False gives radiative equilibrium at every depth.
        adiabat_scale: Multiplies the adiabatic gradient, as in section 4 of Parmentier et al. 2015.
        refinement: Splits each layer this many times, to check convergence.
        metallicity, c_to_o: As in `equilibrium_abundances`.
        star_model: "bt-settl" for `model_star`, or "blackbody". The default is "bt-settl" with the
            "molecular" opacity, and "blackbody" otherwise.
        log10_kzz: As in `quenched_abundances`. Without it the gases are in chemical equilibrium.
        cloud: The keys of `CloudOptions`. The cloud absorbs, emits and scatters both thermal
            radiation and starlight. `optical_depth` stays that of the gas.
    """
    check_count("refinement", refinement)
    switches = checked_switch("tio", tio), checked_switch("convection", convection)
    double = is_double()
    with jax.enable_x64(True):
        values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution)
        values |= checked(t_star=t_star, mu=mu)
        medium: Medium
        extra = checked(adiabat_scale=adiabat_scale)
        if jax.tree.leaves(particles := checked_cloud(cloud)):
            if isinstance(opacity, Coefficients):
                raise ValueError("a cloud needs an opacity in bands, not Coefficients")
            extra["cloud"] = particles
        chemical = any(x is not None for x in (metallicity, c_to_o, log10_kzz))
        if isinstance(opacity, str) and opacity == "molecular" or opacity is None and chemical:
            values |= checked(metallicity=0.0 if metallicity is None else metallicity)
            values |= checked(c_to_o=SOLAR_C_TO_O if c_to_o is None else c_to_o)
            values |= optional(log10_kzz=log10_kzz)
            mixture = _checked_bands(Molecules.mixture(), rosseland)
            star = _starlight(mixture, star_model or "bt-settl", values["t_star"])
            medium = Molecules(Molecules.mixture(), star, tio)
            choices = _Settings(*switches, refinement, angles=2)
        elif chemical:
            raise ValueError('metallicity, c_to_o and log10_kzz need opacity="molecular"')
        elif isinstance(opacity, Coefficients):
            rosseland = valencia2013 if rosseland is None else rosseland
            values["coefficients"] = checked_coefficients(opacity)
            values |= {} if callable(rosseland) else checked(opacity=rosseland)
            medium = Fence(opacity_fit(rosseland if callable(rosseland) else None))
            choices = _Settings(*switches, refinement * _FENCE_REFINEMENT, angles=8)
        else:
            table = _checked_bands(solar_opacity(tio) if opacity is None else opacity, rosseland)
            medium = Bands(table, _starlight(table, star_model or "blackbody", values["t_star"]))
            choices = _Settings(*switches, refinement, angles=2)
        cases = Case(ProfileInputs(**values), **extra)
        planet_shape(cases)
        cases.planet.check_heated()
        levels = checked_pressure(pressure)
        if not double and is_traced(levels, *jax.tree.leaves(cases)):
            raise ValueError(
                "numerical_profile needs float64 under jit, vmap and grad: "
                'call jax.config.update("jax_enable_x64", True) first'
            )
        profile = _solve(choices, medium, levels, cases)
        return profile if double else jax.tree.map(_single_precision, profile)


def _checked_bands(opacity: object, rosseland: object) -> SolarOpacity | Mixture:
    if rosseland is not None:
        raise ValueError("rosseland goes with picket-fence opacities: pass opacity=Coefficients(…)")
    if not isinstance(opacity, SolarOpacity | Mixture):
        raise ValueError(
            f"opacity = {opacity!r} must come from solar_opacity or table_opacity, "
            'or be "molecular" or jaxpt.Coefficients'
        )
    edges = np.array(opacity.edges)
    if edges[0, 0] > 0.45 or edges[-1, 1] < 20 or not np.allclose(edges[1:, 0], edges[:-1, 1]):
        raise ValueError(
            f"the opacity covers {edges[0, 0]:.3g} to {edges[-1, 1]:.3g} µm, but an energy balance "
            "needs at least 0.45 to 20 µm, without gaps"
        )
    return opacity


def _starlight(opacity: SolarOpacity | Mixture, model: str, t_star: Array) -> Starlight:
    check_choice("star_model", model, ("blackbody", "bt-settl"))
    if model == "blackbody":
        return Starlight()
    if not is_traced(t_star):
        allowed = (t_star >= STARS[0]) & (t_star <= STARS[1])
        refuse(
            "t_star",
            np.asarray(t_star),
            allowed,
            "K",
            'from 2500 to 10000 K, or star_model="blackbody"',
        )
    return model_starlight(opacity.edges)
