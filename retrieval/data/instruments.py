"""An instrument's calibration: its offset, scale factor, error inflation and filter curve."""

from typing import NamedTuple

import numpy as np

from jaxpt import Passband
from jaxpt.arrays import AnyArray
from retrieval.data.points import as_difference
from retrieval.errors import InputError, shown, suggestion
from retrieval.files.bandpasses import bandpass, known_bandpass, read_bandpass
from retrieval.files.cells import as_name
from retrieval.files.headings import PPM
from retrieval.parameters import Parameter
from retrieval.schema import Files, Names, Positive, Section, Value, parameter


class CalibrationSection(Section):
    """The calibration keys that can be set for a whole data set or for one instrument."""

    offset_ppm: Value | None = None
    offset_K: Value | None = None
    error_inflation: Value | None = None
    scale: Value | None = None

    def calibration(self, kind: str, unit: str) -> dict:
        """Return these keys as keyword arguments. Raise if an offset is not in the data's unit."""
        offsets = {"ppm": self.offset_ppm, "K": self.offset_K}
        for other, value in offsets.items():
            if other != unit and value is not None:
                right = f"offset_{unit}" if unit in offsets else "no offset"
                raise InputError(f"{kind} data take {right}, not offset_{other}")
        given = {
            "offset": offsets.get(unit),
            "error_inflation": self.error_inflation,
            "scale": self.scale,
        }
        return {name: parameter(value) for name, value in given.items()}


class InstrumentSection(CalibrationSection):
    """The config keys of one instrument."""

    bandpass: str | None = None
    bandpass_columns: Names = None
    half_width_um: Positive | None = None
    skip: bool = False

    def curve(self, files: Files) -> Passband | None:
        """Return the filter curve that `bandpass` names, as a file or else as a known filter."""
        if not (name := self.bandpass):
            return None
        if known_bandpass(name) and not files.has(name):
            return bandpass(name)
        return read_bandpass(files(name), self.bandpass_columns)


class Instrument(NamedTuple):
    """Settings that apply only to the points of one instrument.

    Attributes:
        offset: An offset that is added to the model's values, in ppm or K.
        error_inflation: A factor that multiplies the errors.
        bandpass: The filter curve, for a photometric band that is not known by name.
        half_width: The bin half width in µm, for points that have none of their own.
        scale: A factor that multiplies the model's values.
    """

    offset: Parameter | None = None
    error_inflation: Parameter | None = None
    bandpass: Passband | None = None
    half_width: float | None = None
    scale: Parameter | None = None


def calibration_terms(
    name: str,
    unit: str,
    prefix: str,
    settings: dict[str | None, Instrument],
    labels: np.ndarray,
) -> tuple[dict[str, Parameter], dict[str, dict[str, AnyArray]]]:
    """Return the instruments' calibration parameters, and a mask of the points that each acts on.

    `settings` is keyed by instrument label, and the key None stands for all points.
    """
    parameters: dict[str, Parameter] = {}
    masks: dict[str, dict[str, AnyArray]] = {"offsets": {}, "inflations": {}, "scales": {}}
    for label, instrument in settings.items():
        if label is not None and label not in labels:
            hint = suggestion(label, sorted(set(labels.tolist())))
            raise InputError(f"{name}: no point has the instrument {shown(label)}. {hint}")
        stems = (f"offset_{unit}", "error_inflation", "scale")
        values = (instrument.offset, instrument.error_inflation, instrument.scale)
        for stem, value, acts_on in zip(stems, values, masks.values(), strict=True):
            if value is None:
                continue
            key = prefix + stem + ("" if label is None else f"_{as_name(label)}")
            if key in parameters:
                raise InputError(f"{name}: two instruments would both be named {key}")
            parameters[key] = as_difference(key, value, PPM) if stem == "offset_ppm" else value
            acts_on[key] = np.ones(labels.size) if label is None else (labels == label) * 1.0
    return parameters, masks
