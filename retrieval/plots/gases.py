"""The gases: their mixing ratios, their shares of the spectrum, and what they say of T_int."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retrieval.plots.bands import captioned, mark_quench_level, parts
from retrieval.plots.style import BLUE, INK, label, new_figure, plain_log_axis, pressure_axis, tidy
from retrieval.report.gases import SEEN, seen_gases
from retrieval.report.record import Record
from retrieval.report.symbols import formula

_FAINTEST = 1e-10


def _ratios(axes: Axes, curves: xr.Dataset, data: xr.Dataset, colours: dict, seen: set) -> None:
    """Draw each gas's median mixing ratio, with a band if the data show that gas."""
    for index, (gas, colour) in enumerate(colours.items()):
        low, median, high = np.nanquantile(curves.mixing_ratio.sel(gas=gas), [0.16, 0.5, 0.84], 0)
        if gas in seen:
            axes.fill_betweenx(curves.gas_level, low, high, color=colour, alpha=0.2, lw=0)
        line: dict = {"lw": 2.2 if gas in seen else 1.1, "ls": "--" if index >= 10 else "-"}
        axes.plot(median, curves.gas_level, color=colour, label=f"${formula(gas)}$", **line)
    for point in (data.isel(point=i) for i in range(data.point.size)):
        value, error = float(point.observed), float(point.error_high)
        limit = bool(point.error_low > point.error_high)
        bars = 10**value * np.abs(10 ** np.array([[-0.7 if limit else -error], [error]]) - 1)
        style: dict = {
            "color": colours.get(point.instrument.item(), INK),
            "mec": INK,
            "marker": "o",
        }
        axes.errorbar(10**value, float(point.pressure_bar), xerr=bars, xuplims=limit, **style)
    axes.set(xscale="log", xlim=(_FAINTEST, 1))
    banded = " (68% bands for the gases seen)" if curves.sizes["curve"] > 1 and bool(seen) else ""
    pressure_axis(axes, curves.gas_level.values, f"Volume mixing ratio{banded}")


def _shares(axes: Axes, result: Record, colours: dict) -> None:
    curves, seen = result.curves, seen_gases(result)
    for gas, share in seen.items():
        name, colour = f"${formula(str(gas))}$ {share:.0%}", colours.get(gas, INK)
        axes.plot(curves.wavelength, curves.gas_effect.sel(gas=gas), color=colour, label=name)
    what = "brightness temperature (K)" if curves.gas_effect.units == "K" else "transit depth (ppm)"
    tidy(axes, "Wavelength (µm)", f"Effect on the {what}")
    if seen.empty:
        text = f"No gas changes the spectrum by {SEEN:g}σ."
        axes.text(0.5, 0.5, text, ha="center", fontsize=13, transform=axes.transAxes)
        axes.set(xlim=curves.wavelength.values[[0, -1]], yticks=[])
    else:
        axes.legend(frameon=False, fontsize=11, title="Shares, not detections")
    plain_log_axis(axes)


def _against_t_int(axes: Axes, result: Record, point: xr.Dataset) -> None:
    for stage, colour in (("prior", "0.75"), ("posterior", BLUE)):
        if stage == "posterior" and result.withheld:
            best = result.groups["best_fit"].sel(point=point.point)
            axes.plot(best.t_int, best.model, "o", color=colour, ms=4, label="best fit")
        elif stage in result.groups:
            model = result.groups[f"{stage}_predictive"].model.sel(point=point.point)
            t_int = result.groups[stage].t_int.sel(draw=model.draw)
            draws = (x.values.ravel()[:1000] for x in (t_int, model))
            axes.plot(*draws, ".", color=colour, ms=3, label=stage)
    value, error = float(point.observed), float(point.error_high)
    axes.axhspan(value - error, value + error, color=INK, alpha=0.15, lw=0, label="measured")
    tidy(
        axes,
        label("t_int", "K"),
        f"{label(f'log10_{point.instrument.item()}')} at {float(point.pressure_bar):g} bar",
    )
    axes.legend(frameon=False, fontsize=11, markerscale=3)


def plot_gases(result: Record, *, caption: bool = True) -> Figure | None:
    """Draw the mixing ratios, their effects on the spectrum, and a measured one against T_int."""
    curves, data, _ = parts(result, "chemistry")
    if "mixing_ratio" not in curves:
        return None
    peaks = curves.mixing_ratio.median("curve").max("gas_level").to_series()
    shown = [gas for gas, peak in peaks.items() if peak > 30 * _FAINTEST]
    colours = {gas: colormaps["tab10"](index % 10) for index, gas in enumerate(shown)}
    spectral, measured = "gas_share" in curves, data.point.size > 0 and "t_int" in result.free
    figure = new_figure(7.5 + 6 * (spectral + measured), 5.5)
    first, *others = figure.subplots(1, 1 + spectral + measured, squeeze=False)[0]
    seen = {*data.instrument.values, *(seen_gases(result).index if spectral else ())}
    _ratios(first, curves, data, colours, seen)
    mark_quench_level(first, result)
    if first.get_legend_handles_labels()[0]:
        first.legend(frameon=False, fontsize=10, loc="upper left", bbox_to_anchor=(1, 1))
    if spectral:
        _shares(others[0], result, colours)
    if measured:
        _against_t_int(others[-1], result, data.isel(point=0))
    return captioned(figure, result, caption)
