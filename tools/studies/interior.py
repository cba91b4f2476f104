"""Test model G on held-out petitCODE profiles, and on the solar system's four giant planets."""

import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from tqdm.auto import tqdm

import jaxpt
from retrieval.calibration.grids import COMPARED, PRESSURE, read_grid
from retrieval.data.profile import ProfileData
from retrieval.errors import RetrievalWarning
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Planet
from retrieval.studies.output import Study
from tools.studies.accuracy import SOLAR_SYSTEM
from tools.studies.coverage import interval

_METALLICITIES = (0.5, 1.0, 1.9, 1.9)  # [M/H] of the four giants, from their carbon abundances


def run(study: Study, data: Path) -> None:
    """Write giants_g.csv, and coverage_g.csv from retrievals of T_int with 1% noise."""
    warnings.simplefilter("ignore", RetrievalWarning)  # The table reports R-hat.
    t_eq, t_int, gravity, albedo, _, observed = np.transpose(list(SOLAR_SYSTEM.values()))
    giants: dict = {"t_eq": t_eq, "t_int": t_int, "gravity": gravity, "albedo": albedo}
    models: dict = {"D": {}, "G": {"model": "G", "metallicity": _METALLICITIES}}
    at_one_bar = {
        k: jaxpt.temperature_profile(1.0, **giants, **x).temperature[:, 0]
        for k, x in models.items()
    }
    study.table("giants_g", pd.DataFrame({**at_one_bar, "observed": observed}, list(SOLAR_SYSTEM)))

    grid, rng = read_grid(data / "petitcode" / "grid.h5"), np.random.default_rng(0)
    rows = []
    for index in tqdm(
        rng.permutation(np.flatnonzero(grid.left_out))[: 2 if study.quick else 30], "Fits"
    ):
        case = grid.isel(planet=index)
        known: dict = {name: float(case[name]) for name in ("t_eq", "gravity", "metallicity")}
        truth = case.temperature.values[COMPARED]
        data = ProfileData(
            pressure=PRESSURE[COMPARED],
            temperature=rng.normal(truth, 0.01 * truth),
            relative_error=0.01,
        )
        planet = Planet(t_int=dist.Uniform(30.0, 1200.0), **known)
        rows.append(
            known
            | interval(Retrieval(planet=planet, data=data, model="G", tio=False), float(case.t_int))
        )
    table = pd.DataFrame(rows)
    table["width_percent"] = 100 * (table.high_K - table.low_K) / table.true_K
    study.table("coverage_g", table, show=False)
    print(
        f"{table.held.sum()} of {len(table)} intervals hold T_int. "
        f"Their median width is {table.width_percent.median():.0f}%."
    )
