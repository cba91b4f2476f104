"""The Laplace approximation about a best fit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from jaxpt.arrays import AnyArray, Values
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import AS_GOOD, Optima, lowest_at
from retrieval.inference.unbounded import constrained, spreads
from retrieval.problem.density import Density

# This floor on the curvature makes an unconstrained direction ten times as wide as the prior.
_FLATTEST = 1e-2

_EFFECTIVE = 0.4  # the smallest effective sample size allowed, as a fraction of the draws
_LEVELS = (0.05, 0.5, 0.95)  # the quantiles that a summary gives
_SHIFT = 0.5  # the largest error allowed in any of those quantiles, in standard deviations
_HELD = (0.55, 0.82)  # the allowed posterior mass within ±1σ of the best fit, ideally 0.68
_DISTANCES = 3 * 1.5 ** np.arange(10)  # where a tail is probed, in standard deviations
_FAINT = 7.0  # the fall in log density at which a tail has ended
_MISSED = 0.025  # the largest posterior mass allowed in one tail beyond 3σ; a normal has 0.0013


def inverse_curvature(model: Density, hessian: AnyArray) -> Array:
    """Return the Laplace covariance: the inverse of the Hessian, kept positive definite."""
    units = jnp.outer(spreads(model), spreads(model))
    strengths, directions = jnp.linalg.eigh(hessian * units)
    return units * ((directions / jnp.maximum(jnp.abs(strengths), _FLATTEST)[None]) @ directions.T)


class BestFit(NamedTuple):
    """The mode of the posterior and its uncertainties in the Laplace approximation.

    Attributes:
        values: The best-fit value of each free parameter, by name.
        errors: The standard deviation of each, by name. It is NaN for a parameter on a bound of its
            prior, where it has no meaning. The errors come from the curvature alone; `optimize`
            also tests them against the true density.
        log_density: The log prior plus the log likelihood at the best fit.
        on_bound: Whether any parameter is on a bound of its prior.
        unique: False if the search from another starting point ended at different values that fit
            about as well.
        converged: False if the best search ran out of steps, or never found a finite density.
    """

    values: Values
    errors: Values
    log_density: Array
    on_bound: Array
    unique: Array
    converged: Array


def laplace(model: Density, optima: Optima, hessian: AnyArray) -> BestFit:
    """Return the best of several optima, with errors. `hessian` includes the Jacobian term."""
    points, potentials, converged = map(jnp.asarray, optima)
    best = jnp.argmin(potentials)
    point, lowest, covariance = points[best], potentials[best], inverse_curvature(model, hessian)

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

    rivals = jax.vmap(is_elsewhere)(points) & (potentials < lowest + AS_GOOD)
    return BestFit(values, errors, -lowest, on_bound, ~rivals.any(), converged[best])


def importance_weights(
    steps: np.ndarray, covariance: np.ndarray, potentials: np.ndarray
) -> np.ndarray:
    """Return the importance weights of the normal's draws: the true density over the normal's.

    They sum to 1, unless all are zero. `steps` holds the draws' displacements from the mode, and
    `potentials` the true negative log posterior at each.
    """
    scale = np.sqrt(np.diag(covariance))
    whitened = np.linalg.solve(covariance / np.outer(scale, scale), (steps / scale).T).T
    log_ratios = (whitened * steps / scale).sum(1) / 2 - potentials
    return special.softmax(log_ratios) if np.isfinite(log_ratios).any() else np.zeros(len(steps))


def _misplacement(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the largest shift that the weights cause in a quantile, in standard deviations."""
    below = values < np.quantile(values, _LEVELS)[:, None]
    shares = np.clip([below.mean(1), below @ weights], 1e-3, 1 - 1e-3)
    return float(np.ptp(special.ndtri(shares), axis=0).max())


def faults_of_draws(weights: np.ndarray, values: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Yield each failure that importance sampling finds. `values` has each quantity's draws."""
    effective = 1 / (weights @ weights) if weights.any() else 0
    if not effective >= _EFFECTIVE * weights.size:
        yield (
            f"its {weights.size} draws count as only {effective:.0f} when they are weighted by "
            f"the true density, where {_EFFECTIVE * weights.size:.0f} are needed"
        )
        return
    for name, draws in values.items():
        columns = draws.reshape(weights.size, -1).T
        # Skip any quantity that is constant, since its draws differ only by rounding.
        varying = (x for x in columns if np.ptp(x) > 1e-5 * np.abs(x).max())
        if (shift := max((_misplacement(x, weights) for x in varying), default=0)) > _SHIFT:
            yield f"it misplaces the interval of {name} by {shift:.1f} standard deviations"


def faults_of_errors(
    weights: np.ndarray, values: Mapping[str, np.ndarray], fit: BestFit
) -> Iterator[str]:
    """Yield a message for each parameter whose ±1σ interval is far from holding 68% of the mass."""
    for name, error in fit.errors.items():
        within = np.abs(values[name] - fit.values[name]) < error
        for held in weights @ within.reshape(weights.size, -1):
            if not _HELD[0] < held < _HELD[1]:
                yield f"the error of {name} holds {held:.0%} of the posterior, and not 68%"


def _tail(
    model: Density, mode: np.ndarray, peak: float, entry: int, direction: np.ndarray
) -> float:
    """Return the posterior mass beyond 3σ in one direction, estimated from the profile posterior.

    The other entries are re-optimised at each distance, so the path can follow a curved ridge.
    """
    point, reached, falls = mode, 0.0, []
    for distance in _DISTANCES:
        start = point + (distance - reached) * direction
        point, potential = lowest_at(model, start, entry)
        direction, reached = direction + (point - start) / (distance - reached), distance
        falls.append(np.clip(potential - peak, -50, 50))
        if falls[-1] > _FAINT:
            break
    # The density is interpolated exponentially between neighbouring distances.
    widths = np.diff(_DISTANCES[: len(falls)]) * special.exprel(-np.diff(falls))
    mass = widths @ np.exp(-np.array(falls[:-1])) / np.sqrt(2 * np.pi)
    return float(mass / (1 + mass))


def faults_of_tails(model: Density, mode: np.ndarray, covariance: np.ndarray) -> Iterator[str]:
    """Yield a message for each tail of the posterior that extends beyond the normal's draws."""
    peak = float(Evaluator(model)(mode[None]).potential()[0])
    for entry, name in enumerate(np.repeat(model.names, model.sizes)):
        direction = covariance[entry] / np.sqrt(covariance[entry, entry])
        for sign in (-1, 1):
            if _tail(model, mode, peak, entry, sign * direction) > _MISSED:
                yield f"the posterior of {name} has a long tail that its draws do not reach"
