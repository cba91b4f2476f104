"""Converting a table's cells to columns of numbers. Units and column order are never guessed."""

import dataclasses
import itertools
import json
import re
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from astropy import units

from retrieval.errors import InputError, listed, shown, suggestion, warn
from retrieval.files.cells import is_empty, is_masked, marks_limit, to_number
from retrieval.files.headings import (
    Heading,
    Roles,
    conversion,
    is_logarithmic,
    recognise,
    spelling,
    target_unit,
)
from retrieval.files.table import Row, TextTable

MOST_ROWS = 500_000
ERRORS = ("error", "error_low", "error_high")
_MARKED = re.compile(r"[+-]?\d+(?:[.,\s']\d+)+", re.ASCII)


@dataclasses.dataclass(frozen=True)
class Columns:
    """The recognised columns of a file, as text.

    `places` maps each role (a quantity, such as "pressure") to its column's index and heading.
    """

    table: TextTable
    roles: Roles
    places: dict[str, tuple[int, Heading]]
    rows: list[Row]
    masks: bool = False  # whether NaN marks a masked pixel, rather than an input error
    logarithms: Collection[str] = ()  # the roles whose cells are decimal logarithms

    @property
    def path(self) -> Path:
        """The path of the file."""
        return self.table.path

    @property
    def lines(self) -> np.ndarray:
        """Each row's line number."""
        return np.array([number for number, _ in self.rows])

    def text(self, role: str) -> list[str]:
        """Return a column's cells. They are all empty if the file has no such column."""
        index = self.places[role][0] if role in self.places else sys.maxsize
        cells = (cells[index] if index < len(cells) else "" for _, cells in self.rows)
        return ["" if is_empty(x) or self.masks and is_masked(x) else x for x in cells]

    def unit(self, role: str) -> units.UnitBase | None:
        """Return the unit in which `numbers` gives a column."""
        return target_unit(self.places[role][1], self.roles[role])

    def refuse(self, role: str, bad: np.ndarray, reason: str) -> None:
        """Raise for the first row at which `bad` is true, naming its line, column and cell."""
        if len(refused := np.flatnonzero(bad)):
            row = refused[0]
            index, heading = self.places[role]
            raise InputError(
                f"{self.path}, {self.table.row_word} {self.rows[row][0]}, column {index + 1} "
                f"({heading.text}): "
                f"{shown(self.text(role)[row])} {reason}"
            )

    def numbers(self, role: str, excused: np.ndarray | bool = False) -> np.ndarray:
        """Return a column in its role's unit. Empty cells, and text in `excused` rows, are NaN."""
        cells = self.text(role)
        if role not in self.places:
            return np.full(len(cells), np.nan)
        values = np.array([to_number(cell, self.table.decimal) for cell in cells])
        bad = np.isnan(values) & np.array([bool(cell) for cell in cells]) & ~np.asarray(excused)
        if bad.any():
            marked = np.array([bool(_MARKED.fullmatch(cell)) for cell in cells])
            advice = "is ambiguous: use one decimal mark, and do not group thousands"
            self.refuse(role, bad & marked, advice)
        self.refuse(role, bad, "is not a number")
        scale, shift = conversion(self.places[role][1], self.roles[role]) or (1, 0)
        with np.errstate(over="ignore"):
            values = (10**values if role in self.logarithms else values) * scale + shift
        self.refuse(role, np.isinf(values), "is too large")
        return values

    def positive(self, role: str, excused: np.ndarray | bool = False) -> np.ndarray:
        """Return a column as `numbers` does, and raise unless its values are above zero."""
        values = self.numbers(role, excused)
        self.refuse(role, (values <= 0) & ~np.asarray(excused), "must be above 0")
        return values

    def limits(self) -> np.ndarray:
        """Return a mask of the rows that the column `limit` marks as upper or lower limits."""
        return np.array([marks_limit(x) for x in self.text("limit")])

    def kept(self, reasons: dict[str, np.ndarray]) -> np.ndarray:
        """Return a mask of the rows to keep, and warn of those dropped for each of `reasons`."""
        keep = np.ones(len(self.rows), bool)
        for reason, applies in reasons.items():
            if (dropped := keep & applies).any():
                where = self.table.row_word + ("s" if dropped.sum() > 1 else "")
                where += f" {listed(self.lines[dropped])}"
                warn(f"{self.path}: dropped {dropped.sum()} of {keep.size} rows {reason} ({where})")
            keep &= ~applies
        if not keep.any():
            causes = " or ".join(reason for reason, applies in reasons.items() if applies.any())
            raise InputError(f"{self.path}: no data are left, since there are only rows {causes}")
        return keep


def _suggested(heading: Heading, roles: Roles) -> str:
    """Return a column's entry for `columns`, with a placeholder for what its heading omits."""
    if heading.role is None:
        return heading.text if heading.text == "skip" else "<name_unit>"
    role = roles[heading.role]
    if role.unit is None or role.implied:
        return heading.role
    if heading.unit is None or conversion(heading, role) is None:
        return f"{heading.role}_<unit>"
    return f"{heading.role}_{spelling(heading.unit)}"


def _advice(headings: list[Heading], first: Row, roles: Roles) -> str:
    found = [heading.role for heading in headings]
    names = [
        "<name_unit>" if x.role and found.count(x.role) > 1 else _suggested(x, roles)
        for x in headings
    ]
    names += ["<name_unit>"] * (len(first[1]) - len(names))
    usual = (
        f"{k}_{spelling(x.unit)}" if x.unit is not None and not x.implied else k
        for k, x in roles.items()
    )
    return (
        f"Its first row, on line {first[0]}, is {shown('  '.join(first[1]))}. Name the columns in "
        f"the file's order, with their units, in a line like\n    columns = {json.dumps(names)}\n"
        f"or with --columns '{','.join(names)}', and fill in each <placeholder>. The names are "
        f"{', '.join(usual)} and skip, each in any unit of its kind."
    )


def column_names(columns: str | Sequence[str]) -> list[str]:
    """Return the user's `columns` as a list of single names."""
    parts = [columns] if isinstance(columns, str) else columns
    return [name.strip() for part in parts for name in part.split(",") if name.strip()]


def _is_open_ended(columns: str | Sequence[str]) -> bool:
    return column_names(columns)[-1:] == ["..."]


def given_headings(columns: str | Sequence[str], roles: Roles, width: int) -> list[Heading]:
    names = column_names(columns)
    if _is_open_ended(columns):
        names[-1:] = ["skip"] * (width - len(names) + 1)
    for name in names:
        if "<" in name:
            raise InputError(f"columns: fill in the placeholder in {shown(name)}, or write skip")
    headings = [recognise(name, roles) for name in names]
    for heading in headings:
        if heading.role is None and heading.text != "skip":
            hint = suggestion(re.sub(r"_[^_]*$", "", heading.text), [*roles, "skip"])
            raise InputError(f"columns: {shown(heading.text)} is not a known name and unit. {hint}")
    return headings


def _complaint(headings: list[Heading], roles: Roles) -> str | None:
    found = [heading.role for heading in headings]
    for heading in headings:
        role = roles.get(heading.role or "")
        if role and found.count(heading.role) > 1:
            return f"two columns give the {heading.role}"
        if role and role.unit is not None and conversion(heading, role) is None:
            named = f"{'an' if heading.role in ERRORS else 'a'} {heading.role}"
            return f"the column {shown(heading.text)} has no unit that suits {named}"
    missing = [name for name, role in roles.items() if role.required and name not in found]
    missing = [x for x in missing if not {*(roles[x].stand_ins or (x,))} <= {*found}]
    return f"no column gives the {missing[0]}" if missing else None


def stated_headings(table: TextTable, roles: Roles) -> list[Heading]:
    """Return each column's role and unit, as the file itself states them."""
    named = (recognise(text, roles) for text in table.headings or [])
    pairs = itertools.zip_longest(named, table.units)
    return [heading if unit is None else heading._replace(unit=unit) for heading, unit in pairs]


def named_columns(table: TextTable, roles: Roles, columns: str | Sequence[str]) -> list[Heading]:
    """Return each column's role and unit, in the file's order, as the user's `columns` state them.

    For a FITS table, `columns` may list only the columns whose names are recognised, provided that
    it agrees with those names.
    """
    width = len(next(table.rows(), (0, []))[1])
    headings = given_headings(columns, roles, width)
    if not table.optional or len(headings) == width and not _is_open_ended(columns):
        return headings
    stated = stated_headings(table, roles)
    known = [index for index in range(width) if index not in table.optional]
    short = given_headings(columns, roles, len(known))
    places = dict(zip(known, short, strict=False))
    if len(short) == len(known) and all(
        x.role in (None, stated[i].role) for i, x in places.items()
    ):
        return [places.get(index, Heading("skip")) for index in range(width)]
    if len(headings) != width:
        raise InputError(
            f"{table.path}: {len(headings)} columns are named, but it has {width}: "
            f"{listed((shown(x.text) for x in stated), 40)}. Name each of them, or write skip"
        )
    return headings


def _logarithms(table: TextTable, headings: list[Heading], roles: Roles) -> list[str]:
    """Return the roles that the file states to be logarithms, whatever `columns` calls them."""
    found = []
    for heading, unit in zip(headings, table.units, strict=False):
        if heading.role and roles[heading.role].unit and is_logarithmic(unit):
            if roles[heading.role].difference or "width" in heading.role:
                raise InputError(
                    f"{table.path}: the column {shown(heading.text)} is in dex, which does not "
                    "suit an error or a width. Convert it to the unit of the values themselves"
                )
            found.append(heading.role)
    return found


def _by_phase(
    table: TextTable, headings: list[Heading], rows: list[Row]
) -> tuple[list[Heading], list[Row]]:
    """Reshape a table that has columns for each phase into one that has rows for each phase."""
    groups: dict[float | None, list[int]] = {}
    for index, heading in sorted(enumerate(headings), key=lambda x: x[1].role or ""):
        groups.setdefault(heading.phase, []).append(index)
    shared, first = groups.pop(None, []), next(iter(groups.values()))
    if len({tuple(headings[i][1:3] for i in group) for group in groups.values()}) > 1:
        raise InputError(f"{table.path}: every phase needs the same columns, in the same units")
    long = []
    for number, cells in rows:
        if len(cells) > len(headings) or len(cells) < len(headings) and not table.ragged:
            raise InputError(f"{table.path}, line {number}: there should be {len(headings)} cells")
        cells = cells + [""] * (len(headings) - len(cells))
        for phase, group in groups.items():
            text = repr(phase).replace(".", table.decimal)
            long.append((number, [text, *(cells[i] for i in (*group, *shared))]))
    return [Heading("phase", "phase"), *(headings[i] for i in (*first, *shared))], long


def read_columns(table: TextTable, roles: Roles, columns: str | Sequence[str] | None) -> Columns:
    """Match a table's columns to roles, by its headings or else by the user's `columns`."""
    rows = list(itertools.islice(table.rows(), MOST_ROWS + 1))
    if not rows:
        raise InputError(f"{table.path}: there are no rows of data")
    if len(rows) > MOST_ROWS:
        raise InputError(f"{table.path}: over the limit of {MOST_ROWS:,} rows")
    if columns:
        headings, width = named_columns(table, roles, columns), len(rows[0][1])
        if _is_open_ended(columns) and headings != given_headings(columns, roles, width):
            pairs = zip(table.headings or [], headings, strict=True)
            used = listed(shown(name) for name, x in pairs if x.role)
            warn(f"{table.path}: `columns` is taken to mean {used}. Name all {width} to be certain")
    else:
        headings = stated_headings(table, roles)
        headings = [
            x._replace(unit=unit.physical_unit) if isinstance(unit, units.DexUnit) else x
            for x, unit in itertools.zip_longest(headings, table.units)
        ]
        # Stand-in columns, such as bin edges, are ignored if they have no unit and the column that
        # they could replace is present.
        spare = {name for x in headings if x.role for name in roles[x.role].stand_ins}
        headings = [Heading(x.text) if x.role in spare and x.unit is None else x for x in headings]
    logarithms = _logarithms(table, headings, roles)
    if any(heading.phase is not None for heading in headings):
        headings, rows = _by_phase(table, headings, rows)
    complaint = _complaint(headings, roles) if headings else "it has no headings that we know"
    if complaint:
        raise InputError(f"{table.path}: {complaint}. {_advice(headings, rows[0], roles)}")
    passed = ("skip", "", *table.routine)
    if unknown := [shown(x.text, 30) for x in headings if not x.role and x.text not in passed]:
        warn(f"{table.path}: ignored the columns {listed(unknown)}. Use `columns` to name them")
    least = len(headings) - (headings[-1].role == "instrument")
    for number, cells in rows:
        if len(cells) > len(headings) or len(cells) < least and not table.ragged:
            hint = (
                '. End `columns` with "..." to skip the rest'
                if columns and len(cells) > least
                else ""
            )
            raise InputError(
                f"{table.path}, line {number}: {len(cells)} cells, but {len(headings)} columns "
                f"are named: {shown('  '.join(cells))}{hint}"
            )
    places = {x.role: (index, x) for index, x in enumerate(headings) if x.role}
    return Columns(table, roles, places, rows, logarithms=logarithms)
