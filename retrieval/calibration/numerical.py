"""A grid of our own numerical profiles, across the whole of model G's range."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc
from tqdm.auto import tqdm

import jaxpt

PRESSURE = np.geomspace(1e-6, 1e3, 46)


def planets(count: int) -> pd.DataFrame:
    """Evenly spread, so that a longer list begins with a shorter one. One in eight has no star."""
    u = qmc.Halton(6, seed=0).random(count).T
    return pd.DataFrame(
        {
            "t_eq": np.interp(u[0], [0.125, 0.15, 0.4, 1], [0, 100, 1000, 3050]),
            "t_int": 48 * 54 ** u[1],
            "gravity": 2.3 * 470 ** u[2],
            "metallicity": np.interp(u[3], [0, 0.2, 1], [-2.05, -0.5, 2.45]),
            "t_star": 2950 + 5100 * u[4],
            "tio": u[5] < 0.65,
        }
    )


def write_grid(path: Path, count: int, progress: bool = True) -> None:
    """Add the planets that a table of profiles still lacks. One that fails has empty cells."""
    done = len(pd.read_csv(path)) // PRESSURE.size if path.exists() else 0
    rows = planets(count).to_dict("records")[done:]
    for planet in tqdm(rows, "Numerical profiles", disable=not progress, mininterval=1):
        profile = jaxpt.numerical_profile(PRESSURE, **planet)
        levels = {"pressure": PRESSURE, "temperature": np.asarray(profile.temperature)}
        table = pd.DataFrame({**planet, "albedo": float(profile.albedo), **levels})
        with path.open("a") as file:
            file.write(table.to_csv(header=not file.tell(), index=False, float_format="%.7g"))
