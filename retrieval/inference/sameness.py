"""Checks that the model of a stored run computes the same values as the present model.

A run's fingerprint covers its data and its settings. It cannot detect an edit to a user's function,
so the model's values are compared as well.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from retrieval.errors import InputError
from retrieval.model.assembly import Retrieval
from retrieval.model.evaluation import BLOCK, Evaluator
from retrieval.model.unbounded import prior_points

_ROUNDING = 1e-4  # the relative tolerance; another CPU changes a value by up to 3e-6
_NEGLIGIBLE = 1e-3  # the absolute tolerance, as a fraction of a data point's error
# This fraction of draws may differ, since rounding can tip an extreme prior draw over a threshold.
_STRAYS = 0.15


def _differ(retrieval: Retrieval, stored: np.ndarray, present: np.ndarray) -> bool:
    """Return whether two models' values, by (draw, point), differ. The first draw must match."""
    slack = _NEGLIGIBLE * retrieval.points.error_high.values
    same = np.isclose(present, stored, _ROUNDING, slack, equal_nan=True).all(1)
    return bool(not same[0] or same.mean() < 1 - _STRAYS)


def _signals(retrieval: Retrieval, points: np.ndarray) -> np.ndarray:
    return np.asarray(Evaluator(retrieval.model)(points).signal[:, 0])


def probe(retrieval: Retrieval, *near_the_best: np.ndarray) -> dict[str, np.ndarray]:
    """Return a few points and the model's values there, for a checkpoint to store."""
    points = np.vstack([*near_the_best, prior_points(retrieval, BLOCK, 0)])[:BLOCK]
    return {"probe_points": points, "probe_values": _signals(retrieval, points)}


def probe_differs(retrieval: Retrieval, arrays: Mapping[str, np.ndarray]) -> bool:
    """Return whether the values in a checkpoint's `probe` have changed."""
    return _differ(retrieval, arrays["probe_values"], _signals(retrieval, arrays["probe_points"]))


def refuse_other_result(path: Path, retrieval: Retrieval, groups: Mapping[str, xr.Dataset]) -> None:
    """Raise unless the model still gives the values that a finished result stores."""
    models = groups["prior_predictive"].model.isel(chain=0, draw=slice(BLOCK - 1))
    draws = groups["prior"].isel(chain=0).sel(draw=models.draw)
    values = {name: draws[name].values for name in retrieval.parameter_names}
    stored = models.values
    if best := groups.get("best_fit"):
        values = {name: np.concatenate([best[name].values[None], x]) for name, x in values.items()}
        stored = np.vstack([best.model.values, stored])
    if _differ(retrieval, stored, np.asarray(retrieval.predict(values))):
        raise InputError(
            f"{path} is a finished fit of another model: its values now come out otherwise, so a "
            "function of yours or jaxpt itself has changed. The file is intact. To fit the "
            "present model, choose another output, or pass --overwrite"
        )
