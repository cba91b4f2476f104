"""A data set that has not been observed: its bins or filters, and perhaps its errors."""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy.table import QTable

from jaxpt import Passband
from jaxpt.arrays import Number, check_choice
from retrieval.data import KINDS, kind_of
from retrieval.data.binning import sample_widths
from retrieval.data.instruments import Instrument
from retrieval.data.spectral import SpectralData
from retrieval.errors import InputError
from retrieval.files.bandpasses import bandpass
from retrieval.files.observations import ColumnNames, read_bins
from retrieval.files.pandexo import read_pandexo
from retrieval.files.text import PathLike, existing_file

Bins: TypeAlias = PathLike | Sequence[Passband | str]
"""A file of bins or filters, or a list of `Passband`s and names of filters."""

NAME = "proposed"
_USUAL_PHASES = (np.arange(16) + 0.5) / 16


def spectral_kind(kind: str) -> type[SpectralData]:
    """Return the class of a kind of spectrum."""
    kinds = {x: found for x in KINDS if issubclass(found := kind_of(x), SpectralData)}
    check_choice("kind", kind, kinds)
    return kinds[kind]


def _from_file(path: PathLike, kind: type[SpectralData], columns: ColumnNames) -> QTable:
    if columns or (simulation := read_pandexo(existing_file(path))) is None:
        return read_bins(path, columns, kind.roles)
    if kind.unit != "ppm" or simulation.kind not in (
        None,
        kind.kind.replace("phase_curve", "eclipse"),
    ):
        stated = simulation.kind or "a transit or an eclipse"
        raise InputError(f"{path} is PandExo's simulation of {stated}, and not of {kind.kind}")
    wavelength, count = simulation.wavelength, simulation.wavelength.size
    rows = {"wavelength": wavelength, "half_width": sample_widths(wavelength, spectrum=True)}
    table = QTable(rows | {"instrument": [""] * count, "error": simulation.error})
    table["place"] = [f"{path}, bin {i + 1}" for i in range(count)]
    return table[np.isfinite(simulation.error)]


def _is_top_hat(band: Passband) -> bool:
    return band.wavelength.size == 2 and band.response[0] == band.response[1]


def _from_list(bands: Sequence[Passband | str]) -> tuple[QTable, dict[str, Instrument]]:
    if not len(bands) or not all(isinstance(x, Passband | str) for x in bands):
        raise InputError("bins must be a file, or a list of Passbands and names of filters")
    rows, instruments = [], dict[str, Instrument]()
    for number, band in enumerate(bands, 1):
        label = band if isinstance(band, str) else "" if _is_top_hat(band) else f"filter {number}"
        curve = bandpass(band) if isinstance(band, str) else band
        instruments |= {label: Instrument(bandpass=curve)} if label else {}
        rows.append((curve.centre, curve.half_width, label, f"bin {number}"))
    return QTable(rows=rows, names=("wavelength", "half_width", "instrument", "place")), instruments


class Proposal(NamedTuple):
    """The bins of an observation, with a row for each point. `rows` may have a column `error`."""

    kind: type[SpectralData]
    rows: QTable
    instruments: Mapping[str, Instrument]

    @classmethod
    def of(
        cls,
        kind: str,
        bins: Bins,
        columns: ColumnNames = None,
        phases: Number | None = None,
        error: Number | None = None,
    ) -> "Proposal":
        """Read the bins, and for a phase curve repeat them at each phase."""
        data_class, instruments = spectral_kind(kind), dict[str, Instrument]()
        if isinstance(bins, str | os.PathLike):
            rows = _from_file(bins, data_class, columns)
        else:
            rows, instruments = _from_list(bins)
        if error is not None:
            if np.size(error) not in (1, len(rows)):
                raise InputError(f"there are {np.size(error)} errors for {len(rows)} bins")
            rows["error"] = error * np.ones(len(rows))
        if kind == "phase_curve":
            if rows["wavelength", "half_width", "instrument"].to_pandas().duplicated().any():
                raise InputError("a bin is listed twice. List each once, and give the phases apart")
            when = np.ravel(_USUAL_PHASES if phases is None else phases).astype(float)
            count, rows = len(rows), rows[np.tile(np.arange(len(rows)), when.size)]
            rows["phase"] = np.repeat(when, count)
        elif phases is not None:
            raise InputError(f'phases go with the kind "phase_curve", and not with "{kind}"')
        return cls(data_class, rows, instruments)

    def as_data(self, typical: Mapping[str, float], **settings: object) -> SpectralData:
        """Return a data set with these points, whose values are placeholders."""
        value = self.kind.placeholder(typical)
        names = {"wavelength", "half_width", "error", "phase"} & {*self.rows.colnames}
        arguments: dict = {self.kind.field: np.full(len(self.rows), value), "error": value}
        arguments |= {name: np.asanyarray(self.rows[name], float) for name in names}
        arguments |= settings
        return self.kind(
            name=NAME,
            instrument=self.rows["instrument"].tolist(),
            instruments=self.instruments,
            places=self.rows["place"].tolist(),
            **arguments,
        )
