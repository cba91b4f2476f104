"""The named arrays of an HDF5 or netCDF file, and the table that its 1-D arrays make."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.io import netcdf_file

from retrieval.errors import InputError, listed
from retrieval.files.headings import Roles, parse_unit, recognise
from retrieval.files.table import TextTable, from_columns

_MICRONS = (0.2, 50.0)  # wavelengths in this range can be in no other usual unit
_LARGEST = 20_000_000  # values in one array, since a compressed file's size sets no limit
# JWST's Early Release Science teams write what a depth is, where its unit would stand.
_AREA_RATIO = re.compile(r"\(R_?p/R_?(?:star|s|\*)\)(?:\*\*|\^)2", re.I)
_FLUX_RATIO = re.compile(r"\(?F_?p/F_?(?:star|s|\*)\)?", re.I)


class NamedArray(NamedTuple):
    """An array, the unit that its file states, and its axes' names, which are "" if it has none."""

    values: np.ndarray
    unit: str
    axes: tuple[str, ...]


def _is_netcdf3(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02")


def has_arrays(path: Path) -> bool:
    """Return whether a file is netCDF-3 or HDF5, which includes netCDF-4."""
    return _is_netcdf3(path) or h5py.is_hdf5(path)


def _variable(array: np.ndarray, attrs: Mapping[str, Any], axes: tuple[str, ...]) -> NamedArray:
    """Return an array by netCDF's conventions for units, and for missing and packed values."""
    unit = attrs.get("units", attrs.get("unit", ""))
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    if array.dtype.kind == "U":
        return NamedArray(array, "", axes)
    values = np.array(array, float)
    for key in attrs.keys() & {"_FillValue", "missing_value"}:
        values[np.isin(values, attrs[key])] = np.nan
    return NamedArray(
        values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0), unit, axes
    )


def _of_hdf5(path: Path) -> dict[str, NamedArray]:
    found = {}
    with h5py.File(path) as file:
        for name, x in file.items():
            if not isinstance(x, h5py.Dataset) or x.ndim not in (1, 2) or x.size > _LARGEST:
                continue
            if b"not a netCDF variable" in np.bytes_(x.attrs.get("NAME", b"")):
                continue  # an axis with no values, which netCDF-4 stores as zeros
            axes = tuple(axis[0].name[1:] if len(axis) else "" for axis in x.dims)
            if h5py.check_string_dtype(x.dtype):
                found[name] = _variable(x.asstr(errors="replace")[()].astype(str), x.attrs, axes)
            elif x.dtype.kind in "fiu":
                found[name] = _variable(x[()], x.attrs, axes)
    return found


def _of_netcdf3(path: Path) -> dict[str, NamedArray]:
    found = {}
    with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
        for name, x in file.variables.items():
            if x.data.dtype.kind == "S" and x.data.ndim == 2:  # text, with an axis of characters
                words = np.array([b"".join(row).decode(errors="replace") for row in x.data])
                found[name] = NamedArray(words, "", x.dimensions[:1])
            elif x.data.dtype.kind in "fiu" and x.data.ndim in (1, 2):
                found[name] = _variable(x.data, vars(x), x.dimensions)
    return found


def read_arrays(path: Path) -> dict[str, NamedArray]:
    """Return a file's 1-D and 2-D arrays of numbers or of text, by name."""
    try:
        return _of_netcdf3(path) if _is_netcdf3(path) else _of_hdf5(path)
    except (OSError, ValueError, TypeError, LookupError, RuntimeError, MemoryError) as error:
        raise InputError(f"{path} is damaged, and cannot be read as HDF5 or netCDF") from error


def heading_of(name: str, variable: NamedArray, roles: Roles) -> str:
    """Return an array's name with its unit, which may be written as in "Fp/Fs (ppm)"."""
    unit, heading = variable.unit.strip(), recognise(name, roles)
    if _AREA_RATIO.match(unit) and name.lower() == "depth":
        name = "transit_depth"
    if ratio := _AREA_RATIO.match(unit) or _FLUX_RATIO.match(unit):
        unit = unit[ratio.end() :].strip("[]() ") or "fraction"
    elif not parse_unit(unit) and (inner := re.search(r"\((.*)\)", unit)):
        unit = inner[1]
    if unit in ("1", "dimensionless"):  # netCDF's conventions write a pure number's unit as 1.
        unit = "" if heading.role == "phase" else "fraction"
    spectral = (heading.role or "").startswith("wavelength") and heading.unit is None
    if spectral and not unit and variable.values.dtype.kind == "f":
        inside = (_MICRONS[0] < variable.values) & (variable.values < _MICRONS[1])
        unit = "um" if inside.all() else ""
    return f"{name} [{unit}]" if unit else name


def array_table(path: Path, roles: Roles) -> TextTable:
    """Return a file's 1-D arrays as a table, if they are as long as the first that has a role."""
    arrays = read_arrays(path)
    rows = {heading_of(k, x, roles): x.values for k, x in arrays.items() if x.values.ndim == 1}
    if not rows:
        raise InputError(f"{path} has no 1-D array. It has {listed(arrays, 12) or 'no arrays'}")
    order = {role: place for place, role in enumerate(roles)}
    first = min(rows, key=lambda x: order.get(recognise(x, roles).role or "", len(order)))
    columns = {k: x for k, x in rows.items() if x.size == rows[first].size}
    for name in rows.keys() - columns.keys():
        if recognise(name, roles).role:
            raise InputError(
                f"{path}: {name} has {rows[name].size} values, but {first} has {rows[first].size}"
            )
    return dataclasses.replace(from_columns(path, columns, ()), preamble=tuple(columns))
