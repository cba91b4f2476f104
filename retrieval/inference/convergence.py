"""The convergence criteria that decide when Markov chains have run for long enough."""

import numpy as np

from retrieval.inference.generations import diagnostics
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import values_at

R_HAT, EFFECTIVE = 1.01, 400  # the largest R-hat, and the smallest effective sample size


def has_converged(model: Model, points: np.ndarray) -> bool:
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
