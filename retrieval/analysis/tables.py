"""A table of priors and posteriors for a paper, with a column for each result."""

import json
import math
import os
from collections.abc import Callable, Sequence

import numpy as np

from jaxpt.arrays import check_choice, declaration_of
from retrieval.analysis.markup import FORMATS, Sheet
from retrieval.analysis.members import Results, opened
from retrieval.errors import InputError, suggestion
from retrieval.files.text import PathLike
from retrieval.report.faults import caveats_about
from retrieval.report.gases import abundances, at_photosphere
from retrieval.report.sources import MEASURED, PHRASES
from retrieval.report.summary import PRIOR_NOTE, quoted, scalars
from retrieval.report.symbols import is_of_gas, symbol_of
from retrieval.results.result import Result

_FAMILIES = {
    "uniform": (r"\mathcal{U}", "(a, b)$ is uniform"),
    "log_uniform": (r"\mathcal{LU}", "(a, b)$ is uniform in the logarithm"),
    "normal": (r"\mathcal{N}", r"(\mu, \sigma)$ is normal"),
    "log_normal": (r"\mathcal{LN}", r"(m, \sigma)$ is log-normal, with the median $m$"),
    "truncated_normal": (r"\mathcal{TN}", r"(\mu, \sigma, a, b)$ is normal between $a$ and $b$"),
}
_UNMEASURED = ("prior, shifted", "assumed f", "model", "shape", "unclear")
_MARK = r"${}^\ddagger$"  # of a fit that its report says something against
_SUBJECTS = {"t_int": r"$T_\mathrm{int}$", "albedo": "The albedo"}


def number(value: float, digits: int = 6) -> str:
    """Return a number in LaTeX's mathematics, with at most this many significant digits."""
    if not math.isfinite(value):
        return r"-\infty" if value < 0 else r"\infty"
    mantissa, _, exponent = f"{float(f'{value:.{digits}g}'):.6g}".partition("e")
    return mantissa + (rf"\times10^{{{int(exponent)}}}" if exponent else "")


def with_errors(low: float, median: float, high: float) -> str:
    """Return a median with its two errors, rounded to two digits of the smaller error."""
    errors = [x for x in (high - median, median - low) if x > 1e-12 * abs(median)]
    if not errors or not math.isfinite(high - low):
        return number(median, 3)
    # The smaller error of a posterior that is piled against a bound can be nearly nothing.
    smaller = float(f"{max(min(errors), max(errors) / 30):.2g}")
    last, size = math.floor(math.log10(smaller)) - 1, max(abs(median), *errors)
    power = 0 if 1e-3 <= size < 1e5 else math.floor(math.log10(size))
    middle, up, down = (
        f"{round(x / 10.0**power, power - last):z.{max(power - last, 0)}f}"
        for x in (median, high - median, median - low)
    )
    text = rf"{middle}\pm{up}" if up == down else f"{middle}^{{+{up}}}_{{-{down}}}"
    return rf"({text})\times10^{{{power}}}" if power else text


def _prior(result: Result, name: str) -> str:
    """Return a free parameter's prior. One that was not recorded is given by its draws' range."""
    family, *numbers = json.loads(result.attrs["priors"]).get(name.split("[")[0]) or [""]
    if family:
        return f"${_FAMILIES[family][0]}({', '.join(map(number, numbers))})$"
    ends = np.quantile(dict(scalars(result.groups["prior"]))[name], [0.05, 0.95])
    return f"${number(ends[0], 2)}$ to ${number(ends[1], 2)}$"


def _is_free(result: Result, name: str) -> bool:
    return name.split("[")[0] in result.free and name in result.summary.index


def _is_quoted(result: Result, name: str) -> bool:
    """Return whether a result has a derived quantity of this name that a paper would quote."""
    if not quoted([name]) or name in result.fixed or name not in result.summary.index:
        return False
    return result.summary.sd[name] != 0 and result.summary.source[name] != "unused"


def _cell(result: Result, name: str, level: float) -> str:
    if (fixed := result.fixed.get(name.split("[")[0])) is not None:
        return f"${number(fixed)}$ (fixed)"
    gas = abundances(result).get(name) if is_of_gas(name) else None
    draws = gas.draws if gas else dict(scalars(result.posterior)).get(name)
    if draws is None or np.isnan(draws).all():
        return "..."
    if result.withheld:
        return f"${number(result.central.get(name, np.median(draws)), 3)}$ (best fit)"
    if gas and gas.limit:
        return f"$<{math.ceil(10 * np.nanquantile(draws, (1 + level) / 2)) / 10:.1f}$"
    ends = np.nanquantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], method="nearest")
    unmeasured = result.summary.note.get(name) == PRIOR_NOTE
    unmeasured |= result.summary.source.get(name) in _UNMEASURED
    return f"${with_errors(*ends)}" + (r"\,{}^\dagger" if unmeasured else "") + "$"


def _names(results: dict[str, Result], chosen: Sequence[str] | None) -> list[str]:
    gases = dict.fromkeys(x for one in results.values() for x in abundances(one))
    others = (x for one in results.values() for x in (*one.summary.index, *one.fixed))
    known = [*dict.fromkeys([*others, *gases])]
    if refused := [x for x in chosen or () if x not in known]:
        name = refused[0]
        raise InputError(f"no result has {name!r}. {suggestion(name, known)}")
    usual = (
        x for x in known if any(_is_free(one, x) or _is_quoted(one, x) for one in results.values())
    )
    return [*dict.fromkeys(chosen or [*usual, *gases])]


def _row(
    name: str, results: dict[str, Result], level: float, escape: Callable[[str], str]
) -> list[str]:
    units = (x.summary.unit.get(name) for x in results.values())
    declared = declaration_of(name)
    symbol = symbol_of(name, next(filter(None, units), declared.bounds.unit if declared else ""))
    words = [f"${symbol.math}$" if symbol.math else "", escape(symbol.tag)]
    words.append(f"(${symbol.unit}$)" if symbol.unit else "")
    priors = {label: _prior(x, name) for label, x in results.items() if _is_free(x, name)}
    cells = [_cell(result, name, level) for result in results.values()]
    if len({*priors.values()}) > 1 or len(priors) < len(cells) - cells.count("..."):
        prior = "; ".join(f"{x} in {escape(label)}" for label, x in priors.items())
    else:
        prior = next(iter(priors.values()), "")
    return [" ".join(filter(None, words)), prior, *cells]


def _notes(
    results: dict[str, Result], rows: list[list[str]], escape: Callable[[str], str]
) -> list[str]:
    priors, cells = " ".join(x[1] for x in rows), " ".join(x for row in rows for x in row[2:])
    used = [f"${sign}{words}" for sign, words in _FAMILIES.values() if f"{sign}(" in priors]
    notes = [f"{'; '.join(used)}."] if used else []
    if "$ to $" in priors:
        notes += [escape("A prior that is given as a range has 90% of its weight there.")]
    if "dagger" in cells:
        notes += [r"${}^\dagger$ The data do not measure this value."]
    for label, result in results.items():
        sources = {x: result.summary.source.get(k, "no star") for k, x in _SUBJECTS.items()}
        said = [f"{k} {PHRASES[x]}." for k, x in sources.items() if x not in (*MEASURED, "no star")]
        if said:
            notes += [(f"{escape(label)}: " if len(results) > 1 else "") + " ".join(said)]
        if caveats := caveats_about(result):
            whose = f"{escape(label)}: " if len(results) > 1 else ""
            notes.append(f"{_MARK} {whose}{escape(' '.join(x.text for x in caveats))}")
    return notes


def _gas_notes(results: dict[str, Result], names: list[str], level: float) -> list[str]:
    """Return the notes, in need of no escaping, on where the gases are and what a limit means."""
    rows = [
        (one, k, x) for one in results.values() for k, x in abundances(one).items() if k in names
    ]
    supplied = {id(one): one for one, name, _ in rows if name not in one.free}
    notes = []
    if supplied:
        depths = " and ".join(
            f"${number(at_photosphere(x.curves)[0], 2)}$" for x in supplied.values()
        )
        notes.append(
            f"A mixing ratio $X$ with no prior follows from the fitted chemistry, at the "
            f"photosphere near {depths} bar. It has only a limit if the data do not show the gas, "
            "and that limit rests on the chemistry."
        )
    if any(gas.limit and not one.withheld for one, _, gas in rows):
        notes.append(f"An upper limit has a probability of ${(1 + level) / 2:g}$ below it.")
    return notes


def _statistics(results: list[Result]) -> list[list[str]]:
    fits = [f"${x.chi_squared:.1f}$ for ${x.measured.sum()}$ points" for x in results]
    rows = [[r"$\chi^2$", "", *fits]] if any(x.measured.any() for x in results) else []
    evidences = [
        "..." if x.log_evidence is None else rf"${x.log_evidence:.2f}\pm{x.log_evidence_error:.2f}$"
        for x in results
    ]
    return rows + ([[r"$\ln Z$", "", *evidences]] if any(x != "..." for x in evidences) else [])


def table(
    results: Results | Result | PathLike,
    format: str = "markdown",
    *,
    level: float = 0.9,
    parameters: Sequence[str] | None = None,
) -> str:
    """Return the text of a table with the priors, and a column of posteriors for each result.

    Args:
        results: A result or its folder, or a list of them. A dictionary also names the columns.
        format: "markdown", or "latex", which needs no package.
        level: The probability within each equal-tailed interval, such as 0.68.
        parameters: The rows. By default they are the free parameters, and then the derived
            quantities that a paper usually quotes, and the main gases, as in "log10_CH4".
    """
    check_choice("format", format, FORMATS)
    if not 0 < level < 1:
        raise InputError(f"level = {level:g} must be between 0 and 1, as 0.68 is")
    alone = isinstance(results, Result | str | os.PathLike)
    found = dict(opened({"Posterior": results} if alone else results))  # type: ignore[dict-item, arg-type]
    if not found:
        raise InputError("a table needs one or more results")
    for label, result in found.items():
        result.restate_caveats("" if alone else label)
    markup, names = FORMATS[format], _names(found, parameters)
    rows = [_row(name, found, level, markup.escape) for name in names]
    blocks = [rows] if parameters else [[x for x in rows if x[1]], [x for x in rows if not x[1]]]
    headings = [markup.escape(k) + (_MARK if caveats_about(x) else "") for k, x in found.items()]
    sheet = Sheet(
        caption=markup.escape(f"Priors, and medians with {100 * level:g}% equal-tailed intervals."),
        heading=["Parameter", "Prior", *headings],
        blocks=[x for x in (*blocks, _statistics([*found.values()])) if x],
        notes=_gas_notes(found, names, level) + _notes(found, rows, markup.escape),
    )
    return markup.write(sheet)
