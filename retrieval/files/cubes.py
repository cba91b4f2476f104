"""Reading phase-resolved spectra that are stored as 2-D arrays of phase and wavelength."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from retrieval.errors import InputError, listed
from retrieval.files.arrays import NamedArray, heading_of, read_arrays
from retrieval.files.headings import Roles, parse_unit, recognise
from retrieval.files.table import TextTable, from_columns
from retrieval.files.text import PathLike, existing_file, numbered_lines

_VALUES = ("depth", "temperature")
_ALONG_PHASE = ("phase", "time")


class MatrixFiles(NamedTuple):
    """The text files that accompany a matrix of values by phase and wavelength.

    An axis file has a row for each bin, holding its centre or its two edges, after an optional
    running number. The file of values and the file of wavelengths each need a comment that gives
    their unit, such as `# Unit = K`.

    Attributes:
        phase, wavelength: The files of the two axes.
        error: A file with the matrix of errors, or two files with the lower and the upper errors.
    """

    phase: PathLike
    wavelength: PathLike
    error: PathLike | Sequence[PathLike]


def _phase_axis(path: Path, arrays: dict[str, NamedArray], values: str, phase: str) -> int:
    """Return the axis of the values that the phases lie along."""
    shape, count = arrays[values].values.shape, arrays[phase].values.size
    named = [i for i, axis in enumerate(arrays[values].axes) if axis == phase]
    alike = [i for i, length in enumerate(shape) if length == count]
    if len(found := named or alike) != 1:
        raise InputError(
            f"{path}: {values} has the shape {shape}, which does not say along "
            f"which axis the {count} phases lie. Name its dimensions, as xarray does"
        )
    return found[0]


def _long_table(path: Path, columns: dict[str, np.ndarray]) -> TextTable:
    flat = (x.ravel() for x in np.broadcast_arrays(*columns.values()))
    return from_columns(path, dict(zip(columns, flat, strict=True)), ())


def cube_table(path: Path, roles: Roles) -> TextTable:
    """Return an HDF5 or netCDF file's arrays as a table, with a row for each phase and bin."""
    arrays = read_arrays(path)
    role_of = {k: recognise(k, roles).role for k, x in arrays.items() if x.values.dtype.kind == "f"}
    values = [k for k, x in role_of.items() if x in _VALUES and arrays[k].values.ndim == 2]
    phases = [k for k, x in role_of.items() if x in _ALONG_PHASE]
    if not values or not phases:
        raise InputError(
            f"{path}: a cube needs a 2-D array named fp_fs, depth or temperature, and an "
            f"axis named phase or time. It has {listed(arrays, 12) or 'no arrays'}"
        )
    axis, columns = _phase_axis(path, arrays, values[0], phases[0]), {}
    shape = arrays[values[0]].values.shape[:: 1 - 2 * axis]
    for name in (k for k, x in role_of.items() if x):
        array = arrays[name].values.T if axis else arrays[name].values
        first = role_of[name] in _ALONG_PHASE
        if array.shape not in (shape, shape[:1] if first else shape[1:]):
            raise InputError(
                f"{path}: {name} has the shape {arrays[name].values.shape}, but there are "
                f"{shape[0]} phases and {shape[1]} wavelengths"
            )
        array = array[:, None] if first and array.ndim == 1 else array
        columns[heading_of(name, arrays[name], roles)] = array
    return _long_table(path, columns)


def _numbers(path: PathLike) -> tuple[np.ndarray, str]:
    """Return a text file's matrix, and the unit that a comment gives it."""
    lines = [line for _, line in numbered_lines(existing_file(path))]
    units = [x[1] for line in lines if (x := re.match(r"\s*#\s*units?\s*[=:]\s*(\S+)", line, re.I))]
    if not any(line.split("#")[0].strip() for line in lines):
        raise InputError(f"{path} holds no numbers")
    try:
        values = np.loadtxt([line.replace(",", " ") for line in lines], ndmin=2)
    except ValueError as error:
        raise InputError(f"{path} is not a matrix of numbers: {error}") from error
    return values, units[0] if units else ""


def _axis(path: PathLike) -> tuple[np.ndarray, str]:
    """Return an axis's bin centres or edges, with a row for each bin, and their unit."""
    values, unit = _numbers(path)
    values = values.T if len(values) == 1 else values
    if values.shape[1] > 1 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]
    if values.shape[1] > 2 or (np.diff(values) <= 0).any():
        raise InputError(f"{path}: each row must hold a bin's centre, or its lower and upper edges")
    return values, unit


def matrix_table(path: Path, files: MatrixFiles) -> TextTable:
    """Return a text matrix and the files that go with it as a table."""
    (phase, _), (wavelength, length) = _axis(files.phase), _axis(files.wavelength)
    errors = [files.error] if isinstance(files.error, str | Path) else [*files.error]  # type: ignore[misc]
    if len(errors) not in (1, 2):
        raise InputError("give one file of errors, or one of the lower and one of the upper errors")
    shape, (values, unit) = (len(phase), len(wavelength)), _numbers(path)
    if shape[0] == shape[1]:
        raise InputError(f"{path}: a square matrix does not say which axis is the phase's")
    for source, stated in ((path, unit), (files.wavelength, length)):
        if parse_unit(stated) is None or not stated:
            raise InputError(f"{source} needs a comment that gives its unit, such as `# Unit = K`")

    def by_phase(source: PathLike, matrix: np.ndarray) -> np.ndarray:
        if matrix.shape not in (shape, shape[::-1]):
            raise InputError(
                f"{source} has the shape {matrix.shape}, but there are {shape[0]} phases and "
                f"{shape[1]} wavelengths"
            )
        return matrix if matrix.shape == shape else matrix.T

    names = ("wavelength", "wavelength_low wavelength_high")[wavelength.shape[1] - 1].split()
    columns = {"phase": phase.mean(1)[:, None]}
    columns |= {f"{name} [{length}]": x for name, x in zip(names, wavelength.T, strict=True)}
    name = "temperature" if parse_unit(unit) == parse_unit("K") else "depth"
    columns[f"{name} [{unit}]"] = by_phase(path, values)
    for side, source in zip(
        ("error", "error_low error_high")[len(errors) - 1].split(), errors, strict=True
    ):
        matrix, own = _numbers(source)
        columns[f"{side} [{own or unit}]"] = by_phase(source, matrix)
    return _long_table(path, columns)
