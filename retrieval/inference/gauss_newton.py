"""Best fits, by the Gauss–Newton method with bounds and Levenberg–Marquardt damping.

Every negative log likelihood is half the sum of the squared whitened residuals, plus the logs of
their standard deviations. The Fisher matrix needs only the first derivatives of both, which are
taken as finite differences across a fraction of the posterior's width. These need no second
compilation, and do not depend on which side of a kink a point lies, such as the floor of γp or a
convective boundary that passes a data point.

The "potential" is the negative log posterior density. It includes the Jacobian of the mapping from
the unbounded vector to the parameters if `jacobian` is 1, and omits it if `jacobian` is 0.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from scipy import linalg, optimize, special
from tqdm.auto import tqdm

from jaxpt.arrays import Program, worker_threads
from retrieval.inference.blocks import joined
from retrieval.inference.evaluation import Evaluation, Evaluator
from retrieval.inference.modes import distinct
from retrieval.inference.unbounded import explain_failure, prior_points, spreads
from retrieval.problem.density import Density, Target

Rows = TypeVar("Rows", np.ndarray, Array)

MOST_STEPS = 60
_CANDIDATES = 25  # the number of prior draws screened for each starting point
_ROUGH, _FINE = 0.03, 3e-4  # the gains in log density below which a rough and a fine search stop
_UNREFINED = 0.5  # the most log density that a fine search usually adds to a rough one
_MOST_ROUNDS, _ENOUGH = 3, 3  # Rounds of starts are added until three searches fit about as well.
AS_GOOD = 2.0  # the difference in log density within which two optima fit about as well
_RIVAL = 5.0  # the same for optima that a search should reach more than once
# A mode can matter if its peak is lower than the best by the first of these, plus the second for
# each parameter, in which it may be broader.
_DEEPEST, _BROADER = 15.0, 1.0
_FARTHEST = 12.0  # the limit on a bounded parameter's entry: 6e-6 of its range from the bound


Watch = Callable[[float], object]  # It is called with the potential after each step of a search.


def _unwatched(potential: float) -> None:
    pass


class Optima(NamedTuple, Generic[Rows]):
    """The end of each search: its point, its potential and whether it converged."""

    points: Rows
    potentials: Rows
    converged: Rows


class Quadratic(NamedTuple):
    """A quadratic approximation to the potential near a point: its gradient and its Hessian."""

    gradient: np.ndarray
    matrix: np.ndarray
    slopes: np.ndarray  # the derivatives of the whitened residuals, by (entry, data point)


class _Potential:
    """The potential, in search coordinates in which the bounds of a prior can be reached.

    Without the Jacobian term an optimum can lie on a bound, where the unbounded vector is infinite.
    Each such entry is therefore replaced by its fractional position in the prior's range. `inward`
    converts points of the unbounded vector to these coordinates ("places"), and `outward` back.
    """

    def __init__(self, model: Density, jacobian: float, watch: Watch = _unwatched) -> None:
        self.evaluate, self.jacobian, self.watch = Evaluator(model), jacobian, watch
        priors = [model.priors[name] for name in model.names]
        ends = [
            sum(hasattr(x.support, end) for end in ("lower_bound", "upper_bound")) for x in priors
        ]
        bounds = np.repeat(ends, model.sizes)
        linear = np.repeat([not isinstance(x, dist.LogUniform) for x in priors], model.sizes)
        self.shares = (bounds == 2) & linear & (jacobian == 0)
        reach = np.where(bounds == 2, _FARTHEST, np.inf)
        self.low, self.high = self.inward(-reach), self.inward(reach)
        # This is the typical length of a step in each entry.
        self.scale = np.where(self.shares, 0.25, Program(spreads, model)())

    def inward(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.shares, special.expit(points), points)

    def outward(self, places: np.ndarray) -> np.ndarray:
        return np.where(self.shares, special.logit(np.where(self.shares, places, 0.5)), places)

    def at(self, place: np.ndarray) -> tuple[float, Evaluation]:
        found = self.evaluate(self.outward(place[None]))
        return found.potential(self.jacobian)[0], found

    def quadratic(
        self, place: np.ndarray, here: Evaluation, steps: np.ndarray, fine: bool
    ) -> Quadratic:
        """Return the local quadratic, by first-order differences, or second-order if `fine`."""
        first = np.where(place + steps <= self.high, steps, -steps)
        inside = (place - first >= self.low) & (place - first <= self.high)
        second = np.where(inside, -first, 2 * first)
        points = self.outward(place + np.vstack([np.diag(first), np.diag(second), 0 * place]))
        moved = self.evaluate(points[: place.size * (1 + fine)], threads=fine)

        def derivatives(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the slope and the curvature of the parabola through each entry's points."""
            a, b = first[:, None], second[:, None]
            near = changes[: place.size] / a
            bend = (changes[place.size :] / b - near) / (b - a) if len(changes) > len(a) else 0 * a
            slope = near - bend * a
            return np.nan_to_num(slope, posinf=0, neginf=0), np.nan_to_num(
                2 * bend, posinf=0, neginf=0
            )

        with np.errstate(all="ignore"):
            slopes = derivatives(np.asarray(moved.residuals - here.residuals, float))[0]
            widening = derivatives(np.asarray(moved.log_widths - here.log_widths, float))[0]
            prior = np.asarray(self.evaluate.prior_potentials(points, self.jacobian), float)
            pull, stiffness = derivatives((prior[:-1] - prior[-1])[:, None])
        return Quadratic(
            gradient=slopes @ here.residuals[0] + widening.sum(1) + pull[:, 0],
            matrix=slopes @ slopes.T + widening @ widening.T + np.diag(stiffness[:, 0].clip(0)),
            slopes=slopes,
        )

    def steps(self, matrix: np.ndarray | None, fine: bool) -> np.ndarray:
        """Return finite-difference steps, below the posterior's width and above float32 noise."""
        if matrix is None:
            return 0.003 * self.scale
        width = 1 / np.sqrt(np.diag(matrix) + (0.2 * self.scale) ** -2)
        return np.maximum((0.3 if fine else 0.05) * width, 1e-6 * self.scale)

    def solved(
        self, place: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, damping: float
    ) -> np.ndarray:
        """Return the minimum of the damped quadratic within the bounds."""
        damped = matrix + np.diag(damping / self.scale**2)
        unit = 1 / np.sqrt(np.diag(damped))
        root = linalg.cholesky(damped * np.outer(unit, unit) + 1e-12 * np.eye(unit.size))
        target = -linalg.solve_triangular(root, gradient * unit, trans="T")
        # A longer step could leap out of the basin that the search began in.
        reach = np.where(self.shares, self.scale, np.maximum(self.scale, np.abs(place) / 2))
        room = (
            np.maximum(self.low - place, -reach) / unit,
            np.minimum(self.high - place, reach) / unit,
        )
        step = optimize.lsq_linear(root, target, room, method="bvls").x
        return np.clip(place + step * unit, self.low, self.high)

    def descend(self, start: np.ndarray, fine: bool) -> tuple[np.ndarray, float, bool]:
        """Return the point at which a search ends, its potential, and whether it converged."""
        place = np.clip(self.inward(start), self.low, self.high)
        value, here = self.at(place)
        damping, tolerance = (0.03, _FINE) if fine else (10.0, _ROUGH)
        matrix = (
            self.quadratic(place, here, self.steps(None, False), False).matrix if fine else None
        )
        for _ in range(MOST_STEPS if np.isfinite(value) else 0):
            gradient, matrix, slopes = self.quadratic(place, here, self.steps(matrix, fine), fine)
            while True:
                trial = self.solved(place, gradient, matrix, damping)
                step = trial - place
                promised = -(gradient + matrix @ step / 2) @ step
                if not promised > tolerance / 10:
                    return self.outward(place), value, True
                lower, there = self.at(trial)
                if value - lower < 0.7 * promised and np.isfinite(lower):
                    # Follow a curved valley by correcting for the residuals' departure from linear.
                    bend = (there.residuals - here.residuals)[0] - step @ slopes
                    bent = self.solved(place, gradient + slopes @ bend, matrix, damping)
                    other, beside = self.at(bent)
                    if other < lower:
                        trial, lower, there = bent, other, beside
                if (gain := value - lower) > 0.1 * promised:
                    break
                damping = 5 * max(damping, 0.05)
            place, value, here = trial, lower, there
            self.watch(value)
            if gain < tolerance and (damping < 3 or gain < 0.7 * promised):
                return self.outward(place), value, True
            damping *= 0.2 if gain > 0.7 * promised else 1 if gain > 0.3 * promised else 2
        return self.outward(place), value, False


def descend(
    model: Density,
    starts: np.ndarray,
    jacobian: float,
    refine_below: float = np.inf,
    watch: Watch = _unwatched,
) -> Optima[np.ndarray]:
    """Search from each start, and return the optima with the best first.

    If `jacobian` is 0, the best one is refined to a tighter tolerance, unless its potential is
    above `refine_below`.
    """
    potential = _Potential(model, jacobian, watch)
    with worker_threads() as pool:
        ends = list(pool.map(functools.partial(potential.descend, fine=False), starts))
    ends.sort(key=lambda end: end[1])
    if jacobian == 0 and ends[0][1] <= refine_below:
        ends[0] = potential.descend(ends[0][0], fine=True)
    return Optima(*map(np.array, zip(*ends, strict=True)))


def lowest_at(model: Density, start: np.ndarray, entry: int) -> tuple[np.ndarray, float]:
    """Minimise the potential with one entry fixed as in `start`. Return the point and value."""
    potential = _Potential(model, jacobian=1.0)
    potential.low[entry], potential.high[entry] = start[entry] - 1e-9, start[entry] + 1e-9
    return potential.descend(start, fine=False)[:2]


def curvature_of(model: Density, point: np.ndarray) -> Quadratic:
    """Return the quadratic approximation to the potential at a point, with the Jacobian term."""
    potential = _Potential(model, jacobian=1.0)
    here = potential.at(point)[1]
    rough = potential.quadratic(point, here, potential.steps(None, False), False)
    return potential.quadratic(point, here, potential.steps(rough.matrix, True), True)


def curvature(model: Density, point: np.ndarray) -> np.ndarray:
    """Return the Gauss–Newton Hessian in the unbounded vector, with the Jacobian term."""
    return curvature_of(model, point).matrix


def starting_points(target: Target, starts: int, seed: int) -> np.ndarray:
    """Return starting points that have a finite density. Raise if no draw of the prior has one.

    Half are each the best of a few draws, and so tend to lie in the broadest basin. The others are
    a Latin hypercube, which reaches each basin in proportion to its size.
    """
    evaluate, screened = Evaluator(target.density), (starts + 1) // 2
    candidates = prior_points(target, screened * _CANDIDATES, seed)
    values = evaluate(candidates, threads=True).potential().reshape(screened, -1)
    if not np.isfinite(values).any():
        raise explain_failure(target, candidates[0])
    best = candidates.reshape(*values.shape, -1)[np.arange(screened), values.argmin(1)]
    if starts == screened:
        return best
    rng, ordered = np.random.default_rng(seed), np.sort(prior_points(target, 1000, seed), 0)
    strata = rng.random((starts - screened, ordered.shape[1])).argsort(0)
    rows = (strata + rng.uniform(0.1, 0.9, strata.shape)) / len(strata) * len(ordered)
    points = np.vstack([best, np.take_along_axis(ordered, rows.astype(int), 0)])
    return points[np.isfinite(evaluate(points).potential())]


def basins_of(model: Density, optima: Optima, jacobian: float = 1.0) -> np.ndarray:
    """Return the basin of each optimum that could hold much mass, as its best optimum's index."""
    evaluate, size = Evaluator(model), optima.points.shape[1]
    near = optima.potentials < optima.potentials[0] + _DEEPEST + _BROADER * size
    points, potentials = optima.points[near], optima.potentials[near]
    return distinct(points, potentials, lambda x: evaluate(x).potential(jacobian))


def search(
    target: Target, starts: int, seed: int, jacobian: float, progress: bool = False
) -> Optima[np.ndarray]:
    """Run `descend` from several starts, and add more while others could find another basin.

    That is likely if few searches have reached the best optimum, or only one has reached a rival.
    """
    rounds: list[Optima] = []
    lowest = np.inf
    best = np.inf

    def watch(potential: float) -> None:
        nonlocal best
        best = min(best, potential)
        bar.set_postfix_str(f"log density {-best:.1f}", refresh=False)
        bar.update()

    shown: dict = {"desc": "Finding the best fit", "unit": " steps", "mininterval": 1}
    with tqdm(**shown, disable=not progress, leave=False) as bar:
        for extra in range(_MOST_ROUNDS if starts >= 4 else 1):
            points = starting_points(target, starts, seed + 1000 * extra)
            rounds.append(descend(target.density, points, jacobian, lowest + _UNREFINED, watch))
            every = joined(rounds)
            every = Optima(*(x[np.argsort(every.potentials, kind="stable")] for x in every))
            lowest = every.potentials[0]
            good = Optima(*(x[every.potentials < lowest + _RIVAL] for x in every))
            counts = np.unique(basins_of(target.density, good, jacobian), return_counts=True)[1]
            if np.sum(every.potentials < lowest + AS_GOOD) >= _ENOUGH and counts.min() > 1:
                break
    return every
