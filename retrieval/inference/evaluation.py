"""The compiled evaluation of the model, which optimisers, samplers and results all share.

It has three programs: for the priors, the planet and the data. The planet's is by far the largest,
and other data and priors leave it unchanged, so JAX's caches serve it to later fits.
"""

import dataclasses
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import Values, core_count, worker_threads
from retrieval.inference.blocks import BLOCK, Packed, by_row, compiling, joined, padded, taken
from retrieval.inference.unbounded import mapped
from retrieval.priors import Priors
from retrieval.problem.density import Density

_MOST_KEPT = 400e6  # bytes of solved planets


class Evaluation(NamedTuple):
    """The model evaluated at points of the unbounded vector, which run along the first axis."""

    values: Packed  # of all the parameters
    log_prior: Array
    log_jacobian: Array  # of the mapping from the unbounded vector to the parameters
    residuals: Array  # whitened, so that they are independent and have unit variance
    log_widths: Array  # the logs of the standard deviations that whitened the residuals
    signal: Array
    state: Packed | None  # as in `Prediction`
    planet: Packed | None  # as `Density.planet` gives it

    @property
    def named(self) -> Values:
        """The values of all the parameters, by name."""
        return jax.device_get(self.values).unpacked()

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


def _packed(model: Density, free: Values) -> tuple[Packed, Packed]:
    values = model.completed(free)
    return Packed.of(model.physical(values)), Packed.of(values)


def _at_prior(model: Density, point: Array) -> tuple[Packed, Packed, Array, Array]:
    free, log_jacobian = mapped(model, point)
    return *_packed(model, free), model.log_prior(free), log_jacobian


def _centres(model: Density, values: Values, planet: object) -> tuple[Array, Array]:
    _, status, signal = model.observe(planet)
    return jnp.concatenate([noise.loc for noise in model.noises_about(values, signal)]), status


def _solved(planet: Callable[[Values], object], values: Values) -> Packed:
    return Packed.of(planet(values))


def _compared(model: Density, values: Values, planet: object) -> tuple[Array, Array, Array, Packed]:
    state, _, signal = model.observe(planet)
    pairs = zip(model.noises_about(values, signal), model.terms, strict=True)
    residuals, log_widths = zip(*(x.whitened(term.observed) for x, term in pairs), strict=True)
    return jnp.concatenate(residuals), jnp.concatenate(log_widths), signal, Packed.of(state)


class Evaluator:
    """An evaluator of a model at any number of points of the unbounded vector.

    Attributes:
        data: The model without its priors and fixed values, which the first program applies.
    """

    def __init__(self, model: Density) -> None:
        self.model = model
        self.data = dataclasses.replace(model, fixed={}, priors=Priors(), names=())
        self._priors = by_row(_at_prior, BLOCK, model)
        # This program takes most of a fit's time, and later fits reuse it, so it is compiled well.
        self._planets = by_row(_solved, model.chunk, model.planet, quick=False)
        self._signals = by_row(_compared, model.chunk, self.data)
        self._kept: dict[bytes, Packed] = {}

    def compile(self, pool: Executor, tasks: list[Future]) -> Evaluation:
        """Begin to compile the programs, and return the shapes of a block's results."""
        physical, *prior = self._at_priors(np.zeros((1, sum(self.model.sizes))))
        planets = compiling(pool, tasks, self._planets, physical)
        found = compiling(pool, tasks, self._signals, prior[0], planets)
        return Evaluation._make([*prior, *found, planets])

    def _at_priors(self, points: np.ndarray) -> tuple[Packed, Packed, Array, Array]:
        return self._priors(np.int32(BLOCK), padded(np.asarray(points, float)))

    def prior_potentials(self, points: np.ndarray, jacobian: float) -> np.ndarray:
        """Return the part of the potential that is due to the priors alone."""
        parts = (self._at_priors(points[i : i + BLOCK])[2:] for i in range(0, len(points), BLOCK))
        log_prior, log_jacobian = np.hstack([*map(np.array, parts)])[:, : len(points)]
        return -log_prior - jacobian * log_jacobian

    def block(self, points: np.ndarray) -> Evaluation:
        """Evaluate up to `BLOCK` points, and return arrays that are padded to that length."""
        count, (physical, *prior) = np.int32(len(points)), self._at_priors(points)
        kept = [self._kept.get(x.tobytes()) for x in points]
        planets = padded(joined(kept)) if all(kept) else self._planets(count, physical)
        return Evaluation._make([*prior, *self._signals(count, prior[0], planets), planets])

    def predicted(self, draws: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return each data point's predicted value, and the flags, at draws of the parameters."""
        pack = by_row(_packed, BLOCK, self.model)
        centres = by_row(_centres, self.model.chunk, self.data)

        def some(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            count = np.int32(len(rows))
            physical, values = pack(count, padded(taken(dict(draws), rows)))
            return taken(centres(count, values, self._planets(count, physical)), slice(count))

        every = np.arange(len(draws[self.model.names[0]]))
        first, *others = np.split(every, every[BLOCK::BLOCK])
        with worker_threads() as pool:  # The first block compiles the programs for the others.
            return joined([some(first), *pool.map(some, others)])

    def keep(self, point: np.ndarray, found: Evaluation) -> None:
        """Keep the planet of a block's first point, if there is room, to spare solving it again."""
        planet = taken(found.planet, np.array([0]))
        assert planet
        if sum(x.nbytes for x in planet.arrays.values()) * len(self._kept) < _MOST_KEPT:
            self._kept[point.tobytes()] = planet

    def __call__(self, points: np.ndarray, threads: bool = False) -> Evaluation:
        """Evaluate the points, omitting the states. With `threads`, use all the cores."""

        def some(points: np.ndarray) -> Evaluation:
            return taken(self.block(points)._replace(state=None, planet=None), slice(len(points)))

        pieces = max(-(-len(points) // BLOCK), min(core_count(), len(points)) * threads)
        if pieces == 1:
            return some(points)
        parts = np.array_split(points, pieces)
        if not threads:
            return joined([*map(some, parts)])
        with worker_threads() as pool:
            return joined([*pool.map(some, parts)])
