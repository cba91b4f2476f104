"""Chemical equilibrium, with rain-out, ions and dissociation.

`network.py` solves the equilibrium of H, C, N and O. The gases of the other elements follow from
that solution through small fits. `tools/fit_chemistry.py` derives all the constants from FastChem
(Kitzmann et al. 2024).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import level_by_level, log_sum, small_product, softplus
from jaxpt.arrays.inputs import (
    Number,
    check_by_level,
    checked,
    checked_pressure,
    checked_switch,
    replace_invalid,
)
from jaxpt.arrays.planets import map_checked, planet_shape
from jaxpt.arrays.shipped import load_fit
from jaxpt.chemistry import network
from jaxpt.chemistry.gases import Abundances
from jaxpt.status import Status, flag

FORMAT_VERSION = 1
TRACES = ("H2S", "Na", "K", "TiO", "VO", "e-", "FeH", "PH3")
DERIVED = ("SO2", "H-")
REPORTED = ("H2", "H", "H2O", "OH", "O", "CO", "CO2", "CH4", "C2H2", "C2H4", "HCN", "N2", "NH3")
GASES = (*REPORTED, "He", "Ne", *TRACES, *DERIVED, "M")  # `gases.py` explains M
METALLICITIES, C_TO_OS = (-2.0, 2.5), (0.1, 1.5)

_TEMPERATURES = (60.0, 6000.0)  # The chemistry clips the temperature to this range, in K.
_ICES = ("H2O", "NH3", "H2S")
_LN10 = math.log(10)


class Gas(NamedTuple):
    """One planet's inputs to the chemistry. Only quenching uses the gravity and K_zz."""

    temperatures: Array
    metallicity: Array
    c_to_o: Array
    gravity: Array | None = None
    log10_kzz: Array | None = None


class Mixed(NamedTuple):
    """One planet's mixing ratios, with a row for each of `GASES`."""

    ratios: Float[Array, "gases levels"]
    status: Array
    quench_pressure: Array | None = None

    def by_formula(self) -> Abundances:
        """Return the same mixture as an `Abundances`, keyed by formula."""
        return Abundances(dict(zip(GASES, self.ratios, strict=True)), *self[1:])


def constant_terms(temperature: Array) -> Array:
    """Return the basis functions of T for ln of an equilibrium constant, by (term, level)."""
    t = temperature * 1e-3
    return jnp.stack([1 / t, jnp.log(t), jnp.ones_like(t), t, t * t])


def trace_shares(inputs: Array, hidden: Array, output: Array) -> Array:
    """Return ln of a trace gas's abundance relative to the metals.

    The fit is a neural network with one softplus layer, plus a linear function of the inputs.
    """
    count = hidden.shape[-2]
    bends = softplus(small_product(hidden.reshape(-1, len(inputs)), inputs))
    bent = (output[..., :count, None] * bends.reshape(*hidden.shape[:-1], -1)).sum(-2)
    return bent + small_product(output[..., count:], inputs)


def gas_phase(pressure: Array, gas: Gas) -> tuple[Array, Array]:
    """Return ln of the mixing ratios of `GASES` before any ice forms.

    The second result is 1 at levels that are outside the valid range or did not converge, and 0
    elsewhere.
    """
    fit = load_fit(__package__, "equilibrium", FORMAT_VERSION)
    cast = functools.partial(jnp.asarray, dtype=pressure.dtype)
    temperature = jnp.clip(gas.temperatures, *_TEMPERATURES)
    metallicity = jnp.clip(gas.metallicity, -6, METALLICITIES[1] + 0.1)
    constants = small_product(cast(fit["constants"]), constant_terms(temperature))
    held = (network.Held(cast(x[:, 0]), cast(x[:, 1:])) for x in (fit["oxygen"], fit["carbon"]))
    log_pressure, count = jnp.log(pressure), len(network.GASES)
    given = network.Conditions(
        constants[:count],
        log_pressure,
        temperature,
        metallicity,
        jnp.clip(gas.c_to_o, 0.01, 3),
        *held,
    )
    unknowns, last_step = network.solve(given)
    rows = np.array([network.GASES.index(gas) for gas in REPORTED])
    reported = network.log_pressures(unknowns, constants[:count])[rows]
    logs = dict(zip(REPORTED, reported, strict=True))
    inputs, metals = (
        network.features(unknowns, temperature, metallicity, given.c_to_o),
        unknowns[4] + _LN10 * metallicity,
    )
    shares = trace_shares(inputs, cast(fit["hidden"]), cast(fit["output"]))
    # A trace gas cannot hold more than the whole supply of its element.
    most = cast(fit["ceilings"])[:, None]
    traces = most - softplus(4 * (most - shares)) / 4 + metals[None]
    logs |= zip(TRACES, traces, strict=True)
    sulphur = constants[count] + logs["H2S"] + 2 * logs["H2O"] - 3 * logs["H2"]
    sulphur = -log_sum(-sulphur, -metals - math.log(network.SULPHUR))
    hydride = constants[count + 1] + logs["H"] + logs["e-"]
    noble = [unknowns[4] + math.log(network.HELIUM), metals + math.log(network.NEON)]
    every = jnp.concatenate(
        [reported, jnp.stack(noble), traces, jnp.stack([sulphur, hydride, logs["K"]])]
    )
    outside = (gas.temperatures > _TEMPERATURES[1]) & (pressure < 100)
    for value, (low, high) in ((gas.metallicity, METALLICITIES), (gas.c_to_o, C_TO_OS)):
        outside |= (value < low - 1e-6) | (value > high + 1e-6)
    return every - log_pressure[None], (outside | ~(last_step < 0.02)).astype(every.dtype)


def _vapour(logs: Array, pressure: Array, temperature: Array) -> Array:
    """Return ln of the saturation mixing ratio of each gas in `_ICES`."""
    t, log_pressure = jnp.clip(temperature, 40, 600), jnp.log(pressure)
    # Water ice: Murphy & Koop 2005. Ammonia ice: Ackerman & Marley 2001. NH4SH: Lewis 1969.
    ice = 9.550426 - 5723.265 / t + 3.53068 * jnp.log(t) - 0.00728332 * t - math.log(1e5)
    water = jnp.minimum(ice, 13.1 - 4887 / t)
    ammonia = 10.53 - 2161 / t - 86596 / t**2
    salt = _LN10 * (14.82 - 4705 / t) - logs[GASES.index("NH3")] - log_pressure
    return (
        jnp.stack([water, ammonia, salt]) + (jnp.maximum(temperature - 600, 0) - log_pressure)[None]
    )


def finished(logs: Array, pressure: Array, temperature: Array, tio: bool) -> Array:
    """Return mixing ratios from their logarithms, with the ices removed and the rest rescaled."""
    logs, rows = jnp.maximum(logs, -69), np.array([GASES.index(gas) for gas in _ICES])
    lost = softplus(8 * (logs[rows] - _vapour(logs, pressure, temperature))) / 8
    ratios = jnp.exp(jnp.maximum(logs - small_product(np.eye(len(GASES))[:, rows], lost), -69))
    left = 1 - (jnp.exp(logs[rows]) - ratios[rows]).sum(0)
    kept = np.array([tio or gas not in ("TiO", "VO") for gas in GASES], logs.dtype)[:, None]
    return kept * ratios / jnp.maximum(left, ratios.sum(0))[None]


def equilibrium(pressure: Array, gas: Gas, tio: bool, jacobians: bool = False) -> Mixed:
    """Return one planet's equilibrium mixture, for input that is already checked.

    With `jacobians`, derivatives are computed from each level's Jacobian. That compiles much faster
    when several derivatives are taken at one point, as in the energy balance, but a single gradient
    runs more slowly.
    """

    def balanced(pressure: Array, gas: Gas) -> tuple[Array, Array]:
        logs, rough = gas_phase(pressure, gas)
        return finished(logs, pressure, gas.temperatures, tio), rough

    ratios, rough = (level_by_level(balanced) if jacobians else balanced)(pressure, Gas(*gas[:3]))
    return Mixed(ratios, flag(Status.OUTSIDE_CHEMISTRY, rough.any()))


Chemistry = Callable[..., Mixed]


@jax.jit(static_argnums=(0, 1))
def _solve(chemistry: Chemistry, tio: bool, pressure: Array, planets: Gas) -> Abundances:
    safe, impossible = replace_invalid({"pressure": pressure})

    def one(gas: Gas, invalid: Array) -> Abundances:
        found = chemistry(safe["pressure"], gas, tio).by_formula()
        invalid |= impossible.any()
        status = jnp.where(invalid, int(Status.INVALID_INPUT), jnp.asarray(found.status))
        found = jax.tree.map(lambda x: jnp.where(invalid, jnp.nan, x), found)
        return Abundances(found, status, found.quench_pressure)

    return map_checked(one, planets, chunk=8)


def abundances_by(
    chemistry: Chemistry, pressure: Number, temperature: Number, tio: bool, **planet: Number
) -> Abundances:
    """Check a user's input, and return the abundances that `chemistry` gives for each planet."""
    levels, values = checked_pressure(pressure), checked(temperatures=temperature, **planet)
    levels, given = levels.reshape(-1), values["temperatures"]
    values["temperatures"] = given if given.ndim else given + 0 * levels
    check_by_level("temperatures", values["temperatures"], levels)
    planet_shape(Gas(**values))
    return _solve(chemistry, checked_switch("tio", tio), levels, Gas(**values))


def equilibrium_abundances(
    pressure: Number,
    temperature: Number | Float[Array, "*planets levels"],
    *,
    metallicity: Number = 0.0,
    c_to_o: Number = 0.55,
    tio: bool = True,
) -> Abundances:
    """Return volume mixing ratios in chemical equilibrium.

    Condensates rain out, and graphite does not form. Outside the ranges below, the result's
    `status` has `Status.OUTSIDE_CHEMISTRY`.

    Args:
        pressure: Levels in bar.
        temperature: Temperatures in K, up to 6000 K, with the planets' axes first and the levels
            last.
        metallicity: [M/H] in dex from −2 to 2.5, relative to the solar abundances of Lodders,
            Palme & Gail 2009.
        c_to_o: The C/O ratio before rain-out, from 0.1 to 1.5. Changing it keeps the sum of carbon
            and oxygen fixed.
        tio: If False, TiO and VO are removed.

    Returns:
        An `Abundances`, which maps each formula to an array with the levels on its last axis.
    """
    return abundances_by(
        equilibrium, pressure, temperature, tio, metallicity=metallicity, c_to_o=c_to_o
    )
