"""The report: T_int and the albedo, the quality of the fit, the warnings, and then the rest."""

import json
import math
import textwrap
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jaxpt.arrays import SECTIONS
from retrieval.report.agreement import about_agreement
from retrieval.report.citations import citations
from retrieval.report.faults import cautions_about, free_rows, verdict_of, warnings_about
from retrieval.report.record import Record
from retrieval.report.remarks import about_the_answers, other_remarks
from retrieval.report.sources import PHRASES, SUBJECTS
from retrieval.report.summary import PRIOR_NOTE, quoted
from retrieval.report.symbols import symbol_of

_WIDTH = 100
_LEGENDS = {
    "offsets": "The corrections shift the fitted coefficients of the analytic profile, in log10 or "
    "logit, so that the intervals include the profile's own error.",
    "model_error": "A model-error term is the size of a smooth error of the model, which widens "
    "the data's errors. In emission, 0.02 means about 2% in temperature. In a transit, it means 2% "
    "of the depth that five scale heights add.",
    "systematics": "The model's own errors widen the intervals. That of T_int, the gravity or the "
    "metallicity is the bias, in dex, that the model shows on other codes' spectra. That of a "
    "cloud's heating spans the numerical model's results.",
}


def _rounded(row: pd.Series) -> list[str]:
    """Return the median and the interval's ends, to two digits of half the interval."""
    values = row[["median", "eti90_low", "eti90_high"]].to_numpy(float)
    half = (values[2] - values[1]) / 2
    decades = values[1] > 0 and values[2] > 30 * values[1] and values[2] > 5 * values[0]
    if decades or not 0 < half < np.inf or not 1e-3 < np.abs(values).max() < 1e6:
        return [f"{x:.3g}" for x in values]
    return [f"{x:z.{max(0, 1 - math.floor(math.log10(half)))}f}" for x in values]


def _answers(record: Record) -> Iterator[str]:
    for name, subject in SUBJECTS.items():
        source = record.summary.source.get(name, "no star")
        value = ""
        if source not in ("no star", "unused"):
            row, unit = record.summary.loc[name], " K" if name == "t_int" else ""
            median, low, high = _rounded(row)
            if source == "fixed":
                value = f" Its value is {record.fixed[name]:g}{unit}."
            elif record.withheld:
                value = f" Its best fit is {row.best_fit:.4g}{unit}."
            else:
                value = (
                    f" Its median is {median}{unit}, and its 90% interval is {low} to {high}{unit}."
                )
        yield f"{subject} {PHRASES[source]}.{value}"
    if warnings_about(record):
        yield "Do not quote these numbers until you have dealt with the warnings below."
    if gone := record.attrs["without"]:
        yield f"This fit is without {' and '.join(gone.split())}, as a test of a detection."
    if "posterior" in record.groups:
        yield from about_the_answers(record)


def _quality(record: Record) -> Iterator[str]:
    if "posterior" in record.groups and (count := record.measured.sum()):
        points = "1 point" if count == 1 else f"{count} points"
        yield (
            f"χ² = {record.chi_squared:.1f} for {points} at the best fit, against the data's "
            "own errors. A good fit has χ² near the number of points."
        )
    yield from about_agreement(record)
    yield from verdict_of(record).lines


def _constraint(row: pd.Series) -> str:
    if row.note or not np.isfinite(row.shrinkage):
        return row.note
    return "well" if row.shrinkage > 0.5 else "weakly" if row.shrinkage > 0.15 else "hardly"


def _table(record: Record) -> list[str]:
    """Return the free parameters, and those derived quantities that a paper would quote."""
    summary, free = record.summary, free_rows(record).index
    derived = [x for x in quoted(summary.index) if x not in {*free, *record.fixed}]
    # An error of the model that the data have not moved tells a reader nothing.
    hidden = {*SECTIONS["offsets"], *SECTIONS["systematics"]}
    shown = [x for x in free if x.split("[")[0] not in hidden or summary.note[x] != PRIOR_NOTE]
    headings = ["best fit"] if record.withheld else ["median", "90% interval", "constrained"]
    rows = [["name", "meaning", "unit", *headings]]
    for name in [
        *shown,
        *(x for x in derived if summary.sd[x] != 0 and summary.source[x] != "unused"),
    ]:
        row = summary.loc[name]
        median, low, high = _rounded(row)
        values = [median, f"{low} to {high}", _constraint(row) * (name in free)]
        values = [f"{row.best_fit:.4g}"] if record.withheld else values
        rows.append([name, symbol_of(name).words, row.unit, *values])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    names = {x.split("[")[0] for x in shown}
    legends = [x for k, x in _LEGENDS.items() if names & {*SECTIONS.get(k, ())} or k in str(names)]
    if "posterior" in record.groups and not record.withheld:
        legends.append(
            'A free parameter is constrained "well" if the data remove over half of its prior\'s '
            'variance, "weakly" if they remove over 15%, and otherwise "hardly".'
        )
    return [*lines, "", *_paragraphs([*legends, "The summary has every parameter and diagnostic."])]


def _paragraphs(texts: Iterable[str]) -> list[str]:
    options: dict = {"initial_indent": "- ", "subsequent_indent": "  ", "break_on_hyphens": False}
    return [textwrap.fill(text, _WIDTH, break_long_words=False, **options) for text in texts]


def report(record: Record) -> str:
    """Return the whole report as plain text."""
    faults = [f"WARNING: {x.text}" for x in warnings_about(record)]
    of_setup = dict.fromkeys(json.loads(record.attrs["setup_warnings"]))
    faults += [f"Caution: {x.rstrip('.')}." for x in of_setup]
    faults += [f"Caution: {x.text}" for x in cautions_about(record)]
    sections = {
        "Internal temperature (T_int) and Bond albedo": _paragraphs(_answers(record)),
        "Quality of the fit": _paragraphs(_quality(record)),
        "Warnings": _paragraphs(faults or ["There are none."]),
        "Parameters": _table(record),
        "Notes": _paragraphs(other_remarks(record) if "posterior" in record.groups else ()),
        "What to cite, besides the data": _paragraphs(
            f"For {part}: {sources}." for part, sources in citations(record).items()
        ),
    }
    blocks = ([title, "=" * len(title), *lines] for title, lines in sections.items() if lines)
    return "\n\n".join(map("\n".join, blocks))
