"""Simulation-based calibration (Talts et al. 2018), which tests the sampler on a known model.

Parameters are drawn from the prior, and data are simulated from them. If the posterior is computed
correctly, the rank of each true value among the draws of its fit is uniformly distributed.
"""

import dataclasses

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from tqdm.auto import tqdm

from jaxpt.arrays import check_count, worker_threads
from retrieval.inference.chains import finish_chains
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import search
from retrieval.inference.nuts import Walk
from retrieval.inference.sampler import Sampler, Schedule
from retrieval.inference.unbounded import constrained, prior_points, values_at
from retrieval.plots.style import BLUE, label, new_figure, tidy
from retrieval.problem.model import Model
from retrieval.problem.retrieval import Retrieval

# Each fit is thinned to one draw fewer than this, so that its draws are nearly independent.
RANKS = 50


@jax.jit
def simulate(model: Model, point: np.ndarray, key: jax.Array) -> jax.Array:
    """Return noisy simulated data for an unconstrained point, laid out as `model.observed`."""
    noises = model.predict(constrained(model, point)).noises
    keys = jax.random.split(key, len(noises))
    return jax.numpy.concatenate(
        [noise.sample(key) for noise, key in zip(noises, keys, strict=True)]
    )


def simulation_ranks(
    retrieval: Retrieval,
    simulations: int = 200,
    sampler: Sampler = Sampler(chains=1, warmup=150, draws=250),  # noqa: B008
    *,
    progress: bool = True,
) -> pd.DataFrame:
    """Run simulation-based calibration (Talts et al. 2018), and return the true values' ranks.

    Args:
        retrieval: The retrieval that supplies the priors, the data points and their errors. Its
            measured values are not used.
        simulations: The number of data sets to simulate and fit.
        sampler: The settings of each fit. It takes exactly `sampler.draws` draws, even if that is
            the default, and there must be at least 50.
        progress: Whether to show a progress bar.

    Returns:
        A table with a row for each simulated data set and a column for each parameter. Each entry
        is the rank, from 0 to 49, of the true value among the thinned posterior draws. The ranks
        are uniformly distributed if the posterior is computed correctly.
    """
    check_count("simulations", simulations)
    schedule = Schedule.of(sampler, retrieval.model)
    check_count("sampler: draws", schedule.draws, RANKS)
    truths = prior_points(retrieval.target, simulations, sampler.seed)

    def ranks(index: int) -> np.ndarray:
        settings = dataclasses.replace(schedule, seed=sampler.seed + 1 + index)
        observed = simulate(retrieval.model, truths[index], jax.random.PRNGKey(settings.seed))
        simulated = retrieval.with_observed(np.asarray(observed))
        model = simulated.model
        optima = search(simulated.target, 2, settings.seed, jacobian=1.0)
        walk = Walk.begin(simulated.target, settings, optima)
        history = finish_chains(walk.step(Evaluator(model), settings), settings, walk.chains)
        draws = history.reshape(-1, history.shape[-1])[:, : truths.shape[1]]
        picked = draws[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
        named = values_at(model, np.vstack([truths[index], picked]))
        truth, *values = np.column_stack([*named.values()])
        return (np.array(values) < np.asarray(truth)).sum(0)

    with tqdm(total=simulations, desc="Simulations", disable=not progress, mininterval=1) as bar:
        rows = [ranks(0)]  # The first runs alone, so that everything compiles once.
        with worker_threads() as pool:
            for row in pool.map(ranks, range(1, simulations)):
                rows.append(row)
                bar.update(len(rows) - bar.n)
    counts = zip(retrieval.model.names, retrieval.model.sizes, strict=True)
    names = [f"{name}[{i + 1}]" if size > 1 else name for name, size in counts for i in range(size)]
    return pd.DataFrame(rows, columns=names)


def _histogram(ranks: pd.Series) -> np.ndarray:
    return np.histogram(ranks, 10 if len(ranks) >= 100 else 5, (0, RANKS))[0]


def uniformity(ranks: pd.DataFrame) -> pd.Series:
    """Return each parameter's p-value in a χ² test that its ranks are uniform."""
    return ranks.apply(lambda column: stats.chisquare(_histogram(column)).pvalue)


def plot_ranks(ranks: pd.DataFrame) -> Figure:
    """Plot histograms of the ranks, with the 99% range of a bar's height for uniform ranks."""
    columns = min(len(ranks.columns), 5)
    rows = -(-len(ranks.columns) // columns)
    figure = new_figure(2.6 * columns + 0.5, 2.5 * rows)
    for index, (name, chance) in enumerate(uniformity(ranks).items()):
        axes, counts = figure.add_subplot(rows, columns, index + 1), _histogram(ranks[name])
        axes.axhspan(
            *stats.binom.interval(0.99, len(ranks), 1 / counts.size), color="0.88", zorder=0
        )
        axes.stairs(counts, np.linspace(0, RANKS, counts.size + 1), color=BLUE, lw=2)
        axes.set_title(f"{label(str(name))}, p = {chance:.2f}")
        tidy(axes, "Rank", "Simulations" if index % columns == 0 else "")
    return figure
