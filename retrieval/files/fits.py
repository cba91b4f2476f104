"""Spectra that astropy reads: FITS, and the AAS journals' machine-readable tables."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units

from retrieval.errors import InputError
from retrieval.files.headings import Roles, parse_unit, recognise
from retrieval.files.table import Row, TextTable
from retrieval.files.text import numbered_lines, open_bytes

_IMAGE_ROWS = 6  # an image with more on each side is no single spectrum


def is_fits(path: Path) -> bool:
    """By its first bytes."""
    with open_bytes(path) as file:
        return file.read(9) == b"SIMPLE  ="


@contextlib.contextmanager
def opened_fits(path: Path) -> Iterator[Any]:
    """Its parts. Old headers often break the standard in ways that do not matter here."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(), fits.open(path, ignore_missing_end=True) as parts:
            warnings.simplefilter("ignore")
            yield parts
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError, fits.VerifyError) as error:
        raise InputError(f"{path}: the FITS file is damaged or cut short ({error})") from error


def _unit(text: object) -> units.UnitBase | None:
    return parse_unit(str(text or ""))


def _as_text(
    path: Path, columns: dict[str, Sequence], stated: Sequence[units.UnitBase | None]
) -> TextTable:
    """As cells, so that every format gets the same checks."""

    def cells(column: Sequence) -> list[str]:
        array = np.ma.asarray(column)
        if array.dtype.kind in "SU":
            return np.char.strip(np.ma.filled(array.astype(str), "")).tolist()
        return [*map(repr, np.ma.filled(array.astype(float), np.nan).tolist())]

    def rows() -> Iterator[Row]:
        return enumerate(map(list, zip(*map(cells, columns.values()), strict=True)), 1)

    return TextTable(path, list(columns), rows, units=stated, row_word="row")


def _image(path: Path, part: Any, quantity: str) -> TextTable:  # noqa: ANN401
    """Rows of wavelength, value and error, as SpeX's are, or one row along the header's axis."""
    data, header = np.atleast_2d(np.squeeze(np.array(part.data, float))), part.header
    data = data.T if data.ndim == 2 and len(data) > data.shape[1] else data
    if data.ndim > 2 or len(data) > _IMAGE_ROWS:
        raise InputError(f"{path}: an image of shape {data.shape} is not one extracted spectrum")
    axis = _unit(header.get("XUNITS") or header.get("CUNIT1"))
    if len(data) == 1:
        if "CRVAL1" not in header:
            raise InputError(f"{path}: its one row has no wavelengths, in the data or the header")
        from astropy.wcs import WCS

        system = WCS(header).sub(1)
        wavelength = system.all_pix2world(np.arange(data.size), 0)[0]
        data = np.stack([10**wavelength if header.get("DC-FLAG") == 1 else wavelength, data[0]])
        axis = axis and system.wcs.cunit[0]
    steps = np.diff(data[0][np.isfinite(data[0]) & (data[0] != 0)])
    if min(np.mean(steps > 0), np.mean(steps < 0)) > 0.1:
        raise InputError(f"{path}: its first row is not in order, so it is not the wavelength")
    unit = _unit(header.get("YUNITS") or header.get("BUNIT"))
    columns = dict(zip(("wavelength", quantity, "error"), data, strict=False))
    return _as_text(path, columns, [axis, unit, unit][: len(columns)])


def _tables(path: Path, parts: list, roles: Roles) -> TextTable:
    """The known columns of tables, such as the JWST pipeline's. Several must not overlap much."""
    known = [x for x in parts[0].columns if recognise(x.name, roles).role]
    parts = [x for x in parts if x.name == parts[0].name]
    columns = {
        x.name: [np.ravel(part.data[x.name]) for part in parts] for x in known or parts[0].columns
    }
    axes = [x for name, x in columns.items() if recognise(name, roles).role == "wavelength"]
    if len({x[0].size for x in columns.values()}) > 1:
        raise InputError(f"{path}: its columns differ in length, so it is not one spectrum")
    for wavelength in (np.concatenate(x) for x in axes):
        finite = wavelength[np.isfinite(wavelength)]
        if "phase" not in roles and np.unique(finite).size < 0.7 * finite.size:
            raise InputError(
                f"{path}: it holds several spectra on the same wavelengths, of other sources or "
                "times. Extract the one that you want"
            )
    stated = [_unit(x.unit) for x in known or parts[0].columns]
    joined: dict = {name: np.concatenate(x) for name, x in columns.items()}
    return _as_text(path, joined, stated)


def fits_table(path: Path, roles: Roles) -> TextTable:
    """The spectrum in a FITS file. The first of the roles is its quantity."""
    with opened_fits(path) as parts:
        filled = [x for x in parts if x.data is not None and x.name != "ASDF"]
        tables = [x for x in filled if not x.is_image]
        named = [x for x in tables if any(recognise(y, roles).role for y in x.columns.names)]
        if not filled:
            raise InputError(f"{path}: the FITS file holds no data")
        if named or not filled[0].is_image:
            return _tables(path, named or tables, roles)
        return _image(path, filled[0], next(iter(roles)))


def journal_table(path: Path) -> TextTable:
    """A table under a byte-by-byte description, with the units that this states."""
    from astropy.io import ascii

    lines = [(number, line) for number, line in numbered_lines(path) if line.strip()]
    start = next(i for i, (_, line) in enumerate(lines) if "byte-by-byte" in line.lower())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ascii.read([line for _, line in lines[start:]], format="mrt", guess=False)
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path}: the machine-readable table is damaged ({error})") from error
    plain = _as_text(path, dict(table.columns), [x.unit for x in table.columns.values()])
    numbers = [number for number, _ in lines[len(lines) - len(table) :]]

    def rows() -> Iterator[Row]:
        return zip(numbers, (cells for _, cells in plain.rows()), strict=True)

    return dataclasses.replace(plain, rows=rows, row_word="line")
