"""The readers for P–T points, eclipse depths and brightness temperatures."""

import re
from collections.abc import Sequence

import numpy as np
from astropy import units
from astropy.table import QTable

from retrieval.files.bandpasses import known_bandpass
from retrieval.files.columns import Columns, read_columns
from retrieval.files.formats import open_table
from retrieval.files.headings import PPM, Role, Roles
from retrieval.files.text import PathLike, existing_file
from retrieval.problems import InputError, warn

ColumnNames = str | Sequence[str] | None

_ERROR = "err errors sigma σ unc uncertainty sd std stdev"


def _errors(unit: units.UnitBase, values: str) -> Roles:
    def spelled(suffixes: str) -> str:
        words = [
            word + suffix for word in ("error", *_ERROR.split()) for suffix in suffixes.split(",")
        ]
        joined = [pair for x in values.split() for word in words for pair in (x + word, word + x)]
        return " ".join([*words, *joined])

    differences = " ".join(
        prefix + value for value in values.split() for prefix in ("d", "e_", "δ")
    )
    return {
        "error": Role(unit, f"{spelled('')} {differences}", difference=True),
        "error_low": Role(unit, spelled("low,lo,lower,neg,minus,down"), difference=True),
        "error_high": Role(unit, spelled("high,hi,upper,pos,plus,up"), difference=True),
    }


_TEMPERATURE = "t temp temperature"
_DEPTH = "depth eclipse_depth fp/fs fpfs fp/f* fp/fstar flux_ratio contrast"
_BRIGHTNESS = f"{_TEMPERATURE} tb t_bright brightness brightness_temperature"
_SPECTRAL = {
    "wavelength": Role(units.um, "wl wave wav lambda λ central_wavelength", required=True),
    "half_width": Role(units.um, "bin_half_width hw"),
    "width": Role(units.um, "full_width bandwidth bin_full_width"),
    "instrument": Role(None, "inst filter band bandpass"),
    "limit": Role(None),
}
_PROFILE = {
    "pressure": Role(units.bar, "p pres press", required=True),
    "temperature": Role(units.K, _TEMPERATURE, required=True),
    "error": _errors(units.K, _TEMPERATURE)["error"],
}
_ECLIPSE = {"depth": Role(PPM, _DEPTH, required=True), **_errors(PPM, _DEPTH), **_SPECTRAL}
_RADIOMETRY = {
    "temperature": Role(units.K, _BRIGHTNESS, required=True),
    **_errors(units.K, _BRIGHTNESS),
    **_SPECTRAL,
}

_TRANSIT = re.compile(
    r"SPEC_TYPE\s*=\s*['\"]?\s*trans|PL_TRANDEP|PL_RATROR|\btransit[ _]?depth|\brp(?:\^?2)?_value"
    r"|\br_?p ?/ ?r_?(?:s|\*)|\brprs",
    re.IGNORECASE,
)


def _outside(values: np.ndarray, limits: Sequence[float] | None) -> np.ndarray:
    low, high = sorted(limits) if limits is not None else (0, np.inf)
    # The slack keeps a row on the limit that a change of unit has rounded.
    return (values < low * (1 - 1e-12)) | (values > high * (1 + 1e-12))


def _sorted_table(source: Columns, keep: np.ndarray, values: dict[str, object]) -> QTable:
    """The rows in one order, whatever the file's. `row` counts the file's data rows from 0."""
    table = QTable({**values, "line": source.lines, "row": np.arange(keep.size)})[keep]
    table.meta |= {"source": str(source.path), "rows": keep.size}
    return table[np.lexsort([np.asarray(table[name]) for name in reversed(values)])]


def read_profile(
    path: PathLike, columns: ColumnNames = None, pressure_range: Sequence[float] | None = None
) -> QTable:
    """P–T points, sorted: `pressure`, `temperature` and `error`, which is NaN if there are none.

    Args:
        path: A text table. `docs/data.md` lists the forms it can take.
        columns: Names with units in the file's order, if its headings do not say.
        pressure_range: In bar. Rows outside it are dropped.
    """
    example = ["pressure_bar", "temperature_K", "error_K"]
    source = read_columns(open_table(existing_file(path), _PROFILE), _PROFILE, columns, example)
    pressure, temperature, error = map(source.positive, _PROFILE)
    empty = np.isnan(pressure + temperature) | np.isnan(error) & ~np.isnan(error).all()
    reasons = {
        "with empty cells": empty,
        "outside pressure_range": _outside(pressure, pressure_range),
    }
    keep = source.kept(reasons)
    if pressure[keep].max() > 1e4:
        warn(f"{path}: a pressure of {pressure[keep].max():g} bar is implausible. Is the unit Pa?")
    values = {"pressure": pressure * units.bar, "temperature": temperature * units.K}
    return _sorted_table(source, keep, {**values, "error": error * units.K})


def _error_bars(source: Columns, excused: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sides = source.places.keys() & {"error_low", "error_high"}
    if len(sides) == 1:
        raise InputError(
            f"{source.path}: there is an {sides.pop()}, but not the other side's error"
        )
    if not sides:
        return (source.positive("error", excused),) * 2
    low = np.abs(source.numbers("error_low"))  # archives write it as a negative number
    source.refuse("error_low", (low == 0) & ~excused, "must not be 0")
    return low, source.positive("error_high", excused)


def _read_spectrum(
    path: PathLike, roles: Roles, columns: ColumnNames, limits: Sequence[float] | None
) -> QTable:
    name, role = next(iter(roles.items()))
    table = open_table(existing_file(path), roles)
    described = [line for line in table.preamble[-1:] + table.preamble if line.startswith("\\")]
    unnamed = not any(
        re.match(r"depth \[|temperature \[|f_?p|ecl", x, re.I) for x in table.headings or []
    )
    if _TRANSIT.search(" ".join([*described, *(table.preamble if unnamed else ())])):
        raise InputError(
            f"{path}: this is a transit spectrum. Only eclipses show a planet's emission"
        )
    example = ["wavelength_um", f"{name}_{role.unit}", f"error_{role.unit}", "half_width_um"]
    source = read_columns(table, roles, columns, example)

    width = "width" if "half_width" not in source.places else "half_width"
    # TauREx writes a photometric band's name in place of its width.
    labels = np.array([x if known_bandpass(x) else "" for x in source.text(width)])
    half_width = source.positive(width, labels != "") / (2 if width == "width" else 1)
    instrument = np.where(labels != "", labels, source.text("instrument"))
    wavelength, value = source.positive("wavelength"), source.numbers(name)
    source.refuse(
        width, half_width >= wavelength, "is wider than the wavelength allows: check its unit"
    )
    limit = np.array([x.strip("+0.,").lower() not in ("", "false") for x in source.text("limit")])
    low, high = _error_bars(source, limit)
    empty = np.isnan(value) | np.isnan(low + high) & ~np.isnan(low + high).all()
    empty |= np.isnan(wavelength) & (instrument == "")
    keep = source.kept(
        {
            "that are limits": limit,
            "with empty cells": empty,
            "outside wavelength_range": _outside(wavelength, limits),
        }
    )
    if ((wavelength[keep] < 0.1) | (wavelength[keep] > 400)).any():
        warn(f"{path}: wavelengths reach {np.nanmax(wavelength[keep]):g} µm. Check their unit")
    values = {"wavelength": wavelength * units.um, "half_width": half_width * units.um}
    values |= {
        name: value * role.unit,
        "error_low": low * role.unit,
        "error_high": high * role.unit,
    }
    return _sorted_table(source, keep, {**values, "instrument": instrument})


def read_eclipse(
    path: PathLike, columns: ColumnNames = None, wavelength_range: Sequence[float] | None = None
) -> QTable:
    """Eclipse depths, sorted. NaN or "" marks what the file does not give.

    The columns are `wavelength`, `half_width`, `depth`, `error_low`, `error_high`, `instrument`.

    Args:
        path: A text table. `docs/data.md` lists the forms it can take.
        columns: Names with units in the file's order, if its headings do not say.
        wavelength_range: In µm. Rows centred outside it are dropped.
    """
    table = _read_spectrum(path, _ECLIPSE, columns, wavelength_range)
    deepest = np.abs(table["depth"].value).max() / 1e6
    if deepest > 0.02:
        warn(
            f"{path}: a depth of {deepest:.3g} of the star's light is implausible for an eclipse. "
            "Is the unit percent or ppm, or is this a transit?"
        )
    elif deepest < 1e-6:
        warn(f"{path}: every depth is below 1 ppm, which is implausible. Is the unit fraction?")
    return table


def read_brightness(
    path: PathLike, columns: ColumnNames = None, wavelength_range: Sequence[float] | None = None
) -> QTable:
    """Brightness temperatures, as `read_eclipse` gives depths, with `temperature` for `depth`."""
    return _read_spectrum(path, _RADIOMETRY, columns, wavelength_range)
