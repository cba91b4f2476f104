"""Best fits, and the Laplace approximation about them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from jaxtyping import Array
from scipy import optimize

from jaxpt._inputs import AnyArray, Number
from retrieval.definition import Retrieval
from retrieval.model import Model, Values
from retrieval.surface import (
    constrained,
    explain_failure,
    potential,
    potential_and_gradient,
    prior_points,
)

_CANDIDATES = 25  # prior draws that are screened for each start
_FLATTEST = 1e-2  # the least curvature, so that a flat direction has a width of 10


class Optima(NamedTuple):
    """Where each start ended, the best first."""

    points: np.ndarray
    potentials: np.ndarray


def evaluator(model: Model, volume: float) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """The potential and its gradient in NumPy. An impossible point is merely very bad."""
    model = jax.device_put(model)

    def evaluate(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(np.asarray, potential_and_gradient(model, vector, volume))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient.astype(float)
        return np.inf, np.zeros_like(vector)

    return evaluate


def descend(model: Model, starts: np.ndarray, volume: float) -> Optima:
    """Run SciPy's BFGS from each start. Its steps reuse the one compiled gradient."""
    evaluate = evaluator(model, volume)
    with np.errstate(all="ignore"):
        ends = [
            optimize.minimize(evaluate, start, jac=True, method="BFGS", options={"maxiter": 300})
            for start in starts
        ]
    ends.sort(key=lambda end: end.fun)
    return Optima(np.array([end.x for end in ends]), np.array([end.fun for end in ends]))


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
    """

    values: Values
    errors: Values
    log_density: Array
    on_bound: Array
    unique: Array


@jax.jit
def laplace(model: Model, points: AnyArray, potentials: AnyArray, hessian: AnyArray) -> BestFit:
    """Describe the best of several optima. The Hessian includes the prior's volume."""
    best = jnp.argmin(potentials)
    point, lowest, covariance = points[best], potentials[best], inverse_curvature(hessian)

    def change(step: Array) -> Values:
        return jax.jvp(lambda x: constrained(model, x), (point,), (step,))[1]

    errors = jax.tree.map(jnp.abs, change(jnp.sqrt(jnp.diag(covariance))))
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
    return BestFit(values, errors, -lowest, on_bound, ~rivals.any())


@jax.jit
def _best_fit(model: Model, observed: Array, starts: AnyArray) -> BestFit:
    model = model.with_observed(observed)

    def objective(vector: Array, volume: Array) -> Array:
        return jnp.nan_to_num(potential(model, vector, volume), nan=jnp.inf, posinf=jnp.inf)

    def stage(start: Array, volume: Array) -> tuple[Array, Array]:
        solver: optimistix.BFGS = optimistix.BFGS(rtol=1e-6, atol=1e-3)
        found: optimistix.Solution = optimistix.minimise(
            objective, solver, start, volume, max_steps=120, throw=False
        )
        return found.value, found.state.f_info.f

    def run(start: Array) -> tuple[Array, Array]:
        # The prior's volume keeps the first long steps off the bounds, where the slope vanishes.
        point, potentials = jax.lax.scan(stage, start, jnp.array([1.0, 0.0]))
        return point, potentials[-1]

    points, potentials = jax.lax.map(run, starts)
    gradient = jax.grad(lambda vector: potential(model, vector, 1.0))
    hessian = curvature(lambda rows: jax.lax.map(gradient, rows), points[jnp.argmin(potentials)])
    return laplace(model, points, potentials, hessian)


def best_fit(
    retrieval: Retrieval, observed: Number | None = None, *, starts: int = 4, seed: int = 0
) -> BestFit:
    """A multi-start best fit by optimistix's BFGS, as a pure function that `jax.vmap` can map.

    Args:
        retrieval: The model, the priors and the errors.
        observed: Other values for all the data, laid out as `retrieval.model.observed`.
        starts: The number of starting points, drawn from the prior.
        seed: For those draws.
    """
    observed = retrieval.model.observed if observed is None else jnp.asarray(observed, float)
    with jax.ensure_compile_time_eval():
        points = prior_points(retrieval, starts, seed)
    return _best_fit(retrieval.model, observed, points)
