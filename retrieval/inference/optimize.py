"""The posterior's mode, and a normal approximation about it."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd

from retrieval.inference.base import Draws, Groups, Method, Run, Verdict
from retrieval.inference.laplace import inverse_curvature, laplace
from retrieval.inference.optimum import curvature, search
from retrieval.model.programs import Program

_DRAWS = 1000


def _run(run: Run) -> Draws:
    model, seed = run.retrieval.model, run.sampler.seed
    optima = search(run.retrieval, run.starts, seed, volume=0.0)
    best = optima.points[0]
    hessian = curvature(model, best)
    fit = jax.device_get(Program(laplace, model)(optima, hessian))
    covariance = np.asarray(Program(inverse_curvature, model)(hessian))
    # A parameter on a bound stays there: its variance describes the far end of a flat slope.
    moving = np.isfinite(np.hstack([fit.errors[name] for name in model.names]))
    steps = np.random.default_rng(seed).multivariate_normal(
        0 * best, covariance, _DRAWS, method="eigh"
    )
    outcome = {
        "unique": int(fit.unique),
        "converged": int(fit.converged),
        "starts": len(optima.points),
    }
    errors = {name: np.asarray(fit.errors[name]) for name in model.names}
    return Draws((best + moving * steps)[None], best, errors=errors, error_attrs=outcome)


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    doubts = []
    if pinned := list(free.index[free.laplace_sd.isna()]):
        doubts.append(
            f"The optimum is on a bound of the prior for {', '.join(pinned)}, where a Laplace "
            "error means nothing. Sample with NUTS."
        )
    if not groups["laplace_error"].attrs["converged"]:
        doubts.append("The search ran out of steps before it found an optimum. Sample with NUTS.")
    if not groups["laplace_error"].attrs["unique"]:
        doubts.append(
            "The optimum is not unique: other values fit about as well. Sample with NUTS."
        )
    return Verdict(doubts=tuple(doubts))


METHOD = Method(_run, _judge, ("best_fit", "laplace_sd"), band="Laplace")
