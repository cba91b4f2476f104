"""The parameters' joint distribution, and the chains' paths."""

import itertools
import math
import textwrap
from collections.abc import Sequence

import contourpy
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from jaxpt.arrays import SECTIONS
from retrieval.errors import InputError, suggestion
from retrieval.plots.bands import captioned
from retrieval.plots.style import BLUE, label, new_figure, tidy
from retrieval.report.record import Record
from retrieval.report.summary import scalars
from retrieval.report.symbols import is_of_data

_BINS, _MOST_SHOWN = 20, 6
_USUAL = ("metallicity", "c_to_o", "log10_kzz", "gravity", "efficiency")  # in a paper
_CORRECTIONS = (*SECTIONS["offsets"], *SECTIONS["systematics"])


def _free(result: Record, group: str) -> dict[str, xr.DataArray]:
    return dict(scalars(result.groups[group][result.free]))


def _contours(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    counts, across, up = np.histogram2d(x, y, _BINS)
    density = np.pad(ndimage.gaussian_filter(counts, 1.0), 1).T
    ordered = np.sort(density, axis=None)
    levels = ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.05, 0.32])]
    centres = (edges[0] + np.diff(edges[:2]) * np.arange(-0.5, _BINS + 1) for edges in (across, up))
    across, upward = centres
    regions = contourpy.contour_generator(across, upward, density, fill_type="OuterCode")
    for level in levels:
        outline = Path.make_compound_path(*map(Path, *regions.filled(level, np.inf)))
        axes.add_artist(PathPatch(outline, fc=(BLUE, 0.3), ec=BLUE, lw=1))


def _marginal(axes: Axes, values: np.ndarray, prior: np.ndarray) -> None:
    counts, edges = np.histogram(prior, 12, (values.min(), values.max()))
    axes.stairs(counts / prior.size / np.diff(edges), edges, color="0.8", fill=True)
    density, edges = np.histogram(values, _BINS, density=True)
    axes.stairs(density, edges, color=BLUE, lw=1.8)
    axes.set_ylim(0, 1.1 * density.max())
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    digits = max(0, 1 - math.floor(math.log10(max(high - low, 1e-9) / 2)))
    form = f"z.{digits}f" if digits < 5 else ".2e"
    text = f"{median:{form}}\n{low:{form}} to {high:{form}}".replace("-", "−")
    axes.set_title(text, fontsize=11, y=1)


def _varying(result: Record) -> dict[str, xr.DataArray]:
    draws = scalars(result.groups.get("posterior", result.groups["prior"]))
    return {name: x for name, x in draws if np.isfinite(x).all() and np.ptp(x.values) > 0}


def check_shown(result: Record, parameters: Sequence[str] | None) -> None:
    """Raise if a corner plot cannot show one of these parameters."""
    if not parameters or result.withheld:
        return
    known = _varying(result)
    if refused := [x for x in parameters if x not in known]:
        name = refused[0]
        raise InputError(f"the result has no draws of {name!r}. {suggestion(name, known)}")


def _chief_parameters(result: Record, draws: dict[str, xr.DataArray]) -> list[str]:
    """Return T_int and the albedo, and the free parameters that matter most beside them.

    One matters if it is correlated with those two, or if it is the planet's and is well measured.
    """
    free = [name for name in _free(result, "posterior") if name in draws]
    leading = [name for name in ("t_int", "albedo") if name in free]

    def importance(name: str) -> float:
        pairs = (np.corrcoef(draws[name].values.ravel(), draws[x].values.ravel()) for x in leading)
        nuisance = is_of_data(name) or name.split("[")[0] in _CORRECTIONS
        measured = np.nan_to_num(result.summary.shrinkage[name]) * (not nuisance)
        return max((abs(x[0, 1]) for x in pairs), default=0) + measured * (1 + (name in _USUAL)) / 4

    others = sorted((x for x in free if x not in leading), key=importance, reverse=True)
    return leading + sorted(others[: _MOST_SHOWN - len(leading)], key=free.index)


def plot_corner(
    result: Record, parameters: Sequence[str] | None = None, *, caption: bool = True
) -> Figure | None:
    """Draw each pair of parameters with 68% and 95% contours, and each alone over its prior.

    `parameters` may be any rows of the summary. By default there are up to six.
    """
    if "posterior" not in result.groups or result.withheld:
        return None
    check_shown(result, parameters)
    draws = _varying(result)
    draws = {name: draws[name] for name in parameters or _chief_parameters(result, draws)}
    if not draws:
        return None
    prior, count = dict(scalars(result.groups["prior"])), len(draws)
    side = max(4.5, 1.3 * count + 1.7)
    figure = Figure((side, side))
    bottom = (1.5 if caption else 1.0) / side
    margins = {"left": 1.15 / side, "bottom": bottom, "top": 1 - 0.55 / side, "right": 0.99}
    grid = figure.add_gridspec(count, count, wspace=0.06, hspace=0.06, **margins)
    names = [label(name, x.attrs["units"]) for name, x in draws.items()]
    names = [x if "$" in x else textwrap.fill(x, 14) for x in names]
    columns = [x.values.ravel() for x in draws.values()]
    for column, row in itertools.combinations_with_replacement(range(count), 2):
        axes = figure.add_subplot(grid[row, column])
        x, y = columns[column], columns[row]
        if row == column:
            _marginal(axes, x, prior[list(draws)[row]].values)
        else:
            _contours(axes, x, y)
            axes.set_ylim(y.min(), y.max())
        axes.set_xlim(x.min(), x.max())
        # Ticks take most of the time to draw, so only the outer panels have any.
        sides = ((axes.xaxis, row == count - 1, column), (axes.yaxis, column == 0 < row, row))
        for axis, outer, index in sides:
            axis.set_visible(outer)
            if outer:
                axis.set_major_locator(MaxNLocator(3, prune="lower"))
                axis.set_tick_params(labelrotation=45)
                axis.set_label_text(names[index], fontsize=11)
    if count > 2 and caption:
        legend = "Medians with 90% intervals\nContours hold 68% and 95%\nPriors in grey"
        figure.text(0.96, 0.93, legend, ha="right", va="top", fontsize=12)
    return captioned(figure, result, caption)


def plot_traces(result: Record, *, caption: bool = True) -> Figure | None:
    """Draw each chain's path after warm-up, with divergences marked by crosses."""
    if not result.method.chains:
        return None
    draws = _free(result, "posterior")
    columns = 1 if len(draws) < 5 else 2
    rows = math.ceil(len(draws) / columns)
    figure = new_figure(3 + 4.5 * columns, 0.8 + 1.4 * rows)
    statistics = result.groups["sample_stats"]
    diverged = np.nonzero(statistics.get("diverging", 0 * statistics.status).values)
    for index, (name, values) in enumerate(draws.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.plot(values.values.T, lw=0.5, alpha=0.7)
        axes.plot(diverged[1], values.values[diverged], "x", color="black", ms=7)
        axes.margins(x=0)
        tidy(
            axes,
            "Draw" if index >= len(draws) - columns else "",
            label(name, values.attrs["units"]),
        )
    figure.align_ylabels()
    return captioned(figure, result, caption)
