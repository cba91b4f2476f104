"""Tables that describe their own columns: the journals' machine-readable tables, and VOTables."""

import dataclasses
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from astropy import units
from astropy.table import Column

from retrieval.errors import InputError
from retrieval.files.headings import Roles, parse_unit, recognise
from retrieval.files.table import Row, TextTable, from_columns
from retrieval.files.text import numbered_lines

_SCALE_IN_WORDS = re.compile(r"pp[mt]\b|parts per|per ?cent|%|1e|10[-+^]", re.I)


def _unit(column: Column, roles: Roles) -> units.UnitBase | None:
    """Return a column's unit.

    A ratio with no unit (`---`) is a fraction, unless its description mentions a scale such as ppm.
    """
    heading = recognise(column.name, roles)
    target = roles[heading.role].unit if heading.role else None
    if column.unit is None and heading.unit is None and target and target.is_equivalent(""):
        return None if _SCALE_IN_WORDS.search(column.description or "") else units.one
    return column.unit


def journal_table(path: Path, roles: Roles) -> TextTable:
    """Read a machine-readable table, with the units that its byte-by-byte description states."""
    from astropy.io import ascii

    lines = [(number, line) for number, line in numbered_lines(path) if line.strip()]
    start = next(i for i, (_, line) in enumerate(lines) if "byte-by-byte" in line.lower())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ascii.read([line for _, line in lines[start:]], format="mrt", guess=False)
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path}: the machine-readable table is damaged ({error})") from error
    plain = from_columns(path, dict(table.columns), [_unit(x, roles) for x in table.itercols()])
    numbers = [number for number, _ in lines[len(lines) - len(table) :]]

    def rows() -> Iterator[Row]:
        return zip(numbers, (cells for _, cells in plain.rows()), strict=True)

    return dataclasses.replace(plain, rows=rows, row_word="line")


def virtual_observatory_table(path: Path) -> TextTable:
    """Read a VOTable's single table. Its parameters become the preamble, as `name = value`."""
    from astropy.io import votable

    text = "\n".join(line for _, line in numbered_lines(path))
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", text, flags=re.S)  # the text is decoded already
    # astropy would open whatever file or address a STREAM names.
    if "<!ENTITY" in text or "STREAM" in text and "href" in text:
        raise InputError(f"{path}: the VOTable may refer to other files. Save it as TABLEDATA")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = list(votable.parse(io.BytesIO(text.encode()), verify="ignore").iter_tables())
            tables = [x.to_table(use_names_over_ids=True) for x in found]
    except (ValueError, IndexError, KeyError, TypeError, MemoryError) as error:
        raise InputError(f"{path}: the VOTable is damaged ({error})") from error
    if len(tables) != 1 or any(x.ndim > 1 for x in tables[0].itercols()):
        raise InputError(f"{path}: a VOTable must hold one table, with one value in each cell")
    stated = [
        parse_unit(str(x.unit)) or x.unit if isinstance(x.unit, units.UnrecognizedUnit) else x.unit
        for x in tables[0].itercols()
    ]
    return dataclasses.replace(
        from_columns(path, dict(tables[0].columns), stated),
        preamble=tuple(f"{x.name} = {x.value}" for x in found[0].params),
    )


def with_journal_labels(table: TextTable, roles: Roles) -> TextTable:
    """Return the table with the journals' labels for limits and errors renamed to our headings.

    Beside a column X, `l_X` marks limits. If there is an `E_X`, it is the upper error and `e_X` is
    the lower.
    """
    labels = [re.split(r"\s", x, maxsplit=1)[0] for x in table.headings or []]

    def renamed(heading: str, label: str) -> str:
        mark, name, rest = label[:2], label[2:], heading[len(label) :]
        if mark == "l_" and "limit" in roles and name in labels and recognise(name, roles).role:
            return "limit"
        if mark in ("e_", "E_") and {f"e_{name}", f"E_{name}"} <= {*labels}:
            side = f"{name}_error_{'low' if mark == 'e_' else 'high'}"
            if "error_low" in roles or recognise(side, roles).role:
                return side + rest
        return heading

    headings = table.headings and list(map(renamed, table.headings, labels))
    return dataclasses.replace(table, headings=headings)
