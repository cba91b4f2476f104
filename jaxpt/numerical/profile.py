"""The numerical model, in the role that the EGP code has in Parmentier et al. 2015."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxpt._inputs import (
    AnyArray,
    Number,
    check_count,
    checked,
    checked_switch,
    is_double,
    is_traced,
    replace_invalid,
)
from jaxpt._planets import checked_coefficients, map_planets, planet_shape
from jaxpt.budget import check_heated, combined_temperature
from jaxpt.coefficients import Coefficients
from jaxpt.emission.solar import SolarOpacity, solar_opacity
from jaxpt.emission.tables import TableOpacity
from jaxpt.emission.transfer import accumulated, layer_depths
from jaxpt.hydrostatic.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.numerical.equilibrium import Balance, find_equilibrium, with_derivatives
from jaxpt.numerical.fluxes import Fluxes, radiative_fluxes
from jaxpt.numerical.media import Bands, Fence, Medium, rosseland_weights
from jaxpt.profile import checked_pressure, temperature_profile
from jaxpt.radiative import ISOTROPIC
from jaxpt.rosseland import OpacityFunction, opacity_fit, valencia2013
from jaxpt.status import Status, flag

_STEPS_PER_DECADE = (3, 5, 6, 7, 7, 7, 7, 7, 7, 7, 4)  # from 1e-7 to 1e4 bar
_THINNEST_CONVECTION = 1e-5  # bar; thinner gas cannot carry heat by moving
_FENCE_REFINEMENT = 3  # with so few channels, more levels cost little


class NumericalProfile(NamedTuple):
    """An atmosphere in radiative–convective equilibrium. The planets' axes come first.

    Attributes:
        temperature: In K.
        optical_depth: Rosseland optical depth.
        convective: Whether each level lies on an adiabat.
        starlight: The share of the absorbed starlight that reaches each level.
        p_rcb: Pressure in bar at the top of the highest convective zone, or infinity.
        t_eff: Effective temperature in K.
        t_mu: Temperature of the absorbed starlight in K.
        albedo: The share of the starlight that Rayleigh scattering sends back.
        flux_error: The largest error of the net flux in a radiative layer, over σT_eff⁴.
        status: Bits of `Status`.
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


class _Choices(NamedTuple):
    tio: bool
    convection: bool
    refinement: int
    angles: int


def _levels(refinement: int) -> np.ndarray:
    counts = refinement * np.array(_STEPS_PER_DECADE)
    return 10 ** (np.cumsum(np.append(0, np.repeat(1 / counts, counts))) - 7)


def _balance(
    choices: _Choices, medium: Medium, planet: dict[str, Array], log_temperature: Array
) -> tuple[Balance, Fluxes]:
    pressure, temperature = _levels(choices.refinement), jnp.exp(log_temperature)
    incident = 4 * planet["redistribution"]
    scale = combined_temperature(planet["t_int"], planet["t_eq"], incident)
    channels = medium.channels(jnp.asarray(pressure), temperature, planet)
    heat = (temperature / scale) ** 4
    fluxes = radiative_fluxes(jnp.asarray(pressure), heat, channels, planet, choices.angles)
    stellar = incident * (planet["t_eq"] / scale) ** 4 * fluxes.stellar
    surplus = fluxes.thermal - stellar - (planet["t_int"] / scale) ** 4
    descent = COLD_GRADIENT * planet["adiabat_scale"] * np.diff(np.log(pressure))
    excess = log_temperature[1:] - jnp.log(follow_adiabat(temperature[:-1], jnp.exp(-descent)))
    excess = jnp.where(
        choices.convection & (pressure[1:] > 1.01 * _THINNEST_CONVECTION), excess, -1
    )
    return Balance(surplus, jnp.pad(excess, (1, 0), constant_values=-1), fluxes.cooling), fluxes


def _guess(choices: _Choices, planet: dict[str, Array]) -> Array:
    """ln T by model D, with the planet's own bands if it has any."""
    names = ("t_eq", "t_int", "gravity", "redistribution", "mu")
    bands = Coefficients(*map(planet.get, Coefficients._fields)) if "beta" in planet else None  # type: ignore[arg-type]
    analytic = temperature_profile(
        _levels(choices.refinement),
        **{name: planet[name] for name in names},  # type: ignore[arg-type]
        tio=choices.tio,
        coefficients=bands,
        opacity=planet.get("opacity", valencia2013),
    )
    return jnp.log(analytic.temperature)


def _one_planet(
    choices: _Choices, medium: Medium, pressure: Array, planet: dict[str, Array]
) -> NumericalProfile:
    fixed = jax.lax.stop_gradient((medium, planet))
    found = find_equilibrium(lambda x: _balance(choices, *fixed, x)[0], _guess(choices, fixed[1]))
    found = found._replace(log_temperature=jnp.nan_to_num(found.log_temperature, nan=7.0))
    log_temperature = with_derivatives(lambda x: _balance(choices, medium, planet, x)[0], found)
    balance, fluxes = _balance(choices, medium, planet, log_temperature)

    levels = jnp.asarray(_levels(choices.refinement))
    channels, weights = rosseland_weights(medium, levels, jnp.exp(log_temperature), planet)
    rosseland = 1 / (weights / channels.thermal).sum(1)
    tau = accumulated(layer_depths(levels, rosseland, planet["gravity"]))
    incident = 4 * planet["redistribution"]
    absorbed = incident * fluxes.stellar[0]
    t_eff = combined_temperature(planet["t_int"], planet["t_eq"], absorbed)
    scale = combined_temperature(planet["t_int"], planet["t_eq"], incident)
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
        t_mu=combined_temperature(0 * t_eff, scale, absorbed * (planet["t_eq"] / scale) ** 4),
        albedo=1 - fluxes.stellar[0],
        flux_error=error,
        status=status,
    )


@jax.jit(static_argnums=0)
def _solve(
    choices: _Choices, medium: Medium, levels: AnyArray, values: dict[str, AnyArray]
) -> NumericalProfile:
    safe, impossible = replace_invalid({"pressure": jnp.atleast_1d(levels)})

    def one(planet: dict[str, Array], invalid: Array) -> NumericalProfile:
        profile = _one_planet(choices, medium, safe["pressure"], planet)
        invalid |= impossible.any()
        missing = invalid | (profile.status & int(Status.NOT_CONVERGED) > 0)
        return NumericalProfile(*(jnp.where(missing, jnp.nan, x) for x in profile))._replace(
            convective=profile.convective & ~missing,
            status=jnp.where(invalid, int(Status.INVALID_INPUT), profile.status),
        )

    # Planets take different numbers of steps, so on a CPU they go one at a time.
    return map_planets(one, values, chunk=1)


def _single_precision(x: Array) -> Array:
    return x.astype(jnp.float32) if x.dtype == jnp.float64 else x


def numerical_profile(
    pressure: Number,
    *,
    t_eq: Number,
    t_int: Number,
    gravity: Number,
    redistribution: Number = 0.25,
    t_star: Number = 5772.0,
    mu: Number = ISOTROPIC,
    tio: bool = True,
    opacity: SolarOpacity | TableOpacity | Coefficients | None = None,
    rosseland: OpacityFunction | Number | None = None,
    convection: bool = True,
    adiabat_scale: Number = 1.0,
    refinement: int = 1,
) -> NumericalProfile:
    """Radiative–convective equilibrium, solved numerically. Planet parameters broadcast.

    The solver's levels run from 1e-7 to 1e4 bar, and the temperature is constant above them. It
    always works in float64: under `jit` or `grad`, JAX's `jax_enable_x64` must be on. A planet
    that does not converge is NaN, with `Status.NOT_CONVERGED`. Arguments that are not listed here
    are those of `temperature_profile`.

    Args:
        t_star: The temperature in K of the star, a blackbody. It sets the colour of the light.
        tio: Whether the built-in opacity has TiO and VO.
        opacity: None for `solar_opacity(tio)`, a premixed `table_opacity`, or `Coefficients` for
            picket-fence opacities, which reflect nothing.
        rosseland: For picket-fence opacities, the Rosseland mean as `temperature_profile` takes
            it. None: `valencia2013`.
        convection: False gives radiative equilibrium at every depth.
        adiabat_scale: Multiplies the adiabatic gradient, as in section 4 of the paper.
        refinement: Splits each layer this many times, to check convergence.
    """
    check_count("refinement", refinement)
    switches = checked_switch("tio", tio), checked_switch("convection", convection)
    double = is_double()
    with jax.enable_x64(True):
        values = checked(t_eq=t_eq, t_int=t_int, gravity=gravity, redistribution=redistribution)
        values |= checked(t_star=t_star, mu=mu, adiabat_scale=adiabat_scale)
        medium: Medium
        if isinstance(opacity, Coefficients):
            rosseland = valencia2013 if rosseland is None else rosseland
            values |= checked_coefficients(opacity)
            values |= {} if callable(rosseland) else checked(opacity=rosseland)
            medium = Fence(opacity_fit(rosseland if callable(rosseland) else None))
            choices = _Choices(*switches, refinement * _FENCE_REFINEMENT, angles=8)
        else:
            medium = _checked_bands(solar_opacity(tio) if opacity is None else opacity, rosseland)
            choices = _Choices(*switches, refinement, angles=2)
        planet_shape(values)
        check_heated(values)
        levels = checked_pressure(pressure)
        if not double and is_traced(levels, *values.values()):
            raise ValueError(
                "numerical_profile needs float64 under jit, vmap and grad: "
                'call jax.config.update("jax_enable_x64", True) first'
            )
        profile = _solve(choices, medium, levels, values)
        return profile if double else jax.tree.map(_single_precision, profile)


def _checked_bands(opacity: object, rosseland: object) -> Bands:
    if rosseland is not None:
        raise ValueError("rosseland goes with picket-fence opacities: pass opacity=Coefficients(…)")
    if not isinstance(opacity, SolarOpacity | TableOpacity):
        raise ValueError(
            f"opacity = {opacity!r} must come from solar_opacity or table_opacity, "
            "or be jaxpt.Coefficients"
        )
    edges = np.array(opacity.edges)
    if edges[0, 0] > 0.45 or edges[-1, 1] < 20 or not np.allclose(edges[1:, 0], edges[:-1, 1]):
        raise ValueError(
            f"the opacity covers {edges[0, 0]:.3g} to {edges[-1, 1]:.3g} µm, but an energy balance "
            "needs at least 0.45 to 20 µm, without gaps"
        )
    return Bands(opacity)
