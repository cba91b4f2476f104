"""Rank fits of the same data."""

import numpy as np
import pandas as pd

from retrieval.analysis.members import Results, opened
from retrieval.errors import InputError, warn
from retrieval.inference.diagnostics import leave_one_out
from retrieval.results.result import Result

_WHAT = ("kind", "unit")
_WHERE = ("wavelength_um", "half_width_um", "pressure_bar", "phase", "error_low", "error_high")


def _data(result: Result) -> pd.DataFrame:
    """Return the points in one order, however the config listed them, under their own indices."""
    table = result.groups["constant_data"].assign(result.groups["observed_data"]).to_dataframe()
    table["phase"] = table.get("phase", np.nan)
    columns = [*_WHAT, "observed", *_WHERE]
    return table[columns].reset_index(drop=True).sort_values(columns)


def _difference(one: pd.DataFrame, other: pd.DataFrame) -> str | None:
    if len(one) != len(other):
        return f"{len(one)} points against {len(other)}"
    for name in one:
        same = (
            one[name].values == other[name].values
            if name in _WHAT
            else np.isclose(one[name], other[name], 1e-6, 0, True)
        )
        if not same.all():
            return f"their {name} differs"
    return None


def compare(results: Results) -> pd.DataFrame:
    """Rank results of the same data, the best first: by evidence, and then by leave-one-out.

    `delta` is ln Z less the highest, and `delta_error` is its error. Where no result has an
    evidence, they are those of `elpd_loo`. `delta_loo` is always `elpd_loo` less the highest. Its
    error `delta_loo_error` comes from the scatter of the points' own differences (Vehtari et al.
    2017). A Laplace approximation has neither measure.
    """
    rows, by_point, first = {}, {}, None
    for name, result in opened(results):
        data = _data(result)
        for message in result.warnings:
            warn(f"{name}: {message}")
        first = first or (name, data)
        if difference := _difference(first[1], data):
            raise InputError(f"{first[0]} and {name} are fits of different data: {difference}")
        elpd, shape = np.full(len(data), np.nan), 0.0
        if result.method.band == "credible":
            elpd, shape = leave_one_out(result.groups)
        if shape > 0.7:
            warn(f"{name}: a Pareto shape of {shape:.2f} is over 0.7, so its elpd_loo is rough")
        by_point[name] = elpd[data.index]
        rows[name] = (result.log_evidence, result.log_evidence_error, np.nan, elpd.sum())
    if len(rows) < 2:
        raise InputError("a comparison needs two or more results")
    columns = ["log_evidence", "log_evidence_error", "delta", "elpd_loo"]
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="result"), columns, float)
    by_evidence = table.log_evidence.notna().any()
    measure = table.log_evidence if by_evidence else table.elpd_loo
    if measure.isna().all():
        raise InputError("best fits cannot be ranked: fit with --method nested, or with NUTS")
    for name in table.index[measure.isna()]:
        warn(f"{name} has no {measure.name}, so it is not ranked by it. Use --method nested")
    gaps = pd.DataFrame(by_point).sub(by_point[table.elpd_loo.idxmax()], axis=0)
    loo_error, own = gaps.std(ddof=0) * np.sqrt(len(gaps)), table.log_evidence_error
    evidence_error = np.hypot(own, own[measure.idxmax()]) * (own.index != measure.idxmax())
    table = table.assign(
        delta=measure - measure.max(),
        delta_error=evidence_error if by_evidence else loo_error,
        delta_loo=table.elpd_loo - table.elpd_loo.max(),
        delta_loo_error=loo_error,
    )
    return table.sort_values(["delta", "elpd_loo"], ascending=False)
