"""The kinds of observation that a retrieval can fit, alone or together."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from jaxpt import Passband
from jaxpt.arrays.inputs import Number
from retrieval.parameters import Parameter


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProfileData:
    """Temperatures at known pressures.

    Attributes:
        pressure: In bar.
        temperature: In K.
        error: Standard deviations in K.
        relative_error: In place of `error`, as a fraction of each temperature.
        model_error: The model's own error, as a fraction of the temperature: a number, or a
            prior. None: fitted under the default prior. 0: no allowance.
        correlation_length: Of the model's error, in units of ln P.
        covariance: In K², in place of the built-in allowance. Any `error` is added to it.
        name: Tells several data sets apart in the results.
        places: For each point, where it came from, to name it in messages.
    """

    pressure: Number
    temperature: Number
    error: Number | None = None
    relative_error: float | None = None
    model_error: Parameter | None = None
    correlation_length: float = 2.3
    covariance: Number | None = None
    name: str = "profile"
    places: Sequence[str] | None = None


class Instrument(NamedTuple):
    """What is particular to the points of one instrument.

    Attributes:
        offset: Added to the model's values, in ppm or K.
        error_inflation: Multiplies the errors.
        bandpass: The filter curve, for a photometric band that is not known by name.
    """

    offset: Parameter | None = None
    error_inflation: Parameter | None = None
    bandpass: Passband | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class SpectralData:
    """What eclipse depths and brightness temperatures have in common.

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


@dataclasses.dataclass(frozen=True, kw_only=True)
class EclipseData(SpectralData):
    """Eclipse depths. `depth` and its errors are in ppm, or dimensionless astropy Quantities."""

    depth: Number
    name: str = "eclipse"


@dataclasses.dataclass(frozen=True, kw_only=True)
class BrightnessData(SpectralData):
    """Brightness temperatures of the planet's mean flux. `temperature` and its errors are in K."""

    temperature: Number
    name: str = "brightness"


@dataclasses.dataclass(frozen=True, kw_only=True)
class EffectiveTemperatureData:
    """A bolometric T_eff, and its standard deviation, in K."""

    value: Number
    error: Number
    name: str = "t_eff"


Data: TypeAlias = ProfileData | EclipseData | BrightnessData | EffectiveTemperatureData
