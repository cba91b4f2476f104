"""Read a batch's table of planets in chunks of rows."""

import dataclasses
import difflib
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
from astropy import units

from jaxpt.arrays import SECTIONS, VISIBLE_OFFSETS
from jaxpt.model import ORBIT
from retrieval.errors import InputError, listed, shown, warn
from retrieval.files.cells import as_name, is_empty, to_number
from retrieval.files.columns import stated_headings
from retrieval.files.formats import open_table
from retrieval.files.headings import Heading, Role, conversion, is_logarithmic
from retrieval.files.table import TextTable
from retrieval.files.text import existing_file
from retrieval.parameters import bounds_of, hint_at_units

LARGEST_TABLE = 100e9  # bytes
LONGEST_LABEL = 1000  # bytes

_ARGUMENTS = (
    *("t_eq", "t_int", "gravity", "albedo", "redistribution", "mu", "metallicity", *ORBIT),
    *("log10_gamma_v", *VISIBLE_OFFSETS, "log10_gamma_p", "logit_beta", "log10_kappa"),
)
_OF_GASES = ("c_to_o", "log10_kzz")
_OF_SPECTRA = (*_OF_GASES, "mass", "r_planet", "reference_pressure", *SECTIONS["cloud"])
_ROLES = {x: Role(units.Unit(bounds_of(x).unit)) for x in (*_ARGUMENTS, *_OF_SPECTRA)}
_OURS = ("temperature", "pressure", "planet", "status", "p_rcb", "t_eff", "t_mu", "albedo")
_STATIC = ("tio", "convection", "opacity", "refinement")
_SURVEY_CHUNK = 20_000
_INTEGER = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_CODE = re.compile(r"[+-]?(?:0\d+|\d{19,})", re.ASCII)  # A number would lose some of these digits.


@dataclasses.dataclass
class TableColumn:
    """One column of the table: an argument of the model, or an extra copied to the output."""

    heading: str
    name: str  # the variable's name in the output file
    scale: tuple[float, float] | None  # (factor, offset) to the model's unit; None for an extra
    kind: str = "integer"  # or "float" or "text"
    width: int = 1  # of the longest cell, in bytes


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Consecutive rows, with their line numbers. An empty or non-numeric argument is NaN."""

    lines: np.ndarray
    values: dict[str, np.ndarray]


def _numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    if decimal == "." and "_" not in "".join(cells):
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass
    return np.array([to_number(cell, decimal) for cell in cells])


def _argument(path: Path, heading: Heading) -> TableColumn:
    assert heading.role
    in_dex = is_logarithmic(heading.unit) and not bounds_of(heading.role).unit
    unitless = heading.unit is None or in_dex
    scale = (1.0, 0.0) if unitless else conversion(heading, _ROLES[heading.role])
    if scale is None:
        wanted = bounds_of(heading.role).unit or "a plain number"
        raise InputError(
            f"{path}: the column {shown(heading.text)} cannot be converted to {wanted}"
        )
    return TableColumn(heading.text, heading.role, scale, "float")


def _extra(path: Path, text: str, taken: set[str], arguments: Collection[str]) -> TableColumn:
    name = as_name(text)
    if name.lower() in _STATIC:
        raise InputError(
            f"{path}: {name} is the same for a whole batch, so it cannot be a column. Remove that "
            "column, and set it with the command's option instead"
        )
    for close in difflib.get_close_matches(
        name.lower(), set(arguments) - taken - {"t_eq", *ORBIT}, 1, 0.8
    ):
        warn(
            f"{path}: the column {shown(text)} is only carried through to the output, and the "
            f"model does not use it. Did you mean {close!r}?"
        )
    name = "name" if name.lower() == "name" else name
    while name in taken or name in _OURS or name in arguments or name.endswith("_bytes"):
        name = f"{name}_input"
    return TableColumn(text, name, None, "text" if name == "name" else "integer")


def _columns(table: TextTable, starred: bool, spectral: bool) -> list[TableColumn]:
    known = (
        _ROLES if spectral else {name: _ROLES[name] for name in (*_ARGUMENTS, *_OF_GASES * starred)}
    )
    headings = stated_headings(table, known)
    roles = [heading.role for heading in headings if heading.role]
    for role in roles:
        if roles.count(role) > 1 or role in VISIBLE_OFFSETS and "log10_gamma_v" in roles:
            raise InputError(f"{table.path}: two columns give {role}")
    if {"mass", "gravity"} <= {*roles}:
        raise InputError(
            f"{table.path}: mass and r_planet set the gravity, so remove mass or gravity"
        )
    needed = [
        "t_int",
        "r_planet" if "mass" in roles else "gravity",
        *(ORBIT if {*ORBIT} <= {*roles} else ["t_eq"]),
    ]
    if missing := [name for name in needed if name not in roles]:
        found = listed(map(shown, table.headings or ["none"]))
        raise InputError(
            f"{table.path}: no column is named {missing[0]}. The headings must include t_int, "
            f"gravity, and either t_eq or t_star, r_star and a. Found: {found}"
        )
    taken, columns = {*roles}, []
    if spectral:
        taken |= {"wavelength", "half_width", "flux", "depth"}
    needless = set(ORBIT[starred:] if "t_eq" in roles else ()) - ({"r_star"} if spectral else set())
    for heading in headings:
        used = heading.role and heading.role not in needless
        columns.append(
            _argument(table.path, heading)
            if used
            else _extra(table.path, heading.text, taken, known)
        )
        taken.add(columns[-1].name)
    return columns


class PlanetTable:
    """A file with a row for each planet, which is read in chunks.

    Opening it reads the file once, to count the rows and find the types of the extra columns. With
    `starred`, the model also takes `c_to_o` and `log10_kzz`, and takes `t_star` even when `t_eq` is
    given. With `spectral`, it takes the planet's size and its cloud too.
    """

    def __init__(self, path: Path, starred: bool = False, spectral: bool = False) -> None:
        self.table = open_table(existing_file(path, LARGEST_TABLE), _ROLES, named_rows=True)
        self.columns, self.count = _columns(self.table, starred, spectral), 0
        self._marked: list[str] = []
        for lines, cells, _ in self._cells(0, _SURVEY_CHUNK):
            for column, texts in zip(self.columns, cells, strict=True):
                if column.scale is None:
                    self._survey(column, texts, lines)
                elif (
                    not self.count
                    and (values := self._converted(column, texts))[np.isfinite(values)].size
                ):
                    hint_at_units(column.name, float(np.nanmedian(values)))
            self.count += len(lines)
        if not self.count:
            raise InputError(f"{path}: there are no rows of data")
        if self._marked:
            warn(
                f"{path}: the rows of {listed(map(shown, self._marked))} are read as planets. To "
                "make a row a comment, begin it with # and a space"
            )

    def _survey(self, column: TableColumn, cells: Sequence[str], lines: np.ndarray) -> None:
        widths = list(map(len, map(str.encode, cells)))
        column.width = max(column.width, max(widths))
        if column.width > LONGEST_LABEL:
            raise InputError(
                f"{self.table.path}, line {lines[np.argmax(widths)]}, column "
                f"{shown(column.heading)}: over the limit of {LONGEST_LABEL} bytes"
            )
        if column is self.columns[0] and len(self._marked) <= 10:
            self._marked += [x for x in cells if x.startswith(("#", "%", "!", "//"))]
        if column.kind != "text" and any(map(_CODE.fullmatch, cells)):
            column.kind = "text"
        if column.kind == "integer" and not all(map(_INTEGER.fullmatch, cells)):
            column.kind = "float"
        if column.kind == "float":
            failed = itertools.compress(cells, np.isnan(_numbers(cells, self.table.decimal)))
            column.kind = (
                "float" if all(is_empty(x) or x.lower() == "nan" for x in failed) else "text"
            )

    def _cells(
        self, start: int, size: int
    ) -> Iterator[tuple[np.ndarray, list[Sequence[str]], np.ndarray]]:
        """Yield each block's line numbers, its cells by column, and a mask of misaligned rows."""
        for lines, columns, lengths in self.table.blocks(size):
            slipped = self.table.slipped(lengths)
            if start < len(lines):
                yield lines[start:], [x[start:] for x in columns], slipped[start:]
            start = max(0, start - len(lines))

    def _converted(self, column: TableColumn, cells: Sequence[str]) -> np.ndarray:
        if column.kind == "text":
            return np.array(list(map(str.encode, cells)), f"S{column.width}")
        if column.kind == "integer":
            return np.array(cells, np.int64)
        scale, shift = column.scale or (1, 0)
        return _numbers(cells, self.table.decimal) * scale + shift

    def chunks(self, start: int, size: int) -> Iterator[Chunk]:
        """Yield the rows from index `start` on, in chunks of at most `size` rows."""
        for lines, cells, slipped in self._cells(start, size):
            values = {
                x.name: self._converted(x, texts)
                for x, texts in zip(self.columns, cells, strict=True)
            }
            for name in self.arguments:
                values[name][slipped] = np.nan
            yield Chunk(lines, values)

    @property
    def arguments(self) -> list[str]:
        """The names of the columns that the model takes as arguments."""
        return [column.name for column in self.columns if column.scale]


def fault(values: dict[str, float], levels: np.ndarray) -> str:
    """Return the reason why a row of arguments is invalid."""
    if np.isnan(list(values.values())).all():
        return "it has no numbers, or the wrong count of cells"
    for name, value in values.items():
        bounds = bounds_of(name)
        if not bounds.allows(np.array(value)):
            return (
                f"{name} is empty or not a number"
                if np.isnan(value)
                else f"{name} = {value:g} must be {bounds}"
            )
    if (
        "reference_pressure" in values
        and not levels[0] <= values["reference_pressure"] <= levels[-1]
    ):
        return f"reference_pressure is outside the levels, from {levels[0]:g} to {levels[-1]:g} bar"
    inside = "a" in values and values["a"] * units.au <= values["r_star"] * units.R_sun
    return "the orbit is inside the star" if inside else "nothing heats the planet"
