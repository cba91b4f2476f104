"""The search for the posterior's mode, with a Laplace approximation about it where valid."""

from collections.abc import Iterator, Mapping

import jax
import numpy as np
import pandas as pd

from jaxpt.arrays import Program
from retrieval.inference.gauss_newton import curvature, descend, search
from retrieval.inference.laplace import (
    BestFit,
    faults_of_draws,
    faults_of_errors,
    faults_of_tails,
    importance_weights,
    inverse_curvature,
    laplace,
)
from retrieval.inference.method import Draws, Groups, Method, Run, Verdict

# Fewer draws are made if the Laplace approximation is already known to fail.
_DRAWS, _REJECTED = 1000, 100


def _fault_of(fit: BestFit) -> str:
    """Return what rules out the Laplace approximation before any draw, or an empty string."""
    faults = {
        "the search did not reach an optimum": not fit.converged,
        "the optimum is on a bound of the prior": fit.on_bound,
        "other values fit about as well": not fit.unique,
    }
    return next((words for words, found in faults.items() if found), "")


def _run(run: Run) -> Draws:
    model, seed = run.target.density, run.sampler.seed
    optima = search(run.target, run.starts, seed, jacobian=0.0, progress=run.progress)
    best = centre = optima.points[0]
    hessian = curvature(model, best)
    fit = jax.device_get(Program(laplace, model)(optima, hessian))
    if not (fault := _fault_of(fit)):
        # The normal is defined in the unbounded vector, whose mode the Jacobian shifts slightly
        # from the best fit.
        centre = descend(model, best[None], jacobian=1.0).points[0]
        hessian = curvature(model, centre)
    covariance = np.asarray(Program(inverse_curvature, model)(hessian), float)
    # A parameter on a bound stays there: its variance describes the far end of a flat slope.
    moving = np.isfinite(np.hstack([fit.errors[name] for name in model.names]))
    steps = np.random.default_rng(seed).multivariate_normal(
        0 * best, covariance, _REJECTED if fault else _DRAWS, method="eigh"
    )
    outcome = {
        "unique": int(fit.unique),
        "converged": int(fit.converged),
        "starts": len(optima.points),
    }
    errors = {name: np.asarray(fit.errors[name]) for name in model.names}

    def faults(values: Mapping[str, np.ndarray], potentials: np.ndarray) -> Iterator[str]:
        """Yield the failures, cheapest test first, since one is enough to reject the normal."""
        yield from filter(None, [fault])
        weights = importance_weights(steps, covariance, potentials)
        yield from faults_of_draws(weights, values)
        yield from faults_of_errors(weights, values, fit)
        yield from faults_of_tails(model, centre, covariance)

    return Draws(
        (centre + moving * steps)[None],
        best,
        errors=errors,
        error_attrs=outcome,
        test=lambda values, potentials: {"laplace_fault": next(faults(values, potentials), "")},
    )


def _withheld(attrs: Mapping[str, object]) -> str:
    if not (fault := attrs["laplace_fault"]):
        return ""
    return (
        f"The Laplace approximation cannot be trusted for this posterior: {fault}. So the best "
        "fit is given with no intervals. Sample with NUTS to get them."
    )


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    warnings = []
    if pinned := [str(k) for k, x in groups["laplace_error"].items() if x.isnull().any()]:
        warnings.append(
            f"The optimum is on a bound of the prior for {', '.join(pinned)}, where a Laplace "
            "error means nothing. Sample with NUTS."
        )
    if not groups["laplace_error"].attrs["converged"]:
        warnings.append("The search ran out of steps before it found an optimum. Sample with NUTS.")
    if not groups["laplace_error"].attrs["unique"]:
        warnings.append(
            "The optimum is not unique: other values fit about as well. Sample with NUTS."
        )
    line = _withheld(attrs) or "The Laplace approximation passed its test against the true density."
    if warnings and _withheld(attrs):  # The warnings already give the cause.
        line = "The best fit is given with no intervals, for the reason under Warnings."
    return Verdict((line,), tuple(warnings))


METHOD = Method(_run, _judge, band="Laplace", withheld=_withheld)
