"""Lines to cells, and cells to numbers."""

import csv
import math
import re
from collections.abc import Iterable

SPACES = " "
DELIMITERS = ("\t", ";", ",", "|", SPACES)

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MASKED = re.compile(r"[+-]?(?:nan|inf)|--", re.I)
_WORD = re.compile(r'"([^"]*)"(?=\s|$)|(\S+)')
_TO_PYTHON = str.maketrans(",dD−", ".ee-")


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line, without empty ones at its end."""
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
    """Whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.replace("−", "-")))


def is_empty(cell: str) -> bool:
    """Whether a cell holds nothing. The Exoplanet Archive writes that as null."""
    return not cell or cell.lower() == "null"


def is_masked(cell: str) -> bool:
    """Whether a cell is what pipelines write for a pixel that they masked."""
    return bool(_MASKED.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float:
    """The value of a cell, or NaN if it is no finite number with the file's decimal mark."""
    if not is_number(cell) or ("," if decimal == "." else ".") in cell:
        return math.nan
    value = float(cell.translate(_TO_PYTHON))
    return value if math.isfinite(value) else math.nan


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """A comma only if commas are the commoner mark, and cannot all be grouping thousands."""
    numbers = [cell for cell in cells if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    certain = delimiter == ";" or not all(map(_THOUSANDS.fullmatch, commas))
    return "," if certain and len(commas) > sum("." in cell for cell in numbers) else "."


def as_text(label: str) -> str:
    """A label for a CSV cell, which a spreadsheet will not run as a formula."""
    label = "".join(character if character.isprintable() else " " for character in label)
    return f"'{label}" if label.lstrip().startswith(tuple("=+-@")) else label


def as_name(label: str) -> str:
    """A label as the name of a variable in a netCDF file."""
    return re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:100] or "unnamed"
