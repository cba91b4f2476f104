"""The conversion of what earlier releases stored to today's formats.

No other module knows of an earlier format. `tests/stored/` has a file of each.
"""

import dataclasses
import json
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import numpyro.distributions as dist
import xarray as xr

from jaxpt import ModelG
from jaxpt.arrays import SECTIONS
from retrieval.data.spectral import SpectralData
from retrieval.errors import silenced
from retrieval.inference.method import Arrays
from retrieval.inference.unbounded import values_at
from retrieval.priors import Priors
from retrieval.problem.model import Model
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.unit_cube import cube_values
from retrieval.schema import Prior, parameter

Groups = dict[str, xr.Dataset]

# The attributes that an earlier result may lack, with the values that their absence means.
_ABSENT = {
    "chemistry": "",
    "conserve_energy": 0,
    "features": "[]",
    "heavy_prior": "Thorngren et al. 2016",
    "model_ranges": "{}",
    "modes": 1,
    "notes": "[]",
    "priors": "{}",
    "profile_uses": "null",
    "setup_warnings": "[]",
    "tied_albedo": 0,
    "transitions": 1,
    "without": "",
}
_UNTESTED = "the release that made this result did not test it"
# The first format of checkpoints in which each of these parameters was sampled by default.
_SAMPLED_SINCE = {"gravity_error": 3, "metallicity_error": 3, "t_int_error": 4}
_SAMPLED_SINCE |= {"phase_integral": 5, "unseen_albedo": 5, "cloud_error": 5}
_STATISTICS, _LOG_DENSITY = 6, -4  # the last columns of a chain's history, and lp's among them


def calibration(arrays: Arrays) -> Arrays:
    """Return a calibration of model G in today's format, with the same temperatures.

    Format 1 had no C/O, K_zz or blanketing, so their weights become zero. It was 15% out below an
    irradiation of 90 K, so its calibrated range now begins there.
    """
    if arrays["format_version"] > 1:
        return arrays
    old, new = ModelG.from_arrays(dict(arrays)), ModelG.built_in()

    def widened(layers: tuple) -> list:
        rows = len(layers[0]) - 1
        return [np.insert(layers[0], [rows] * (len(new.bands[0]) - 1 - rows), 0, 0), *layers[1:]]

    *hidden, last = widened(old.bands)
    last = np.pad(last, [(0, 0), (0, new.bands[-1].shape[1] - last.shape[1])])
    limits = np.vstack([old.limits, new.limits[len(old.limits) :]])
    limits[0, 0] = max(limits[0, 0], 90)
    return ModelG((*hidden, last), tuple(widened(old.albedo)), limits).arrays()


def _log_prior(groups: Groups, config: str) -> xr.Dataset:
    """Return the prior density of each parameter whose prior the stored config states."""
    found = xr.Dataset()
    for section in (x for x in tomllib.loads(config).values() if isinstance(x, dict)):
        for name, value in section.items():
            if isinstance(value, dict) and name in groups["posterior"]:
                prior: Any = parameter(Prior(**value))
                draws = groups["posterior"][name]
                found[name] = draws.copy(data=np.asarray(prior.log_prob(draws.values)))
                found[name].attrs = {
                    "lower_bound": float(getattr(prior.support, "lower_bound", -np.inf)),
                    "upper_bound": float(getattr(prior.support, "upper_bound", np.inf)),
                }
    return found


def _best_fit_alone(groups: Groups) -> Groups:
    """Return the groups of a best fit whose draws, from an untested normal, are set aside.

    Its curves are those of the stored draw that is nearest to the best fit.
    """
    best, curves = groups["best_fit"], groups["posterior_curves"]
    models = groups["posterior_predictive"].model[0]
    every = -(-len(models) // curves.sizes["curve"])
    gaps = (models[::every] - best.model) / groups["constant_data"].error_low
    nearest = int(np.nanargmin((gaps.values**2).sum(1)))
    return groups | {
        "rejected_draws": groups["posterior"],
        "posterior": best.drop_vars(["model", "point"]).expand_dims(chain=[0], draw=[0]),
        "posterior_curves": curves.isel(curve=[nearest]),
    }


def _of_whole_disc(draws: xr.Dataset, dilution: float | xr.DataArray) -> xr.Dataset:
    """Return draws with the budget of the whole disc, in place of that of its emitting share."""
    powers = {"absorbed_f": 1, "t_mu": 0.25, "t_eff": 0.25, "t_eff_emitted": 0.25}
    with xr.set_options(keep_attrs=True):
        return draws.assign({k: draws[k] * dilution**x for k, x in powers.items() if k in draws})


def _modes_alone(fits: xr.Dataset) -> xr.Dataset:
    """Return the fits without each data set, with their untested intervals under other names."""
    for name in {"t_int", "albedo"} & {*fits}:
        fits = fits.assign(
            {f"{name}_laplace": fits[name], name: fits[name].sel(end="mode", drop=True)}
        )
    return fits


def result(groups: Groups, attrs: dict[str, Any]) -> tuple[Groups, dict[str, Any]]:
    """Return the groups and attributes of a result of formats 1 to 4, in format 5."""
    installed = json.loads(attrs["package_versions"])["jaxpt"]
    attrs = _ABSENT | {"jaxpt_version": installed} | attrs | {"format_version": 5}
    if "posterior" in groups and "log_prior" not in groups:
        groups = groups | {"log_prior": _log_prior(groups, str(attrs["config"]))}
    fixed = json.loads(str(attrs["fixed"])).get("dilution", 1.0)
    for name in groups.keys() & {"posterior", "prior", "best_fit", "rejected_draws"}:
        groups = groups | {name: _of_whole_disc(groups[name], groups[name].get("dilution", fixed))}
    if "diverging" in (statistics := groups.get("sample_stats", xr.Dataset())):
        groups = groups | {"sample_stats": statistics.assign(divergences=1 * statistics.diverging)}
    if "agreement" in groups:
        groups = groups | {"agreement": _modes_alone(groups["agreement"])}
    if attrs["method"] == "optimize" and "laplace_fault" not in attrs:
        groups, attrs = _best_fit_alone(groups), attrs | {"laplace_fault": _UNTESTED}
    return groups, attrs


def _had_chemistry(retrieval: Retrieval) -> bool:
    emission = retrieval.given["emission"]
    implied = isinstance(emission.opacity, str) and emission.opacity == "molecular"
    implied &= not emission.log10_abundances
    return retrieval.given["chemistry"] is not None or implied


def _with_old_defaults(retrieval: Retrieval) -> Retrieval:
    """Return the retrieval with the defaults that set the priors of an earlier release."""
    given, parts = retrieval.given, retrieval.parts
    changes: dict = {}
    if parts.unknown_day:
        changes["planet"] = dataclasses.replace(parts.planet, redistribution=0.25)
    if parts.spectral and given["chemistry"] is None:
        opacity = given["emission"].opacity or "solar"
        changes["emission"] = dataclasses.replace(given["emission"], opacity=opacity)
        if not (parts.profile or parts.interior):
            changes["model"] = given["model"] or "D"
    if retrieval.settings.opacity_name == "tables":
        changes["data"] = [
            dataclasses.replace(x, model_error=0.0)
            if isinstance(x, SpectralData) and x.model_error is None
            else x
            for x in parts.datasets
        ]
    with silenced():
        return retrieval.replace(**changes) if changes else retrieval


def _as_sampled(retrieval: Retrieval, version: int) -> Model:
    """Return the model with the free parameters that an earlier release gave the same config."""
    model, circulation = _with_old_defaults(retrieval).model, retrieval.parts.circulation
    priors = {k: model.priors[k] for k in model.names if _SAMPLED_SINCE.get(k, 1) <= version}
    old = {
        "day_exponent": dist.Uniform(0.2, 2.0),
        "brightness_error": dist.Normal(0.0, 0.01),
        "gravity_error": dist.Normal(0.0, 0.4),
        "metallicity_error": dist.Normal(0.0, 0.2),
    }
    for name, prior in old.items():
        if name in priors and getattr(circulation, name, None) is None:
            priors[name] = prior
    if circulation and circulation.terminator_share is None:
        del priors["terminator_share"]
    if version < 3 and model.fixed.get("t_eq") == 0:  # These had no effect, but were sampled.
        planet = {name: x for name, x in priors.items() if name in SECTIONS["planet"]}
        priors = planet | {"log10_gamma_v": dist.Normal(np.zeros(3), 0.13)} | priors
    return dataclasses.replace(model, priors=Priors(priors), names=tuple(priors))


def _nested_points(state: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    import h5py
    import nautilus

    with tempfile.TemporaryDirectory() as folder:
        state.tofile(path := Path(folder) / "state.h5")
        with h5py.File(path) as file:
            size = int(file["sampler"].attrs["n_dim"])
        sampler = nautilus.Sampler(np.asarray, np.sum, size, n_networks=1, filepath=path)
        points, log_weights, log_likelihood = sampler.posterior()
    return points, {"log_weight": log_weights, "log_likelihood": log_likelihood}


def _chain_points(arrays: Arrays, warmup: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    chains = [arrays[f"{index}:history"] for index in range(int(arrays["chains"]))]
    rows = np.concatenate(chains)
    return rows[:, :-_STATISTICS], {
        "chain": np.repeat(np.arange(len(chains)), [*map(len, chains)]),
        "warmup": np.hstack([np.arange(len(x)) < warmup for x in chains]),
        "lp": rows[:, _LOG_DENSITY],
    }


def checkpoint_draws(arrays: Arrays, retrieval: Retrieval, warmup: int) -> tuple[dict, str]:
    """Return the draws in a checkpoint of formats 1 to 4, and a clause on what they rest on.

    Those formats hold only the sampler's coordinates, which the config's priors turn into values.
    """
    model, nested = _as_sampled(retrieval, int(arrays["format_version"])), "nautilus" in arrays
    points, more = _nested_points(arrays["nautilus"]) if nested else _chain_points(arrays, warmup)
    size = sum(model.sizes)
    if points.shape[1] != (max(size, 2) if nested else size):
        clause = ", as the sampler's own coordinates, because this config has other parameters"
        return {"coordinates": points} | more, clause
    if nested:
        draws = {k: retrieval.prior.get(k, np.zeros((1, 3))) for k in model.names}
        values = cube_values(model, draws, points[:, :size])
    else:
        values = values_at(model, points)
        # Only a fit with chemistry sampled (1 − A) f. The others sampled A and f themselves.
        if not _had_chemistry(retrieval):
            entries = [*np.repeat(model.names, model.sizes)]
            for name in {"albedo", "redistribution"} & {*model.names}:
                to_values = dist.biject_to(model.priors[name].support)
                values[name] = np.asarray(to_values(points[:, entries.index(name)]))
    kept = {name: x for name, x in values.items() if name in retrieval.model.names}
    return kept | more, ", and are right if the config is the one that began the run"
