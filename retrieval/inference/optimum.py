"""Best fits, and the Laplace approximation about them."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import optimize

from jaxpt.arrays.bounds import AnyArray
from retrieval.forward.system import Values
from retrieval.model.assembly import Retrieval
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import (
    constrained,
    explain_failure,
    potential_and_gradient,
    prior_points,
)

Rows = TypeVar("Rows", np.ndarray, Array)

MOST_STEPS = 300  # of BFGS
_CANDIDATES = 25  # prior draws that are screened for each start
_FLATTEST = 1e-2  # the least curvature, so that a flat direction has a width of 10


class Optima(NamedTuple, Generic[Rows]):
    """Where each start ended."""

    points: Rows
    potentials: Rows
    converged: Rows

    @property
    def plausible(self) -> Rows:
        """The points that fit about as well as the first."""
        return self.points[self.potentials < self.potentials[0] + 5]


def evaluator(model: Model, volume: float) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The potential and its gradient in NumPy. An impossible point is merely very bad."""
    model = jax.device_put(model)

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(np.asarray, potential_and_gradient(model, vector, volume))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient.astype(float)
        return np.inf, np.zeros_like(vector)

    return evaluate


def descend(model: Model, starts: np.ndarray, volume: float) -> Optima[np.ndarray]:
    """Run SciPy's BFGS from each start, on the one compiled gradient. The best end comes first."""
    evaluate, options = evaluator(model, volume), {"maxiter": MOST_STEPS}
    with np.errstate(all="ignore"):
        ends = [
            optimize.minimize(evaluate, start, jac=True, method="BFGS", options=options)
            for start in starts
        ]
    ends.sort(key=lambda end: end.fun)
    # SciPy's own flag also fails a search that ends on a kink, where the slope never vanishes.
    rows = [(end.x, end.fun, end.nit < MOST_STEPS) for end in ends]
    return Optima(*map(np.array, zip(*rows, strict=True)))


def starting_points(retrieval: Retrieval, model: Model, starts: int, seed: int) -> np.ndarray:
    """The best of a few prior draws for each start. Raises if the density is never finite."""
    candidates = prior_points(retrieval, starts * _CANDIDATES, seed).reshape(
        starts, _CANDIDATES, -1
    )
    evaluate = evaluator(model, 1.0)
    values = np.array([[evaluate(point)[0] for point in group] for group in candidates])
    if not np.isfinite(values).any():
        raise explain_failure(retrieval, candidates[0, 0])
    return candidates[np.arange(starts), values.argmin(1)][np.isfinite(values).any(1)]


def curvature(gradients: Callable[[AnyArray], AnyArray], point: AnyArray) -> AnyArray:
    """The Hessian, by differences of exact gradients across a fraction of the posterior's width.

    A derivative at the point itself would depend on which side of a kink it lay, such as the floor
    of γp or a convective boundary passing a data point. `gradients` maps rows to rows.
    """
    xp = jnp if isinstance(point, jax.Array) else np
    steps = xp.full(len(point), 1e-3)
    for _ in range(2):
        moves = xp.diag(steps)
        ahead, behind = xp.split(gradients(point[None] + xp.concatenate([moves, -moves])), 2)
        hessian = (ahead - behind) / (2 * steps[:, None])
        steps = 0.05 / xp.sqrt(xp.maximum(xp.diag(hessian), 1))
    return (hessian + hessian.T) / 2


def inverse_curvature(hessian: AnyArray) -> AnyArray:
    """The covariance of a Laplace approximation, kept positive definite."""
    xp = jnp if isinstance(hessian, jax.Array) else np
    strengths, directions = xp.linalg.eigh(hessian)
    return (directions / xp.maximum(xp.abs(strengths), _FLATTEST)[None]) @ directions.T


def hessian_at(model: Model, point: np.ndarray, volume: float) -> np.ndarray:
    """`curvature` for a concrete point."""
    evaluate = evaluator(model, volume)
    return np.asarray(curvature(lambda rows: np.array([evaluate(x)[1] for x in rows]), point))


class BestFit(NamedTuple):
    """The mode of the posterior and its Laplace uncertainties, by parameter name.

    Attributes:
        values: The best fit.
        errors: Standard deviations. NaN for a parameter on a bound, where they mean nothing.
        log_density: The log of prior times likelihood at the best fit.
        on_bound: Whether any parameter is on a bound of its prior.
        unique: False if another start ended elsewhere and fits about as well.
        converged: False if the best start ran out of steps, or its density was never finite.
    """

    values: Values
    errors: Values
    log_density: Array
    on_bound: Array
    unique: Array
    converged: Array


@jax.jit
def laplace(model: Model, optima: Optima, hessian: AnyArray) -> BestFit:
    """Describe the best of several optima. The Hessian includes the prior's volume."""
    points, potentials, converged = map(jnp.asarray, optima)
    best = jnp.argmin(potentials)
    point, lowest, covariance = points[best], potentials[best], inverse_curvature(hessian)

    def spread(slopes: Array) -> Array:
        return jnp.sqrt((slopes @ covariance * slopes).sum(-1))

    errors = jax.tree.map(spread, jax.jacfwd(lambda x: constrained(model, x))(point))
    values = constrained(model, point)
    on_bound = jnp.array(False)
    for name, value in values.items():
        prior = model.priors[name]
        low, high = (getattr(prior.support, x, jnp.inf) for x in ("lower_bound", "upper_bound"))
        # Towards a bound the vector runs off to infinity, and the curvature there vanishes.
        gap = jnp.minimum(jnp.abs(value - low), jnp.abs(high - value))
        pinned = (gap < 1e-3 * jnp.where(jnp.isfinite(high - low), high - low, 1)) & (
            errors[name] >= gap
        )
        errors[name], on_bound = jnp.where(pinned, jnp.nan, errors[name]), on_bound | pinned.any()

    def is_elsewhere(other: AnyArray) -> Array:
        apart = jax.tree.map(
            lambda a, b, e: (jnp.abs(a - b) > e).any(), constrained(model, other), values, errors
        )
        return jnp.stack(list(apart.values())).any()

    rivals = jax.vmap(is_elsewhere)(points) & (potentials < lowest + 2)
    return BestFit(values, errors, -lowest, on_bound, ~rivals.any(), converged[best])
