"""What a proposed observation would add to a result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from jaxpt.arrays import Number, Values, check_choice, check_count
from retrieval.analysis.extension import Extension, Source, as_result, typical_values
from retrieval.analysis.proposal import Bins, Proposal
from retrieval.errors import InputError, suggestion, warn
from retrieval.files.observations import ColumnNames
from retrieval.files.text import PathLike
from retrieval.inference.agreement import muted
from retrieval.inference.chains import finish_chains
from retrieval.inference.diagnostics import diagnostics
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import curvature, descend
from retrieval.inference.nuts import Walk
from retrieval.inference.sampler import Sampler, Schedule
from retrieval.inference.unbounded import unconstrained, values_at
from retrieval.parameters import Parameter
from retrieval.problem.density import Density
from retrieval.problem.model import Model
from retrieval.problem.retrieval import Retrieval
from retrieval.report.summary import scalars
from retrieval.results.describer import Describer
from retrieval.results.result import Result

_LAPLACE_DRAWS, _STARTS = 1000, 4
_ROUGH_R_HAT = 1.05  # A width needs less of the chains than a published interval does.
_LIKE = 1.3  # the most by which Laplace's width may differ from the result's own


class Forecast(NamedTuple):
    """The 90% intervals that a proposed observation would give.

    Attributes:
        summary: A row for each parameter. `width_now` is the width of the result's interval, and
            `width` is the median of the widths with the new data. `width_low` and `width_high`
            hold 80% of the simulations, and `truth_inside` is the share whose interval is right.
        simulations: A row for each simulation and parameter, with its `truth`, `median`,
            `eti90_low`, `eti90_high` and `r_hat`.
    """

    summary: pd.DataFrame
    simulations: pd.DataFrame


def _parameters(result: Result, names: Sequence[str] | None) -> list[str]:
    known = [*result.summary.index[result.summary.sd > 0]]
    names = [names] if isinstance(names, str) else names
    if refused := [x for x in names or () if x not in known]:
        name = refused[0]
        raise InputError(f"the result has no interval of {name!r}. {suggestion(name, known)}")
    if refused := [x for x in names or () if x.endswith(("_photosphere", "_limb"))]:
        raise InputError(
            f"{refused[0]} is a mean over the data's passbands, so new data redefine it"
        )
    if chosen := [*dict.fromkeys(names or (x for x in ("t_int", "albedo") if x in result.free))]:
        return chosen
    raise InputError("neither t_int nor albedo is free in this fit, so name the parameters")


def _model_error(result: Result) -> Parameter | None:
    """Return the new data's `model_error`: like the largest that the fit's own spectra have.

    If that is free, the new prior is centred on its fitted value. A fit with no spectrum gives
    None, which means the default.
    """
    data = result.groups["constant_data"]
    spectra = {*data.dataset.values[np.isfinite(data.wavelength_um.values)]}
    if not spectra:
        return None
    names = {"model_error", *(f"{name}_model_error" for name in spectra)}
    if fitted := [result.central[x] for x in result.free if x in names]:
        return dist.LogNormal(np.log(max(fitted)), 0.5)
    return max((x for name, x in result.fixed.items() if name in names), default=0.0)


@jax.jit
def _simulated(model: Model, free: Values, signal: jax.Array, key: jax.Array) -> jax.Array:
    return jax.numpy.hstack([x.sample(key) for x in model.noises_about(free, signal)])


def _laplace(model: Density, starts: np.ndarray, seed: int) -> np.ndarray:
    mode = descend(model, starts, jacobian=1.0).points[0]
    covariance = np.linalg.pinv(curvature(model, mode), hermitian=True)
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(mode, covariance, (1, _LAPLACE_DRAWS), method="eigh")


def _nuts(problem: Retrieval, starts: np.ndarray, sampler: Schedule) -> np.ndarray:
    walk = Walk.begin(problem.target, sampler, descend(problem.model, starts, jacobian=1.0))
    history = finish_chains(walk.step(Evaluator(problem.model), sampler), sampler, walk.chains)
    return history[..., : starts.shape[1]]


def _values(extension: Extension, names: list[str], points: np.ndarray) -> dict[str, np.ndarray]:
    """Return some of the result's quantities at points, which are by (chain, draw, entry)."""
    problem, rows = extension.problem, np.concatenate(points)
    if all(name.split("[")[0] in extension.names for name in names):
        values = values_at(problem.model, rows)
        draws = xr.Dataset({k: (("draw", "band")[: x.ndim], x) for k, x in values.items()})
        found = dict(scalars(draws.assign_coords(band=1 + np.arange(draws.sizes.get("band", 0)))))
    else:
        found = dict(scalars(Describer(problem, 0)(points).values))
    return {x: found[extension.names.get(x, x)].values.reshape(points.shape[:2]) for x in names}


def _check_laplace(
    result: Result, extension: Extension, names: list[str], starts: np.ndarray
) -> None:
    """Warn where Laplace's approximation does not give the result's own interval."""
    model = muted(extension.problem.model, [extension.problem.parts.datasets[-1].name])
    for name, draws in _values(extension, names, _laplace(model, starts, 0)).items():
        row = result.summary.loc[name]
        ratio = np.ptp(np.nanquantile(draws, [0.05, 0.95])) / (row.eti90_high - row.eti90_low)
        if not 1 / _LIKE < ratio < _LIKE:
            warn(
                f"without the new data, Laplace's approximation gives {name} an interval that is "
                f'{ratio:.2f} times as wide as the result\'s. Forecast it with the method "nuts"'
            )


def _summary(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    widths = (table.eti90_high - table.eti90_low).groupby("parameter", sort=False)
    inside = table.truth.between(table.eti90_low, table.eti90_high).groupby("parameter")
    now = result.summary.loc[widths.median().index]
    columns = {
        "unit": now.unit,
        "width_now": now.eti90_high - now.eti90_low,
        "width": widths.median(),
        "width_low": widths.quantile(0.1),
        "width_high": widths.quantile(0.9),
        "truth_inside": inside.mean(),
    }
    return pd.DataFrame(columns, now.index)


def forecast(
    result: Result | PathLike,
    kind: str,
    bins: Bins,
    *,
    error: Number | None = None,
    parameters: Sequence[str] | None = None,
    simulations: int = 10,
    method: str = "nuts",
    offset: float = 0.0,
    columns: ColumnNames = None,
    phases: Number | None = None,
    fixed: Mapping[str, float] | None = None,
    problem: Source = None,
    seed: int = 0,
    progress: bool = True,
) -> Forecast:
    """Return the intervals that a result would have with one more observation.

    Each simulation takes a draw of the posterior as the truth, simulates the new data with their
    noise, and fits them together with the real data. The new data have a model-error term if the
    real ones do.

    Args:
        result, kind, bins, columns, phases, fixed, problem: As for `predict`.
        error: One error for all bins or one for each, in the kind's unit, in place of the file's.
        parameters: Any rows of the result's summary. By default they are T_int and the albedo.
        simulations: The number of simulated observations.
        method: "nuts", or the far quicker and rougher "laplace".
        offset: The width, in ppm or K, of a normal prior on the new instrument's offset.
        seed: For the truths, the noise and the sampler.
        progress: Whether to show a progress bar.
    """
    check_count("simulations", simulations)
    check_count("seed", seed, 0)
    check_choice("method", method, ("nuts", "laplace"))
    if not 0 <= offset < np.inf:
        raise InputError(f"offset = {offset} is the width of a prior, so it must be at least 0")
    result = as_result(result)
    if "posterior" not in result.groups or result.withheld:
        raise InputError("a forecast starts from a posterior. Sample one with `jaxpt fit` first")
    result.restate_caveats()
    names, proposal = (
        _parameters(result, parameters),
        Proposal.of(kind, bins, columns, phases, error),
    )
    if "error" not in proposal.rows.colnames:
        raise InputError("a forecast needs each bin's error. Add a column for it, or give `error`")
    data = proposal.as_data(
        typical_values(result) | dict(fixed or {}),
        model_error=_model_error(result),
        offset=dist.Normal(0.0, float(offset)) if offset else None,
    )
    extension = Extension.of(result, data, problem, fixed)
    model, draws = extension.problem.model, extension.draws(result, simulations + _STARTS, seed)
    points = np.asarray(unconstrained(model, draws))
    best = np.asarray(unconstrained(model, extension.best_fit(result))).clip(-30, 30)
    found = Evaluator(model)(np.vstack([np.resize(points, (simulations, best.size)), best]))
    named = found.named

    def free(row: int) -> Values:
        return {name: named[name][row] for name in model.names}

    noises = jax.jit(Model.noises_about)(model, free(-1), found.signal[-1])
    extension.check(result, np.hstack([noise.loc for noise in noises]))
    if method == "laplace":
        _check_laplace(result, extension, names, points[-_STARTS:])
    costly = Schedule.of(Sampler(), model).emulate
    sampler = Schedule.of(Sampler(warmup=30 if costly else 300, draws=300), model)
    rows = {}
    for index in tqdm(range(simulations), "Simulations", disable=not progress):
        own_seed, truth = seed * simulations + index, points[index % len(points)]
        noisy = _simulated(model, free(index), found.signal[index], jax.random.PRNGKey(own_seed))
        fit = extension.problem.with_observed(np.where(extension.new, noisy, model.observed))
        starts = np.vstack([truth, points[1 - _STARTS :]])
        if method == "laplace":
            refitted = _laplace(fit.model, starts, own_seed)
        else:
            refitted = _nuts(fit, starts, dataclasses.replace(sampler, seed=own_seed))
        truths = _values(extension, names, truth[None, None])
        for name, values in _values(extension, names, refitted).items():
            r_hat = diagnostics(values)[0] if method == "nuts" else np.nan
            ends = np.nanquantile(values, [0.5, 0.05, 0.95])
            rows[index + 1, name] = (truths[name].item(), *ends, r_hat)
    table = pd.DataFrame(rows, ["truth", "median", "eti90_low", "eti90_high", "r_hat"]).T
    table = table.rename_axis(["simulation", "parameter"])
    if rough := table[table.r_hat > _ROUGH_R_HAT].index.unique("simulation").size:
        warn(
            f"in {rough} of {simulations} simulations the chains disagree, so the widths are rough"
        )
    return Forecast(_summary(result, table), table)
