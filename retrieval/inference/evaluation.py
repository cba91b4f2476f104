"""The compiled evaluation of the model, which optimisers, samplers and results all share."""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import Program, Values, core_count, map_planets, worker_threads
from retrieval.inference.unbounded import mapped
from retrieval.problem.density import Density

Result = TypeVar("Result")

BLOCK = 16  # the number of points evaluated in one call


class Evaluation(NamedTuple):
    """The model evaluated at points of the unbounded vector, which run along the first axis."""

    free: Values
    log_prior: Array
    log_jacobian: Array  # of the mapping from the unbounded vector to the parameters
    residuals: Array  # whitened, so that they are independent and have unit variance
    log_widths: Array  # the logs of the standard deviations that whitened the residuals
    signal: Array
    state: Any  # as in `Prediction`

    @property
    def log_likelihood(self) -> np.ndarray:
        """The log likelihood of all the data at each point. It is −∞ where the model fails."""
        residuals, log_widths = (np.asarray(x, float) for x in (self.residuals, self.log_widths))
        with np.errstate(all="ignore"):
            total = -(residuals**2 / 2 + log_widths + np.log(2 * np.pi) / 2).sum(-1)
        return np.where(np.isfinite(total), total, -np.inf)

    def potential(self, jacobian: float = 1.0) -> np.ndarray:
        """Return the negative log posterior at each point, as `unbounded.potential` does."""
        prior = np.asarray(self.log_prior) + jacobian * np.asarray(self.log_jacobian)
        return np.nan_to_num(-self.log_likelihood - prior, nan=np.inf, posinf=np.inf)


def _at_point(model: Density, point: Array) -> Evaluation:
    free, log_jacobian = mapped(model, point)
    state, _, signal, noises = model.predict(free)
    pairs = zip(noises, model.terms, strict=True)
    residuals, log_widths = zip(*(x.whitened(term.observed) for x, term in pairs), strict=True)
    return Evaluation(
        free=free,
        log_prior=model.log_prior(free),
        log_jacobian=log_jacobian,
        residuals=jnp.concatenate(residuals),
        log_widths=jnp.concatenate(log_widths),
        signal=signal,
        state=state,
    )


def evaluate_block(model: Density, points: Array, count: Array) -> Evaluation:
    """Evaluate the model at the first `count` of a block of points."""
    at = functools.partial(_at_point, model)
    return map_planets(at, points, chunk=model.chunk, filled=count)


def taken(block: Result, rows: slice | np.ndarray) -> Result:
    """Return the selected rows of every array in a block, as NumPy arrays."""
    return jax.tree.map(lambda x: np.asarray(x)[rows], block)


def joined(parts: list[Result]) -> Result:
    """Return the blocks concatenated along their first axis."""
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


class Evaluator:
    """An evaluator of a model at any number of points of the unbounded vector.

    Models whose arrays have the same shapes share one compiled program.
    """

    def __init__(self, model: Density) -> None:
        self.model = model
        self._program = Program(evaluate_block, model)

    def lowered(self) -> jax.stages.Lowered:
        """Return the program in JAX's lowered form, ready to compile."""
        points = np.zeros((BLOCK, sum(self.model.sizes)))
        return self._program.lower(points, np.int32(0))

    def block(self, points: np.ndarray) -> Evaluation:
        """Evaluate up to `BLOCK` points, and return arrays that are padded to that length."""
        padded = np.resize(np.asarray(points, float), (BLOCK, points.shape[1]))
        return self._program(padded, np.int32(len(points)))

    def __call__(self, points: np.ndarray, threads: bool = False) -> Evaluation:
        """Evaluate the points, omitting the states. With `threads`, use all the cores."""

        def some(points: np.ndarray) -> Evaluation:
            return taken(self.block(points)._replace(state=None), slice(len(points)))

        pieces = max(-(-len(points) // BLOCK), min(core_count(), len(points)) * threads)
        parts = np.array_split(points, pieces)
        if not threads:
            return joined([*map(some, parts)])
        with worker_threads() as pool:
            return joined([*pool.map(some, parts)])
