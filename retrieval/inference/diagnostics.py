"""The diagnostics of draws, from ArviZ. No other module knows of its versions 0.x and 1.x.

Results hold plain xarray datasets, so they work with either version.
"""

import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr

from retrieval.errors import warn
from retrieval.inference.unbounded import values_at
from retrieval.problem.density import Density

if TYPE_CHECKING:
    import arviz

InferenceData: TypeAlias = "arviz.InferenceData | xr.DataTree"
_FEWEST = 400  # the fewest draws that leave-one-out cross-validation needs

R_HAT, EFFECTIVE = 1.01, 400  # the largest R-hat, and the smallest effective sample size


def load_arviz() -> ModuleType:
    """Import ArviZ on demand, since it takes over a second to load and a best fit does without."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 warns that 1.0 is coming.
        import arviz
    return arviz


def to_arviz(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, object]) -> InferenceData:
    """Return the groups as an `InferenceData` for ArviZ 0.x, or as a `DataTree` for ArviZ 1.x."""
    arviz = load_arviz()
    if not arviz.__version__.startswith("0."):
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    named: dict = dict(groups)
    return arviz.InferenceData(attrs=dict(attrs), **named)


def diagnostics(draws: np.ndarray) -> tuple[float, float, float]:
    """Return the rank-normalised R-hat, and the bulk and tail effective sample sizes.

    `draws` must be finite, with axes (chain, draw).
    """
    arviz = load_arviz()
    data = xr.Dataset({"x": (("chain", "draw"), draws)})
    with np.errstate(all="ignore"):
        r_hat = arviz.rhat(data) if len(draws) > 1 else {"x": np.nan}
        bulk, tail = (
            arviz.ess(data, method="bulk"),
            arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        )
    return float(r_hat["x"]), float(bulk["x"]), float(tail["x"])


def leave_one_out(groups: Mapping[str, xr.Dataset]) -> tuple[np.ndarray, float]:
    """Return each point's expected log predictive density by PSIS-LOO, and the worst Pareto k."""
    arviz, likelihood = load_arviz(), groups["log_likelihood"].astype(float)
    count = likelihood.chain.size * likelihood.draw.size
    if likelihood.draw.size < groups["posterior"].draw.size and count < _FEWEST:
        warn(
            f"a result of {likelihood.point.size} points keeps the likelihoods of only {count} "
            "draws, so its elpd_loo is rough. Bin the data, or compare by --method nested"
        )
    posterior = groups["posterior"].sel(draw=likelihood.draw)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # The caller checks the Pareto k itself.
        data = to_arviz({"posterior": posterior, "log_likelihood": likelihood}, {})
        loo = arviz.loo(data, pointwise=True, reff=1.0)
    by_point = loo["loo_i"] if arviz.__version__.startswith("0.") else loo.elpd_i
    return np.asarray(by_point, float), float(np.max(np.asarray(loo.pareto_k)))


def has_converged(model: Density, points: np.ndarray) -> bool:
    """Return whether every free parameter meets the limits on R-hat and effective sample size.

    `points` has axes (chain, draw, entry). As in the summary, the criteria apply to the parameter
    values and not to the unbounded vector. A single chain has no R-hat, so it needs only the
    effective sample size.
    """
    named = values_at(model, points.reshape(-1, points.shape[-1]))
    values = np.column_stack([*named.values()]).reshape(points.shape)
    return all(
        (r_hat <= R_HAT or len(points) == 1) and bulk >= EFFECTIVE and tail >= EFFECTIVE
        for r_hat, bulk, tail in map(diagnostics, np.moveaxis(values, -1, 0))
    )
