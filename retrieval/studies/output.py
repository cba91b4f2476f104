"""Where a study leaves its tables and figures."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from retrieval.files.atomic import replacing

ZONES = {"high": (1e-4, 1e-2), "middle": (1e-2, 1.0), "deep": (1.0, 100.0)}  # bar


class Study(NamedTuple):
    """The settings of one study: its output folder, and whether it runs only a few cases."""

    folder: Path
    quick: bool = False

    def table(self, name: str, frame: pd.DataFrame, show: bool = True) -> None:
        """Save a table as NAME.csv, and print it if `show` is set."""
        with replacing(self.folder / f"{name}.csv") as temporary:
            frame.to_csv(temporary, float_format="%.5g")
        if show:
            print(f"{name}\n{frame.to_string(float_format='{:.3g}'.format)}\n", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Save a figure as NAME.png."""
        with replacing(self.folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=100)


def zone_errors(pressure: np.ndarray, model: object, truth: object) -> dict[str, float]:
    """Return the mean of |T / T_true − 1| in per cent, in each of `ZONES` and over all three."""
    error = 100 * np.abs(np.asarray(model) / np.asarray(truth) - 1)
    zones = ZONES | {"all": (1e-4, 100.0)}
    return {
        name: error[(pressure >= low) & (pressure <= high)].mean()
        for name, (low, high) in zones.items()
    }
