"""The building of a result from the draws of an external sampler."""

from collections.abc import Mapping

import jax
import numpy as np

from jaxpt.arrays import Number
from retrieval.errors import InputError
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import descend
from retrieval.inference.method import Draws, Run
from retrieval.inference.sampler import Sampler, Schedule
from retrieval.inference.unbounded import unconstrained
from retrieval.problem import pointwise
from retrieval.problem.retrieval import Retrieval
from retrieval.results.result import Result
from retrieval.results.running import described

_SCREENED = 200  # the number of draws screened for a starting point in the search for the best fit


def _points(problem: Retrieval, draws: Mapping[str, Number]) -> np.ndarray:
    """Return the draws as points of the unbounded vector, by (chain, draw, entry)."""
    model = problem.model
    if refused := [x for x in model.fixed if x in draws]:
        raise InputError(f"{refused[0]} is fixed in this retrieval, so it cannot have draws")
    rows, shape = pointwise.checked_values(model, draws)
    for name, values in draws.items():
        if np.shape(values)[: len(shape)] != shape:
            raise InputError(f"{name} has shape {np.shape(values)}, but the draws have {shape}")
    if len(shape) not in (1, 2) or shape[-1] < 4:
        raise InputError(
            f"the draws have shape {shape}, but need (draws,) or (chains, draws), "
            "with at least 4 draws"
        )
    for name, values in rows.items():
        if count := np.count_nonzero(~np.asarray(model.priors[name].support(values))):
            raise InputError(f"{count} draws of {name} lie outside its prior, or are not finite")
    points = np.asarray(unconstrained(model, rows), float)
    # A draw that is exactly on a bound of its prior is infinite in the vector.
    return np.nan_to_num(points, posinf=30, neginf=-30).reshape(-1, shape[-1], points.shape[1])


def _resampled(points: np.ndarray, weights: Number, seed: int) -> tuple[np.ndarray, float]:
    """Resample to as many equal-weight draws as the effective sample size. Return both."""
    shares = np.asarray(weights, float).ravel()
    if (
        shares.size != points[..., 0].size
        or not (shares >= 0).all()
        or not 0 < shares.sum() < np.inf
    ):
        raise InputError(
            "weights needs a finite number of at least 0 for each draw, and not all may be 0. "
            "Pass each weight itself, not its log"
        )
    shares, rng = shares / shares.sum(), np.random.default_rng(seed)
    effective = 1 / (shares**2).sum()
    count = max(int(effective), 4)
    picked = np.searchsorted(np.cumsum(shares), (np.arange(count) + rng.random()) / count)
    rows = points.reshape(shares.size, -1)
    return rows[rng.permutation(picked.clip(max=shares.size - 1))][None], effective


def result_from_draws(
    problem: Retrieval,
    draws: Mapping[str, Number],
    *,
    weights: Number | None = None,
    log_evidence: float | None = None,
    log_evidence_error: float | None = None,
    seed: int = 0,
) -> Result:
    """Return a `Result`, with its report and plots, for any sampler's draws from the posterior.

    Args:
        problem: The retrieval whose prior and likelihood were sampled.
        draws: An array for each of `problem.parameter_names`, with axes (draw,) or (chain, draw).
        weights: The weight (not the log weight) of each draw, as from a nested sampler. The draws
            are then resampled to equal weights.
        log_evidence, log_evidence_error: The sampler's ln Z and its error, which `compare` uses.
            Give both or neither.
        seed: The random seed for the resampling, and for the result's prior draws and simulated
            data.
    """
    if (log_evidence is None) != (log_evidence_error is None):
        raise InputError("log_evidence and log_evidence_error go together: give both or neither")
    points, attrs = _points(problem, jax.device_get(dict(draws))), {}
    if weights is not None:
        points, attrs["effective_draws"] = _resampled(points, weights, seed)
    if log_evidence is not None and log_evidence_error is not None:
        attrs |= {"log_evidence": log_evidence, "log_evidence_error": log_evidence_error}

    def with_best_fit(run: Run) -> Draws:
        rows = np.concatenate(points)
        rows = rows[:: -(-len(rows) // _SCREENED)]
        potentials = Evaluator(problem.model)(rows, threads=True).potential(jacobian=0.0)
        if not np.isfinite(potentials).all():
            raise InputError(
                "some draws have no likelihood under this model (it is zero or NaN), so they are "
                "not from this posterior"
            )
        best = descend(problem.model, rows[None, potentials.argmin()], jacobian=0.0).points[0]
        return Draws(points, best, attrs=attrs)

    schedule = Schedule.of(Sampler(seed=seed), problem.model)
    return described(problem, Run(problem.target, schedule), "external", with_best_fit)
