"""The posterior of one planet's interior, by importance sampling.

It is the posterior that a config with only an `[interior]` section would give. Every parameter but
T_int is drawn from its prior. Each draw has one cooling curve, which gives the likelihood at every
T_int, so T_int is integrated on a grid. Its prior is log-uniform.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special, stats

import jaxpt
from jaxpt.arrays import Program, Values, map_planets
from jaxpt.model import InteriorModel
from retrieval.data.interior import AGE_ERROR, HEAVIEST_PLANET, RADIUS_ERROR, has_core
from retrieval.files.catalogue_columns import Measurement
from retrieval.files.catalogues import OLDEST, Entry
from retrieval.inference.blocks import joined, taken
from retrieval.problem.sections import G_WIDTHS

DRAWS = 400  # the number of draws kept from each posterior
# K: T_int's prior starts at the first. It ends at the second for an old planet, and otherwise
# anywhere up to the third, where the cooling tracks start.
COLDEST, HOTTEST_OLD, HOTTEST = 30.0, 1200.0, 3000.0
_YOUNGEST, _UNDATED = 0.001, 0.01  # Gyr: the least age, and how young an undated planet may be
_CROWDED = 0.85  # A median above this share of the prior's end is set by that end.
FEWEST = 10  # the least effective sample size, in the parameters other than T_int
# draws in a round, rounds, and the effective sample size sought
_ROUND, _MOST_ROUNDS, _ENOUGH = 32, 16, 40
_CELLS = 300  # cells of the grid in ln T_int
# Gyr: this stands for an unknown age. It sets no limit, and gives the heating of a steady state.
_AGELESS = 1e4
_FARTHEST = 3.5  # A planet is not fitted if the closest model is this many model errors away.


class Posterior(NamedTuple):
    """One planet's posterior and prior draws. If the fit failed, `reason` says why."""

    draws: dict[str, np.ndarray] = {}
    prior: dict[str, np.ndarray] = {}
    effective: float = math.nan
    reason: str = ""


def _quantiles(given: Measurement, shares: np.ndarray, least: float, most: float) -> np.ndarray:
    """Return quantiles of a split normal distribution, truncated to [least, most]."""

    def share_below(x: float) -> float:
        return special.ndtr((x - given.value) / (given.low if x < given.value else given.high))

    score = special.ndtri(share_below(least) + shares * (share_below(most) - share_below(least)))
    return given.value + score * np.where(score < 0, given.low, given.high)


def hottest(entry: Entry) -> float:
    """Return the upper end of the prior on T_int in K, well above what cooling could leave."""
    if entry.mass.value > HEAVIEST_PLANET:
        return HOTTEST
    age = _UNDATED
    if math.isfinite(entry.age.value):
        age = _quantiles(entry.age, np.array(0.01), _YOUNGEST, OLDEST).item()
    # This power law roughly follows the cooling tracks, where they are over 600 K.
    cooling = 60 * (entry.mass.value + 2 * entry.mass.high) ** 0.83 / age**0.32
    return min(max(2 * cooling, HOTTEST_OLD), HOTTEST)


def prior_draws(entry: Entry, cube: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the parameters at points of the unit cube, and their importance weights.

    The mass of heavy elements is drawn more often from its prior's tails, where a dense planet
    lies. The weights correct for that.
    """
    quantile, radius, mass, age, *offsets = cube.T
    by_band, *widths = G_WIDTHS
    scores, one = special.ndtri(offsets), np.ones(len(cube))
    cored = has_core(entry.mass.value, starless=entry.t_eq == 0)
    dated = math.isfinite(entry.age.value)
    values = {
        "mass": _quantiles(entry.mass, mass, 0.2 * entry.mass.value, math.inf),
        "r_planet": _quantiles(entry.radius, radius, 0.2 * entry.radius.value, math.inf),
        "age": _quantiles(entry.age, age, _YOUNGEST, OLDEST) if dated else _AGELESS * one,
        "heavy_quantile": cored * np.sin(np.pi / 2 * quantile) ** 2,
        "log10_kappa": widths[2] * scores[0],
        "log10_gamma_p": widths[0] * scores[1],
        "logit_beta": widths[1] * scores[2],
        "log10_gamma_v": scores[3:].T * by_band,
        **{name: getattr(entry, name) * one for name in ("t_eq", "t_star", "metallicity")},
    }
    return values, np.sin(np.pi * quantile) if cored else one


def _misses(profile: jaxpt.ProfileModel, rows: Values, t_int: Array) -> tuple:
    """Return each draw's cooling curve, its heavy-element masses, and its residuals at each T_int.

    The residuals are those of ln radius and ln age, in units of the model's errors.
    """

    def one(values: Values) -> tuple:
        model = InteriorModel.of(profile, values)
        curve, late = model.curve(), values["age"]
        radius = jnp.log(curve.radius(t_int) / values["r_planet"]) / RADIUS_ERROR
        age = jnp.log(curve.age(t_int) / late) / AGE_ERROR
        # The solver can fail on a core of several M_Jup, which then seems to swell as it cools.
        swells = (curve.states.radius > 2 * jax.lax.cummin(curve.states.radius)).any()
        radius = jnp.where(swells, jnp.nan, radius)
        exact = (values["t_eq"] == 0) & (late < _AGELESS)
        return curve, model.masses(), radius, jnp.where(exact, age, jnp.maximum(age, 0))

    return map_planets(one, rows, chunk=2)


def _derived(profile: jaxpt.ProfileModel, rows: Values, curves: tuple) -> Values:
    def one(row: tuple) -> Values:
        values, curve = row
        model = InteriorModel.of(profile, values)
        status = model.flags(curve.status(values["t_int"]))
        return model.heating(curve) | {"status": status}

    return map_planets(one, (rows, curves))


class Weigher:
    """An importance sampler for the planets of a catalogue, which compiles its programs once."""

    def __init__(self, seed: int) -> None:
        profile = jaxpt.ParmentierProfile("G")
        self._misses, self._derived = Program(_misses, profile), Program(_derived, profile)
        self._cube = stats.qmc.Sobol(10, seed=seed).random(_ROUND * _MOST_ROUNDS)

    def __call__(self, entry: Entry) -> Posterior:
        """Return a planet's posterior, under a prior on T_int that does not cut it short."""
        top = hottest(entry)
        found = self._below(top, entry)
        if top < HOTTEST and found.draws and np.median(found.draws["t_int"]) > _CROWDED * top:
            return self._below(HOTTEST, entry)
        return found

    def _below(self, top: float, entry: Entry) -> Posterior:
        """Return the posterior up to a T_int, adding draws until enough of them count."""
        edges = np.geomspace(COLDEST, top, _CELLS + 1)
        values, shares = prior_draws(entry, self._cube)
        rounds = []
        for start in range(0, len(shares), _ROUND):
            rows = taken(values, slice(start, start + _ROUND))
            rounds.append(jax.device_get(self._misses(rows, np.sqrt(edges[1:] * edges[:-1]))))
            curves, masses, radius, age = joined(rounds)
            squares = np.nan_to_num(radius**2 + age**2, nan=np.inf)
            if start and squares.min() > 4 * _FARTHEST**2:
                break
            weights = np.exp((squares.min() - squares) / 2) * shares[: len(age), None]
            effective = weights.sum() ** 2 / (weights.sum(1) ** 2).sum()
            if effective >= _ENOUGH and squares.min() < _FARTHEST**2:
                break
        if not squares.min() < _FARTHEST**2:
            side = "larger" if radius.ravel()[squares.argmin()] < 0 else "smaller"
            return Posterior(reason=f"it is {side} than any interior of its mass and age")
        if effective < FEWEST:
            return Posterior(reason="too few interiors within the prior have its radius")

        # With the weights ordered by T_int, evenly spaced quantiles of their cumulative sum give
        # the quantiles of T_int.
        total = np.append(0, weights.T.cumsum()) / weights.sum()
        places = np.interp((np.arange(DRAWS) + 0.5) / DRAWS, total, np.arange(total.size))
        row = places.astype(int) % len(weights)
        t_int = np.interp(places / len(weights), np.arange(edges.size), edges)
        chosen = taken(values, row) | {"t_int": t_int}
        draws = jax.device_get(self._derived(chosen, taken(curves, row)))
        kept = ("t_int", "r_planet", "age")
        again = np.searchsorted(
            shares[: len(age)].cumsum(), np.linspace(0.001, 0.999, DRAWS) * shares[: len(age)].sum()
        )
        prior = taken(masses | {x: values[x] for x in kept[1:]}, again)
        prior["t_int"] = np.geomspace(COLDEST, top, DRAWS)
        draws = {x: chosen[x] for x in kept} | taken(masses, row) | draws
        if math.isnan(entry.age.value):
            draws |= dict.fromkeys(("age", "t_int_cooling"), np.full(DRAWS, np.nan))
        return Posterior(draws, prior, effective)
