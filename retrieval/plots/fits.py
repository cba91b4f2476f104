"""The model's credible bands over the data."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from retrieval.plots.style import (
    BLUE,
    INK,
    ORANGE,
    literal,
    new_figure,
    plain_log_axis,
    pressure_axis,
    tidy,
)
from retrieval.result import Result
from retrieval.summary import residuals

_MARKERS = "osD^vP"


def _parts(result: Result) -> tuple[xr.Dataset, xr.Dataset, str]:
    """The curves, the data with the model's values, and a word for what the bands show."""
    stage = "posterior" if "posterior" in result.groups else "prior"
    model = result.groups[f"{stage}_predictive"].model.stack(curve=("chain", "draw"))
    data = result.groups["constant_data"].assign(
        observed=result.groups["observed_data"].observed,
        model=model.T,
        residual=residuals(result.groups, model.median("curve")),
    )
    word = {"nuts": "credible", "optimize": "Laplace", "prior": "prior"}[
        str(result.attrs["method"])
    ]
    return result.groups[f"{stage}_curves"], data, word


def _bands(
    fill: Callable[..., object], axis: xr.DataArray, draws: xr.DataArray, word: str
) -> np.ndarray:
    """Shade the central 68% and 95%, and return the median."""
    ends = np.nanquantile(draws, [0.025, 0.16, 0.5, 0.84, 0.975], axis=0)
    fill(axis, ends[0], ends[4], color=BLUE, alpha=0.18, lw=0, label=f"95% {word}")
    fill(axis, ends[1], ends[3], color=BLUE, alpha=0.35, lw=0, label=f"68% {word}")
    return ends[2]


def _series(data: xr.Dataset) -> list[tuple[xr.Dataset, dict]]:
    """The points of each data set, with their style."""
    style = {"color": INK, "ls": "none", "ms": 5 if data.point.size < 60 else 2, "elinewidth": 0.8}
    return [
        (data.isel(point=data.dataset.values == name), {**style, "marker": _MARKERS[index % 6]})
        for index, name in enumerate(dict.fromkeys(data.dataset.values))
    ]


def _name(points: xr.Dataset) -> str:
    name = str(points.dataset.values[0])
    return "data" if name == points.kind.values[0] else literal(name)


def _contributions(figure: Figure, axes: Axes, curves: xr.Dataset) -> None:
    shown = curves.contribution.sortby("passband")[:: max(1, curves.passband.size // 30)]
    scale = colors.LogNorm(0.999 * float(shown.passband.min()), 1.001 * float(shown.passband.max()))
    per_decade = 1 / np.log10(float(curves.level[1] / curves.level[0]))
    for line in shown:
        axes.plot(
            line * per_decade,
            curves.level,
            color=colormaps["viridis"](scale(float(line.passband))),
            lw=1.5,
        )
    axes.set_xlim(left=0)
    tidy(axes, "Share of flux per decade")
    bar = figure.colorbar(ScalarMappable(scale, "viridis"), ax=axes, format="{x:g}")
    bar.ax.yaxis.set_minor_formatter("{x:g}" if scale.vmax / scale.vmin < 12 else "")  # type: ignore[operator]
    bar.set_label("Wavelength (µm)", fontsize=13)


def plot_profile(result: Result) -> Figure:
    """The profile's bands and convective zone, with residuals or contribution functions."""
    curves, data, word = _parts(result)
    data = data.isel(point=data.kind.values == "profile")
    sides = int(data.point.size > 0) + ("contribution" in curves)
    figure = new_figure(6 + 2.8 * sides, 5.5)
    main, *others = figure.subplots(
        1, 1 + sides, sharey=True, squeeze=False, width_ratios=[2.4] + [1] * sides
    )[0]

    median = _bands(main.fill_betweenx, curves.pressure, curves.temperature, word)
    main.plot(median, curves.pressure, color=BLUE, lw=2, label="median")
    if (convective := curves.convective.values > 0.5).any():
        where = {"where": convective, "transform": main.get_yaxis_transform()}
        main.fill_betweenx(
            curves.pressure,
            0,
            1,
            color=ORANGE,
            alpha=0.13,
            lw=0,
            label="convective in most draws",
            **where,
        )
    for points, style in _series(data):
        main.errorbar(
            points.observed,
            points.pressure_bar,
            xerr=points.error_low,
            label=_name(points),
            **style,
        )
        others[0].errorbar(points.residual, points.pressure_bar, xerr=1, **style)
    if data.point.size:
        others[0].axvline(0, color=BLUE, lw=1)
        tidy(others[0], "Residual (σ)")
    if "contribution" in curves:
        _contributions(figure, others[-1], curves)
    pressure_axis(main, curves.pressure.values)
    main.legend(frameon=False, fontsize=11)
    return figure


def _spectrum_panels(
    top: Axes, bottom: Axes, curves: xr.Dataset, data: xr.Dataset, word: str
) -> None:
    kind = str(data.kind.values[0])
    if kind in curves:
        top.plot(
            curves.wavelength,
            _bands(top.fill_between, curves.wavelength, curves[kind], word),
            color=BLUE,
            lw=1,
        )
    low, median, high = np.nanquantile(data.model, [0.025, 0.5, 0.975], axis=0)
    if kind not in curves:
        top.bar(
            data.wavelength_um,
            high - low,
            2 * data.half_width_um,
            low,
            color=BLUE,
            alpha=0.3,
            label=f"95% {word}",
        )
    size = 6 if data.point.size < 60 else 2
    top.plot(
        data.wavelength_um, median, "D", color=ORANGE, ms=size, label="model in the data's bins"
    )
    for points, style in _series(data):
        errors = {"yerr": (points.error_low, points.error_high), "xerr": points.half_width_um}
        top.errorbar(points.wavelength_um, points.observed, label=_name(points), **errors, **style)
        bottom.errorbar(points.wavelength_um, points.residual, 1, **style)
    bottom.axhline(0, color=BLUE, lw=1)
    top.legend(frameon=False, fontsize=11)
    tidy(top, y="Eclipse depth (ppm)" if kind == "eclipse" else "Brightness temperature (K)")
    tidy(bottom, "Wavelength (µm)", "Residual (σ)")
    plain_log_axis(bottom)


def plot_spectrum(result: Result) -> Figure | None:
    """The spectrum's bands over the data, with residuals."""
    curves, data, word = _parts(result)
    kinds = [kind for kind in ("eclipse", "brightness") if (data.kind == kind).any()]
    if not kinds:
        return None
    figure = new_figure(9 * len(kinds), 6)
    panels = figure.subplots(2, len(kinds), sharex="col", squeeze=False, height_ratios=[3, 1])
    for kind, (top, bottom) in zip(kinds, panels.T, strict=True):
        _spectrum_panels(top, bottom, curves, data.isel(point=data.kind.values == kind), word)
    if result.attrs["emission_opacity"] == "solar":
        panels[0, 0].set_title(
            "Eleven opacity bands: molecular features are not resolved",
            fontsize=10,
            color="0.4",
            loc="right",
        )
    return figure
