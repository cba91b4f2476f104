"""Redo the built-in calibration of model G from random weights.

    python -m tools.fit_model_g DATA FOLDER

DATA is the validation data. Copy the `model_g.npz` in FOLDER to jaxpt/profile/ to ship it.
"""

import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import xarray as xr

import jaxpt
from retrieval.calibration import training
from retrieval.calibration.grids import PRESSURE, grid_of, read_grid
from retrieval.calibration.run import write_calibration
from tools.numerical_grid import write_grid

LIMITS = np.array(
    [(0, 3000), (25, 2500), (2.5, 3200), (-2, 2.4), (3000, 8000), (0.1, 1.5), (0, 13)]
)
NUMERICAL_PLANETS, STEPS = 2200, 20_000


def egp(folder: Path) -> xr.Dataset:
    """Read the EGP profiles of Batalha et al. 2018, and one profile of Sonora Bobcat.

    We take the star of the EGP planets to be the Sun.
    """
    paths = sorted(folder.glob("g25_t150_m0.0_d*.pt"))
    distance = np.array([float(path.stem.rpartition("_d")[2]) for path in paths])
    planets = {"t_eq": [*278.3 / distance**0.5, 0], "t_int": [150] * len(paths) + [1000]}
    planets["gravity"] = [25] * len(paths) + [100]
    profiles = [
        tuple(np.loadtxt(x, skiprows=1, usecols=(1, 2)).T)
        for x in (*paths, folder / "t1000g100nc_m0.0.dat")
    ]
    grid = grid_of(pd.DataFrame(planets), profiles, "EGP")
    return grid.assign(left_out=("planet", np.arange(len(profiles)) % 2 == 1))


def scchimera(folder: Path) -> xr.Dataset:
    """Read the profiles of Mansfield et al. 2021, whose T_eq is that of the absorbed starlight."""
    paths = sorted(folder.glob("profile_*.txt"))
    t_eq = [float(path.stem.rpartition("_")[2]) for path in paths]
    planets = pd.DataFrame({"t_eq": t_eq, "t_int": 150, "gravity": 10, "t_star": 5300})
    grid = grid_of(planets, [tuple(np.loadtxt(x, usecols=(0, 1)).T) for x in paths], "ScCHIMERA")
    left_out = np.arange(len(paths)) % 4 == 1
    return grid.assign(left_out=("planet", left_out), absorbed=("planet", np.ones_like(left_out)))


def coldest_planets(count: int = 100) -> xr.Dataset:
    """Return a grid of model D's profiles at solar metallicity, for the coldest planets.

    These planets are too cold for the built-in opacity, and have no methane ice.
    """
    low, high = np.transpose([(35, 80), (25, 70), (np.log(4), np.log(40)), (0, 2.4)])
    t_eq, t_int, log_gravity, metallicity = (
        np.random.default_rng(0).uniform(low, high, (count, 4)).T
    )
    planets: dict = {"t_eq": t_eq, "t_int": t_int, "gravity": np.exp(log_gravity)}
    profile = jaxpt.temperature_profile(PRESSURE, **planets)
    table = pd.DataFrame(planets | {"albedo": profile.albedo, "metallicity": metallicity})
    return grid_of(table, [(PRESSURE, x) for x in np.asarray(profile.temperature)], "model D")


def published_grids(data: Path) -> list[xr.Dataset]:
    """Read the grids of petitCODE, EGP and ScCHIMERA from the validation data."""
    if not (data / "petitcode").is_dir():
        raise SystemExit("DATA must be a folder that holds petitcode/, egp/ and scchimera/")
    petit = read_grid(data / "petitcode" / "grid.h5", "petitCODE")
    return [petit, egp(data / "egp"), scchimera(data / "scchimera")]


def _shipped_grid(data: Path, folder: Path) -> xr.Dataset:
    petit, cool, hot = published_grids(data)
    write_grid(folder / "numerical.csv", NUMERICAL_PLANETS)
    ours = read_grid(folder / "numerical.csv")
    # Within petitCODE's range, our own profiles add little beyond the effects of the albedo and the
    # gases, so they get less weight.
    there = (
        (abs(ours.t_eq - 590) < 510)
        & (ours.t_int < 1000)
        & (ours.gravity > 3)
        & (ours.gravity < 200)
    )
    share = xr.where(there & ours.log10_kzz.isnull(), 0.3, xr.where(ours.t_eq > 0, 1.0, 1.5))
    parts = (
        (petit, 0.6),
        (cool, 20),
        (hot, 25),
        (ours, share),
        (coldest_planets(), 0.6),
    )
    return xr.concat([x.assign(weight=x.weight * weight) for x, weight in parts], "planet")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    data, folder = map(Path, sys.argv[1:])
    folder.mkdir(parents=True, exist_ok=True)
    grid = _shipped_grid(data, folder)
    model = training.train(jaxpt.ModelG.untrained(LIMITS), grid, STEPS, 5e-3)
    print(write_calibration(model, grid, folder).round(1).to_string())
