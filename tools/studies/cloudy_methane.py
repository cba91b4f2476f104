"""Test how often model G's interval holds the T_int of a cloudy planet from the numerical model.

Each planet's methane at 1 mbar is measured to 0.1 dex. The fit knows the star, the albedo, the
gases and the cloud, so it misses only by the profile's own error. The posterior is the prior's
draws, weighted by their likelihood.
"""

import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import special

import jaxpt
import retrieval
from retrieval.errors import RetrievalWarning
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.unbounded import prior_points
from retrieval.studies.output import Study
from tools.studies.numerical import PRESSURE, planets

_ERROR, _LEVEL = 0.1, 30
_DRAWS, _REPEATS = 1000, 20  # from the prior, and of the measurement
_CLOUD = jaxpt.CloudOptions.__annotations__
# This eclipse is too noisy to tell anything, but it turns on the energy balance of every real fit.
_ECLIPSE: dict = {"wavelength": [4.5], "half_width": [0.1], "depth": [1e3], "error": [1e6]}


def fit_of(planet: dict, albedo: float, methane: float) -> retrieval.Retrieval:
    """Return the retrieval of T_int from one planet's methane."""
    known = {x: planet[x] for x in ("t_eq", "gravity", "metallicity", "t_star")}
    known |= {"albedo": albedo, "redistribution": 0.25, "r_planet": 1.0, "r_star": 1.0}
    gas: dict = {"gas": "CH4", "pressure": PRESSURE[_LEVEL], "log10_error": _ERROR}
    return retrieval.Retrieval(
        planet=retrieval.Planet(t_int=dist.Uniform(100.0, 700.0), **known),
        chemistry=retrieval.Chemistry("quenched", planet["c_to_o"], planet["log10_kzz"]),
        cloud=retrieval.Cloud(**{k: x for k, x in planet.items() if k in _CLOUD}),
        emission=retrieval.Emission(reflection=False),
        data=[
            retrieval.AbundanceData(log10_value=methane, **gas),
            retrieval.EclipseData(**_ECLIPSE, model_error=0),
        ],
    )


def coverage(planet: dict) -> dict[str, float]:
    """Return the share of noisy measurements whose 90% interval holds T_int, and the bias."""
    air = jaxpt.atmosphere(model="numerical", pressure=PRESSURE, **planet)
    methane = float(np.log10(air.abundances["CH4"][_LEVEL]))
    if not methane > -8:  # No telescope would measure it.
        return {}
    problem = fit_of(planet, float(air.profile.albedo), methane)
    found = Evaluator(problem.model)(prior_points(problem.target, _DRAWS, 0), threads=True)
    misses = np.nan_to_num((found.signal[:, 0, 0] - methane) / _ERROR, nan=np.inf)

    def interval(noise: float) -> np.ndarray:
        weights = special.softmax(-((misses - noise) ** 2) / 2)
        shares = [0.05, 0.5, 0.95]
        return np.quantile(found.named["t_int"], shares, weights=weights, method="inverted_cdf")

    noises = special.ndtri((np.arange(_REPEATS) + 0.5) / _REPEATS)
    low, median, high = np.log(np.array([*map(interval, noises)]) / planet["t_int"]).T
    held = np.mean((low <= 0) & (high >= 0))
    return {"held": held, "log_error": np.median(median), "log_width": np.median(high - low)}


def run(study: Study, data: Path | None) -> None:
    """Write cloudy_methane.csv and its means. The constants were chosen on other planets."""
    warnings.simplefilter("ignore", RetrievalWarning)
    warm = [x for x in planets(8 if study.quick else 220, seed=9) if x["t_eq"] < 1000]
    kappas, rows = np.random.default_rng(9).uniform(-4, -1, len(warm)).tolist(), []
    for planet, kappa in zip(warm, kappas, strict=True):
        if found := coverage({"log10_cloud_kappa": kappa} | planet):
            rows.append(
                {"cloud": planet.get("material", "grey"), "t_int": planet["t_int"], **found}
            )
    table = pd.DataFrame(rows)
    study.table("cloudy_methane", table, show=False)
    columns = table.groupby("cloud")[["held", "log_error", "log_width"]]
    study.table("cloudy_methane_means", columns.agg(["count", "mean", "median", "std"]))
