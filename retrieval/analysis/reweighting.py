"""One planet's draws of a parameter, with importance weights that remove its own prior."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from retrieval.errors import InputError, suggestion
from retrieval.report.record import Record
from retrieval.report.sources import PHRASES, assumed
from retrieval.report.summary import scalars

GROUPS = ("posterior", "prior", "log_prior", "constant_data")
DRAWS = 1000  # for each planet


class Member(NamedTuple):
    """A planet's likelihood in one parameter, as weighted draws within its prior's bounds."""

    draws: np.ndarray
    log_weights: np.ndarray
    low: float
    high: float


def draws_of(result: Record, name: str, group: str = "posterior") -> np.ndarray:
    """Return a parameter's draws as a flat array.

    The name may be that of a fixed parameter, of one band's element such as `name[1]`, or a ratio
    `name/other`.
    """
    if "/" in name:
        top, bottom = (draws_of(result, part.strip(), group) for part in name.split("/", 1))
        return top / bottom
    known = dict(scalars(result.groups[group]))
    if name in known:
        return known[name].values.ravel().astype(float)
    if name in result.fixed:
        return np.full(
            result.groups[group].chain.size * result.groups[group].draw.size, result.fixed[name]
        )
    raise InputError(f"there is no parameter {name!r}. {suggestion(name, [*known, *result.fixed])}")


def unit_of(result: Record, name: str) -> str:
    """Return a parameter's unit, or an empty string for a ratio or a fixed parameter."""
    known = dict(scalars(result.posterior))
    return known[name].attrs["units"] if name in known else ""


def unmeasured(result: Record, name: str) -> str:
    """Return a note if the parameter is an albedo set by an assumption, and otherwise ""."""
    if name != "albedo" or "constant_data" not in result.groups:
        return ""
    source = assumed(result.groups, result.free, result.fixed)
    return f"the albedo {PHRASES[source]}" if source else ""


def mixes_distances(result: Record, name: str) -> bool:
    """Return whether a ratio sets `t_eff` at one place on an eccentric orbit against `t_eq`."""
    eccentric = "eccentricity" in result.free or result.fixed.get("eccentricity", 0) > 0
    ratio = {part.strip() for part in name.split("/")} == {"t_eff", "t_eq"}
    return ratio and eccentric and "t_day" not in result.posterior


def _from_draws(prior: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return a kernel estimate of the prior's log density at the draws, and the prior's ends.

    The estimate is reflected at those ends.
    """
    prior = prior[np.isfinite(prior)]
    low, high = min(prior.min(), draws.min()), max(prior.max(), draws.max())
    kernel = stats.gaussian_kde(prior, 0.2)
    density = sum(kernel(x) for x in (draws, 2 * low - draws, 2 * high - draws))
    return np.log(density + 1 / (prior.size * (high - low))), low, high


def member_of(result: Record, name: str) -> Member:
    """Return a planet's draws of a parameter, weighted by the inverse of its prior density.

    The density is exact for a free parameter, and is otherwise estimated from the prior's draws.
    """
    if result.withheld:
        raise InputError(f"it has no draws to reweight. {result.withheld}")
    draws = draws_of(result, name)
    if not np.isfinite(draws).all() or np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        raise InputError(f"{name} is fixed there, or not finite, so it has no draws to reweight")
    picks = np.linspace(0, draws.size - 1, DRAWS).round().astype(int)
    draws, stored = draws[picks], dict(scalars(result.groups["log_prior"]))
    if name in stored:
        ends = (float(stored[name].attrs[x]) for x in ("lower_bound", "upper_bound"))
        return Member(draws, -stored[name].values.ravel()[picks], *ends)
    log_prior, low, high = _from_draws(draws_of(result, name, "prior"), draws)
    return Member(draws, -log_prior, low, high)
