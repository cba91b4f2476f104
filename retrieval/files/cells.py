"""Splitting lines of text into cells, and parsing cells as numbers."""

import collections
import csv
import itertools
import math
import re
from collections.abc import Iterable, Iterator

import pandas as pd

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MASKED = re.compile(r"[+-]?(?:nan|inf)|--", re.I)
_WORD = re.compile(r'"([^"]*)"(?=\s|$)|(\S+)')
_TO_PYTHON = str.maketrans(",dD−", ".ee-")

Line = tuple[int, str]
_MOST_LINES = 50  # a quotation mark that stays open for more lines than this is taken as stray
_QUOTED = r'(?:[^"]|"")*+'
# A lone quotation mark is a ditto, and one inside a cell means inches or seconds of arc.
_OPENS = re.compile(rf'(?:^|[\s;,|])"(?=[^\s;,|]){_QUOTED}\Z')
_CLOSED = re.compile(rf'(?<![^\s;,|])"{_QUOTED}"(?![^\s;,|])')


def split(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of a line, without any empty cells at its end."""
    if delimiter == SPACES:
        return [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell.replace("−", "-")))


def is_empty(cell: str) -> bool:
    """Return whether a cell is empty, or is the "null" that the Exoplanet Archive writes."""
    return not cell or cell.lower() == "null"


def is_masked(cell: str) -> bool:
    """Return whether a cell is nan, inf or --, which pipelines write for a masked pixel."""
    return bool(_MASKED.fullmatch(cell))


def marks_limit(cell: str) -> bool:
    """Return whether a cell in a column of limit flags, such as `<` or 1, marks a limit."""
    return cell.strip("+0.,").lower() not in ("", "=", "~", "false", "no", "nan")


def to_number(cell: str, decimal: str) -> float:
    """Return a cell's value, or NaN unless it is a finite number with the file's decimal mark."""
    if not is_number(cell) or ("," if decimal == "." else ".") in cell:
        return math.nan
    value = float(cell.translate(_TO_PYTHON))
    return value if math.isfinite(value) else math.nan


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Return the decimal mark that the cells use.

    It is a comma only if commas outnumber points and cannot all be thousands separators.
    """
    numbers = [cell for cell in cells if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    certain = delimiter == ";" or not all(map(_THOUSANDS.fullmatch, commas))
    return "," if certain and len(commas) > sum("." in cell for cell in numbers) else "."


def as_text(label: str) -> str:
    """Return a label escaped for a CSV cell, so that a spreadsheet will not run it as a formula."""
    label = "".join(character if character.isprintable() else " " for character in label)
    return f"'{label}" if label.lstrip().startswith(tuple("=+-@")) else label


def as_name(label: str) -> str:
    """Return a label in a form that is valid as a netCDF variable's name."""
    return re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:100] or "unnamed"


def is_open(text: str) -> bool:
    """Return whether the text ends inside a quoted cell."""
    return text.count('"') % 2 == 1 and bool(_OPENS.search(text))


def records(lines: Iterable[Line]) -> Iterator[Line]:
    """Yield numbered lines, joining those that share a quoted cell under the first's number."""
    source = iter(lines)
    ahead: collections.deque[Line] = collections.deque()
    while line := ahead.popleft() if ahead else next(source, None):
        number, text = line
        if is_open(text) and not text.lstrip().startswith(("# ", "% ", "! ", "// ")):
            ahead.extend(itertools.islice(source, _MOST_LINES - len(ahead)))
            joined = text
            for count, (_, more) in enumerate(ahead, 1):
                joined += "\n" + more
                if not is_open(joined):
                    if '"' not in _CLOSED.sub("", joined):
                        text, ahead = joined, collections.deque([*ahead][count:])
                    break
        yield number, text


def as_csv(table: pd.DataFrame | pd.Series, float_format: str, index: bool = True) -> str:
    """Return a table as CSV, with an apostrophe before any text that would run as a formula."""

    def safe(cell: object) -> object:
        return as_text(cell) if isinstance(cell, str) else cell

    frame = pd.DataFrame(table).map(safe).rename(index=safe, columns=safe)
    return frame.to_csv(index=index, float_format=float_format, lineterminator="\n")
