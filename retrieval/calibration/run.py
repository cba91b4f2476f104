"""Calibrate model G and write the results, as `jaxpt calibrate` does."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxpt
from jaxpt.arrays import check_count
from retrieval.calibration import assessment, grids, training
from retrieval.calibration.storage import CALIBRATION, save_calibration
from retrieval.errors import InputError
from retrieval.files.atomic import claimed, replacing
from retrieval.files.cells import as_csv
from retrieval.files.text import PathLike


def _limits(grid: xr.Dataset) -> np.ndarray:
    """Return a grid's range on each axis, or the built-in range if its C/O or K_zz is constant."""
    irradiation = grid.t_eq * (4 * grid.redistribution) ** 0.25
    axes = (irradiation, grid.t_int.clip(1), grid.gravity, grid.metallicity, grid.t_star)
    limits = np.array([(x.min(), x.max()) for x in (*axes, grid.c_to_o, grid.log10_kzz)])
    limits[5:] = np.where(np.diff(limits[5:]) > 0, limits[5:], jaxpt.ModelG.built_in().limits[5:])
    return limits


def write_calibration(model: jaxpt.ModelG, grid: xr.Dataset, folder: Path) -> pd.DataFrame:
    """Write a calibration with its errors on a grid and a plot, and return the errors' table."""
    save_calibration(model, folder / CALIBRATION)
    errors = assessment.planet_errors(model, grid)
    judged = grid.left_out & (grid.source == grid.source[0])
    widths = assessment.prior_widths(model, grid.isel(planet=judged.values))
    table = assessment.error_table(errors)
    for name, frame in {
        "planets": errors,
        "errors": table,
        "priors": widths.rename("width"),
    }.items():
        with replacing(folder / f"{name}.csv") as temporary:
            temporary.write_text(as_csv(frame, "%.4g"), "utf-8")
    with replacing(folder / "coefficients.png") as temporary:
        assessment.plot_coefficients(model).savefig(temporary, format="png", dpi=80)
    return table


def calibrate(
    paths: Sequence[PathLike],
    output: PathLike,
    *,
    steps: int = 3000,
    overwrite: bool = False,
    progress: bool = True,
) -> tuple[jaxpt.ModelG, pd.DataFrame]:
    """Fit model G to grids of profiles, and write it to a folder with its errors and a plot.

    Args:
        paths: The files of your own grids, as `docs/model-g.md` describes. The fit starts from
            the built-in calibration.
        output: The folder to write. `load_calibration` reads the `model_g.npz` in it.
        steps: The number of steps of gradient descent.
        overwrite: Whether to replace an earlier calibration.
        progress: Whether to show progress bars.

    Returns:
        The calibrated model, and a table of its temperature errors in per cent on the fifth of the
        planets that was held out of the fit.
    """
    if not paths:
        raise InputError("a calibration needs one or more grids of profiles")
    check_count("steps", steps)
    folder = Path(output)
    with claimed(folder / CALIBRATION):
        if (folder / CALIBRATION).exists() and not overwrite:
            raise InputError(
                f"{folder / CALIBRATION} exists already. Pass --overwrite to replace it"
            )
        grid = xr.concat([grids.read_grid(Path(path)) for path in paths], "planet")
        if not grid.left_out.any():
            raise InputError(
                "a calibration needs five or more planets, since one in five is held out to "
                "measure its errors"
            )
        start = jaxpt.ModelG.built_in()._replace(limits=_limits(grid))
        model = training.train(start, grid, steps, 2e-3, progress)
        return model, write_calibration(model, grid, folder)
