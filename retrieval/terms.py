"""From a user's data set to its term in the likelihood, with every value checked."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
import numpyro.distributions as dist
from astropy import units
from scipy import linalg

import jaxpt
from jaxpt.arrays.bounds import BOUNDS, AnyArray
from jaxpt.arrays.inputs import Number, in_unit
from retrieval.data import Data, EclipseData, Instrument, ProfileData, SpectralData
from retrieval.files.bandpasses import bandpass, known_bandpass
from retrieval.files.cells import as_name
from retrieval.files.headings import PPM
from retrieval.noise import Covariance, Process
from retrieval.parameters import Parameter
from retrieval.problems import InputError, shown, suggestion


class Term(eqx.Module):
    """One data set as the likelihood sees it. The dictionaries mark the points of a parameter."""

    observed: AnyArray
    low: AnyArray
    high: AnyArray
    correlation: Process | Covariance | None
    offsets: dict[str, AnyArray]
    inflations: dict[str, AnyArray]
    name: str = eqx.field(static=True)
    kind: str = eqx.field(static=True)
    model_error: str | None = eqx.field(static=True)  # its parameter's name


class Prepared(NamedTuple):
    """A term, the parameters that it adds, and where its points are."""

    term: Term
    parameters: dict[str, Parameter]
    places: list[str]
    pressure: np.ndarray = np.empty(0)
    passbands: tuple[jaxpt.Passband, ...] = ()
    labels: tuple[str, ...] = ()


class _Points:
    """Converts and checks the columns of one data set, naming the point at fault."""

    def __init__(self, data: Data | SpectralData, field: str, unit: str) -> None:
        self.data, self.unit = data, unit
        self.size = np.size(getattr(data, field))
        if not self.size:
            raise InputError(f"{data.name}: there are no points")
        given = getattr(data, "places", None)
        self.places = list(given or (f"{data.name}, point {i}" for i in range(self.size)))
        self.observed = self.column(field, low=-np.inf if unit == "ppm" else 0)

    def column(
        self, field: str, unit: str | None = None, low: float = 0, gaps: bool = False
    ) -> np.ndarray:
        unit, value = unit or self.unit, getattr(self.data, field)
        if unit == "ppm" or "error" in field and isinstance(value, units.Quantity):
            # An error is a difference, so it takes no shift from °C.
            value, unit = _as_difference(field, value, PPM if unit == "ppm" else units.K), ""
        array = np.asarray(in_unit(f"{self.data.name}: {field}", value, unit, np.dtype(float)))
        if array.shape not in ((), (self.size,)):
            raise InputError(
                f"{self.data.name}: {field} has shape {array.shape}, for {self.size} points"
            )
        array = np.broadcast_to(array, self.size)
        good = np.isfinite(array) & (array > low) | gaps & np.isnan(array)
        self.require(good, field, array, "finite" + " and above 0" * (low == 0))
        return array

    def require(self, good: np.ndarray, field: str, values: np.ndarray, need: str) -> None:
        for i in np.flatnonzero(~good)[:1]:
            raise InputError(f"{self.places[i]}: {field} = {values[i]:g} must be {need}")


def _as_difference(field: str, value: Number, unit: units.UnitBase) -> Number:
    if not isinstance(value, units.Quantity):
        return value
    if value.unit == units.deg_C and unit == units.K:
        return value.value
    if not value.unit.is_equivalent(unit):
        raise InputError(f"{field} is in {value.unit}, which cannot be converted to {unit}")
    return value.to_value(unit)


def _allowance(
    data: ProfileData | SpectralData, coordinate: np.ndarray, prefix: str, typical: float
) -> tuple[Process | None, dict[str, Parameter]]:
    """The process for the model's own error, and its amplitude. `typical` centres the prior."""
    amplitude = data.model_error
    if amplitude is None:
        amplitude = dist.LogNormal(np.log(typical), 0.5) if typical else 0.0
    if not isinstance(amplitude, dist.Distribution) and amplitude == 0:
        return None, {}
    if not 0 < data.correlation_length < np.inf:
        raise InputError(
            f"{data.name}: correlation_length = {data.correlation_length} must be above 0"
        )
    return Process.along(coordinate, data.correlation_length), {f"{prefix}model_error": amplitude}


def _covariance(data: ProfileData, error: np.ndarray) -> tuple[Covariance, np.ndarray]:
    assert data.covariance is not None
    matrix = np.asarray(in_unit("covariance", data.covariance, "K2", np.dtype(float)))
    if matrix.shape != (error.size,) * 2:
        raise InputError(
            f"{data.name}: covariance has shape {matrix.shape}, for {error.size} points"
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-9 * np.abs(matrix).max()):
        raise InputError(f"{data.name}: covariance must be finite and symmetric")
    matrix = matrix + np.diag(error**2)
    try:
        cholesky = linalg.cholesky(matrix, lower=True)
    except linalg.LinAlgError as failure:
        raise InputError(f"{data.name}: covariance is not positive definite") from failure
    inverse = linalg.solve_triangular(cholesky, np.eye(error.size), lower=True)
    return Covariance(cholesky, (inverse**2).sum(0)), np.sqrt(np.diag(matrix))


def _profile(data: ProfileData, prefix: str) -> Prepared:
    points = _Points(data, "temperature", "K")
    pressure, bounds = points.column("pressure", "bar"), BOUNDS["pressure"]
    points.require(
        np.asarray(bounds.allows(pressure)), "pressure", pressure, f"{bounds}. Set pressure_range"
    )
    if data.error is not None and data.relative_error is not None:
        raise InputError(f"{data.name}: there are errors already, so remove relative_error")
    if data.relative_error is not None:
        relative = points.column("relative_error", "")
        points.require(relative < 1, "relative_error", relative, "a fraction: 2% is 0.02")
        error = relative * points.observed
    elif data.error is not None:
        error = points.column("error")
    elif data.covariance is None:
        raise InputError(f"{data.name}: there are no errors. Set relative_error, such as 0.02")
    else:
        error = np.zeros(points.size)

    correlation: Process | Covariance | None
    correlation, parameters = _allowance(
        data, np.log(pressure), prefix, 0.05 * (data.covariance is None)
    )
    if data.covariance is not None:
        if parameters:
            raise InputError(
                f"{data.name}: covariance takes the place of model_error, so give only one"
            )
        correlation, error = _covariance(data, error)
    term = Term(
        points.observed,
        error,
        error,
        correlation,
        {},
        {},
        data.name,
        "profile",
        next(iter(parameters), None),
    )
    return Prepared(term, parameters, points.places, pressure)


def _passbands(data: SpectralData, points: _Points, labels: np.ndarray) -> list[jaxpt.Passband]:
    passbands = []
    centres, halves = (
        points.column(field, "um", gaps=True) for field in ("wavelength", "half_width")
    )
    for place, label, centre, half in zip(
        points.places, labels.tolist(), centres, halves, strict=True
    ):
        curve = data.instruments.get(label, Instrument()).bandpass
        curve = curve or (bandpass(label) if known_bandpass(label) else None)
        if curve is None and np.isnan(centre):
            raise InputError(
                f"{place}: the band {shown(label)} is not known. Under this instrument's name in "
                "`instruments`, give a bandpass file, or set skip = true"
            )
        if curve is None and not half < centre:
            raise InputError(
                f"{place}: the bin needs a half width below its wavelength. Set half_width_um"
            )
        if curve and abs(centre - curve.centre) > 2 * curve.half_width:
            raise InputError(f"{place}: {centre:g} µm is not in the band {shown(label)}")
        passbands.append(curve or jaxpt.bins(centre, half)[0])
    return passbands


def _spectral(data: SpectralData, prefix: str, coarse: bool) -> Prepared:
    kind, field, unit = (
        ("eclipse", "depth", "ppm")
        if isinstance(data, EclipseData)
        else ("brightness", "temperature", "K")
    )
    points = _Points(data, field, unit)
    given = [
        name for name in ("error", "error_low", "error_high") if getattr(data, name) is not None
    ]
    if given not in (["error"], ["error_low", "error_high"]):
        raise InputError(f"{data.name}: give error, or both error_low and error_high")
    if np.shape(data.instrument) not in ((), (points.size,)):
        raise InputError(f"{data.name}: instrument needs one label, or one for each point")
    labels = np.broadcast_to(np.asarray(data.instrument, str), points.size)
    passbands = _passbands(data, points, labels)
    centres = np.log([passband.centre for passband in passbands])
    process, parameters = _allowance(data, centres, prefix, 0.03 * coarse)
    amplitude = next(iter(parameters), None)

    groups = [("", Instrument(data.offset, data.error_inflation), np.ones(points.size))]
    for label, settings in data.instruments.items():
        if label not in labels:
            hint = suggestion(label, sorted(set(labels.tolist())))
            raise InputError(f"{data.name}: no point has the instrument {shown(label)}. {hint}")
        groups.append((f"_{as_name(label)}", settings, (labels == label).astype(float)))
    offsets: dict[str, AnyArray] = {}
    inflations: dict[str, AnyArray] = {}
    for suffix, settings, mask in groups:
        wanted = (
            (f"offset_{unit}", settings.offset, offsets),
            ("error_inflation", settings.error_inflation, inflations),
        )
        for stem, parameter, masks in wanted:
            if parameter is not None:
                name = f"{prefix}{stem}{suffix}"
                if name in parameters:
                    raise InputError(f"{data.name}: two instruments would both be named {name}")
                parameters[name], masks[name] = (
                    _as_difference(name, parameter, PPM) if stem == "offset_ppm" else parameter,
                    mask,
                )
    low, high = points.column(given[0]), points.column(given[-1])
    term = Term(
        points.observed, low, high, process, offsets, inflations, data.name, kind, amplitude
    )
    return Prepared(
        term, parameters, points.places, passbands=tuple(passbands), labels=tuple(labels.tolist())
    )


def prepare(data: Data, prefix: str, coarse: bool) -> Prepared:
    """Check a data set. `prefix` goes before its parameters. `coarse`: a built-in opacity."""
    if isinstance(data, ProfileData):
        return _profile(data, prefix)
    if isinstance(data, SpectralData):
        return _spectral(data, prefix, coarse)
    points = _Points(data, "value", "K")
    error = points.column("error")
    return Prepared(
        Term(points.observed, error, error, None, {}, {}, data.name, "t_eff", None),
        {},
        points.places,
    )
