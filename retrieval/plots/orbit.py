"""A planet with a day and a night: its phase curves, and its map."""

import math

import numpy as np
from matplotlib.figure import Figure

from jaxpt.model import temperature_map
from retrieval.plots.bands import bands, captioned, model_error_lines, parts, series, shift_of
from retrieval.plots.style import BLUE, INK, literal, new_figure, tidy
from retrieval.report.record import Record

_MOST_PANELS = 20


def plot_phase_curves(result: Record, *, caption: bool = True) -> Figure | None:
    """Draw the phase curves over their data, in each filter and in up to twenty bins."""
    curves, data, word = parts(result, "phases")
    if not data.point.size:
        return None
    centres, styles = np.unique(data.wavelength_um), series(data)
    shown = centres[np.unique(np.linspace(0, centres.size - 1, _MOST_PANELS).round().astype(int))]
    alone = (np.unique(points.wavelength_um) for points, _ in styles)  # a filter has one centre
    shown = np.unique([*shown, *(x[0] for x in alone if x.size == 1)])
    across = math.ceil(math.sqrt(1.3 * shown.size)) if shown.size > 1 else 1
    down = math.ceil(shown.size / across)
    figure = new_figure(max(3 * across, 7), max(2.2 * down + 0.5, 4.5))
    for index, centre in enumerate(shown):
        axes = figure.add_subplot(down, across, index + 1)
        points = data.isel(point=data.wavelength_um.values == centre)
        draws = curves.light_curve.isel(passband=np.abs(curves.passband.values - centre).argmin())
        axes.plot(curves.phase, bands(axes.fill_between, curves.phase, draws, word), color=BLUE)
        errors = (points.error_low, points.error_high)
        style = next(x for some, x in styles if points.point.values[0] in some.point.values)
        look: dict = style | {"ms": 3.5, "label": None}
        axes.errorbar(points.phase % 1, points.observed, errors, **look)
        for some, line in model_error_lines(points.assign(phase=points.phase % 1), "phase"):
            axes.plot(some.phase, some.central + some.term, **line)
        title = f"{literal(str(points.instrument.values[0]))} {centre:.3g} µm{shift_of(points)}"
        axes.set_title(title, fontsize=10)
        axes.set_xticks([0, 0.5, 1])
        tidy(
            axes,
            "Phase" if index >= shown.size - across else "",
            r"$F_\mathrm{p}/F_\star$ (ppm)" if index % across == 0 else "",
        )
    if word:
        figure.axes[0].legend(frameon=False, fontsize=8)
    return captioned(figure, result, caption)


def plot_map(result: Record, *, caption: bool = True) -> Figure | None:
    """Draw a map of the effective temperature, at the parameters' central values."""
    if "t_day" not in result.summary.index:
        return None
    known = result.fixed | dict(result.central)
    longitude, latitude = np.linspace(-180, 180, 121), np.linspace(-89, 89, 61)
    figure = new_figure(9, 4.8)
    axes = figure.subplots()
    filled = axes.contourf(
        longitude, latitude, temperature_map(known, longitude, latitude), 14, cmap="inferno"
    )
    figure.colorbar(filled).set_label(r"$T_\mathrm{eff}$ (K)", fontsize=13)
    axes.plot(0, 0, "+", color=INK, ms=12)
    axes.set(xticks=np.arange(-180, 181, 90), yticks=np.arange(-60, 61, 30))
    if caption:
        remark = (
            "A phase curve measures longitudes. The fall towards the poles is mostly the prior."
        )
        axes.set_title(remark, fontsize=10, color="0.4")
    tidy(axes, "Longitude east of noon (°)", "Latitude (°)")
    return captioned(figure, result, caption)
