"""The widths of a spectrum's bins, where only the spacing of their centres tells them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import QTable
from scipy.ndimage import binary_opening

from retrieval.errors import shown, warn
from retrieval.files.text import PathLike

# Successive steps of one grid agree within the first factor. The second allows for rounded centres,
# and for a few bins between two resolutions. A missing bin doubles a step.
_EVEN, _ROUGHLY_EVEN = 1.1, 1.4
# Points further apart than these fractions of their wavelength are photometry.
_WIDEST = {_EVEN: 0.2, _ROUGHLY_EVEN: 0.1}
_MOST_MISSING = 2  # bins between a lone point and the rest of its grid
_LONG_RUN = 5  # steps: so many bins do not fill half or twice their spacing by chance
_MISNAMED = {0.5: ("half", "half", "half_width"), 2.0: ("twice", "full", "width")}
_NOTES = {
    "spacing": "have no bin width, so each bin reaches halfway to its neighbours, or to a gap",
    "doubled": "have a BANDWIDTH of half their spacing, so it is read as a half width",
    "halved": "have a BANDWIDTH of twice their spacing, so it is halved",
}


class Widths(NamedTuple):
    """Half widths in µm, and the origin of each: "file", "spacing", "doubled", "halved" or ""."""

    half: np.ndarray
    origin: np.ndarray


def _in_runs(mask: np.ndarray, length: int) -> np.ndarray:
    """Return a mask without its runs of fewer than `length` true values."""
    return binary_opening(mask, np.ones(length, bool))


def _ends(between: np.ndarray) -> np.ndarray:
    """Return which items are at either end of the intervals that a mask marks."""
    return np.append(between, False) | np.append(False, between)


def _alike(first: np.ndarray, second: np.ndarray, factor: float) -> np.ndarray:
    return np.maximum(first, second) < factor * np.minimum(first, second)


def _of_runs(centres: np.ndarray, factor: float) -> np.ndarray:
    """Return the full widths of the bins in runs of three or more even steps, and NaN elsewhere."""
    steps = np.diff(centres)
    even = _ends(_in_runs(_alike(steps[1:], steps[:-1], factor), 2))
    steps = np.where(even & (steps < _WIDEST[factor] * centres[:-1]), steps, np.nan)
    below, above = np.append(np.nan, steps), np.append(steps, np.nan)
    return np.where(_alike(below, above, _ROUGHLY_EVEN), (below + above) / 2, np.fmin(below, above))


def from_spacing(centres: np.ndarray) -> np.ndarray:
    """Return the half widths of bins with these rising centres, or NaN where that is ambiguous.

    Evenly spaced bins touch. A bin beside a gap has the width of the step on its other side. A bin
    outside any even run has the width of the runs around it, if it lies on their grid or overlaps a
    neighbour, as where two orders or detectors meet.
    """
    if centres.size < 4:
        return np.full(centres.size, np.nan)
    widths = _of_runs(centres, _EVEN)
    widths = np.where(np.isnan(widths), _of_runs(centres, _ROUGHLY_EVEN), widths)
    known = np.flatnonzero(np.isfinite(widths))
    if not known.size:
        return widths
    place = np.searchsorted(known, np.arange(centres.size))
    below, above = (widths[known[x.clip(0, known.size - 1)]] for x in (place - 1, place))
    usual, steps = np.interp(centres, centres[known], widths[known]), np.diff(centres)
    nearest = np.minimum(np.append(np.inf, steps), np.append(steps, np.inf)) / usual
    on_grid = (np.abs(nearest - nearest.round()) < 0.1) & (nearest.round() <= 1 + _MOST_MISSING)
    fits = _alike(below, above, _ROUGHLY_EVEN) & (on_grid | (nearest < 1))
    return np.where(np.isnan(widths) & fits, usual, widths) / 2


def _series(label: np.ndarray, usable: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each instrument's name, and the indices of its usable rows."""
    for name in np.unique(label[usable]):
        yield str(name), np.flatnonzero((label == name) & usable)


def _misnamed(wavelength: np.ndarray, half: np.ndarray, share: float) -> np.ndarray:
    """Return which bins fill this share of their spacing, as when their width is misnamed."""
    centres, first, index = np.unique(wavelength, return_index=True, return_inverse=True)
    filled = (half[first][1:] + half[first][:-1]) / np.diff(centres)
    wrong = _alike(filled, np.full_like(filled, share), _EVEN)
    if wrong.size < 3:
        return np.zeros(wavelength.size, bool)
    if wrong.mean() < 0.75:
        return _ends(_in_runs(wrong, _LONG_RUN))[index]
    touching = _ends(_in_runs(_alike(filled, np.ones_like(filled), _EVEN), 2))
    return (_ends(wrong) | ~touching)[index]


def checked_widths(
    path: PathLike, wavelength: np.ndarray, half: np.ndarray, label: np.ndarray, loose: bool
) -> Widths:
    """Return a file's half widths, checked against the spacing of each instrument's bins.

    Bins that are half or twice as wide as their spacing are corrected if the format is `loose`
    about what a width is. Any other file has said what it means, and gets a warning.
    """
    found = Widths(half.copy(), np.where(np.isnan(half), "", "file").astype("U7"))
    for name, rows in _series(label, np.isfinite(wavelength + half)):
        for share, (size, meant, right) in _MISNAMED.items():
            wrong = rows[_misnamed(wavelength[rows], half[rows], share)]
            if loose:
                found.half[wrong] /= share
                found.origin[wrong] = "doubled" if share < 1 else "halved"
            elif wrong.size >= 0.75 * rows.size:
                whose = f" of {shown(name)}" if name else ""
                warn(
                    f"{path}: the bins{whose} are {size} as wide as their spacing. "
                    f"If the file gives {meant} widths, name that column {right}"
                )
    return found


def completed(widths: Widths, wavelength: np.ndarray, label: np.ndarray) -> Widths:
    """Return the widths, with those that are missing taken from each instrument's spacing."""
    half = widths.half.copy()
    for _, rows in _series(label, np.isfinite(wavelength)):
        centres, index = np.unique(wavelength[rows], return_inverse=True)
        half[rows] = np.where(np.isnan(half[rows]), from_spacing(centres)[index], half[rows])
    added = np.isnan(widths.half) & np.isfinite(half)
    return Widths(half, np.where(added, "spacing", widths.origin))


def about_widths(source: object, table: QTable) -> str:
    """Return sentences on the rows whose widths are not those of the file, or "" if none are."""
    sentences = []
    for origin, note in _NOTES.items():
        if "width_origin" in table.colnames and (rows := table["width_origin"] == origin).any():
            half = table["half_width"].value[rows]
            ends = dict.fromkeys(f"{x:.3g}" for x in (half.min(), half.max()))
            sentences.append(
                f"{rows.sum()} of the {rows.size} points of {source} {note}. "
                f"Their half widths are {' to '.join(ends)} µm."
            )
    return " ".join(sentences)


def with_stated_widths(table: QTable, stated: np.ndarray) -> QTable:
    """Return the table with the user's half widths, where not NaN, for rows whose file has none."""
    table = table.copy()
    rows = np.isnan(table["half_width"].value)
    if "width_origin" in table.colnames:
        rows |= (table["width_origin"] == "spacing") & np.isfinite(stated)
        table["width_origin"][rows] = ""
    table["half_width"].value[rows] = stated[rows]
    return table
