"""Count how often a population's 90% intervals hold the trend of its simulated planets."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import retrieval
from retrieval.errors import silenced
from retrieval.results.result import FORMAT_VERSION
from retrieval.studies.output import Study

GRID = np.linspace(10, 900, 4000)
PRIORS = (stats.uniform(10, 890), stats.loguniform(10, 900))
TRUTH = pd.Series({"mean": 400.0, "scatter": 50.0, "slope": 300.0})


def member(
    measured: float, error: float, prior: stats.rv_continuous, t_eq: float, rng: np.random.Generator
) -> retrieval.Result:
    """Return the result of a planet whose T_int was measured with a normal error, in K."""
    density = np.cumsum(stats.norm.pdf(GRID, measured, error) * prior.pdf(GRID))
    draws = np.interp(rng.random(1000), density / density[-1], GRID)

    def group(values: np.ndarray, **attrs: object) -> xr.Dataset:
        return xr.Dataset({"t_int": (("chain", "draw"), values[None], attrs)})

    before = group(prior.rvs(1000, random_state=rng), units="K")
    groups = {
        "posterior": group(draws, units="K"),
        "prior": before.assign_attrs(free_parameters='["t_int"]'),
        "log_prior": group(prior.logpdf(draws), lower_bound=10.0, upper_bound=900.0),
    }
    stamp = {"format": "jaxpt result", "format_version": FORMAT_VERSION}
    return retrieval.Result(groups, stamp | {"fixed": json.dumps({"t_eq": t_eq})})


def planets(seed: int) -> list[retrieval.Result]:
    """Return sixty planets that follow `TRUTH`, with errors of 70 K and two kinds of prior."""
    rng = np.random.default_rng(seed)
    t_eq = 10 ** rng.uniform(2.8, 3.4, 60)
    trend = TRUTH["mean"] + TRUTH.slope * np.log10(t_eq / np.median(t_eq))
    measured = rng.normal(trend, np.hypot(TRUTH.scatter, 70))
    return [member(x, 70, PRIORS[i % 2], t_eq[i], rng) for i, x in enumerate(measured)]


def run(study: Study, data: Path) -> None:
    """Write the table `population`."""
    held = []
    for seed in range(2 if study.quick else 20):
        with silenced():
            found = retrieval.population(planets(seed), "t_int", against="t_eq", progress=False)
        table = found.summary.loc[TRUTH.index]
        held.append((table.eti90_low < TRUTH) & (table.eti90_high > TRUTH))
    study.table("population", pd.DataFrame(held).agg(["sum", "count"]).T)
