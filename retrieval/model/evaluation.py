"""The compiled evaluation of the model, which optimisers, samplers and results all share."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.toolkit import PlanetState, Values, core_count, on_cpu, worker_threads
from retrieval.model.likelihood import Model
from retrieval.model.programs import Program
from retrieval.model.unbounded import mapped, sizes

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
    atmosphere: PlanetState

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


def map_block(function: Callable[..., Result], rows: tuple, count: Array, heavy: bool) -> Result:
    """Apply `function` to the first `count` rows. The results for later rows are meaningless.

    One spectrum fills a core's cache, so on a CPU `heavy` rows are computed one at a time.
    """
    if not heavy or not on_cpu():
        return jax.vmap(function)(*rows)
    function = jax.jit(function)  # With jit, its two uses below share one trace.

    def row(index: Array | int) -> tuple:
        return jax.tree.map(lambda x: x[index], rows)

    def fill(index: Array, results: Result) -> Result:
        return jax.tree.map(lambda x, new: x.at[index].set(new), results, function(*row(index)))

    shapes = jax.eval_shape(function, *row(0))
    blank = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, count, fill, blank)


def _at_point(model: Model, point: Array) -> Evaluation:
    free, log_jacobian = mapped(model, point)
    atmosphere, signal, noises = model.predict(free)
    pairs = zip(noises, model.terms, strict=True)
    residuals, log_widths = zip(*(x.whitened(term.observed) for x, term in pairs), strict=True)
    return Evaluation(
        free=free,
        log_prior=model.log_prior(free),
        log_jacobian=log_jacobian,
        residuals=jnp.concatenate(residuals),
        log_widths=jnp.concatenate(log_widths),
        signal=signal,
        atmosphere=atmosphere,
    )


def evaluate_block(model: Model, points: Array, count: Array) -> Evaluation:
    """Evaluate the model at the first `count` of a block of points."""
    heavy = bool(len(model.forward.column.levels.radiative)) or model.forward.interior
    return map_block(functools.partial(_at_point, model), (points,), count, heavy)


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

    def __init__(self, model: Model) -> None:
        self.model = model
        self._program = Program(evaluate_block, model)

    def lowered(self) -> jax.stages.Lowered:
        """Return the program in JAX's lowered form, ready to compile."""
        points = np.zeros((BLOCK, sum(sizes(self.model))))
        return self._program.lower(points, np.int32(0))

    def block(self, points: np.ndarray) -> Evaluation:
        """Evaluate up to `BLOCK` points, and return arrays that are padded to that length."""
        padded = np.resize(np.asarray(points, float), (BLOCK, points.shape[1]))
        return self._program(padded, np.int32(len(points)))

    def __call__(self, points: np.ndarray, threads: bool = False) -> Evaluation:
        """Evaluate the points, omitting the atmospheres. With `threads`, use all the cores."""

        def some(points: np.ndarray) -> Evaluation:
            return taken(self.block(points)._replace(atmosphere=None), slice(len(points)))  # type: ignore[arg-type]

        pieces = max(-(-len(points) // BLOCK), min(core_count(), len(points)) * threads)
        parts = np.array_split(points, pieces)
        if not threads:
            return joined([*map(some, parts)])
        with worker_threads() as pool:
            return joined([*pool.map(some, parts)])
