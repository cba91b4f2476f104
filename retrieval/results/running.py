"""The functions that sample a retrieval's posterior, find its best fit, or draw from its priors."""

import dataclasses
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from scipy import special

import jaxpt
from jaxpt.arrays import Number, check_choice, check_count
from retrieval.data.noise import Correlations
from retrieval.errors import warn
from retrieval.files.inputs import as_group
from retrieval.files.text import PathLike
from retrieval.inference import METHODS, method_of
from retrieval.inference.agreement import agreement, with_and_without_model_error
from retrieval.inference.bfgs import mappable_fit
from retrieval.inference.laplace import BestFit
from retrieval.inference.method import STARTS, Draws, Method, Run
from retrieval.inference.sampler import Sampler, Schedule
from retrieval.inference.unbounded import prior_points
from retrieval.priors import form_of
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.review import model_ranges
from retrieval.report.summary import residuals
from retrieval.results.checkpoint import CheckpointFile, as_json, run_identity
from retrieval.results.describer import Describer
from retrieval.results.result import FORMAT_VERSION, Result

# Fewer serve a circulation model, which is costly, and a best fit with no intervals to compare.
_PRIOR_DRAWS, _FEW_DRAWS = 1000, 300
_PRIOR_CURVES = 100  # A fit keeps few of the prior's curves, since its plots show none of them.
_PACKAGES = ("jaxpt", "jax", "jaxlib", "numpyro", "arviz", "numpy", "scipy", "xarray")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _features(retrieval: Retrieval) -> list[str]:
    """Return the parts of the model that need citations and that no other attribute records."""
    parts, forward = retrieval.parts, retrieval.model.forward
    clouds = filter(None, [parts.cloud, parts.night_cloud, *(x.cloud for x in parts.regions)])
    materials = [x.material for x in clouds if x.material is not None]
    features = [x for x in materials if isinstance(x, str)] + (["mie"] if materials else [])
    if materials or forward.bond_albedo:
        features += ["scattering"]
    views = filter(None, [forward.disc, forward.chord])
    lit = bool(retrieval.model.fixed.get("t_eq") != 0)
    if lit and any(x.star_series is not None for x in views):
        features += ["model star"]
    return features


def _attrs(retrieval: Retrieval, run: Run, method: str, identity: str) -> dict:
    """Return the attributes that record how a result was made."""
    settings, profile = retrieval.settings, retrieval.settings.profile
    return {
        "format": "jaxpt result",
        "format_version": FORMAT_VERSION,
        "jaxpt_version": jaxpt.__version__,
        "method": method,
        "seed": run.sampler.seed,
        "sampler": as_json(dataclasses.asdict(run.sampler)),
        "fixed": json.dumps({name: float(value) for name, value in retrieval.model.fixed.items()}),
        "model": as_json(profile.options),
        "emission_opacity": settings.opacity_name if settings.spectral else "",
        "chemistry": settings.chemistry or "",
        "conserve_energy": int(settings.spectral and settings.conserve_energy),
        "model_ranges": json.dumps(model_ranges(retrieval.model)),
        "notes": json.dumps(retrieval.notes),
        "setup_warnings": json.dumps(retrieval.warnings),
        "priors": json.dumps({k: form_of(x) for k, x in retrieval.model.priors.items()}),
        "features": json.dumps(_features(retrieval)),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "package_versions": json.dumps({name: _version(name) for name in _PACKAGES}),
        "fingerprint": identity,
        "config": "",
        "data_checksums": "{}",
        "tied_albedo": int(settings.tied_albedo),
        "profile_uses": json.dumps(None if profile.physical else [*profile.arguments]),
        "without": "",
        "heavy_prior": "jaxpt's fit to the cool giants of the Extrasolar Planets Encyclopaedia",
        **retrieval.provenance,
    }


def _fitted(describe: Describer, found: Draws, method: Method) -> tuple[dict, dict]:
    """Return a fit's groups and attributes. Draws that fail their test give way to the best fit."""
    draws, mode = describe(found.points), describe(found.best[None, None])
    groups, attrs = {}, dict[str, object](found.attrs)
    if found.test:
        attrs |= found.test({str(k): x.values for k, x in draws.values.items()}, draws.potentials)
    if method.withheld(attrs):
        groups["rejected_draws"], draws = draws.values, mode
    best = mode.values.assign(model=mode.predictive.model)
    statistics = {name: (("chain", "draw"), x) for name, x in found.statistics.items()}
    groups |= {
        "posterior": draws.values,
        "sample_stats": draws.status.to_dataset().assign(statistics),
        "log_likelihood": draws.log_likelihood,
        "log_prior": draws.log_prior,
        "posterior_predictive": draws.predictive,
        "posterior_curves": draws.curves.assign(describe.gas_effects(found.best)),
        "best_fit": best.isel(chain=0, draw=0, drop=True),
    }
    if found.errors:
        errors = {name: groups["best_fit"][name].copy(data=x) for name, x in found.errors.items()}
        groups["laplace_error"] = xr.Dataset(errors, attrs=found.error_attrs)
    return groups, attrs


def _chi_squared(retrieval: Retrieval, best_fit: xr.Dataset) -> float:
    """Return χ² against the observations' own errors, with any covariance between them."""
    points, terms, total = retrieval.points, retrieval.model.terms, 0.0
    misses = residuals({"constant_data": points, "observed_data": points}, best_fit.model).values
    for term in (x for x in terms if x.kind != "interior"):
        own = misses[points.dataset.values == term.name]
        if isinstance(term.correlation, Correlations):
            own = np.linalg.solve(np.linalg.cholesky(term.correlation.data), own)
        total += own @ own
    return float(total)


def _fits_poorly(retrieval: Retrieval, chi_squared: float) -> bool:
    """Return whether a model-error term takes up more than the data's own errors explain."""
    has_term = any(term.model_error for term in retrieval.model.terms)
    count = int((retrieval.points.kind != "interior").sum())
    return has_term and chi_squared > special.chdtri(count, 0.01)


def infer(
    retrieval: Retrieval,
    method: str,
    sampler: Sampler,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    starts: int = STARTS,
) -> Result:
    """Run the named inference method, and return its result."""
    identity, schedule = (
        identity_of(retrieval, method, sampler),
        _schedule(retrieval, method, sampler),
    )
    file = None
    if checkpoint:
        file = CheckpointFile(Path(checkpoint), identity, retrieval, schedule.warmup)
    run = Run(retrieval.target, schedule, file, progress, starts)
    return described(retrieval, run, method, method_of(method).run, identity)


def described(
    retrieval: Retrieval,
    run: Run,
    method: str,
    explore: Callable[[Run], Draws] | None,
    identity: str = "",
) -> Result:
    """Run `explore`, and return its draws as a result with the prior, the data and the metadata."""
    sampler = run.sampler
    describe, attrs = Describer(retrieval, sampler.seed), _attrs(retrieval, run, method, identity)
    groups: dict[str, xr.Dataset] = {}
    run = run._replace(evaluator=describe.evaluate)
    found = describe.compile(meanwhile=lambda: explore(run) if explore else None)
    if found:
        groups, outcome = _fitted(describe, found, method_of(method))
        chi_squared = _chi_squared(retrieval, groups["best_fit"])
        attrs |= outcome
        if any(isinstance(x.correlation, Correlations) for x in retrieval.model.terms):
            attrs["chi_squared"] = chi_squared
        if compared := agreement(retrieval.model, found.best):
            groups["agreement"] = compared
        if _fits_poorly(retrieval, chi_squared) and not method_of(method).withheld(attrs):
            modes = describe(with_and_without_model_error(retrieval.model, found.best)[None]).values
            named = {"model_error_term": ["with", "without"]}
            modes = modes.isel(chain=0, drop=True).rename(draw="model_error_term")
            groups["peaks"] = modes.assign_coords(named)
        groups["posterior"] = groups["posterior"].assign_attrs(attrs)
    few = retrieval.model.forward.layout.zones or method_of(method).withheld(attrs)
    points = prior_points(retrieval.target, _FEW_DRAWS if few else _PRIOR_DRAWS, sampler.seed)[None]
    prior = describe(points, _PRIOR_CURVES) if found else describe(points)
    groups |= {
        "prior": prior.values.assign_attrs(free_parameters=json.dumps(retrieval.model.names)),
        "prior_predictive": prior.predictive,
        "prior_curves": prior.curves,
        "observed_data": retrieval.points[["observed"]],
        "constant_data": retrieval.points.drop_vars("observed"),
    }
    if "config" in retrieval.provenance:
        groups["inputs"] = as_group(retrieval.inputs)
    result = Result(groups, attrs)
    for message in result.warnings:
        warn(message)
    if result.withheld:
        warn(result.withheld)
    return result


def _schedule(retrieval: Retrieval, method: str, sampler: Sampler) -> Schedule:
    used = sampler if method_of(method).resumable else Sampler(seed=sampler.seed)
    return Schedule.of(used, retrieval.model)


def identity_of(retrieval: Retrieval, method: str, sampler: Sampler) -> str:
    """Return a run's fingerprint, counting only the sampler settings that the method uses."""
    check_choice("method", method, METHODS)
    return run_identity(retrieval, method, _schedule(retrieval, method, sampler))


def sample(
    retrieval: Retrieval,
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Sample the posterior with the No-U-Turn sampler (NUTS), and return a `Result`.

    The chains run in parallel on the CPU's cores.

    Args:
        retrieval: The retrieval to fit.
        sampler: The sampler's settings. The same seed gives the same draws.
        checkpoint: A file in which the run saves its state. If it exists, the run resumes from it.
        progress: Whether to show a progress bar.
    """
    return infer(retrieval, "nuts", sampler, checkpoint, progress)


def sample_nested(
    retrieval: Retrieval,
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    checkpoint: PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Sample the posterior by nested sampling, and return a `Result` with its `log_evidence`.

    Nested sampling needs no search for the modes, so it is also a check on NUTS. The arguments
    are those of `sample`, but of the sampler's settings only `live_points` and `seed` are used.
    """
    return infer(retrieval, "nested", sampler, checkpoint, progress)


def optimize(
    retrieval: Retrieval, *, starts: int = STARTS, seed: int = 0, progress: bool = True
) -> Result:
    """Find the posterior's mode, and return a `Result` with the Laplace approximation about it.

    The summary's columns `best_fit` and `laplace_sd` hold the mode and its standard deviations, and
    the draws come from the approximating normal. That normal is tested against the true density. If
    it fails, the result's `withheld` says why, `laplace_sd` and the intervals are NaN, and the
    posterior's only draw is the best fit. To fit many data sets at once, use the pure function
    `retrieval.best_fit`.

    Args:
        retrieval: The retrieval to fit.
        starts: The number of starting points, which are drawn from the prior. With four or more,
            further ones are tried if few reach the best optimum.
        seed: The random seed for the starting points and the draws.
        progress: Whether to show a progress bar.
    """
    check_count("starts", starts)
    return infer(retrieval, "optimize", Sampler(seed=seed), progress=progress, starts=starts)


def sample_prior(retrieval: Retrieval, *, seed: int = 0) -> Result:
    """Draw from the priors without fitting, and return a `Result` with prior-predictive plots."""
    return infer(retrieval, "prior", Sampler(seed=seed))


def best_fit(
    retrieval: Retrieval, observed: Number | None = None, *, starts: int = 4, seed: int = 0
) -> BestFit:
    """Find the posterior's mode by BFGS (from optimistix), from several starting points.

    This is a pure function, so `jax.vmap` can map it over many sets of observed values. It cannot
    issue warnings, so check the result's `converged`, `on_bound` and `unique`.

    Args:
        retrieval: The retrieval that supplies the model, the priors and the data's errors.
        observed: Values that replace all the data, ordered like `retrieval.model.observed`.
        starts: The number of starting points, which are drawn from the prior.
        seed: The random seed for the starting points.

    Returns:
        A `BestFit`, with the values and their Laplace errors by parameter name.
    """
    check_count("starts", starts)
    observed = retrieval.model.observed if observed is None else jax.numpy.asarray(observed, float)
    with jax.ensure_compile_time_eval():
        points = prior_points(retrieval.target, starts, seed)
    return mappable_fit(retrieval.model, observed, points)
