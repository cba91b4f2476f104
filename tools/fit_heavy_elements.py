"""Derive the prior on a planet's heavy elements from the cool giants of a catalogue.

    python tools/fit_heavy_elements.py ../shared/data/interiors/exoplanet_eu.csv

It prints the constants of `jaxpt/interior/composition.py`, and compares them with two published
relations. Starlight does not inflate a giant below T_eq = 1000 K, so its mass, radius and age give
its heavy elements. The interior and its errors are those of `jaxpt interior`, with no heating.

The population is log-normal about a typical mass of heavy elements, and is truncated as
`jaxpt.expected_core_mass` truncates it. Its likelihood integrates over each planet's errors. A
quarter of the planets take no part in the fit or in the choice of its form, and test the result.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import interpolate, optimize, special, stats

import jaxpt
from jaxpt.arrays.parameters import Values
from jaxpt.constants import EARTHS_PER_JUPITER
from jaxpt.interior.composition import MOST_CORE
from jaxpt.model.interior import InteriorModel
from jaxpt.model.system import System
from retrieval.analysis.interior_sampling import prior_draws
from retrieval.data.interior import AGE_ERROR, HEAVIEST_PLANET, RADIUS_ERROR
from retrieval.files.catalogue_columns import Measurement
from retrieval.files.catalogues import Entry, read_catalogue

WARMEST, LIGHTEST = 1000.0, 20 / EARTHS_PER_JUPITER  # K and M_Jup, as in Thorngren et al. 2016
SMALLEST = 0.357  # R_Jup: 4 R_Earth. Anything smaller is no giant, or has a wrong mass
WORST_MASS, WORST_RADIUS = 0.25, 0.1  # fractional errors
FIELD_AGE = Measurement(4.5, 3.0, 3.0)  # Gyr, for a planet with no age
DRAWS, NODES, CELLS = 32, 20, 150  # of the mass, age and offsets; and in the heavy elements' share
# A catalogue has wrong values, and planets with rings or hazes. This share of the radii is taken
# to scatter by this much in ln R, so that no planet has to be removed for its misfit.
STRAYS, STRAY_WIDTH = 0.03, 0.3
MASSES = np.array([0.1, 0.3, 1, 3, 10])

Relation = Callable[[np.ndarray, float, float], np.ndarray]


def power_law(mass: np.ndarray, scale: float, power: float) -> np.ndarray:
    """Return the heavy elements in M_Earth, in the form of Thorngren et al. 2016."""
    return scale * mass**power


def core_and_share(mass: np.ndarray, core: float, share: float) -> np.ndarray:
    """Return the heavy elements in M_Earth, in the form of Chachan et al. 2025."""
    return core + share * (mass * EARTHS_PER_JUPITER - core)


class Prior(NamedTuple):
    """A relation, its two constants, and the standard deviation of the logarithm about it.

    That is `scatter` at 1 M_Jup, and goes as the mass to the power `growth`, unless that is None.
    """

    relation: Relation
    first: float
    second: float
    scatter: float
    growth: float | None = None

    @property
    def constants(self) -> np.ndarray:
        """The numbers that a fit of this form finds."""
        return np.array([x for x in self[1:] if x is not None])

    def weights(self, mass: np.ndarray) -> np.ndarray:
        """Return the probability of each cell of `SHARES`, on a new last axis."""
        typical = self.relation(mass, self.first, self.second) / (mass * EARTHS_PER_JUPITER)
        width = self.scatter * mass ** (self.growth or 0)
        scores = np.log(SHARES / typical[..., None]) / width[..., None]
        return special.softmax(-(scores**2) / 2, -1)

    def median(self, mass: np.ndarray) -> np.ndarray:
        """Return the median heavy elements in M_Earth, after truncation."""
        shares = [np.interp(0.5, x.cumsum() - x / 2, SHARES) for x in self.weights(mass)]
        return shares * mass * EARTHS_PER_JUPITER


# Chachan et al. give a scatter of 0.66 M_Z, which is taken here as that of the logarithm.
PUBLISHED = {
    "Thorngren et al. 2016": Prior(power_law, 57.9, 0.61, np.log(1.82)),
    "Chachan et al. 2025": Prior(core_and_share, 14.7, 0.09, 0.66),
}
STARTS = [
    Prior(*relation, 0.6, growth)
    for relation in ((power_law, 40, 0.5), (core_and_share, 15, 0.05))
    for growth in (None, 0.1)
]
BOUNDS = [(1, 200), (0, 1), (0.1, 3), (-0.5, 0.5)]
SOLAR = 0.0142
EDGES = np.geomspace(SOLAR, MOST_CORE, CELLS + 1)
SHARES = np.sqrt(EDGES[1:] * EDGES[:-1])


class Sample(NamedTuple):
    """Planets' draws of the mass, and the misfit of ln R for each draw and each of `SHARES`."""

    t_eq: np.ndarray
    mass: np.ndarray  # shape (planets, draws)
    misfit: np.ndarray  # shape (planets, draws, cells)
    error: np.ndarray  # of ln R, with the model's own

    def only(self, rows: np.ndarray) -> "Sample":
        """Return some of the planets."""
        return Sample(*(x[rows] for x in self))

    def mean(self, prior: Prior, values: np.ndarray) -> np.ndarray:
        """Return each planet's mean, under a prior, of values that are shaped like `misfit`."""
        return (prior.weights(self.mass) * values).sum(2).mean(1)

    def likelihood(self) -> np.ndarray:
        """Return the density of each observed ln R, at each draw and each cell."""
        usual = stats.norm.pdf(self.misfit, scale=self.error[:, None, None])
        return (1 - STRAYS) * usual + STRAYS * stats.norm.pdf(self.misfit, scale=STRAY_WIDTH)

    def scores(self, prior: Prior) -> np.ndarray:
        """Return the logarithm of the density that a prior predicts for each ln R."""
        return np.log(self.mean(prior, self.likelihood()))

    def quantiles(self, prior: Prior) -> np.ndarray:
        """Return each observed radius's quantile among those predicted, with no strays."""
        return self.mean(prior, special.ndtr(-self.misfit / self.error[:, None, None]))


def is_cool_giant(entry: Entry) -> bool:
    """Return whether a row is an uninflated giant with a good mass and radius."""
    if entry.reason:
        return False
    mass, radius = (max(x.low, x.high) / x.value for x in (entry.mass, entry.radius))
    giant = LIGHTEST < entry.mass.value < HEAVIEST_PLANET and entry.radius.value > SMALLEST
    return giant and 0 < entry.t_eq < WARMEST and mass < WORST_MASS and radius < WORST_RADIUS


@jax.jit
def radii(rows: Values) -> jax.Array:
    """Return the radius that each unheated planet has at its age."""

    def one(values: Values) -> jax.Array:
        curve = InteriorModel.of(jaxpt.ParmentierProfile("G"), System.of(values)).curve()
        return curve.radius(curve.t_int(values["age"], jnp.zeros(())))

    return jax.lax.map(one, rows, batch_size=2)


def sample_of(entries: list[Entry]) -> Sample:
    """Return the planets with the radii of their interiors, which is the costly step."""
    nodes = SOLAR * (MOST_CORE / SOLAR) ** np.linspace(0, 1, NODES) ** 0.6
    masses, misfits = [], []
    for seed, entry in enumerate(entries):
        cube = stats.qmc.Sobol(11, seed=seed).random(DRAWS)
        dated = entry if np.isfinite(entry.age.value) else entry._replace(age=FIELD_AGE)
        values = prior_draws(dated, cube[:, :10])[0]
        del values["heavy_quantile"]
        values["r_planet"] = np.full(DRAWS, entry.radius.value)  # It only sets the gravity.
        values["age"] = values["age"] * np.exp(AGE_ERROR * special.ndtri(cube[:, 10]))
        rows = {name: np.repeat(x, NODES, 0) for name, x in values.items()}
        cores = (nodes - SOLAR) / (1 - SOLAR) * EARTHS_PER_JUPITER
        rows["core_mass"] = np.outer(values["mass"], cores).ravel()
        misfit = np.log(np.reshape(radii(rows), (DRAWS, NODES)) / entry.radius.value)
        # The solver finds no balance for the heaviest cores, and then returns its largest radius.
        misfit = np.minimum.accumulate(misfit, 1)
        masses.append(values["mass"])
        misfits.append(interpolate.PchipInterpolator(nodes, misfit, axis=1)(SHARES))
    errors = [(x.radius.low + x.radius.high) / 2 / x.radius.value for x in entries]
    t_eq = np.array([x.t_eq for x in entries])
    return Sample(t_eq, np.array(masses), np.array(misfits), np.hypot(errors, RADIUS_ERROR))


def fitted(sample: Sample, start: Prior) -> Prior:
    """Return the prior of the start's form that makes the planets' radii likeliest."""
    likelihood = sample.likelihood()

    def cost(factors: np.ndarray) -> float:
        prior = Prior(start.relation, *factors * scales)
        return -np.log(sample.mean(prior, likelihood)).sum()

    scales = np.diff(BOUNDS[: start.constants.size]).ravel() / 10
    bounds = BOUNDS[: scales.size] / scales[:, None]
    best = optimize.minimize(cost, start.constants / scales, bounds=bounds)
    return Prior(start.relation, *best.x * scales)


def left_out(sample: Sample, start: Prior, measure: Callable, folds: int = 5) -> np.ndarray:
    """Return a measure of each planet, under a fit that left that planet out."""
    fold = np.arange(len(sample.error)) % folds
    parts = ((sample.only(fold == i), sample.only(fold != i)) for i in range(folds))
    return np.concatenate([measure(left, fitted(rest, start)) for left, rest in parts])


def coverage(quantiles: np.ndarray) -> str:
    """Return how many radii lie in their predicted intervals, and on which side the others lie."""
    inside = [np.sum(np.abs(quantiles - 0.5) < x / 2) for x in (0.68, 0.9)]
    return (
        f"of {quantiles.size} radii, {inside[0]} lie in the 68% interval and {inside[1]} in the "
        f"90% one, with {np.sum(quantiles < 0.05)} below it"
    )


def report(name: str, prior: Prior, ours: Prior, unseen: Sample) -> None:
    """Print a prior's medians, and how well it predicts the radii that the fit did not see."""
    misfit = unseen.mean(prior, unseen.misfit)
    gain = unseen.scores(prior) - unseen.scores(ours)
    print(f"{name}: medians of {prior.median(MASSES).round(1)} M_Earth at {MASSES} M_Jup")
    print(f"  unseen: {coverage(unseen.quantiles(prior))}")
    print(
        f"  ln(predicted / observed) has the median {np.median(misfit):+.3f}, and the median size "
        f"{np.median(np.abs(misfit)):.3f}. ln(likelihood / ours) is {gain.sum():+.1f} ± "
        f"{gain.std() * gain.size**0.5:.1f}"
    )


def main(sample: Sample) -> None:
    """Fit the prior, and print it with its tests."""
    rng, count = np.random.default_rng(0), len(sample.error)
    order = rng.permutation(count)
    unseen, seen = sample.only(order[: count // 4]), sample.only(order[count // 4 :])
    print(f"{count} cool giants, of which {len(seen.error)} are fitted")
    fits = [fitted(seen, start) for start in STARTS]
    scores = [left_out(seen, start, Sample.scores).sum() for start in STARTS]
    for fit, score in zip(fits, scores, strict=True):
        print(f"{fit.relation.__name__} {fit.constants.round(3)}: cross-validated, {score:.1f}")
    ours, size = fits[np.argmax(np.round(scores, 1))], len(seen.error)
    again = [fitted(seen.only(rng.integers(size, size=size)), ours) for _ in range(40)]
    spread = np.std([x.constants for x in again], 0).round(3)
    print(f"Chosen: {ours.relation.__name__} {ours.constants.round(3)} ± {spread}")
    print(f"  its medians are good to {np.std([x.median(MASSES) for x in again], 0).round(1)}")
    print(
        f"  with each planet left out in turn: {coverage(left_out(sample, ours, Sample.quantiles))}"
    )
    coreless = special.ndtr(-sample.misfit[..., 0] / sample.error[:, None]).mean(1)
    print(f"  {np.sum(coreless > 0.95)} planets are larger than an interior with no core, at 95%")
    for name, prior in {"ours": ours, **PUBLISHED}.items():
        report(name, prior, ours, unseen)
    for name, part in {"all": sample, "below 800 K": sample.only(sample.t_eq < 800)}.items():
        print(f"{name}: {part.t_eq.size} planets give {fitted(part, ours).median(MASSES).round(1)}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(sample_of([x for x in read_catalogue(sys.argv[1]) if is_cool_giant(x)]))
