"""The three things to do with a retrieval: sample it, optimise it, or look at its priors."""

import dataclasses
import json
import time
from importlib import metadata
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from tqdm.auto import tqdm

from jaxpt.arrays import worker_threads
from jaxpt.arrays.inputs import check_count
from retrieval import nuts
from retrieval.checkpoint import (
    as_json,
    changed_options,
    fingerprint,
    load_checkpoint,
    save_checkpoint,
)
from retrieval.definition import Retrieval
from retrieval.draws import describe
from retrieval.files.text import PathLike
from retrieval.nuts import Chain, Sampler
from retrieval.optimum import descend, hessian_at, inverse_curvature, laplace, starting_points
from retrieval.problems import warn
from retrieval.result import FORMAT_VERSION, Result
from retrieval.surface import potential_and_gradient, prior_points, sizes

STARTS = 8
CHECKPOINT_INTERVAL = 5.0  # seconds

_PRIOR_DRAWS = 1000
_LAPLACE_DRAWS = 1000
_PACKAGES = ("jaxpt", "jax", "jaxlib", "numpyro", "arviz", "numpy", "scipy", "xarray")


def run_identity(retrieval: Retrieval, method: str, sampler: Sampler) -> str:
    """The fingerprint that a run's checkpoint and result carry."""
    settings = changed_options(dataclasses.asdict(sampler), dataclasses.asdict(Sampler()))
    return fingerprint(retrieval, f"{method} {settings} {jax.dtypes.canonicalize_dtype(float)}")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _result(
    retrieval: Retrieval, method: str, sampler: Sampler, groups: dict[str, xr.Dataset]
) -> Result:
    """Add what every result has: the prior, the data, and the record of how it was made."""
    model = retrieval.model
    prior = describe(
        retrieval, prior_points(retrieval, _PRIOR_DRAWS, sampler.seed)[None], sampler.seed
    )
    attrs: dict[str, str | int] = {
        "format": "jaxpt result",
        "format_version": FORMAT_VERSION,
        "method": method,
        "seed": sampler.seed,
        "sampler": as_json(dataclasses.asdict(sampler)),
        "fixed": json.dumps({name: float(value) for name, value in model.fixed.items()}),
        "model": as_json(model.choices._asdict()),
        "emission_opacity": retrieval.emission.label if model.telescope else "",
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "package_versions": json.dumps({name: _version(name) for name in _PACKAGES}),
        "fingerprint": run_identity(retrieval, method, sampler),
        "config": "",
        "data_checksums": "{}",
        **retrieval.provenance,
    }
    groups = groups | {
        "prior": prior.values.assign_attrs(free_parameters=json.dumps(model.names)),
        "prior_predictive": prior.points[["simulated", "model"]].rename(simulated="observed"),
        "prior_curves": prior.curves,
        "observed_data": retrieval.points[["observed"]],
        "constant_data": retrieval.points.drop_vars("observed"),
    }
    if "posterior" in groups:
        groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    return Result(groups, attrs)


def _fitted(
    retrieval: Retrieval, points: np.ndarray, best: np.ndarray, seed: int
) -> dict[str, xr.Dataset]:
    draws, mode = describe(retrieval, points, seed), describe(retrieval, best[None, None], seed)
    return {
        "posterior": draws.values,
        "sample_stats": draws.status.to_dataset(),
        "log_likelihood": draws.points[["log_likelihood"]].rename(log_likelihood="observed"),
        "posterior_predictive": draws.points[["simulated", "model"]].rename(simulated="observed"),
        "posterior_curves": draws.curves,
        "best_fit": mode.values.assign(model=mode.points.model).isel(chain=0, draw=0, drop=True),
    }


def _begin(retrieval: Retrieval, sampler: Sampler) -> tuple[np.ndarray, list[Chain]]:
    """The best-fitting point, and chains that start about the posterior's bulk."""
    model = retrieval.model
    potential_and_gradient.trace(model, np.zeros(sum(sizes(model))), 1.0)  # once, for both threads
    with worker_threads() as pool:
        compiling = pool.submit(nuts.compiled_stretch, model, sampler)
        optima = descend(model, starting_points(retrieval, model, STARTS, sampler.seed), volume=1.0)
        best = descend(model, optima.points[:2], volume=0.0).points[0]
        describe(retrieval, best[None, None], sampler.seed)  # fails now, if it will fail at all
        compiling.result()
        return best, nuts.start_chains(model, sampler, optima)


def sample(
    retrieval: Retrieval,
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Sample the posterior with NUTS, with the chains in parallel on the CPU's cores.

    Args:
        retrieval: What to fit.
        sampler: The settings. The same seed gives the same draws.
        checkpoint: A file in which the run keeps its state. If it exists, the run goes on from it.
        progress: Whether to show a progress bar.
    """
    path, identity = (
        Path(checkpoint) if checkpoint else None,
        run_identity(retrieval, "nuts", sampler),
    )
    length, due = sampler.warmup + sampler.draws, 0.0
    resumed = load_checkpoint(path, identity) if path and path.exists() else None
    with tqdm(
        total=sampler.chains * length,
        desc="Compiling, and finding the best fit",
        disable=not progress,
        mininterval=1,
    ) as bar:
        best, chains = resumed or _begin(retrieval, sampler)

        def watch(current: list[Chain], last: bool = False) -> None:
            nonlocal due
            done = sum(min(len(chain.history), length) for chain in current)
            if not due:
                bar.set_description("Sampling", refresh=False)
                bar.reset()
            bar.update(done - bar.n)
            if path and (last or time.monotonic() > due):
                save_checkpoint(path, identity, best, current)
            if time.monotonic() > due:
                due = time.monotonic() + CHECKPOINT_INTERVAL

        try:
            history = nuts.finish_chains(retrieval.model, sampler, chains, watch)
        finally:
            watch(chains, last=True)

    points, statistics = np.split(history, [len(best)], axis=-1)
    groups = _fitted(retrieval, points, best, sampler.seed)
    for name, values in zip(nuts.STATISTICS, np.moveaxis(statistics, -1, 0), strict=True):
        kind = {"diverging": bool, "n_steps": int}.get(name, float)
        groups["sample_stats"][name] = (("chain", "draw"), values.astype(kind))
    return _warned(_result(retrieval, "nuts", sampler, groups))


def optimize(retrieval: Retrieval, *, starts: int = STARTS, seed: int = 0) -> Result:
    """Find the posterior's mode from several starts, and approximate it by a normal about that.

    The summary's `best_fit` and `laplace_sd` are the answer, and the draws are from that normal.
    `best_fit` is the same fit as a pure function, for many data sets at once.
    """
    check_count("starts", starts)
    model = retrieval.model
    optima = descend(model, starting_points(retrieval, model, starts, seed), volume=0.0)
    best = optima.points[0]
    hessian = hessian_at(model, best, volume=1.0)
    fit = jax.device_get(laplace(model, optima, hessian))
    covariance = np.asarray(inverse_curvature(hessian))
    # A parameter on a bound stays there: its variance describes the far end of a flat slope.
    moving = np.isfinite(np.hstack([fit.errors[name] for name in model.names]))
    steps = np.random.default_rng(seed).multivariate_normal(
        0 * best, covariance, _LAPLACE_DRAWS, method="eigh"
    )
    groups = _fitted(retrieval, (best + moving * steps)[None], best, seed)
    errors = {name: groups["best_fit"][name].copy(data=fit.errors[name]) for name in model.names}
    groups["laplace_error"] = xr.Dataset(
        errors, attrs={"unique": int(fit.unique), "converged": int(fit.converged), "starts": starts}
    )
    return _warned(_result(retrieval, "optimize", Sampler(seed=seed), groups))


def sample_prior(retrieval: Retrieval, *, seed: int = 0) -> Result:
    """Draw from the priors alone. The result's plots are prior-predictive ones."""
    return _result(retrieval, "prior", Sampler(seed=seed), {})


def _warned(result: Result) -> Result:
    for doubt in result.doubts:
        warn(doubt)
    return result
