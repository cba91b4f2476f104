"""The derived quantities, profiles and spectra that a result keeps for each draw.

They are computed from the atmospheric columns that the likelihood has already solved.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import SECTIONS, Values
from jaxpt.model import Detail, PlanetState, probed_quantities, shown_gases, vertical_curves
from retrieval.data import kind_of
from retrieval.data.base import Term
from retrieval.problem.model import Model

# A result computes these quantities unless they are fixed, and its summary lists them in this
# order.
DERIVED: tuple[str, ...] = ("t_eq", "gravity", "albedo", "cloud_albedo", "geometric_albedo")
DERIVED += ("mass", "core_mass", "elongation")
DERIVED += tuple(name for name in SECTIONS["derived"] if name not in DERIVED)

PHASES = np.linspace(0, 1, 49)  # the orbital phases of the light curves that a result keeps


def gases_of_result(model: Model) -> list[str]:
    """Return the gases whose mixing ratios a result keeps."""
    return shown_gases(model.forward, (term.subject for term in model.terms))


def unreported(model: Model) -> set[str]:
    """Return those derived quantities that are fixed, or on which the data do not bear."""
    unseen = {*model.fixed}
    if not any(term.kind == "eclipse" for term in model.terms):
        unseen.add("absorbed_f")
    scales = {term.calibration for term in model.terms if term.kind == "flux"}
    if scales and "absolute" not in scales:
        unseen.add("luminosity")
    return unseen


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


def _phase_curves(model: Model, values: Values, atmosphere: PlanetState) -> Array:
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
    mean, change = kind_of("phase_curve").predict(model.forward, atmosphere, term)
    return (mean + values["brightness_error"] * change).reshape(count, -1)


class Draw(NamedTuple):
    """What a result keeps of one draw, and which depends on the data's points."""

    values: Values
    status: Array
    points: Values
    curves: Values


class Request(NamedTuple):
    """The options for describing one draw."""

    key: Array | np.ndarray  # the random key for its simulated data
    spectra: Array | np.ndarray  # whether its finer spectra are kept
    without: Array | np.ndarray  # the index of a gas to make transparent in those spectra, or −1


def describe(
    model: Model,
    detail: Detail,
    values: Values,
    atmosphere: PlanetState,
    signal: Array,
    request: Request,
) -> Draw:
    """Return the `Draw` for all the parameters' values, and the state and signal that they give."""
    curves = vertical_curves(model.forward, atmosphere, gases_of_result(model))
    if detail.disc or detail.chord:
        spectra = jax.jit(functools.partial(_fine_spectra, model, detail, atmosphere))
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(spectra, request.without))
        curves |= jax.lax.cond(request.spectra, spectra, lambda _: blank, request.without)
    if any(term.phase is not None for term in model.terms):
        curves["light_curve"] = _phase_curves(model, values, atmosphere).astype(jnp.float32)
    noises = model.noises_about(values, signal)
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
        values=probed_quantities(model.forward, atmosphere),
        status=atmosphere.status,
        points={name: jnp.concatenate(parts) for name, parts in points.items()},
        curves=curves,
    )
