"""What the figures have in common."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retrieval.files.atomic import replacing
from retrieval.report.symbols import symbol_of

BLUE, ORANGE, RED, INK = "#2166ac", "#e08214", "#b2182b", "#222222"
FORMATS = ("png", "pdf", "svg")
_MOST_PIXELS = 2000  # in a plot's height


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format of the path's suffix, all at once or not at all."""
    format = path.suffix.removeprefix(".")
    options: dict = {"dpi": 300}  # for the parts of a PDF or an SVG that are images
    if format == "png":
        dpi = min(150, _MOST_PIXELS / figure.get_figheight())
        options = {"dpi": dpi, "pil_kwargs": {"compress_level": 3}}
    # Many journals refuse the Type 3 fonts that matplotlib embeds by default.
    with replacing(path) as temporary, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(temporary, format=format, **options)


def literal(text: str) -> str:
    """Return a user's label in a form that matplotlib neither hides nor reads as mathematics."""
    return "".join(x for x in text[:40] if x.isprintable()).replace("$", r"\$").lstrip("_")


def label(name: str, unit: str = "") -> str:
    """Return a parameter's symbol, with its unit."""
    symbol = symbol_of(name, unit)
    words = [f"${symbol.math}$" if symbol.math else "", literal(symbol.tag.replace("_", " "))]
    return " ".join(filter(None, [*words, f"(${symbol.unit}$)" if symbol.unit else ""]))


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot does not manage, so it needs no screen and no closing."""
    return Figure((width, height), layout="constrained")


def tidy(axes: Axes, x: str = "", y: str = "") -> None:
    """Label the axes, large enough for a slide."""
    axes.set_xlabel(x, fontsize=13)
    axes.set_ylabel(y, fontsize=13)
    axes.tick_params(labelsize=11)
    axes.spines[["top", "right"]].set_visible(False)


def pressure_axis(axes: Axes, pressure: np.ndarray, x: str = "Temperature (K)") -> None:
    """Put pressure on the vertical axis, increasing downward."""
    axes.set_yscale("log")
    axes.set_ylim(np.max(pressure), np.min(pressure))
    tidy(axes, x, "Pressure (bar)")


def plain_log_axis(axes: Axes) -> None:
    """Make the horizontal axis logarithmic, with ordinary numbers on it."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = (1, 1.5, 2, 3, 4, 5, 7) if high / low < 12 else (1, 2, 5)
    axes.xaxis.set_major_locator(
        ticker.LogLocator(subs=steps) if high / low > 3 else ticker.AutoLocator()
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
