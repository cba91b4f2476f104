"""A result in numbers and in plain words."""

import json
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxpt import describe_status
from retrieval._arviz import diagnostics

Groups = Mapping[str, xr.Dataset]

_PRIOR_NOTE = "just the prior"
_BOUND_NOTE = "on a bound"


def scalars(draws: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Each variable, with one for each band of a vector."""
    for name, values in draws.items():
        if "band" in values.dims:
            yield from ((f"{name}[{band}]", values.sel(band=band)) for band in values.band.values)
        else:
            yield str(name), values


def free_parameters(groups: Groups) -> list[str]:
    """The names of the parameters that have priors."""
    return json.loads(groups["prior"].attrs["free_parameters"])


def _row(draws: xr.DataArray, prior: xr.DataArray, sampled: bool) -> dict[str, object]:
    values, before = draws.values, prior.values[np.isfinite(prior.values)]
    finite = np.isfinite(values).all()
    low, median, high = np.nanquantile(values, [0.05, 0.5, 0.95], method="nearest")
    varies = finite and values.std() > 1e-12 * np.abs(median) and before.std() > 0
    shrinkage = 1 - values.var() / before.var() if varies else np.nan
    unmoved = varies and stats.ks_2samp(values.ravel(), before, method="asymp").statistic < 0.12
    r_hat, bulk, tail = diagnostics(values) if sampled and varies else (np.nan,) * 3
    return {
        "unit": draws.attrs["units"],
        "mean": values.mean() if finite else np.nan,
        "sd": values.std(ddof=1) if finite else np.nan,
        "median": median,
        "eti90_low": low,
        "eti90_high": high,
        "shrinkage": shrinkage,
        "r_hat": r_hat,
        "ess_bulk": bulk,
        "ess_tail": tail,
        "note": _PRIOR_NOTE if unmoved and shrinkage < 0.25 else "",
    }


def summary_table(groups: Groups, method: str) -> pd.DataFrame:
    """One row for each parameter. `eti90` is the 90% equal-tailed interval."""
    prior = dict(scalars(groups["prior"]))
    draws = scalars(groups.get("posterior", groups["prior"]))
    table = pd.DataFrame({x: _row(values, prior[x], method == "nuts") for x, values in draws}).T
    if "best_fit" in groups:
        best = dict(scalars(groups["best_fit"].drop_vars("model")))
        table.insert(1, "best_fit", [float(best[name]) for name in table.index])
    if "laplace_error" in groups:
        errors = {name: float(x) for name, x in scalars(groups["laplace_error"])}
        table.insert(2, "laplace_sd", [errors.get(name, np.nan) for name in table.index])
        table.loc[[name for name, x in errors.items() if np.isnan(x)], "note"] = _BOUND_NOTE
    return table.infer_objects().rename_axis("parameter")


def residuals(groups: Groups, model: xr.DataArray) -> xr.DataArray:
    """Data less model, in units of the data's own error on the side of the model."""
    data, observed = groups["constant_data"], groups["observed_data"].observed
    return (observed - model) / data.error_low.where(observed > model, data.error_high)


def chi_squared(groups: Groups) -> float:
    """Of the best fit, against the data's own errors."""
    return float((residuals(groups, groups["best_fit"].model) ** 2).sum(skipna=False))


def _sampling(groups: Groups, table: pd.DataFrame) -> tuple[str, list[str]]:
    free = table[[name.split("[")[0] in free_parameters(groups) for name in table.index]]
    statistics = groups["sample_stats"]
    diverged, total = int(statistics.diverging.sum()), statistics.diverging.size
    r_hat, bulk = free.r_hat.max(skipna=False), free.ess_bulk.min(skipna=False)
    line = (
        f"R-hat: at most {r_hat:.3f}. Effective sample size: at least {bulk:.0f} in the bulk and "
        f"{free.ess_tail.min():.0f} in the tails. Divergences: {diverged} of {total}."
    )
    doubts = []
    if not r_hat <= 1.01:
        which = "" if np.isnan(r_hat) else f" on {free.r_hat.idxmax()}"
        doubts.append(
            f"The chains have not been shown to agree{which}: R-hat should be at most 1.01. Do not "
            "use these numbers yet. Run four or more chains, with more warmup and draws, and look "
            "in traces.png for separate modes."
        )
    if not bulk >= 400:
        doubts.append(
            "The effective sample size is below 400, so the intervals are noisy. Raise draws."
        )
    if diverged > 0.005 * total:
        doubts.append(
            f"{diverged / total:.1%} of the draws diverged, so part of the posterior may be "
            "missing. Raise target_accept towards 0.99, or narrow the priors."
        )
    return line, doubts


def _optimum(groups: Groups, table: pd.DataFrame) -> list[str]:
    doubts = []
    if pinned := list(table.index[table.note == _BOUND_NOTE]):
        doubts.append(
            f"The optimum is on a bound of the prior for {', '.join(pinned)}, where a Laplace "
            "error means nothing. Widen the prior, or sample with NUTS."
        )
    if not groups["laplace_error"].attrs["converged"]:
        doubts.append("The search ran out of steps before it found an optimum. Sample with NUTS.")
    if not groups["laplace_error"].attrs["unique"]:
        doubts.append(
            "The optimum is not unique: other values fit about as well. Sample with NUTS."
        )
    return doubts


def doubts_about(groups: Groups, method: str, table: pd.DataFrame) -> list[str]:
    """What is wrong with the fit itself."""
    if method == "nuts":
        return _sampling(groups, table)[1]
    return _optimum(groups, table) if method == "optimize" else []


def _remarks(groups: Groups, attrs: Mapping[str, object], table: pd.DataFrame) -> Iterator[str]:
    residual = residuals(groups, groups["best_fit"].model)
    yield (
        f"χ² = {chi_squared(groups):.1f} for {residual.size} points at the best fit, "
        "against the data's own errors."
    )
    if chi_squared(groups) > stats.chi2.isf(1e-4, residual.size):
        allowed = any(
            "model_error" in x or "inflation" in x
            for x in (*table.index, *json.loads(str(attrs["fixed"])))
        )
        yield "The model does not fit within those errors. " + (
            "The allowance for its own error takes up the difference."
            if allowed
            else "With no allowance for its own error, the intervals are too narrow."
        )
    if "t_eff_emitted" in table.index:
        emitted, own = table["median"][["t_eff_emitted", "t_eff"]]
        yield f"The spectrum emits T_eff = {emitted:.0f} K, where the model has {own:.0f} K."
    elif attrs["emission_opacity"]:
        yield "The emitted T_eff is unknown, since the opacity covers only part of the spectrum."
    if attrs["emission_opacity"] == "solar":
        yield "The built-in opacity has eleven bands, which cannot resolve a molecular feature."
    if (groups["constant_data"].kind == "eclipse").any():
        yield (
            "Eclipses measure T_mu, the starlight absorbed. They see the albedo only through "
            "(1 − A) f, and T_int hardly at all."
        )
    unmoved = [
        x
        for x in table.index[table.note == _PRIOR_NOTE]
        if x.split("[")[0] in free_parameters(groups)
    ]
    if unmoved:
        yield f"The data say little about {', '.join(unmoved)}: each result is just the prior."
    for text in describe_status(groups["sample_stats"].status.values):
        yield f"In {text.replace(':', ' draws:', 1)}"


def report(groups: Groups, attrs: Mapping[str, object], table: pd.DataFrame) -> str:
    """The table, the diagnostics, and what they mean."""
    method = str(attrs["method"])
    columns = {
        "optimize": ["best_fit", "laplace_sd"],
        "nuts": ["median", "eti90_low", "eti90_high", "shrinkage", "r_hat", "ess_bulk"],
    }
    shown = table[["unit", *columns.get(method, columns["nuts"][:3])]].rename_axis(None)
    formats = {"shrinkage": "{:.2f}".format, "r_hat": "{:.3f}".format, "ess_bulk": "{:.0f}".format}
    lines = []
    if method == "nuts":
        line, doubts = _sampling(groups, table)
        lines += [line, *([] if doubts else ["The sampler's diagnostics are good."])]
    lines += [f"WARNING: {doubt}" for doubt in doubts_about(groups, method, table)]
    lines += (
        ["These are the priors: nothing was fitted."]
        if method == "prior"
        else _remarks(groups, attrs, table)
    )
    text = shown.to_string(float_format="{:.4g}".format, formatters=formats, na_rep="")
    return "\n".join(
        [text, "", *(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)]
    )
