"""Measure the temperature errors of the numerical model and of the built-in model G.

    python -m tools.check_profiles DATA [--planets 400]

DATA is the validation data. The numerical model, with the molecular opacity, is compared with other
codes. Model G is compared with the planets of those codes that were left out of its fit, and with
new planets from the numerical model. Errors are means from 1e-4 to 100 bar, in per cent.
"""

import argparse
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import jaxpt
from jaxpt.profile.model_g import ModelG
from retrieval.calibration import assessment, grids
from tools.fit_model_g import NUMERICAL_PLANETS, published_grids
from tools.numerical_grid import write_grid

NAMES = ("t_eq", "t_int", "gravity", "metallicity", "t_star")


def numerical_error(planet: xr.Dataset) -> dict[str, object]:
    """Return one planet's parameters, and the numerical model's error and time for it."""
    given = {name: float(planet[name]) for name in NAMES}
    # ScCHIMERA has no TiO up to 1700 K, all of it from 2100 K, and some between.
    tio = bool(planet.tio) and given["t_eq"] > 1900
    start = time.perf_counter()
    found = np.asarray(jaxpt.numerical_profile(grids.PRESSURE, tio=tio, **given).temperature)
    error = np.nanmean(np.abs(found / planet.temperature.values - 1)[grids.COMPARED])
    seconds = time.perf_counter() - start
    return {"source": planet.source.item(), **given, "error": 100 * error, "seconds": seconds}


def new_planets(count: int) -> xr.Dataset:
    """Return numerical profiles of the planets that follow those of model G's fit."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "numerical.csv"
        write_grid(path, count, skip=NUMERICAL_PLANETS)
        grid = grids.read_grid(path)
    return grid.assign(left_out=xr.ones_like(grid.left_out))


def main() -> None:
    """Print both comparisons."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--planets", type=int, default=400)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    petit, egp, scchimera = published_grids(options.data)

    picks = np.random.default_rng(0).choice(petit.sizes["planet"], 16, replace=False)
    cases = [petit.isel(planet=x) for x in picks] + [egp.isel(planet=-1)]
    cases += [scchimera.isel(planet=x) for x in range(scchimera.sizes["planet"])]
    table = pd.DataFrame(map(numerical_error, cases))
    print(table.round(2).to_string(), table.groupby("source").error.median(), sep="\n\n")

    grid = xr.concat([petit, egp, scchimera, new_planets(options.planets)], "planet")
    errors = assessment.planet_errors(ModelG.built_in(), grid)
    print(assessment.error_table(errors).round(1).to_string())
    ours = errors[errors.source == "numerical"]
    for part in ("metallicity > 1.5", "t_eq > 1500", "c_to_o > 0.85"):
        print(f"{part}: {ours.query(part).G_percent.mean():.1f}")


if __name__ == "__main__":
    main()
