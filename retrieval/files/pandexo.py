"""The bins and errors of a PandExo simulation (Batalha et al. 2017), from its text or its pickle.

The formats are those that pandexo.engine 2026.7 writes. Neither has the widths of the bins.
"""

import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from retrieval.errors import InputError, listed, warn
from retrieval.files.cells import to_number
from retrieval.files.pickles import numbers, unpickled
from retrieval.files.text import numbered_lines

_HEADERS = ("#wave spectrum spectrum_w_rand error_w_floor", "#wave spectrum error")  # JWST, HST
_KINDS = {"rp^2/r*^2": "transit", "fp/f*": "eclipse"}
_MICRONS = (0.1, 30.0)  # what Hubble and JWST can see
_OF_TIMES = "PandExo's simulation of a phase curve, whose `wave` holds times and not wavelengths"


class Simulation(NamedTuple):
    """The centres of the bins in µm, their errors in ppm, and the kind of data if it is stated."""

    wavelength: np.ndarray
    error: np.ndarray
    kind: str | None = None


def _runs(root: object) -> list[dict]:
    """Return the simulations. Several instruments or parameters give a list of dictionaries."""
    runs, waiting, seen = [], [root], set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen:  # A pickle's containers can hold each other.
            continue
        seen.add(id(node))
        if isinstance(node, dict) and ("FinalSpectrum" in node or "planet_spec" in node):
            runs.append(node)
        elif isinstance(node, dict | list):
            waiting += node.values() if isinstance(node, dict) else node
    return runs


def _of_run(path: Path, run: dict) -> Simulation:
    settings, jwst = run.get("input", {}), "FinalSpectrum" in run
    if settings.get("Calculation Type", "").startswith("phase_spec"):
        raise InputError(f"{path} is {_OF_TIMES}. Simulate an eclipse, and give the phases apart")
    spectrum = run["FinalSpectrum" if jwst else "planet_spec"]
    keys = ("wave", "error_w_floor") if jwst else ("binwave", "error")
    wavelength, error = np.broadcast_arrays(*(numbers(spectrum[x]) for x in keys))
    return Simulation(wavelength, 1e6 * error, _KINDS.get(settings.get("Primary/Secondary")))


def _from_pickle(path: Path) -> Simulation:
    try:
        runs = _runs(unpickled(path.read_bytes()))
        if len(runs) == 1:
            return _of_run(path, runs[0])
    except InputError:
        raise
    except Exception as error:  # a damaged pickle can raise almost anything
        raise InputError(f"{path} is damaged, or is not a pickle of PandExo's") from error
    raise InputError(f"{path} holds {len(runs)} PandExo simulations. Save exactly one in a file")


def _from_text(path: Path, lines: list[tuple[int, str]]) -> Simulation:
    width, rows = len(lines[0][1].split()), []
    for number, line in lines[1:]:
        cells = line.split()
        row = [to_number(cell, ".") for cell in cells]
        unread = any(
            np.isnan(x) and c not in ("nan", "inf") for x, c in zip(row, cells, strict=True)
        )
        if len(row) != width or unread:
            raise InputError(f"{path}, line {number}: PandExo's rows have {width} numbers")
        rows.append(row)
    table = np.reshape(rows, (-1, width))
    return Simulation(table[:, 0], 1e6 * table[:, -1])


def read_pandexo(path: Path) -> Simulation | None:
    """Return the simulation in a file, or None if the file is not PandExo's.

    The error of a saturated bin is NaN.
    """
    with path.open("rb") as file:
        pickled = file.read(1) == pickle.PROTO or path.suffix in (".p", ".pkl")
    if pickled:
        found = _from_pickle(path)
    else:
        try:
            lines = [(number, x) for number, x in numbered_lines(path) if x.strip()]
        except InputError:  # it is not text
            return None
        if not lines or " ".join(lines[0][1].split()) not in _HEADERS:
            return None
        found = _from_text(path, lines)
    if np.unique(found.wavelength).size < 2:
        raise InputError(f"{path}: it needs two or more wavelengths")
    low, high = found.wavelength.min(), found.wavelength.max()
    if not _MICRONS[0] < low < high < _MICRONS[1]:
        raise InputError(
            f"{path}: its wavelengths run from {low:g} to {high:g} µm, which neither Hubble nor "
            f"JWST can see. It may be {_OF_TIMES}"
        )
    useless = ~((found.error > 0) & (found.error < 1e6))
    if useless.all():
        raise InputError(f"{path}: no bin has a usable error")
    if useless.any():
        where = listed(f"{x:.4g}" for x in found.wavelength[useless])
        warn(f"{path}: dropped {useless.sum()} bins that are saturated or unlit, at {where} µm")
    return found._replace(error=np.where(useless, np.nan, found.error))
