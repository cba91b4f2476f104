"""The parameters' joint distribution, and the chains' paths."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from retrieval.plots.style import BLUE, label, new_figure, tidy
from retrieval.report.record import Record
from retrieval.report.summary import scalars


def _free(result: Record, group: str) -> dict[str, xr.DataArray]:
    return dict(scalars(result.groups[group][result.free]))


def plot_corner(result: Record) -> Figure | None:
    """Each pair of parameters with 68% and 95% contours, and each alone with its prior in grey."""
    import corner

    if "posterior" not in result.groups:
        return None
    draws = {name: x for name, x in _free(result, "posterior").items() if np.ptp(x.values) > 0}
    if not draws:
        return None
    prior, side = _free(result, "prior"), max(4.5, 1.55 * len(draws) + 1)
    figure = corner.corner(
        np.transpose([x.values.ravel() for x in draws.values()]),
        labels=[label(name, x.attrs["units"]) for name, x in draws.items()],
        fig=Figure((side, side)),
        color=BLUE,
        levels=(0.68, 0.95),
        smooth=1.0,
        fill_contours=True,
        plot_datapoints=False,
        plot_density=False,
        max_n_ticks=3,
        quiet=True,
        hist_kwargs={"density": True, "lw": 1.8},
        label_kwargs={"fontsize": 14},
        labelpad=0.12,
    )
    for axes, (name, values) in zip(figure.axes[:: len(draws) + 1], draws.items(), strict=True):
        counts, edges = np.histogram(prior[name], 12, axes.get_xlim())
        axes.stairs(
            counts / prior[name].size / np.diff(edges), edges, color="0.8", fill=True, zorder=0
        )
        low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
        digits = max(0, 1 - math.floor(math.log10(max(high - low, 1e-9) / 2)))
        axes.set_title(
            f"${median:.{digits}f}^{{+{high - median:.{digits}f}}}_{{-{median - low:.{digits}f}}}$",
            fontsize=13,
        )
    figure.subplots_adjust(left=1.15 / side, bottom=1.15 / side, top=1 - 0.5 / side)
    if len(draws) > 2:
        figure.text(
            0.96,
            0.93,
            "Medians with 90% intervals\nContours hold 68% and 95%\nPriors in grey",
            ha="right",
            va="top",
            fontsize=15,
        )
    return figure


def plot_traces(result: Record) -> Figure | None:
    """Each chain's draws after warm-up, with divergences marked by crosses."""
    if not result.method.chains:
        return None
    draws = _free(result, "posterior")
    columns = 1 if len(draws) < 5 else 2
    rows = math.ceil(len(draws) / columns)
    figure = new_figure(3 + 4.5 * columns, 0.8 + 1.4 * rows)
    diverged = np.nonzero(result.groups["sample_stats"].diverging.values)
    for index, (name, values) in enumerate(draws.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.plot(values.values.T, lw=0.5, alpha=0.7)
        axes.plot(diverged[1], values.values[diverged], "x", color="black", ms=7)
        axes.margins(x=0)
        tidy(axes, "Draw" * (index >= len(draws) - columns), label(name, values.attrs["units"]))
    figure.align_ylabels()
    return figure
