"""The derived quantities, profiles and spectra that a result keeps for each draw.

They are computed from the atmospheric columns that the likelihood has already solved.
"""

import dataclasses
import functools
import math
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxpt
from jaxpt.constants import L_SUN, R_JUPITER, STEFAN_BOLTZMANN
from jaxpt.toolkit import (
    SECTIONS,
    Chord,
    Disc,
    InteriorModel,
    Opacity,
    PicketFence,
    PlanetState,
    Surface,
    Values,
    broadband,
    fitted,
)
from retrieval.data import kind_of
from retrieval.data.base import Term
from retrieval.model.assembly import Retrieval
from retrieval.model.evaluation import Evaluation, map_block
from retrieval.model.likelihood import Model

# A result computes these quantities unless they are fixed, and its summary lists them in this
# order.
DERIVED: tuple[str, ...] = ("t_eq", "gravity", "albedo", "cloud_albedo", "geometric_albedo")
DERIVED += ("mass", "core_mass", "elongation")
DERIVED += tuple(name for name in SECTIONS["derived"] if name not in DERIVED)

_ORBIT_POWER = 15.0
PHASES = np.linspace(0, 1, 49)  # the orbital phases of the light curves that a result keeps
_SHOWN = (*fitted.GASES, "VO", "H-")  # A result keeps these gases, and any that the user names.


class Detail(NamedTuple):
    """The finer spectral bins and the bolometric opacity that plots and reports need."""

    disc: Disc | None = None  # the emission view, in finer bins across the data's range
    chord: Chord | None = None  # the transit view, in the same bins
    broadband: Opacity | None = None

    @classmethod
    def of(cls, retrieval: Retrieval) -> "Detail":
        """Return as much detail as the retrieval's opacity allows."""
        opacity, emission = retrieval.opacity, retrieval.emission
        if opacity is None:
            return cls()
        # A circulation model has eleven columns, so it uses wider bands. They give its flux to 0.1%
        # rms.
        wider = [_ORBIT_POWER] if retrieval.model.forward.layout.zones else []
        detail = cls(broadband=broadband(opacity, emission.terms, *wider))
        if emission.channels:
            return detail
        try:
            bins = _fine_bins(np.array(opacity.edges), retrieval.passbands)
            forward = retrieval.model.forward
            return detail._replace(
                disc=forward.disc and Disc.build(opacity, bins, emission.starlight),
                chord=forward.chord and Chord.build(opacity, bins, str(emission.star_model)),
            )
        except ValueError:  # The table or the stellar spectrum has a gap between the data.
            return detail


def _fine_bins(edges: np.ndarray, passbands: list[jaxpt.Passband]) -> list[jaxpt.Passband]:
    low = max(min(x.centre - x.half_width for x in passbands), edges[0, 0])
    high = min(max(x.centre + x.half_width for x in passbands), edges[-1, 1])
    ends = edges[(edges[:, 1] > low) & (edges[:, 0] < high)].clip(low, high)
    if not 25 < len(ends) < 500:
        cuts = np.geomspace(low, high, 121)
        ends = np.transpose([cuts[:-1], cuts[1:]])
    return jaxpt.bins(ends.mean(1), np.diff(ends)[:, 0] / 2)


def shown_gases(model: Model) -> list[str]:
    """Return the gases whose mixing ratios a result keeps."""
    column = model.forward.column
    named = (*_SHOWN, *column.constant_gases, *(term.subject for term in model.terms))
    return [gas for gas in dict.fromkeys(named) if gas in column.gases]


def _gas_c_to_o(model: Model, atmosphere: PlanetState, probed: Values) -> Array | None:
    """Return the gas's C/O at the photosphere, or else where a transit or a measurement is."""
    column = model.forward.column
    if "p_photosphere" in probed:
        day = jax.tree.map(itemgetter(0), atmosphere.columns)
        return column.c_to_o_at(day, probed["p_photosphere"])
    pressure = probed["p_limb"] if "p_limb" in probed else jnp.min(column.levels.probed, initial=1)
    return column.c_to_o_at(atmosphere.column, pressure)


def _derived(model: Model, detail: Detail, atmosphere: PlanetState) -> Values:
    forward, system = model.forward, atmosphere.system
    budget = atmosphere.budget.diluted(system.dilution)
    surface, column = forward.surface(atmosphere), jax.tree.map(itemgetter(0), atmosphere.columns)
    derived: dict = budget._asdict() | {
        "t_eq": system.t_eq,
        "gravity": system.without_errors().gravity,
    }
    derived |= {"energy_scale": column.energy_scale, "p_rcb": column.profile.p_rcb}
    derived["p_quench"] = atmosphere.column.p_quench if forward.layout.limb else column.p_quench
    derived |= forward.probed(atmosphere)
    derived["gas_c_to_o"] = _gas_c_to_o(model, atmosphere, derived)
    redistribution = system.dilution * system.redistribution
    if surface:
        shares = system.winds.hemispheres()
        derived["t_day"], derived["t_night"] = surface.t_eff(shares)
        redistribution, derived["elongation"] = shares[0], system.winds.elongation
    if budget.albedo is not None and any(term.kind == "eclipse" for term in model.terms):
        derived["absorbed_f"] = (1 - budget.albedo) * redistribution
    if forward.bond_albedo:
        day = forward.one_column(atmosphere, forward.layout.reflecting)
        derived["cloud_albedo"], derived["geometric_albedo"] = forward.bond_albedo(*day)
    if isinstance(detail.broadband, PicketFence):
        derived["t_eff_emitted"] = budget.t_eff
    elif detail.broadband:
        emitted = functools.partial(forward.column.emitted, detail.broadband)
        by_column = forward.on_disc(emitted, atmosphere)
        derived["t_eff_emitted"] = (
            forward.over_surface(Surface.emitted, atmosphere, by_column)
            if surface
            else by_column[0] * system.dilution**0.25
        )
    scales = {term.calibration for term in model.terms if term.kind == "flux"} or {"absolute"}
    t_eff = derived.get("t_eff_emitted", budget.t_eff)
    if "absolute" in scales and all(
        x is not None for x in (system.distance, system.r_planet, t_eff)
    ):
        area = 4 * math.pi * R_JUPITER**2 / L_SUN * system.r_planet**2
        derived["luminosity"] = area * STEFAN_BOLTZMANN * t_eff**4
    if forward.interior:
        interior = InteriorModel.of(forward.column.profile, system)
        derived |= interior.masses() | interior.heating()
    return {k: x for k, x in derived.items() if x is not None and k not in model.fixed}


def _fine_spectra(model: Model, detail: Detail, atmosphere: PlanetState, without: Array) -> Values:
    """Return each kind of spectrum in the finer bins, with the gas at index `without` transparent.

    That gas still counts towards the mean molecular weight. Otherwise a heavy gas would seem to
    affect a transit at every wavelength.
    """
    column = model.forward.column
    transparent = jnp.arange(len(column.gases)) == without
    if column.transparent is not None:
        transparent |= column.transparent
    column = dataclasses.replace(column, transparent=transparent)
    forward = dataclasses.replace(
        model.forward, column=column, disc=detail.disc, chord=detail.chord
    )
    fine = forward.observe(atmosphere)
    view = detail.disc or detail.chord
    assert view
    everywhere = Term(observed=view.spectrograph.wavelength, low=np.empty(0), high=np.empty(0))
    kinds = sorted(
        {
            term.kind
            for term in model.terms
            if kind_of(term.kind).panel == "spectrum" and term.calibration == "absolute"
        }
    )
    spectra = {kind: kind_of(kind).predict(forward, fine, everywhere)[0] for kind in kinds}
    if detail.disc:
        spectra["brightness_temperature"] = view.spectrograph.brightness(forward.disc_flux(fine))
    return spectra


def _phase_curves(model: Model, found: Evaluation) -> Array:
    """Return the model's phase curve in each of the disc's passbands, at `PHASES`."""
    assert model.forward.disc
    count = len(model.forward.disc.spectrograph.wavelength)
    passband, phase = (x.ravel() for x in np.meshgrid(np.arange(count), PHASES, indexing="ij"))
    term = Term(
        observed=phase,
        low=phase,
        high=phase,
        passband=passband,
        phase=phase,
        phase_count=PHASES.size,
    )
    mean, change = kind_of("phase_curve").predict(model.forward, found.atmosphere, term)
    return (mean + model.completed(found.free)["brightness_error"] * change).reshape(count, -1)


def _curves(model: Model, atmosphere: PlanetState) -> Values:
    forward, column_model = model.forward, model.forward.column
    column = jax.tree.map(itemgetter(-1 if forward.layout.limb else 0), atmosphere.columns)
    plotted = column_model.levels.where("plotted")
    curves = {x: getattr(column.profile, x)[plotted] for x in ("temperature", "convective")}
    if shares := forward.contributions(atmosphere):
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
    if column.mixing_ratios is not None:
        ratios = column_model.gases_at(column, column_model.levels.chemical)
        rows = np.array([column_model.gases.index(gas) for gas in shown_gases(model)])
        curves["mixing_ratio"] = ratios[rows].astype(jnp.float32)
    return curves


class Draw(NamedTuple):
    """Everything that a result keeps of one draw."""

    values: Values
    log_prior: Values
    status: Array
    points: Values
    curves: Values


class Request(NamedTuple):
    """The options for describing one draw."""

    key: Array | np.ndarray  # the random key for its simulated data
    spectra: Array | np.ndarray  # whether its finer spectra are kept
    without: Array | np.ndarray  # the index of a gas to make transparent in those spectra, or −1


def _describe(model: Model, detail: Detail, found: Evaluation, request: Request) -> Draw:
    free, atmosphere = found.free, found.atmosphere
    curves = _curves(model, atmosphere)
    if detail.disc or detail.chord:
        spectra = jax.jit(functools.partial(_fine_spectra, model, detail, atmosphere))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(spectra, request.without))
        curves |= jax.lax.cond(request.spectra, spectra, lambda _: blank, request.without)
    if any(term.phase is not None for term in model.terms):
        curves["light_curve"] = _phase_curves(model, found).astype(jnp.float32)
    noises = model.noises_about(free, found.signal)
    keys = jax.random.split(request.key, len(noises))
    points = {
        "model": [noise.loc for noise in noises],
        "log_likelihood": [
            x.pointwise(t.observed) for x, t in zip(noises, model.terms, strict=True)
        ],
        "model_error_term": [
            x.smooth_error(t.observed) for x, t in zip(noises, model.terms, strict=True)
        ],
        "simulated": [noise.sample(key) for noise, key in zip(noises, keys, strict=True)],
    }
    return Draw(
        values=_derived(model, detail, atmosphere) | free,
        log_prior={name: model.priors[name].log_prob(value) for name, value in free.items()},
        status=atmosphere.status,
        points={name: jnp.concatenate(parts) for name, parts in points.items()},
        curves=curves,
    )


def describe_block(
    model: Model, detail: Detail, found: Evaluation, requests: Request, count: Array
) -> Draw:
    """Return the `Draw` for each of the first `count` rows of a block from the `Evaluator`."""
    describe = functools.partial(_describe, model, detail)
    return map_block(
        describe,
        (found, requests),
        count,
        heavy=bool(model.forward.disc or model.forward.chord or model.forward.interior),
    )
