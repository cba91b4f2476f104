"""Recognising self-describing file formats, and reading each as a table with explicit headings."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePosixPath

from astropy.table.meta import YamlParseError, get_header_from_yaml

from retrieval.errors import InputError
from retrieval.files.arrays import array_table, has_arrays
from retrieval.files.cells import Line, is_number
from retrieval.files.fits import fits_table, is_fits
from retrieval.files.headings import Roles
from retrieval.files.journals import journal_table, virtual_observatory_table, with_journal_labels
from retrieval.files.table import Row, TextTable, find_table
from retrieval.files.text import numbered_lines

# The NASA Exoplanet Archive's names, with the units that it always uses.
_ARCHIVE = {"centralwavelng": ("wavelength", "um"), "bandwidth": ("width", "um")}
_ARCHIVE_VALUES = {
    "depth": ("especlipdep", "percent"),
    "temperature": ("espbritemp", "K"),
    "transit_depth": ("pl_trandep", "percent"),
}
_EUREKA = {"wavelength": ("wavelength", "um"), "bin_width": ("half_width", "um")}
_EUREKA_TRANSITS = {"rp^2": "square", "rprs^2": "square", "rp": "ratio", "rprs": "ratio"}
_EUREKA_ECLIPSES = {"fp": "depth", "fpfs": "depth"}
_EXOTEDRF = {
    "wave": ("wavelength", "um"),
    "wave_err": ("half_width", "um"),
    "dppm_err": ("error", "ppm"),
    "order": ("instrument", ""),
}


def _eureka(roles: Roles, names: Collection[str]) -> dict[str, tuple[str, str]]:
    """Return the role and unit of each Eureka! column, or {} if `names` are not Eureka!'s."""
    stems = _EUREKA_TRANSITS if "transit_depth" in roles else _EUREKA_ECLIPSES
    for stem, role in stems.items():
        if f"{stem}_value" in names:
            errors = {
                f"{stem}_errorneg": ("error_low", "fraction"),
                f"{stem}_errorpos": ("error_high", "fraction"),
            }
            return {**_EUREKA, f"{stem}_value": (role, "fraction"), **errors}
    return {}


def _exotedrf(roles: Roles, preamble: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the role and unit of each exoTEDRF column, or {} if the file is of another kind.

    Only a comment in the file tells a transit from an eclipse.
    """
    role, meaning = (
        ("transit_depth", "(Rp/R*)^2") if "transit_depth" in roles else ("depth", "(Fp/F*)")
    )
    stated = any(f"Column dppm: {meaning} (ppm)" in line for line in preamble)
    return {**_EXOTEDRF, "dppm": (role, "ppm")} if stated and role in roles else {}


def _vocabulary(roles: Roles) -> dict[str, tuple[str, str]]:
    """Return the role and unit of each Exoplanet Archive column that is relevant to `roles`."""
    names = dict(_ARCHIVE)
    for role in roles.keys() & _ARCHIVE_VALUES.keys():
        name, unit = _ARCHIVE_VALUES[role]
        names |= {name: (role, unit), f"{name}lim": ("limit", "")}
        names |= {f"{name}err1": ("error_high", unit), f"{name}err2": ("error_low", unit)}
    return names


def _translated(table: TextTable, names: dict[str, tuple[str, str]], roles: Roles) -> TextTable:
    """Rename the known columns and skip the others. A unit that the file states is kept."""
    headings = []
    for heading in table.headings or []:
        name, _, stated = heading.partition(" [")
        role, unit = names.get(name.lower(), ("skip", ""))
        if role == "skip" and name.lower() in ("phase", "phase_deg"):
            role = heading if "phase" in roles else role
        headings.append(f"{role} [{stated.rstrip(']') or unit}]" if unit else role)
    return dataclasses.replace(
        table, headings=headings, preamble=(*table.preamble, *(table.headings or []))
    )


def _ipac(path: Path, head: list[Line]) -> TextTable:
    """Read an IPAC table a row at a time, since a batch's table may be larger than the memory."""
    from astropy.io import ascii

    barred = [(number, line) for number, line in head if line.startswith("|")]
    reader = ascii.Ipac(definition="left")
    try:
        reader.read([line[: line.rindex("|") + 1] for _, line in barred])
    except (ValueError, IndexError) as error:
        raise InputError(f"{path}: the IPAC header is damaged ({error})") from error
    columns = reader.header.cols
    declared = {name: null for null, _, *names in reader.data.fill_values for name in names}
    nulls = [declared.get(x.name) for x in columns]
    headings = [f"{x.name} [{x.unit}]" if getattr(x, "unit", None) else x.name for x in columns]

    def rows() -> Iterator[Row]:
        for number, line in numbered_lines(path):
            if number > barred[-1][0] and line.strip() and not line.startswith(("#", "\\")):
                # Cutting at the bars would drop digits from a row that was edited by hand.
                cells = line.split()
                if len(cells) != len(columns):
                    (cells,) = reader.data.splitter([line])
                yield number, ["" if x == null else x for x, null in zip(cells, nulls, strict=True)]

    return TextTable(path, headings, rows, preamble=tuple(x for _, x in head[: barred[0][0]]))


def _with_ecsv_units(table: TextTable) -> TextTable:
    text = [line.lstrip()[2:] for line in table.preamble if line.lstrip().startswith("# ")]
    try:
        header = get_header_from_yaml(list(itertools.dropwhile(lambda x: x.strip() != "---", text)))
        units = {column["name"]: column.get("unit") for column in header["datatype"]}
    except (YamlParseError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{table.path}: the ECSV header is damaged") from error
    headings = [f"{x} [{units[x]}]" if units.get(x) else x for x in table.headings or []]
    return dataclasses.replace(table, headings=headings or None)


def _pyrat_bay(path: Path, head: list[Line]) -> TextTable:
    words = [
        (number, x.strip()) for number, x in head if x.strip() and not x.lstrip().startswith("#")
    ]
    keys = [word for _, word in words]
    if "@DEPTH_UNITS" not in keys[:-1]:
        raise InputError(
            f"{path}: a Pyrat Bay file needs @DEPTH_UNITS, since units are never guessed"
        )
    unit, start = keys[keys.index("@DEPTH_UNITS") + 1], words[keys.index("@DATA")][0]

    def rows() -> Iterator[Row]:
        for number, line in numbered_lines(path):
            cells = line.split("#")[0].split(maxsplit=4)
            if len(cells) == 3 and not is_number(cells[2]):
                # The path may begin with a folder's placeholder, such as {FILTERS}.
                cells[2:] = ["", "", PurePosixPath(re.sub(r"[\\}]", "/", cells[2])).stem]
            if number > start and cells:
                yield number, [cell.strip() for cell in cells]

    headings = [
        f"depth [{unit}]",
        f"error [{unit}]",
        "wavelength_um",
        "half_width_um",
        "instrument",
    ]
    return TextTable(path, headings, rows, ragged=False, preamble=tuple(x for _, x in head[:start]))


def _without_row_count(table: TextTable) -> TextTable:
    """Drop the row count that begins an EPIC profile, and read all-zero errors as no errors."""
    count, *rest = itertools.islice(table.rows(), 2) if any(table.rows()) else [(0, [])]
    if not (rest and len(count[1]) == 1 and count[1][0].isdecimal()):
        return table
    found = sum(1 for _ in table.rows()) - 1
    if count[1][0].lstrip("0") != str(found):
        raise InputError(
            f"{table.path}, line {count[0]}: a row count of {count[1][0][:20]}, but {found} rows "
            "follow. The file may be cut short. If it is not, remove that line"
        )
    zeros = all(
        re.fullmatch(r"0*[.,]?0*([de][+-]?0+)?", x[-1], re.I)
        for n, x in table.rows()
        if n > count[0]
    )

    def rows() -> Iterator[Row]:
        for number, cells in itertools.islice(table.rows(), 1, None):
            yield number, [*cells[:2], ""] if zeros and len(cells) == 3 else cells

    return dataclasses.replace(table, rows=rows, quick=None)


def _unboxed(table: TextTable) -> TextTable:
    """Drop the empty first column that the left border of a boxed table produces."""
    if next(table.rows(), (0, ["x"]))[1][0]:
        return table

    def rows() -> Iterator[Row]:
        return ((number, cells[1:]) for number, cells in table.rows())

    return dataclasses.replace(
        table, headings=table.headings and table.headings[1:], rows=rows, quick=None
    )


def open_table(path: Path, roles: Roles, named_rows: bool = False) -> TextTable:
    """Return the table in a file of any supported format. `named_rows` is as in `find_table`."""
    return with_journal_labels(_in_its_format(path, roles, named_rows), roles)


def _in_its_format(path: Path, roles: Roles, named_rows: bool) -> TextTable:
    if is_fits(path):
        return fits_table(path, roles)
    if has_arrays(path):
        return array_table(path, roles)
    head = list(itertools.islice(numbered_lines(path), 500))
    stripped = [line.strip() for _, line in head]
    if any(line.lower().startswith("byte-by-byte") for line in stripped):
        return journal_table(path, roles)
    if any(re.fullmatch(r"\+[-=+]+\+", line) for line in stripped):
        return _unboxed(find_table(path, roles))
    if "@DATA" in stripped:
        return _pyrat_bay(path, head)
    archive = _vocabulary(roles)
    barred = sum(line.startswith("|") for _, line in head)
    if re.match(r"(?:<[?!].*?>)*+<VOTABLE", "".join(stripped)):
        table = virtual_observatory_table(path)
    elif barred in range(1, 5) and not stripped[-1].startswith("|"):
        table = _ipac(path, head)
    else:
        any_role = next(iter(roles.values()))._replace(aliases="")
        foreign = dict.fromkeys(archive | _EUREKA | _exotedrf(roles, stripped), any_role)
        table = _without_row_count(find_table(path, {**foreign, **roles}, named_rows))
    if any("%ECSV" in line for line in stripped[:5]):
        table = _with_ecsv_units(table)
    names = {heading.partition(" [")[0].lower() for heading in table.headings or []}
    if "centralwavelng" in names:
        return dataclasses.replace(_translated(table, archive, roles), loose_widths=True)
    pipeline = _exotedrf(roles, stripped) if "dppm" in names else _eureka(roles, names)
    return _translated(table, pipeline, roles) if pipeline else table
