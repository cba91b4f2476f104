"""How a fit changes without each of its data sets, and without the model-error term.

Each estimate is the mode of a posterior. The test for tension between the data sets is that
of Raveri & Hu 2019: twice the log likelihood that is lost by fitting two parts together follows a
χ² distribution, with one degree of freedom for each parameter that both parts constrain.
"""

import dataclasses
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import curvature_of, descend
from retrieval.problem.density import Density

# A data set is left out by multiplying its errors by this factor, which needs no recompilation.
_MUTED = 1e6
_FOLLOWED = ("t_int", "albedo")


class Mode(NamedTuple):
    """A posterior's mode."""

    point: np.ndarray
    log_likelihood: float
    measured: float  # the effective number of parameters that the data, not the priors, constrain
    values: dict[str, float]  # of T_int and the albedo


def muted(model: Density, names: Collection[str]) -> Density:
    """Return a model in which the named data sets have no weight. It needs no recompilation."""
    terms = tuple(
        dataclasses.replace(x, low=_MUTED * x.low, high=_MUTED * x.high) if x.name in names else x
        for x in model.terms
    )
    return dataclasses.replace(model, terms=terms)


def mode_of(model: Density, names: frozenset[str], start: np.ndarray) -> Mode:
    """Return the posterior mode of a fit to the named data sets alone, searching from `start`."""
    kept = np.hstack([np.full(len(x.observed), x.name in names) for x in model.terms])
    model = muted(model, {x.name for x in model.terms} - names)
    point = descend(model, start[None], jacobian=1.0).points[0]
    _, matrix, slopes = curvature_of(model, point)
    covariance, here = np.linalg.pinv(matrix, hermitian=True), Evaluator(model)(point[None])
    return Mode(
        point=point,
        log_likelihood=-float((here.residuals**2 / 2 + here.log_widths)[0, kept].sum()),
        measured=float(np.trace(covariance @ slopes[:, kept] @ slopes[:, kept].T)),
        values={name: float(here.named[name][0]) for name in _FOLLOWED if name in model.names},
    )


def agreement(model: Density, best: np.ndarray) -> xr.Dataset | None:
    """Return the fit without each data set, and the p-value of that set's tension with the rest.

    The result is None if there are fewer than two data sets. An interior is included in every fit
    except those of one data set alone.
    """
    names = [term.name for term in model.terms if term.kind != "interior"]
    if len(names) < 2:
        return None
    every = frozenset(term.name for term in model.terms)
    whole = mode_of(model, every, best)
    parts = {x for name in names for x in (frozenset([name]), every - {name})}
    modes = {part: mode_of(model, part, whole.point) for part in parts}
    pairs = [(modes[every - {name}], modes[frozenset([name])]) for name in names]
    lost = [2 * (a.log_likelihood + b.log_likelihood - whole.log_likelihood) for a, b in pairs]
    shared = [a.measured + b.measured - whole.measured for a, b in pairs]
    chance = special.chdtrc(np.maximum(shared, 1), np.maximum(lost, 0))
    found = xr.Dataset(
        {"p_value": ("without", [np.nan, *chance])},
        {"without": ["", *names]},
    )
    for name in whole.values:
        found[name] = ("without", [x.values[name] for x in (whole, *(rest for rest, _ in pairs))])
    return found


def with_and_without_model_error(model: Density, best: np.ndarray) -> np.ndarray:
    """Return the posterior's mode, and then the mode of a fit that has no model-error term."""
    terms = tuple(dataclasses.replace(x, allowance=0 * x.allowance) for x in model.terms)
    mode = descend(model, best[None], jacobian=1.0).points
    other = descend(dataclasses.replace(model, terms=terms), mode, jacobian=1.0).points
    return np.vstack([mode, other])
