"""Fluxes at the Earth, of imaged planets and brown dwarfs."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
from astropy import units
from astropy.table import QTable
from jaxtyping import Array

import jaxpt
from jaxpt.arrays.inputs import Number
from jaxpt.constants import LIGHT_SPEED, PARSEC, R_JUPITER
from jaxpt.emission.planck import planck_exponent, planck_slope
from retrieval.data.base import Context, Observations, Term
from retrieval.data.points import Points
from retrieval.data.spectral import SpectralData, SpectralSection
from retrieval.errors import InputError
from retrieval.files.bandpasses import bandpass, known_bandpass
from retrieval.files.observations import (
    ColumnNames,
    printed_as,
    read_spectrum,
    spectral_roles,
)
from retrieval.files.text import PathLike
from retrieval.forward.atmosphere import Atmosphere, Forward
from retrieval.problem.parameters import Parameter
from retrieval.problem.sections import Files

_PER_WAVELENGTH, _PER_FREQUENCY = units.Unit("W/(m2 um)"), units.Unit("W/(m2 Hz)")
_ROLES = spectral_roles(
    "flux", _PER_WAVELENGTH, "f fl flux_density f_lambda flam fλ f_nu fnu fν", _PER_FREQUENCY
)
_FIELDS = ("flux", "error", "error_low", "error_high")


def _pivot(passband: jaxpt.Passband) -> float:
    """The wavelength at which a photon counter's mean F_ν and mean F_λ convert exactly."""
    nodes, weights = passband.fine_nodes(np.empty(0))
    return np.sqrt((weights @ nodes) / (weights @ (1 / nodes)))


def _per_wavelength(value: Number | None, pivots: np.ndarray) -> Number | None:
    if isinstance(value, units.Quantity) and value.unit.is_equivalent(_PER_FREQUENCY):
        return value.to_value(_PER_FREQUENCY) * (1e6 * LIGHT_SPEED) / pivots**2 * _PER_WAVELENGTH
    return value


def read_flux(
    path: PathLike, columns: ColumnNames = None, wavelength_range: Sequence[float] | None = None
) -> QTable:
    """Fluxes in W/m²/µm, as `read_eclipse` gives depths. The file may hold F_λ or F_ν."""
    table = read_spectrum(path, _ROLES, columns, wavelength_range)
    pivots = table["wavelength"].value.copy()
    for row, (label, half) in enumerate(
        zip(table["instrument"], table["half_width"].value, strict=True)
    ):
        if known_bandpass(label, only_photometric=np.isfinite(half)):
            pivots[row] = _pivot(bandpass(label))
    for name in ("flux", "error_low", "error_high"):
        table[name] = _per_wavelength(table[name], pivots)
    return table


class _Section(SpectralSection):
    kind: Literal["flux"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class FluxData(SpectralData):
    """Fluxes at the Earth. `flux` and its errors are in W/m²/µm, or Quantities of F_λ or F_ν.

    Points that are finer than the opacity are binned to its bands, and need no widths. The model's
    error is correlated over about one band: a dwarf's windows are each wrong in their own way, and
    a smoother allowance takes that up by making the whole spectrum too bright.
    """

    flux: Number
    name: str = "flux"
    correlation_length: float = 0.03

    kind, field, unit, section, needs_star = "flux", "flux", "W/(m2 um)", _Section, False
    label, printed = "Flux (W/m²/µm)", printed_as("flux", "W_m2_um")
    read = staticmethod(read_flux)
    remark = (
        "Real L dwarfs and most young planets, from about 1300 to 2200 K, are cloudy. A clear or "
        "grey model of one gives a wrong T_int and radius, though their luminosity holds. For the "
        "T dwarf GJ 570D, our T_int is 10 to 25% above published fits, and our radius too small."
    )

    @classmethod
    def table_of(cls, section: SpectralSection, files: Files) -> QTable:
        """In the file's own kind of flux, since the passbands are not all known yet."""
        return read_spectrum(files(section.file), _ROLES, section.columns, section.wavelength_range)

    def uses(self, given: Mapping[str, Parameter], has_star: bool) -> dict[str, str | None]:
        """The size of the disc on the sky."""
        return {"r_planet": "fluxes need it", "distance": "fluxes need it", "dilution": None}

    def prepare(self, context: Context) -> Observations:
        """Convert to F_λ, bin, and make the term."""
        if self.offset is not None or any(x.offset is not None for x in self.instruments.values()):
            raise InputError(f"{self.name}: fluxes take no offset")
        size = np.size(self.flux)
        data = dataclasses.replace(self, half_width=_widths(self, self.located(), context.edges))
        passbands = data.passbands(data.located())
        pivots = np.array([_pivot(passband) for passband in passbands])
        converted: dict = {x: _per_wavelength(getattr(self, x), pivots) for x in _FIELDS}
        data = _binned(dataclasses.replace(data, **converted), passbands, context.edges)
        note = f"{size} fluxes were finer than the opacity, and are binned to {np.size(data.flux)}."
        return SpectralData.prepare(data, context)._replace(
            notes=(note,) * (np.size(data.flux) < size)
        )

    @staticmethod
    def predict(forward: Forward, atmosphere: Atmosphere, term: Term) -> tuple[Array, Array]:
        """In W/m²/µm, weighted as a photon counter does."""
        system = atmosphere.system
        assert forward.disc and system.r_planet is not None and system.distance is not None
        size = (system.r_planet / system.distance * (R_JUPITER / PARSEC)) ** 2
        flux = forward.disc_flux(atmosphere, term.where, photons=True)
        value = size * system.emitting_share * flux
        wavelength = jnp.asarray(forward.disc.spectrograph.wavelength)[term.where]
        exponent = planck_exponent(wavelength, forward.disc_flux(atmosphere, term.where))
        return value, value * planck_slope(exponent)


def _band_of(wavelength: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The opacity's band at each wavelength, and its width."""
    band = np.clip(np.searchsorted(edges[:, 0], wavelength) - 1, 0, None)
    return band, np.diff(edges)[band, 0]


def _widths(data: FluxData, points: Points, edges: np.ndarray) -> np.ndarray:
    """The half widths, with those that are missing from a densely sampled spectrum filled in."""
    centres, halves = (
        points.column(x, "um", gaps=True).copy() for x in ("wavelength", "half_width")
    )
    labels = data.labels(points.size)
    for label in set(labels.tolist()):
        rows = np.flatnonzero((labels == label) & np.isnan(halves) & np.isfinite(centres))
        rows = rows[np.argsort(centres[rows])]
        if rows.size > 10 and not data.curve(label, has_width=True):
            steps = np.diff(centres[rows])
            spacing = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
            if np.median(spacing / _band_of(centres[rows], edges)[1]) < 1:
                halves[rows] = np.maximum(spacing, 1e-9) / 2
    return halves


def _binned(data: FluxData, passbands: list[jaxpt.Passband], edges: np.ndarray) -> FluxData:
    """With each instrument's bins joined where several lie in one band, weighted by width."""
    points = Points(data, "flux", data.unit, signed=True)
    (low, high), labels = data.error_bars(points), data.labels(points.size).tolist()
    centres, halves = np.transpose([(x.centre, x.half_width) for x in passbands])
    band, widths = _band_of(centres, edges)
    # A band wider than this has a continuum that changes across it, which the data do measure.
    part = np.where(widths > 0.25 * centres, np.log(centres) // 0.05, 0)
    groups: dict[object, list[int]] = {}
    for row, label in enumerate(labels):
        fine = 3 * halves[row] < widths[row] and passbands[row].wavelength.size == 2
        groups.setdefault((label, band[row], part[row]) if fine else row, []).append(row)
    if len(groups) == points.size:
        return data
    rows = []
    for i in groups.values():
        share = halves[i] / halves[i].sum()
        start, end = (centres - halves)[i].min(), (centres + halves)[i].max()
        errors = (np.linalg.norm(share * side[i]) for side in (low, high))
        rows.append(((start + end) / 2, (end - start) / 2, share @ points.observed[i], *errors))
    names = ("wavelength", "half_width", "flux", "error_low", "error_high")
    columns: dict = dict(zip(names, np.transpose(rows), strict=True))
    firsts = [i[0] for i in groups.values()]
    return dataclasses.replace(
        data,
        **columns,
        error=None,
        instrument=[labels[i] for i in firsts],
        places=[points.places[i] for i in firsts],
    )


KIND = FluxData
