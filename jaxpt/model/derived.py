"""What a solved planet implies beyond its data: derived quantities, curves and finer spectra."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.parameters import Values
from jaxpt.constants import L_SUN, R_JUPITER, STEFAN_BOLTZMANN
from jaxpt.model.forward import Forward, PlanetState
from jaxpt.model.interior import InteriorModel
from jaxpt.model.levels import shared_out
from jaxpt.model.opacities import broadband
from jaxpt.model.settings import Settings
from jaxpt.model.views import Chord, Disc
from jaxpt.opacity import fitted
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.molecular import MERGED_POWER
from jaxpt.opacity.picket_fence import PicketFence
from jaxpt.transfer.circulation import Surface, Winds, Zones
from jaxpt.transfer.passbands import Passband, bins

_ORBIT_POWER = 15.0
_PROBES = {"disc": "photosphere", "chord": "limb"}
_SHOWN = (*fitted.GASES, "VO", "H-")  # These gases are shown, and any that the user names.


class Detail(NamedTuple):
    """The finer spectral bins and the bolometric opacity that plots and reports need."""

    disc: Disc | None = None  # the emission view, in finer bins across the data's range
    chord: Chord | None = None  # the transit view, in the same bins
    broadband: Opacity | None = None

    @classmethod
    def of(cls, settings: Settings, passbands: Sequence[Passband]) -> "Detail":
        """Return as much detail as the opacity allows, for data in these passbands."""
        if not settings.spectral:
            return cls()
        opacity = settings.absorption
        # A circulation model has eleven columns, so it uses wider bands. They give its flux to 0.1%
        # rms.
        power = _ORBIT_POWER if settings.layout.zones else MERGED_POWER
        detail = cls(broadband=broadband(opacity, settings.terms, power))
        if settings.channels:
            return detail
        try:
            fine = _fine_bins(np.array(opacity.edges), passbands)
            return detail._replace(
                disc=Disc.of(settings, fine) if "disc" in settings.views else None,
                chord=Chord.of(settings, fine) if "chord" in settings.views else None,
            )
        except ValueError:  # The table or the stellar spectrum has a gap between the data.
            return detail


def shown_gases(forward: Forward, named: Iterable[str]) -> list[str]:
    """Return the main absorbers that the model has, and any other gases that are named."""
    wanted = (*_SHOWN, *forward.column.constant_gases, *named)
    return [gas for gas in dict.fromkeys(wanted) if gas in forward.column.gases]


def _fine_bins(edges: np.ndarray, passbands: Sequence[Passband]) -> list[Passband]:
    low = max(min(x.centre - x.half_width for x in passbands), edges[0, 0])
    high = min(max(x.centre + x.half_width for x in passbands), edges[-1, 1])
    ends = edges[(edges[:, 1] > low) & (edges[:, 0] < high)].clip(low, high)
    if not 25 < len(ends) < 500:
        cuts = np.geomspace(low, high, 121)
        ends = np.transpose([cuts[:-1], cuts[1:]])
    return bins(ends.mean(1), np.diff(ends)[:, 0] / 2)


def _contributions(
    forward: Forward, state: PlanetState
) -> Iterator[tuple[str, str, Array, Array, Array]]:
    """Yield the contribution function of the first column of each view, and of its regions.

    Each follows the region's prefix and the view's name, and precedes the column's levels and
    temperatures.
    """
    where = forward.column.levels.where("radiative")
    pressure, temperature = state.columns.pressure, state.columns.profile.temperature
    seen = {"disc": (forward.disc, state.radiance), "chord": (forward.chord, state.limb)}
    for view, (model, light) in seen.items():
        if not (model and light):
            continue
        prefixes = ["", *(x.prefix for x in forward.layout.regions_in(view))]
        indices = np.arange(len(pressure))[forward.layout.columns_of(view)]
        bins = model.spectrograph
        for part, (prefix, i) in enumerate(zip(prefixes, indices, strict=False)):
            shares = light.contribution[part]
            shares = bins.mean(shares if view == "disc" else shares[bins.sampling.band])
            yield prefix, _PROBES[view], shares, pressure[i, where], temperature[i, where]


def _by_level(forward: Forward, state: PlanetState) -> dict[str, Array]:
    """Return the contribution function of each view, by (passband, radiative level).

    The keys are "photosphere", for the disc's first column, and "limb".
    """
    return {
        name: shared_out(shares, pressure, forward.column.levels.radiative)
        for prefix, name, shares, pressure, _ in _contributions(forward, state)
        if not prefix
    }


def _probed(forward: Forward, state: PlanetState) -> Values:
    """Return the temperature and the pressure that each view probes, and in each region.

    They are the means of T and of ln P under the contribution function of all its passbands.
    """
    found = {}
    for prefix, name, shares, pressure, temperature in _contributions(forward, state):
        weights = shares.sum(0) / shares.sum()
        found[f"{prefix}t_{name}"] = (weights * temperature).sum()
        found[f"{prefix}p_{name}"] = jnp.exp((weights * jnp.log(pressure)).sum())
    return found


def _gas_c_to_o(forward: Forward, atmosphere: PlanetState, probed: Values) -> Array | None:
    """Return the gas's C/O at the photosphere, or else where a transit or a measurement is."""
    column = forward.column
    if "p_photosphere" in probed:
        day = jax.tree.map(itemgetter(0), atmosphere.columns)
        return column.c_to_o_at(day, probed["p_photosphere"])
    pressure = probed["p_limb"] if "p_limb" in probed else jnp.min(column.levels.probed, initial=1)
    return column.c_to_o_at(forward.sampled(atmosphere), pressure)


def probed_quantities(forward: Forward, atmosphere: PlanetState) -> Values:
    """Return the quantities that depend on the levels that the data see, by name."""
    probed = _probed(forward, atmosphere)
    c_to_o = _gas_c_to_o(forward, atmosphere, probed)
    return probed if c_to_o is None else probed | {"gas_c_to_o": c_to_o}


def derived_quantities(
    forward: Forward, broadband: Opacity | None, atmosphere: PlanetState
) -> Values:
    """Return the other quantities that follow from the planet's state. They need no passbands."""
    system, budget, layout = atmosphere.system, atmosphere.budget, forward.layout
    surface, column = forward.surface(atmosphere), jax.tree.map(itemgetter(0), atmosphere.columns)
    derived: dict = budget._asdict() | {
        "t_eq": system.t_eq,
        "gravity": system.without_errors().gravity,
    }
    derived |= {"energy_scale": column.energy_scale, "p_rcb": column.profile.p_rcb}
    derived["p_quench"] = forward.sampled(atmosphere).p_quench
    if surface:
        shares = system.winds.hemispheres()
        derived["t_day"], derived["t_night"] = surface.t_eff(shares)
        redistribution, derived["elongation"] = shares[0], system.winds.elongation
    else:
        by_column = forward.on("disc", lambda _, part, __: part.redistribution, atmosphere)
        redistribution = (layout.shares(system, "disc") * by_column).sum()
    if budget.albedo is not None:
        derived["absorbed_f"] = (1 - budget.albedo) * redistribution
    if forward.bond_albedo:
        albedos = forward.reflected(forward.bond_albedo, atmosphere)
        derived["cloud_albedo"], derived["geometric_albedo"] = albedos
    if isinstance(broadband, PicketFence):
        derived["t_eff_emitted"] = budget.t_eff
    elif broadband:
        by_column = forward.on("disc", lambda model, *x: model.emitted(broadband, *x), atmosphere)
        derived["t_eff_emitted"] = (
            forward.over_surface(Surface.emitted, atmosphere, by_column)
            if surface
            else forward.disc_temperature(system, by_column)
        )
    t_eff = derived.get("t_eff_emitted", budget.t_eff)
    if all(x is not None for x in (system.distance, system.r_planet, t_eff)):
        area = 4 * math.pi * R_JUPITER**2 / L_SUN * system.r_planet**2
        derived["luminosity"] = area * STEFAN_BOLTZMANN * t_eff**4
    if forward.interior:
        interior = InteriorModel.of(forward.column.profile, system)
        derived |= interior.masses() | interior.heating()
    return {k: x for k, x in derived.items() if x is not None}


def vertical_curves(forward: Forward, atmosphere: PlanetState, gases: Sequence[str]) -> Values:
    """Return the temperatures, the cloud, some gases and the contribution function, by level."""
    column_model = forward.column
    column = forward.sampled(atmosphere)
    plotted = column_model.levels.where("plotted")
    curves = {x: getattr(column.profile, x)[plotted] for x in ("temperature", "convective")}
    if shares := _by_level(forward, atmosphere):
        curves["contribution"] = next(iter(shares.values()))
    if atmosphere.albedos:
        curves["geometric_albedo"] = atmosphere.albedos.geometric
    cloud = atmosphere.system.cloud
    if cloud.log10_cloud_kappa is not None or cloud.log10_cloud_pressure is not None:
        pressure = jnp.asarray(column_model.levels.plotted)
        curves["cloud_depth"] = cloud.depth(pressure, atmosphere.system.gravity) + cloud.deck_depth(
            pressure
        )
    if zones := forward.layout.zones:
        temperatures = atmosphere.columns.profile.temperature[:, plotted]
        curves["day_temperature"] = temperatures[0]
        curves["night_temperature"] = temperatures[zones.day]
    if count := len(forward.layout.regions):
        temperatures = atmosphere.columns.profile.temperature[:, plotted]
        curves["region_temperature"] = temperatures[1 : 1 + count]
    if column.mixing_ratios is not None:
        ratios = column_model.gases_at(column, column_model.levels.chemical)
        rows = np.array([column_model.gases.index(gas) for gas in gases])
        curves["mixing_ratio"] = ratios[rows].astype(jnp.float32)
    return curves


def temperature_map(
    values: Mapping[str, float], longitude: np.ndarray, latitude: np.ndarray
) -> Array:
    """Return T_eff in K by (latitude, longitude), which are in degrees.

    `values` has `t_int`, `t_mu` and the parameters of the circulation, and may have others.
    """
    names = {*Winds._fields, "t_int", "t_mu"} & values.keys()
    return _temperature_map({name: float(values[name]) for name in names}, longitude, latitude)


@jax.jit
def _temperature_map(values: dict, longitude: np.ndarray, latitude: np.ndarray) -> Array:
    circulation = Winds(**{name: values[name] for name in Winds._fields if name in values})
    east = jnp.deg2rad(longitude - circulation.offset_deg)
    absorbed = circulation.absorbed(east[None], jnp.cos(jnp.deg2rad(latitude))[:, None])
    return Surface(circulation, Zones(0, 0), values["t_int"], values["t_mu"]).t_eff(absorbed)
