"""The commands that only read and write files."""

import argparse
import csv
import math
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from retrieval.data import kind_of
from retrieval.errors import InputError
from retrieval.examples import copy_example, lacking
from retrieval.files.cells import as_text
from retrieval.files.headings import NORMALISED
from retrieval.files.widths import about_widths


def print_csv(columns: Mapping[str, Iterable]) -> None:
    """Write columns to stdout, with an empty cell for NaN."""

    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return as_text(value)
        return "" if math.isnan(value) else f"{value:.10g}"

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))


def read(options: argparse.Namespace) -> None:
    """Run `jaxpt read`, which prints a data file as it was interpreted."""
    kind = kind_of(options.kind)
    if kind.read is None:
        raise InputError(f"{options.kind} data are written in the config, and have no file")
    if options.band and options.kind != "phase_curve":
        raise InputError("--band goes with --kind phase_curve")
    table = kind.read(
        options.file, options.columns, **{"band": options.band} if options.band else {}
    )
    if "error_low" in table.colnames:
        table["error"] = (table["error_low"] + table["error_high"]) / 2
    headings = dict(kind.printed)
    if options.kind == "phase_curve" and "temperature" in table.colnames:
        headings = {"phase": "phase", **kind_of("brightness").printed}
    for name in (x for x in headings if getattr(table[x], "unit", None) == NORMALISED):
        headings[name] = f"{name}_normalised"
    print_csv({heading: table[name].value.tolist() for name, heading in headings.items()})
    if note := about_widths(options.file, table):
        print(f"note: {note}", file=sys.stderr)


def example(options: argparse.Namespace) -> None:
    """Run `jaxpt example`, which copies an example's config and data to a folder."""
    config = copy_example(options.name, options.output or Path(options.name), options.overwrite)
    print(f"Wrote {config}. Run it with: jaxpt fit {config}", file=sys.stderr)
    if needed := lacking(options.name, config.parent):
        print(f"First put {needed} beside it.", file=sys.stderr)
