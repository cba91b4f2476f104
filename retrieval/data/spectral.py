"""What all kinds of spectrum have in common: bins, bands, instruments and their calibration."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
from astropy.table import QTable

import jaxpt
from jaxpt import Passband
from jaxpt.arrays.bounds import AnyArray
from jaxpt.arrays.inputs import Number
from retrieval.data.base import Context, Data, Findings, Observations, Term
from retrieval.data.points import FileSection, Points, allowance, as_difference
from retrieval.errors import InputError, shown, suggestion, warn
from retrieval.files.bandpasses import bandpass, known_bandpass, read_bandpass
from retrieval.files.cells import as_name
from retrieval.files.headings import PPM
from retrieval.problem.parameters import Parameter
from retrieval.problem.sections import Files, Names, Positive, Range, Section, Value, parameter


class _Calibration(Section):
    offset_ppm: Value | None = None
    offset_K: Value | None = None
    error_inflation: Value | None = None


class InstrumentSection(_Calibration):
    """The keys of one instrument."""

    bandpass: str | None = None
    bandpass_columns: Names = None
    half_width_um: Positive | None = None
    skip: bool = False


class SpectralSection(FileSection, _Calibration):
    """The keys of any spectrum."""

    wavelength_range: Range | None = None
    half_width_um: Positive | None = None
    instruments: dict[str, InstrumentSection] = {}


class Instrument(NamedTuple):
    """What is particular to the points of one instrument.

    Attributes:
        offset: Added to the model's values, in ppm or K.
        error_inflation: Multiplies the errors.
        bandpass: The filter curve, for a photometric band that is not known by name.
        half_width: In µm, for its points that have none.
    """

    offset: Parameter | None = None
    error_inflation: Parameter | None = None
    bandpass: Passband | None = None
    half_width: float | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class SpectralData(Data):
    """What all spectra have in common.

    Attributes:
        wavelength: The centres of the bins in µm.
        half_width: In µm. Neither is needed, and NaN will do, where the instrument is a bandpass.
        error: Standard deviations, in the unit of the values.
        error_low: With `error_high`, in place of `error`.
        instrument: A label for each point. One such as "IRAC1" or "2MASS_Ks" selects that band.
        instruments: Settings by label.
        offset: Added to the model's values for all points, in ppm or K.
        error_inflation: Multiplies all errors.
        model_error: The model's own error, as a fraction of the brightness temperature: a number
            or a prior. None: fitted with the built-in opacities, and 0 with tables.
        correlation_length: Of the model's error, in units of ln λ.
        name: Tells several data sets apart in the results.
        places: For each point, where it came from, to name it in messages.
    """

    wavelength: Number = float("nan")
    half_width: Number = float("nan")
    error: Number | None = None
    error_low: Number | None = None
    error_high: Number | None = None
    instrument: str | Sequence[str] = ""
    instruments: Mapping[str, Instrument] = dataclasses.field(default_factory=dict)
    offset: Parameter | None = None
    error_inflation: Parameter | None = None
    model_error: Parameter | None = None
    correlation_length: float = 0.1
    name: str
    places: Sequence[str] | None = None

    field: ClassVar[str]  # that holds the values
    signed: ClassVar[bool] = True  # whether noise can take them below zero
    view, panel = "disc", "spectrum"

    @classmethod
    def table_of(cls, section: SpectralSection, files: Files) -> QTable:
        """The rows of its file."""
        assert cls.read
        return cls.read(files(section.file), section.columns, section.wavelength_range)

    @classmethod
    def from_section(cls, section: SpectralSection, files: Files) -> Self:
        """From its file."""
        table = _without_skipped(section, cls.table_of(section, files))
        errors = {name: table[name] for name in ("error_low", "error_high")}
        if np.isnan(errors["error_low"]).all() == (section.relative_error is None):
            advice = "errors already, so remove" if section.relative_error else "no errors, so set"
            raise InputError(f"{section.file}: there are {advice} relative_error")
        if section.relative_error:
            errors = {"error": section.relative_error * np.abs(table[cls.field])}
        instruments = {
            label: Instrument(
                bandpass=_bandpass(x, files),
                half_width=x.half_width_um,
                **_calibration(x, cls),
            )
            for label, x in section.instruments.items()
            if not x.skip
        }
        widths = [
            instruments.get(label, Instrument()).half_width or section.half_width_um or np.nan
            for label in table["instrument"].tolist()
        ]
        return cls(
            wavelength=table["wavelength"],
            half_width=np.where(np.isnan(table["half_width"]), widths, table["half_width"].value),
            instrument=table["instrument"].tolist(),
            instruments=instruments,
            **{name: table[name] for name in (cls.field, "phase") if name in table.colnames},
            **errors,
            **_calibration(section, cls),
            **section.options(table),
        )

    def located(self) -> Points:
        """The points, for their places alone: their values may not be in our unit yet."""
        ones: dict = {self.field: np.ones(np.size(getattr(self, self.field)))}
        return Points(dataclasses.replace(self, **ones), self.field, self.unit)

    def labels(self, size: int) -> np.ndarray:
        """Each point's instrument."""
        if np.shape(self.instrument) not in ((), (size,)):
            raise InputError(f"{self.name}: instrument needs one label, or one for each point")
        return np.broadcast_to(np.asarray(self.instrument, str), size)

    def channels(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The first point in each distinct passband, and the index of each point's among those."""
        bins = (points.column(x, "um", gaps=True) for x in ("wavelength", "half_width"))
        labels = np.unique(self.labels(points.size), return_inverse=True)[1]
        keys = np.nan_to_num(np.transpose([*bins, labels]))
        return np.unique(keys, return_index=True, return_inverse=True, axis=0)[1:]

    def select(self, keep: np.ndarray, points: Points) -> Self:
        """Some of its points."""
        values = {x.name: getattr(self, x.name) for x in dataclasses.fields(self)}
        values["places"] = points.places
        columns: dict = {
            k: np.asanyarray(x)[keep] for k, x in values.items() if _is_column(x, keep.size)
        }
        return dataclasses.replace(self, **columns | {"places": columns["places"].tolist()})

    def error_bars(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper."""
        given = [x for x in ("error", "error_low", "error_high") if getattr(self, x) is not None]
        if given not in (["error"], ["error_low", "error_high"]):
            raise InputError(f"{self.name}: give error, or both error_low and error_high")
        return points.column(given[0]), points.column(given[-1])

    def curve(self, label: str, has_width: bool = False) -> Passband | None:
        """The filter that a label stands for. Most also name a spectrograph's mode, with bins."""
        own = self.instruments.get(label, Instrument()).bandpass
        return own or (
            bandpass(label) if known_bandpass(label, only_photometric=has_width) else None
        )

    def extent(self) -> tuple[float, float, float]:
        """The shortest and longest wavelengths in µm, and the median resolving power."""
        points = self.located()
        centres, halves = (points.column(x, "um", gaps=True) for x in ("wavelength", "half_width"))
        rows = set(
            zip(self.labels(points.size).tolist(), np.isfinite(halves).tolist(), strict=True)
        )
        curves = [curve.wavelength for row in rows if (curve := self.curve(*row))]
        ends = np.concatenate([centres, centres - halves, centres + halves, *curves])
        power = np.median(np.nan_to_num(centres / halves / 2, nan=100))
        return np.nanmin(ends), np.nanmax(ends), power

    def passbands(self, points: Points) -> list[Passband]:
        """Each point's filter or bin."""
        passbands, labels = [], self.labels(points.size).tolist()
        centres, halves = (points.column(x, "um", gaps=True) for x in ("wavelength", "half_width"))
        first, channel = self.channels(points)
        for i in first:
            place, label, centre, half = points.places[i], labels[i], centres[i], halves[i]
            if np.isnan(half):
                half = self.instruments.get(label, Instrument()).half_width or half
            curve = self.curve(label, bool(np.isfinite(half)))
            if curve is None and (np.isnan(centre) or label and np.isnan(half)):
                width = " or half_width_um" * bool(np.isfinite(centre))
                raise InputError(
                    f"{place}: the band {shown(label)} is not known. Under this instrument's name "
                    f"in `instruments`, give a bandpass file{width}, or set skip = true"
                )
            if curve is None and not half < centre:
                raise InputError(
                    f"{place}: the bin needs a half width below its wavelength. Set half_width_um"
                )
            if curve and abs(centre - curve.centre) > 2 * curve.half_width:
                raise InputError(f"{place}: {centre:g} µm is not in the band {shown(label)}")
            passbands.append(curve or jaxpt.bins(centre, half)[0])
        return [passbands[i] for i in channel]

    def error_axis(self, passbands: Sequence[Passband]) -> np.ndarray:
        """The coordinate along which the model's error is correlated."""
        return np.log([passband.centre for passband in passbands])

    def prepare(self, context: Context) -> Observations:
        """Check every value, and make the term."""
        points = Points(self, self.field, self.unit, self.signed)
        low, high = self.error_bars(points)
        labels, passbands = self.labels(points.size), self.passbands(points)
        centres = self.error_axis(passbands)
        process, parameters = allowance(
            self.name,
            self.model_error,
            self.correlation_length,
            centres,
            context.prefix,
            context.spectrum_error,
        )
        amplitude = next(iter(parameters), None)
        offsets, inflations = _calibrated(self, labels, context.prefix, parameters)
        term = Term(
            observed=points.observed,
            low=low,
            high=high,
            correlation=process,
            offsets=offsets,
            inflations=inflations,
            model_error=amplitude,
        )
        return Observations(
            term,
            parameters,
            points.places,
            passbands=tuple(passbands),
            labels=tuple(labels.tolist()),
        )

    @staticmethod
    def tells_of_t_int(findings: Findings) -> str:
        """Through the gases, and through the heat itself."""
        heat = f"the emitted flux, of which {findings.interior_share:.0%} is internal heat"
        if not findings.p_quench:
            return heat
        gases = f"the spectrum's gases, mixed up from about {findings.p_quench:.2g} bar"
        return f"{heat}, and {gases}" if findings.interior_share > 0.1 else gases


def _is_column(value: object, size: int) -> bool:
    return isinstance(value, list | tuple | np.ndarray | jax.Array) and np.shape(value) == (size,)


def _calibrated(
    data: SpectralData, labels: np.ndarray, prefix: str, parameters: dict[str, Parameter]
) -> tuple[dict[str, AnyArray], dict[str, AnyArray]]:
    """The points of each offset and of each inflation. Those are added to `parameters`."""
    groups = [("", Instrument(data.offset, data.error_inflation), np.ones(labels.size))]
    for label, settings in data.instruments.items():
        if label not in labels:
            hint = suggestion(label, sorted(set(labels.tolist())))
            raise InputError(f"{data.name}: no point has the instrument {shown(label)}. {hint}")
        groups.append((f"_{as_name(label)}", settings, (labels == label).astype(float)))
    offsets: dict[str, AnyArray] = {}
    inflations: dict[str, AnyArray] = {}
    for suffix, settings, mask in groups:
        wanted = (
            (f"offset_{data.unit}", settings.offset, offsets),
            ("error_inflation", settings.error_inflation, inflations),
        )
        for stem, value, masks in wanted:
            if value is not None:
                name = f"{prefix}{stem}{suffix}"
                if name in parameters:
                    raise InputError(f"{data.name}: two instruments would both be named {name}")
                parameters[name], masks[name] = (
                    as_difference(name, value, PPM) if stem == "offset_ppm" else value,
                    mask,
                )
    return offsets, inflations


def _bandpass(section: InstrumentSection, files: Files) -> Passband | None:
    """From a file, or else by name."""
    if not (name := section.bandpass):
        return None
    if known_bandpass(name) and not (files.folder / name).exists():
        return bandpass(name)
    return read_bandpass(files(name), section.bandpass_columns)


def _calibration(section: _Calibration, kind: type[SpectralData]) -> dict:
    offsets = {"ppm": section.offset_ppm, "K": section.offset_K}
    for unit, value in offsets.items():
        if unit != kind.unit and value is not None:
            right = f"offset_{kind.unit}" if kind.unit in offsets else "no offset"
            raise InputError(f"{kind.kind} data take {right}, not offset_{unit}")
    offset, inflation = map(parameter, (offsets.get(kind.unit), section.error_inflation))
    return {"offset": offset, "error_inflation": inflation}


def _without_skipped(section: SpectralSection, table: QTable) -> QTable:
    labels = sorted(set(table["instrument"].tolist()))
    skipped = [label for label, settings in section.instruments.items() if settings.skip]
    for label in set(skipped) - set(labels):
        raise InputError(
            f"{section.file}: no row has the instrument {shown(label)}. {suggestion(label, labels)}"
        )
    if (dropped := np.isin(table["instrument"], skipped)).any():
        warn(f"{section.file}: dropped {dropped.sum()} of {len(table)} rows of skipped instruments")
    return table[~dropped]
