"""Find the table in a text file: its headings, its delimiter and its rows."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.units import UnitBase

from retrieval.errors import InputError
from retrieval.files.cells import (
    DELIMITERS,
    SPACES,
    Line,
    decimal_mark,
    is_empty,
    is_masked,
    is_number,
    is_open,
    records,
    split,
)
from retrieval.files.headings import Roles, parse_unit, recognise
from retrieval.files.text import line_blocks, numbered_lines, trimmed

Row = tuple[int, list[str]]

_SAMPLE = 1000  # lines from which the layout is found
# A spreadsheet's failed formula, such as #N/A, begins a row of data and not a comment.
_COMMENT = re.compile(r'\s*(?:"?#(?!N/A|NAME\?|[A-Z/0]{3,5}!)|%|!|//)')
_REMARK = re.compile(r'("[^"]*")| #.*', re.S)  # at the end of a row, outside quotation marks


@dataclasses.dataclass(frozen=True)
class TextTable:
    """A table of text cells. `rows()` reads them afresh, each with its line number."""

    path: Path
    headings: list[str] | None
    rows: Callable[[], Iterator[Row]]
    decimal: str = "."
    ragged: bool = True  # whether a short row can only lack its last cells
    preamble: tuple[str, ...] = ()
    quick: Callable[[int], Iterator["Block"]] | None = None  # a fast `blocks`, for delimited text
    units: Sequence[UnitBase | None] = ()  # one per column, if stated outside the headings
    row_word: str = "line"
    optional: Collection[int] = ()  # the columns that the user's `columns` may leave out
    routine: Collection[str] = ()  # the headings that are ignored without a warning
    loose_widths: bool = False  # whether its format leaves it open what a bin's width means

    def blocks(self, size: int) -> Iterator["Block"]:
        """Yield the rows, up to `size` at a time, as a column of cells for each heading."""
        if self.quick:
            yield from self.quick(size)
            return
        yield from _blocks(self.rows(), size, len(self.headings or ()))

    def slipped(self, lengths: np.ndarray) -> np.ndarray:
        """Return which rows, judging by their lengths, may have a cell under the wrong heading."""
        width = len(self.headings or ())
        return lengths > width if self.ragged else lengths != width


class Block(NamedTuple):
    """A block of rows, stored by column."""

    lines: np.ndarray
    columns: list[Sequence[str]]
    lengths: np.ndarray  # how many cells each row had


def _block(rows: list[Row], width: int) -> Block:
    lines, cells = zip(*rows, strict=True)
    columns: list = list(itertools.islice(itertools.zip_longest(*cells, fillvalue=""), width))
    columns += [("",) * len(lines)] * (width - len(columns))
    return Block(np.array(lines), columns, np.fromiter(map(len, cells), int))


def _blocks(rows: Iterator[Row], size: int, width: int) -> Iterator[Block]:
    while some := list(itertools.islice(rows, size)):
        yield _block(some, width)


def from_columns(
    path: Path, columns: Mapping[str, Sequence | np.ndarray], stated: Sequence[UnitBase | None]
) -> TextTable:
    """Return arrays as a table of text cells, so that every format gets the same checks."""

    def cells(column: Sequence | np.ndarray) -> list[str]:
        array = np.ma.asarray(column)
        if array.dtype.kind in "SUO":
            return np.char.strip(np.ma.filled(array.astype(str), "")).tolist()
        if array.dtype.kind in "iu" and not np.ma.is_masked(array):
            return [*map(str, array.tolist())]
        return [*map(repr, np.ma.filled(array.astype(float), np.nan).tolist())]

    def rows() -> Iterator[Row]:
        return enumerate(map(list, zip(*map(cells, columns.values()), strict=True)), 1)

    return TextTable(path, list(columns), rows, units=stated, row_word="row")


def _plain_block(first: int, lines: list[str], delimiter: str, headings: list[str]) -> Block | None:
    """Split plain lines all at once, for speed. Return None if any line needs the full parser."""
    text, width = "\n" + "".join(lines).removesuffix("\n") + "\n", len(headings)
    ends = (delimiter, "\n")
    awkward = ['"', "#", "%", "!", "//", "\x1a", f"\n{headings[0]}{delimiter}", delimiter + "\n"]
    awkward += [x for end in ends for x in (end + " ", " " + end)]
    if delimiter != "\t":
        awkward.append("\t")
    if not text.isascii() or any(x in text for x in awkward):
        return None
    if set(map(str.count, lines, itertools.repeat(delimiter))) != {width - 1}:
        return None
    cells = text[1:-1].replace("\n", delimiter).split(delimiter)
    columns: list = [cells[index::width] for index in range(width)]
    return Block(first + np.arange(len(lines)), columns, np.full(len(lines), width))


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _content(
    lines: Iterable[Line], is_comment: Callable[[str], bool] = _is_comment
) -> Iterator[Line]:
    return (x for x in lines if x[1].strip(' \t;,|"\xa0-+=:') and not is_comment(x[1]))


def _is_named_row(line: str, delimiter: str, width: int) -> bool:
    """Return whether an apparent comment is really a row whose name starts like one, as `#7 b`."""
    cells = split(line, delimiter)
    fits = len(cells) == width or len(cells) < width and delimiter != SPACES
    marked = re.match(r"\s*(?:#+|%+|!+|//)(?:\s|$)", line)
    return fits and not marked and sum(map(is_number, cells[1:])) >= 3


def _heading_splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each way to split a line into headings, as a delimiter and the cells."""
    line = re.sub(r"^\s*(?:[#%!]+|//) *", "", line)
    for delimiter in DELIMITERS[:-1]:
        if delimiter in line:
            yield delimiter, split(line, delimiter)
    yield (
        SPACES,
        [x.strip('"') for x in re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[].{0,40}?[)\]])?', line)],
    )
    yield SPACES, re.split(r"\s{2,}", line.strip())
    yield SPACES, re.split(r"(?<=[)\]])\s+", line.strip())


def _is_numeric(line: str) -> bool:
    """Return whether a line is two or more numbers and nothing else."""
    return any(len(x) > 1 and all(map(is_number, x)) for x in (split(line, d) for d in DELIMITERS))


def _is_wording(cells: list[str]) -> bool:
    """Return whether the cells are all words, and so neither data nor a row of units."""
    words = all(x[:1].isalpha() and not is_empty(x) and not is_masked(x) for x in cells)
    return words and not all(map(parse_unit, cells))


def _likeliest_delimiter(lines: Sequence[Line]) -> str:
    scores = dict.fromkeys(DELIMITERS, 0)
    for _, line in lines[-50:]:
        marks = {x: [is_number(cell) for cell in split(line, x) if cell] for x in DELIMITERS}
        if any(map(any, marks.values())):  # Lines with no numbers, such as titles, do not count.
            scores = {x: scores[x] + 2 * sum(marks[x]) - len(marks[x]) for x in DELIMITERS}
    return max(DELIMITERS, key=scores.__getitem__)


def _commonest_width(lines: Sequence[Line], delimiter: str) -> int:
    widths = collections.Counter(len(split(line, delimiter)) for _, line in reversed(lines))
    return widths.most_common(1)[0][0]


def _find_headings(lines: list[Line], roles: Roles) -> tuple[int, str, list[str]] | None:
    """Return the line number, delimiter and cells of the headings, or None if none are found.

    Among the lines above the numbers, the last of those that name the most roles is chosen.
    """
    content = list(_content(lines))
    guessed = _likeliest_delimiter(content)
    width = _commonest_width(content, guessed)
    best, score = None, (2, False)
    for number, line in lines:
        if not _is_comment(line) and _is_numeric(line):
            break
        if number == content[0][0] and _is_wording(split(line, guessed)):
            best, score = None, (2, False)  # the comments above it are prose
        if len(line) > 20_000 or not re.search(r"[^\W\d]", line):
            continue
        for delimiter, cells in reversed(list(_heading_splits(line))):
            if any(map(is_number, cells)):
                continue
            # Prose can name two quantities too, but seldom in as many words as there are columns.
            shared = delimiter != SPACES and delimiter in content[-1][1]
            if shared or len(cells) == width or not _is_comment(line) and len(cells) == width + 1:
                named = len({recognise(cell, roles).role for cell in cells} - {None})
                if (named, shared) >= score:
                    best, score = (number, delimiter if shared else guessed, cells), (named, shared)
    return best


def _first_row(content: list[Line], delimiter: str, named_rows: bool) -> int:
    """Return the line number of the first row of data, in a file with no known headings."""
    width = _commonest_width(content, delimiter)
    for number, line in content:
        cells = split(line, delimiter)
        numbers = sum(map(is_number, cells))
        if numbers == len(cells) > 1 or len(cells) == width and numbers >= min(width / 2, 2):
            return number
        if named_rows and delimiter != SPACES and numbers >= 2:  # Its last cells may be empty.
            return number
    return content[-1][0] + 1


def _with_units(headings: list[str], line: str, delimiter: str, roles: Roles) -> list[str] | None:
    """Return the headings with the units from `line` added, or None if it is no row of units."""
    line = line.lstrip("#%! " if line[:1] in "#!" else "# ")
    spaced = re.findall(r"[(\[].*?[)\]]+(?=\s|$)|\S+", line)
    cells = spaced if delimiter == SPACES else split(line, delimiter)
    named = [cell.strip("()[]-–—") for cell in cells]
    if not any(named) or any(cell and parse_unit(cell) is None for cell in named):
        return None
    if len(cells) > len(headings) or delimiter == SPACES and len(cells) < len(headings):
        return None

    def joined(heading: str, cell: str, unit: str) -> str:
        known = recognise(heading, roles)
        target = roles[known.role].unit if known.role else None
        # A dash means dimensionless, so a ratio under a dash is a plain fraction.
        if cell and not unit and known.unit is None and target and target.is_equivalent(""):
            unit = "fraction"
        agrees = known.unit is not None and known.unit == parse_unit(unit)
        return f"{heading} [{unit}]" if unit and not agrees else heading

    return [joined(*x) for x in itertools.zip_longest(headings, cells, named, fillvalue="")]


def find_table(path: Path, roles: Roles, named_rows: bool = False) -> TextTable:
    """Find the delimited table in a text file. Its headings should name at least two of `roles`.

    With `named_rows`, a first column that is not a quantity holds names, which may begin with `#`.
    """
    lines = list(itertools.islice(records(numbered_lines(path)), _SAMPLE))
    content = list(_content(lines))
    if not content:
        raise InputError(f"{path}: there are no rows of data")
    headings = repeated = None
    if found := _find_headings(lines, roles):
        above, delimiter, repeated = found
        index = [number for number, _ in lines].index(above)
        flat = [cell.replace("\n", " ") for cell in repeated]
        below, over = (
            _with_units(flat, lines[i][1], delimiter, roles) if 0 <= i < len(lines) else None
            for i in (index + 1, index - 1)
        )
        last, text = lines[index + bool(below)]
        headings, start = below or over or flat, last + text.count("\n") + 1
    else:
        delimiter = _likeliest_delimiter(content)
        start = _first_row(content, delimiter, named_rows)
    width = len(repeated or [])
    role = recognise(repeated[0], roles).role if repeated else None
    named_rows = named_rows and not (role and roles[role].unit)

    def is_comment(line: str) -> bool:
        return _is_comment(line) and not (named_rows and _is_named_row(line, delimiter, width))

    def rows_in(some: Iterable[Line]) -> Iterator[Row]:
        for number, line in _content(some, is_comment):
            if delimiter == SPACES and " #" in line:
                line = _REMARK.sub(r"\1", line.lstrip())
            if (cells := split(line, delimiter)) != repeated:
                yield number, cells

    def rows(first: int = start) -> Iterator[Row]:
        return rows_in(records(itertools.islice(numbered_lines(path), first - 1, None)))

    def quick(size: int) -> Iterator[Block]:
        for first, some in line_blocks(path, start, size):
            if block := _plain_block(first, some, delimiter, repeated or []):
                yield block
            elif any(map(is_open, some)):  # a row may run on into the next block
                yield from _blocks(rows(first), size, width)
                return
            else:
                yield from _blocks(rows_in(enumerate(map(trimmed, some), first)), size, width)

    sample = (cell for _, cells in itertools.islice(rows(), _SAMPLE) for cell in cells)
    preamble = tuple(line for number, line in lines if number < start)
    delimited, decimal = delimiter != SPACES, decimal_mark(sample, delimiter)
    return TextTable(
        path,
        headings,
        rows,
        decimal,
        delimited,
        preamble,
        quick if delimited and headings else None,
    )
