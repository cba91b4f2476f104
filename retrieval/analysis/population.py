"""The mean, scatter and trend of a parameter across planets (Hogg, Myers & Bovy 2010).

Each planet's value is modelled as a draw from a normal distribution. That is truncated to the range
of the planet's own prior, since its fit says nothing about the likelihood beyond that range.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from jax.scipy.special import log_ndtr
from jaxtyping import Array
from matplotlib.figure import Figure
from tqdm.auto import tqdm

import jaxpt
from retrieval.analysis.interiors import Interiors
from retrieval.analysis.members import Results, planets_of
from retrieval.analysis.reweighting import (
    GROUPS,
    Member,
    draws_of,
    member_of,
    mixes_distances,
    unit_of,
    unmeasured,
)
from retrieval.errors import InputError, listed, warn
from retrieval.files.atomic import claimed, replacing
from retrieval.files.hdf5 import save_netcdf
from retrieval.files.text import PathLike
from retrieval.plots.style import BLUE, INK, label, literal, new_figure, plain_log_axis, tidy
from retrieval.report.summary import PRIOR_NOTE, summary_table
from retrieval.results.result import POSTERIOR, SUMMARY

FORMAT_VERSION = 1
# The kernel's width is this fraction of a planet's standard deviation, and the draws are shrunk so
# that their variance is unchanged.
_SMOOTHING = 0.15
_CELLS = 64
_FEWEST = 25  # A planet with fewer effective draws than this causes a warning.
_CHAINS, _WARMUP, _DRAWS = 2, 300, 1000


class _Sample(NamedTuple):
    """All the planets' draws, scaled together to a mean of 0 and a standard deviation of 1."""

    draws: Array
    log_weights: Array
    blur: Array
    low: Array
    high: Array
    x: Array | None  # log10(X / median X) over its standard deviation, for a trend in X

    def terms(self, mean: Array, scatter: Array, slope: Array | float = 0.0) -> Array:
        """Return the log of each draw's contribution to its planet's likelihood."""
        centre = mean + (0 * self.blur if self.x is None else slope * self.x)
        width = jnp.hypot(scatter, self.blur)
        # The normal's probability within the bounds is taken from whichever tail avoids
        # cancellation.
        a, b = ((end - centre) / width for end in (self.low, self.high))
        a, b = jnp.where(a + b > 0, -b, a), jnp.where(a + b > 0, -a, b)
        mass = log_ndtr(b) + jnp.log(
            -jnp.expm1(log_ndtr(jnp.maximum(a, jnp.minimum(b, 0) - 30)) - log_ndtr(b))
        )
        z = (self.draws - centre[:, None]) / width[:, None]
        return self.log_weights - 0.5 * z * z - (jnp.log(width) + mass)[:, None]


def _condensed(draws: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin a planet's draws more finely than the kernel. Return the bins' means and log weights."""
    cell = ((draws - draws.min()) / np.ptp(draws) * (_CELLS - 0.5)).astype(int)
    weights = np.exp(log_weights - log_weights.max()) + 1e-30
    total = np.bincount(cell, weights, _CELLS)
    means = np.bincount(cell, weights * draws, _CELLS) / np.maximum(total, 1e-30)
    return means, np.log(total, where=total > 0, out=np.full(_CELLS, -1e30))


def _model(sample: _Sample, reach: tuple[float, float], observe: bool = True) -> None:
    values = [
        numpyro.sample("mean", dist.Uniform(*reach)),
        numpyro.sample("scatter", dist.HalfNormal(2.0)),
    ]
    if sample.x is not None:
        values.append(numpyro.sample("slope", dist.Normal(0.0, 2.0)))
    if observe:
        numpyro.factor(
            "planets", jax.nn.logsumexp(sample.terms(*map(jnp.asarray, values)), 1).sum()
        )


@dataclasses.dataclass(frozen=True)
class Population:
    """The result of `population`: the distribution of one parameter across planets.

    `groups` holds the "posterior" and "prior" of `mean`, `scatter` and any `slope`, and a summary
    of each planet under "planets". `attrs` holds the settings of the run.
    """

    groups: dict[str, xr.Dataset]
    attrs: dict[str, str | int | float]

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws, with the dimensions (chain, draw).

        For a trend in a parameter X, `slope` is per unit of log10 X, and `mean` is the value at the
        median X.
        """
        return self.groups["posterior"]

    @property
    def summary(self) -> pd.DataFrame:
        """A table of statistics, with a row for `mean`, `scatter` and any `slope`."""
        return summary_table(self.groups, chains=True)

    @property
    def warnings(self) -> list[str]:
        """A message for each reason to distrust the result. The list is empty if there is none."""
        table, planets, found = self.summary, self.groups["planets"], []
        if (few := planets.planet.values[planets.effective_draws.values < _FEWEST]).size:
            found.append(
                f"{few.size} of {planets.planet.size} planets have under {_FEWEST} effective draws "
                f"({listed(few, 5)}). Fit them with more draws, or a prior nearer the population"
            )
        if unmoved := list(table.index[(table.note == PRIOR_NOTE) | (table.shrinkage < 0.5)]):
            found.append(f"the result for {listed(unmoved)} is mostly the hyperprior")
        if "source" in planets and (assumed := planets.planet.values[planets.source != ""]).size:
            why = "; ".join(dict.fromkeys(x for x in planets.source.values.tolist() if x))
            found.append(
                f"for {assumed.size} of {planets.planet.size} planets ({listed(assumed, 5)}), {why}"
            )
        if not table.r_hat.max() < 1.02:
            found.append("the chains do not agree, so do not use these numbers")
        return found

    def figure(self) -> Figure:
        """Return a plot of each planet's value, with the population's mean and scatter."""
        planets, against = self.groups["planets"], str(self.attrs["against"])
        x = (
            planets.against.values
            if against
            else np.argsort(np.argsort(planets["median"].values)) + 1.0
        )
        figure, line = new_figure(8, 5.5), np.geomspace(0.97 * x.min(), 1.03 * x.max(), 60)
        axes, draws = figure.subplots(), self.posterior.stack(all=("chain", "draw"))
        trend = draws["mean"].values[:, None] + 0 * line
        if against:
            trend += draws.slope.values[:, None] * np.log10(line / float(self.attrs["pivot"]))
        low, middle, high = np.quantile(trend, [0.16, 0.5, 0.84], axis=0)
        scatter = float(draws.scatter.median())
        axes.fill_between(
            line, middle - scatter, middle + scatter, color=BLUE, alpha=0.13, lw=0, label="scatter"
        )
        axes.fill_between(line, low, high, color=BLUE, alpha=0.35, lw=0, label="mean, 68%")
        bars = np.abs([planets.low - planets["median"], planets.high - planets["median"]])
        style: dict = {"ms": 5} if x.size < 60 else {"ms": 2, "alpha": 0.3}
        axes.errorbar(
            x,
            planets["median"],
            bars,
            fmt="o",
            color=INK,
            lw=0.8,
            label="each planet alone, 68%",
            **style,
        )
        for name, *place in (
            zip(planets.planet.values, x, planets["median"].values, strict=True)
            if x.size <= 20
            else ()
        ):
            text = literal(Path(name).name.removesuffix("_fit"))
            axes.annotate(
                text, (place[0], place[1]), (4, 4), textcoords="offset points", fontsize=8
            )
        if against:
            plain_log_axis(axes)
        across = label(against, str(self.attrs["against_unit"])) if against else "Planets, in order"
        tidy(axes, across, label(str(self.attrs["parameter"]), self.posterior["mean"].units))
        axes.legend(frameon=False)
        if "source" in planets and (notes := set(planets.source.values.tolist()) - {""}):
            figure.supxlabel(f"For some planets, {'; '.join(sorted(notes))}.", fontsize=10)
        return figure

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write posterior.nc, summary.csv and population.png to a folder."""
        folder = Path(folder)
        with claimed(folder / POSTERIOR):
            refuse_existing(folder, overwrite)
            save_netcdf(folder / POSTERIOR, xr.Dataset(attrs=self.attrs), self.groups)
            with replacing(folder / SUMMARY) as temporary:
                self.summary.to_csv(temporary, float_format="%.6g")
            with replacing(folder / "population.png") as temporary:
                self.figure().savefig(temporary, format="png", dpi=110)


def refuse_existing(folder: Path, overwrite: bool) -> None:
    """Raise if the folder holds a result, unless it is a population and `overwrite` is set."""
    if (path := folder / POSTERIOR).exists():
        with xr.open_dataset(path, engine="h5netcdf") as stored:
            if not overwrite or stored.attrs.get("format") != "jaxpt population":
                raise InputError(
                    f"{path} exists already. Choose another --output, or pass --overwrite if it "
                    "is a population"
                )


def _gathered(
    results: Results | Interiors, name: str, against: str | None, progress: bool
) -> tuple[dict[str, Member], list[float], list[str], list[str]]:
    members, others, units, sources = {}, [], ["", ""], []
    for planet, result in tqdm(
        planets_of(results, GROUPS), "Reading", disable=not progress, mininterval=1
    ):
        try:
            members[planet] = member_of(result, name)
            others.append(float(np.median(draws_of(result, against))) if against else np.nan)
        except InputError as error:
            raise InputError(f"{planet}: {error}") from error
        if others[-1] <= 0:
            raise InputError(
                f"{planet}: {against} = {others[-1]:g}, but a trend is in its logarithm, so it "
                "must be positive"
            )
        if mixes_distances(result, name):
            warn(
                f"{planet} has an eccentric orbit. Its t_eq is the orbit's mean, but an eclipse's "
                f"or a transit's t_eff is that at its own distance from the star, so {name} is "
                "not comparable with the other planets'. Leave this planet out."
            )
        sources.append(unmeasured(result, name))
        units = [unit_of(result, name), unit_of(result, against or "")]
    if len(members) < 3:
        raise InputError("a population needs three or more planets")
    if against and np.ptp(others) == 0:
        raise InputError(f"every planet has the same {against}, so there can be no trend")
    return members, others, units, sources


def population(
    results: Results | Interiors,
    parameter: str,
    *,
    against: str | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Population:
    """Infer how a parameter is distributed across planets, from their saved results alone.

    The planets' values are modelled as normally distributed, and each planet's posterior draws are
    reweighted to remove its own prior (Hogg, Myers & Bovy 2010). Let s be the standard deviation of
    all the planets' draws together. The hyperprior of the mean is uniform over the range of those
    draws. That of the scatter is half-normal with a width of 2s. That of the slope is normal, with
    a width of 2s divided by the standard deviation of log10 X.

    Args:
        results: Three or more results or their paths, or else a catalogue's `Interiors` or its
            path.
        parameter: Any name in their summaries, or a ratio of two, such as "t_eff/t_eq".
        against: The name of a positive parameter X, to fit a linear trend in log10 X. Each planet
            is placed at its median X.
        seed: The sampler's random seed.
        progress: Whether to show progress bars.

    Returns:
        A `Population`, with the posterior of the mean, the scatter and any slope, in the
        parameter's own unit.
    """
    members, others, (unit, other_unit), sources = _gathered(results, parameter, against, progress)
    raw, log_weights, low, high = map(np.array, zip(*members.values(), strict=True))
    origin, size = raw.mean(), raw.std()
    draws, pivot = (raw - origin) / size, float(np.median(others))
    centres, x = draws.mean(1, keepdims=True), np.log10(np.divide(others, pivot))
    shrunk = centres + np.sqrt(1 - _SMOOTHING**2) * (draws - centres)
    ends = (np.clip((end - origin) / size, -1e4, 1e4) for end in (low, high))
    arrays = (
        shrunk,
        log_weights,
        _SMOOTHING * draws.std(1),
        *ends,
        x / x.std() if against else None,
    )
    sample, reach = jax.tree.map(jnp.asarray, _Sample._make(arrays)), (draws.min(), draws.max())

    means, logs = map(jnp.array, zip(*map(_condensed, shrunk, log_weights), strict=True))
    pooled = sample._replace(draws=means, log_weights=logs)

    options: dict = {"num_warmup": _WARMUP, "num_samples": _DRAWS, "num_chains": _CHAINS}
    kernel = numpyro.infer.NUTS(
        _model, target_accept_prob=0.9, init_strategy=numpyro.infer.init_to_median
    )
    mcmc = numpyro.infer.MCMC(kernel, **options, chain_method="sequential", progress_bar=progress)
    mcmc.run(jax.random.PRNGKey(seed), pooled, reach)
    found = mcmc.get_samples(group_by_chain=True)
    prior = numpyro.infer.Predictive(_model, num_samples=2000)(
        jax.random.PRNGKey(seed), sample, reach, False
    )

    def dataset(values: dict[str, Array]) -> xr.Dataset:
        scales = {"mean": (origin, size), "scatter": (0, size), "slope": (0, size / x.std())}
        return xr.Dataset(
            {
                k: (("chain", "draw"), shift + scale * np.atleast_2d(values[k]), {"units": unit})
                for k, (shift, scale) in scales.items()
                if k in values
            }
        )

    shares = jax.nn.softmax(sample.terms(**{k: jnp.median(v) for k, v in found.items()}), 1)
    distinct = np.array([np.unique(row).size for row in raw]) / raw.shape[1]
    columns = dict(
        zip(("low", "median", "high"), np.quantile(raw, [0.16, 0.5, 0.84], axis=1), strict=True)
    )
    columns |= {"against": others, "effective_draws": distinct / np.asarray((shares**2).sum(1))}
    columns["source"] = sources
    planets = xr.Dataset({k: ("planet", v) for k, v in columns.items()}, {"planet": list(members)})
    attrs: dict = {"format": "jaxpt population", "format_version": FORMAT_VERSION, "seed": seed}
    attrs |= {
        "jaxpt_version": jaxpt.__version__,
        "parameter": parameter,
        "against": against or "",
        "against_unit": other_unit,
        "pivot": pivot,
    }
    outcome = Population(
        {"posterior": dataset(found), "prior": dataset(prior), "planets": planets}, attrs
    )
    for message in outcome.warnings:
        warn(message)
    return outcome
