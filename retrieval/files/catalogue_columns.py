"""Finding the columns of a planet catalogue, and reading a row's quantities from them."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from astropy import units

from retrieval.errors import InputError, listed, shown, suggestion, warn
from retrieval.files.catalogue_names import (
    ERRORS,
    MEASURED,
    QUANTITIES,
    ROLES,
    in_our_names,
    is_the_archives,
)
from retrieval.files.cells import is_empty, marks_limit, to_number
from retrieval.files.columns import given_headings, stated_headings
from retrieval.files.headings import Heading, conversion, parse_unit, recognise
from retrieval.files.table import TextTable

_NO_VALUE = re.compile(r"nan|n/?a|none|[-–—]+|\.\.\.|…", re.I)
_PLACEHOLDERS = (-1, -9, -99, -999, -9999)  # for a missing value, in TEPCat and in many a table
_LIMIT = re.compile(r"(?:[<>]=?|[≤≥≲≳])\s*")
_OF_EARTH = re.compile(r"earth[ _-]?(?:mass|radi)|\b[mr]_?(?:earth|⊕|geo)|\b[mr]_e\b", re.I)
_PLAIN_NAMES = ("name", *MEASURED, *(f"{x}_error" for x in MEASURED), "t_eq", "t_star", "r_star")


class Measurement(NamedTuple):
    """A value with its lower and upper standard deviations, which are infinite for a limit."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


class Unusable(Exception):
    """Raised for a row that cannot be used. The message gives the reason."""


def _is_another_quantity(heading: Heading) -> bool:
    """Return whether a heading only begins like one of ours, as `mass_min` and `a/Rp` do."""
    if re.search(r"\].*[^\]]$", heading.text):  # as in "Stellar Age [Gyr] (Gaia DR3)"
        return True
    named = recognise(heading.text, ROLES)
    if named.role is None or named.unit is None or heading.text.endswith(("]", ")")):
        return False
    return named.unit == units.min or conversion(named, ROLES[named.role]) is None


def _named_by_user(table: TextTable, columns: str | Sequence[str]) -> list[Heading]:
    """Return the user's headings. One with no unit takes any that the file states."""
    width = len(table.headings or ()) or max((len(x) for _, x in table.rows()), default=0)
    headings = given_headings(columns, ROLES, width)
    if len(headings) < width or table.headings and len(headings) > width:
        raise InputError(
            f"{table.path}: {len(headings)} columns are named, but it has {width}. Name each of "
            'them, write skip, or end `columns` with "..." to skip the rest'
        )
    for index, own in enumerate(stated_headings(table, ROLES)):
        bracket = re.search(r"[(\[].*", own.text)
        unit = own.unit or (bracket and parse_unit(bracket[0]))
        if headings[index].unit is None and not _is_another_quantity(own):
            headings[index] = headings[index]._replace(unit=unit)
    bare = [x.text for x in headings if x.role in MEASURED[:2] and x.unit is None]
    if bare and _OF_EARTH.search(" ".join(table.preamble)):
        raise InputError(
            f"{table.path}: it mentions the Earth's mass or radius, so give {shown(bare[0])} its "
            "unit in `columns`, as in mass_mearth or radius_rjup"
        )
    return headings


class CatalogueColumns:
    """The position of each known column in a catalogue, and the conversion to its unit.

    Attributes:
        width: The number of columns.
        compiled: Whether the table is a compilation, such as the Archive's. Those mix measurements
            with limits and estimates, whereas a user's own table is taken at its word.
    """

    def __init__(self, table: TextTable, columns: str | Sequence[str] | None) -> None:
        if columns:
            headings = _named_by_user(table, columns)
        else:
            stated = stated_headings(in_our_names(table), ROLES)
            headings = [Heading(x.text) if _is_another_quantity(x) else x for x in stated]
        self.width, self._path, self._decimal = len(headings), table.path, table.decimal
        self._places, self._scales = dict[str, list[int]](), dict[str, tuple[float, float]]()
        for index, heading in enumerate(headings):
            self._add(index, heading, headings)
        for quantity in MEASURED[:2]:
            if not self._places.keys() & QUANTITIES[quantity][1].keys():
                raise InputError(
                    f"{table.path}: no column gives the {quantity}. The headings must include "
                    "mass, radius, and either t_eq or t_star, r_star and a. Found: "
                    f"{listed(map(shown, table.headings or ['none']))}. Name the columns in the "
                    "file's order with --columns, as in name,mass_mjup,radius_rjup,skip,t_eq,..."
                )
        self.compiled = self.has("detection_type", "mass_origin", "radius_origin") or any(
            map(is_the_archives, self._places)
        )
        self._refuse_unread_units(table)
        others = [x.text for x in headings if not x.role and x.text not in ("skip", "")]
        if others and not self.compiled:
            hint = suggestion(others[0], (*_PLAIN_NAMES, "a", "eccentricity", "metallicity"))
            warn(f"{table.path}: these columns are not used: {listed(map(shown, others))}. {hint}")

    def _add(self, index: int, heading: Heading, headings: list[Heading]) -> None:
        if not (role := heading.role):
            return
        if ROLES[role].unit is None:
            self._places.setdefault(role, []).append(index)
            return
        if role in self._places:
            first = headings[self._places[role][0]].unit
            if first is None or heading.unit is None or first == heading.unit:
                raise InputError(f"{self._path}: two columns give {role}")
            return  # It repeats a column in another unit.
        # An error, or the end of a range, has the unit of its value unless it states its own.
        value = re.sub(r"(?:_error)?(?:_min|_max)?$", "", role)
        unit = heading.unit or next((x.unit for x in headings if x.role == value), None)
        unit = None if is_the_archives(role) else unit
        if not (scale := conversion(heading._replace(unit=unit), ROLES[role])):
            raise InputError(
                f"{self._path}: the column {shown(heading.text)} cannot be converted to "
                f"{ROLES[role].unit}"
            )
        self._places[role], self._scales[role] = [index], scale

    def _refuse_unread_units(self, table: TextTable) -> None:
        """Raise if the first row holds words where the numbers belong, as unknown units would."""
        line, cells = next(table.rows(), (0, []))
        words = [x for role in self._scales if (x := self.text(cells, role))]
        unknown = [x for x in words if parse_unit(x) is None]
        if words and not any(re.match(r"\W*\d", x) for x in words):
            raise InputError(
                f"{table.path}, {table.row_word} {line}: this looks like a row of units, but "
                f"{shown((unknown or words)[0])} cannot be read as its column's. Remove the row, "
                "and put the units in the headings, as in mass [M_earth]"
            )

    def has(self, *roles: str) -> bool:
        """Return whether the table has a column for any of these roles."""
        return bool(self._places.keys() & {*roles})

    def has_errors(self, quantity: str) -> bool:
        """Return whether the table has a column for a quantity's errors."""
        return self.has(*(f"{x}_{end}" for x in QUANTITIES[quantity][1] for end in ERRORS))

    def text(self, cells: list[str], role: str) -> str:
        """Return a row's cell, or "" if it is empty or the table has no such column."""
        found = (cells[i] for i in self._places.get(role, ()) if i < len(cells))
        return next((x for x in found if not is_empty(x) and not _NO_VALUE.fullmatch(x)), "")

    def _is_placeholder(self, cells: list[str], role: str) -> bool:
        return to_number(self.text(cells, role), self._decimal) in _PLACEHOLDERS

    def _number(self, cells: list[str], role: str) -> float:
        if not (text := self.text(cells, role)):
            return math.nan
        bare = _LIMIT.sub("", text)
        value = math.inf if bare.lower() == "inf" else to_number(bare, self._decimal)
        if math.isnan(value):
            raise Unusable(f"{role} is {shown(text)}, which is not a number")
        return value * self._scales[role][0] + self._scales[role][1]

    def _errors(self, cells: list[str], column: str) -> tuple[float, float]:
        """Return the lower and upper errors of a column's value, or NaN if it has none."""
        names = [f"{column}_{end}" for end in ERRORS]
        both, low, high = (abs(self._number(cells, x)) for x in names)
        # A lower error may be negative, and the Encyclopaedia copies it to the upper one.
        if not self.compiled and any(self._is_placeholder(cells, x) for x in names[::2]):
            both, low, high = (
                math.nan if self._is_placeholder(cells, name) else error
                for name, error in zip(names, (both, low, high), strict=True)
            )
        return (
            next((x for x in (low, both, high) if x > 0), math.nan),
            next((x for x in (high, both, low) if x > 0), math.nan),
        )

    def _range(self, cells: list[str], column: str, given: Measurement) -> Measurement:
        """Return a value with the ends of its range as its errors, or else the range's middle."""
        ends = f"{column}_min", f"{column}_max"
        least, most = (
            math.nan if self._is_placeholder(cells, x) else self._number(cells, x) for x in ends
        )
        if not math.isnan(given.low) or math.isnan(least) and math.isnan(most):
            return given
        if math.isnan(least + most) and math.isnan(given.value):
            return Measurement(most if math.isnan(least) else least, math.inf, math.inf)
        value = (least + most) / 2 if math.isnan(given.value) else given.value
        if value < least or value > most:
            raise Unusable(f"its {column} is not between {ends[0]} and {ends[1]}")
        known = [x for x in (value - least, most - value) if x > 0] or [math.nan]
        return Measurement(value, known[0], known[-1])

    def _of_column(self, cells: list[str], column: str) -> Measurement:
        if column != "metallicity" and self._is_placeholder(cells, column):
            return self._range(cells, column, Measurement())
        given = Measurement(self._number(cells, column), *self._errors(cells, column))
        if _LIMIT.match(self.text(cells, column)) or marks_limit(
            self.text(cells, f"{column}_limit")
        ):
            return Measurement(given.value, math.inf, math.inf)
        if given.value == 0 and given.high > 0:  # TEPCat writes an upper limit as an error on 0.
            return Measurement(given.high, math.inf, math.inf)
        return self._range(cells, column, given)

    def measurement(self, cells: list[str], quantity: str) -> Measurement:
        """Return a quantity in its own unit, from the first of its columns that has a value."""
        unit, columns = QUANTITIES[quantity]
        for column, own in columns.items():
            if not self.has(column, f"{column}_min", f"{column}_max"):
                continue
            if not math.isnan((found := self._of_column(cells, column)).value):
                factor = 1.0 if own is unit else float(own.to(unit))
                return Measurement(*(factor * x for x in found))
        return Measurement()
