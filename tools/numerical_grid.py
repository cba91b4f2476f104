"""A grid of `jaxpt.numerical_profile` solutions that spans the whole range of model G."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc
from tqdm.auto import tqdm

import jaxpt
from jaxpt._cpu import worker_threads
from retrieval.files.atomic import append

PRESSURE = np.geomspace(1e-6, 1e3, 46)


def planets(count: int) -> pd.DataFrame:
    """Return planets from a Halton sequence, so that a longer list begins with a shorter one.

    A third have no star, and a third are in chemical equilibrium, with NaN for `log10_kzz`.
    """
    u = qmc.Halton(9, seed=0).random(count).T
    alone = u[0] < 1 / 3

    def spread(x: np.ndarray, shares: list[float], values: list[float]) -> np.ndarray:
        return np.exp(np.interp(x, shares, np.log(values)))

    lit_interior = spread(u[1], [0, 0.08, 0.8, 1], [24, 60, 800, 2600])
    return pd.DataFrame(
        {
            "t_eq": np.interp(u[0], [1 / 3, 0.42, 0.68, 1], [85, 250, 1100, 3050]) * ~alone,
            "t_int": np.where(alone, spread(u[1], [0, 0.2, 1], [45, 350, 2600]), lit_interior),
            "gravity": spread(u[2] ** np.where(alone, 0.7, 1.4), [0, 1], [2.3, 3300]),
            "metallicity": np.interp(u[3], [0, 0.15, 0.7, 1], [-2.05, -0.6, 1, 2.45]),
            "c_to_o": np.interp(u[4], [0, 0.1, 0.82, 0.93, 1], [0.1, 0.22, 0.8, 1.05, 1.5]),
            "log10_kzz": np.where(u[5] < 2 / 3, 19.5 * u[5], np.nan),
            "t_star": 2950 + 5100 * u[6],
            "tio": u[7] < 0.7,
        }
    )


def _rows(planet: dict) -> pd.DataFrame:
    profile = jaxpt.numerical_profile(PRESSURE, **{k: x for k, x in planet.items() if pd.notna(x)})
    levels = {"pressure": PRESSURE, "temperature": np.asarray(profile.temperature)}
    return pd.DataFrame({**planet, "albedo": float(profile.albedo), **levels})


def write_grid(path: Path, count: int, progress: bool = True, skip: int = 0) -> None:
    """Append profiles to a CSV file until it holds `count` planets.

    The first `skip` planets of the sequence are left out. A planet whose solution fails has empty
    cells.
    """
    done = len(pd.read_csv(path)) // PRESSURE.size if path.exists() else 0
    wanted = planets(skip + count).to_dict("records")[skip + done :]
    with worker_threads() as pool:
        tables = pool.map(_rows, wanted)
        for table in tqdm(tables, "Numerical profiles", len(wanted), disable=not progress):
            options = {"index": False, "float_format": "%.7g", "lineterminator": "\n"}
            append(path, table.to_csv(header=not path.exists(), **options))
