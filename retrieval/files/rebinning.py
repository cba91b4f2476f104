"""Rebinning an opacity table of any size to one resolving power, in pieces, with a disk cache."""

import contextlib
import hashlib
import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxpt import KTable
from jaxpt.model import quadrature
from retrieval.errors import InputError
from retrieval.files.atomic import cache_folder, replacing
from retrieval.files.text import checksum

FORMAT_VERSION = 1
_TERMS = 16  # k-terms per band: with 8, a spectrum can be 0.8% off in brightness temperature
_PIECE = 4_000_000  # values in memory at a time


class Source(NamedTuple):
    """An opacity table on disk, whose values are read on demand."""

    axes: KTable  # in the file's order, with no values
    read: Callable[[slice], np.ndarray]  # reads the values of some bands, in m²
    sampled: bool = False  # whether the values are sampled cross sections, not k-coefficients

    @property
    def resolving_power(self) -> float:
        """The median resolving power, λ/Δλ, of the table's bands."""
        return float(np.median(1 / np.log(self.axes.edges[:, 1] / self.axes.edges[:, 0])))

    def between(self, low: float, high: float) -> KTable | None:
        """Read the bands that overlap a range in µm, with every axis ascending. None if none do."""
        axes = self.axes
        wanted = np.flatnonzero((axes.edges[:, 1] > low) & (axes.edges[:, 0] < high))
        if not wanted.size:
            return None
        bands = slice(wanted[0], wanted[-1] + 1)
        centres = np.asarray(axes.wavelength)[bands]
        pressure, temperature, band = map(np.argsort, (axes.pressure, axes.temperature, centres))
        return KTable(
            axes.pressure[pressure],
            axes.temperature[temperature],
            axes.edges[bands][band],
            axes.weights,
            self.read(bands)[np.ix_(pressure, temperature, band)],
            centres[band],
        )


def _bands(axes: KTable, power: float, limits: tuple[float, float]) -> np.ndarray:
    """Return the edges of the new bands that the table covers.

    The edges are evenly spaced in ln λ and pass through 1 µm, so that all tables share them.
    """
    low, high = max(limits[0], axes.edges.min()), min(limits[1], axes.edges.max(), 1e4)
    cuts = np.exp(np.arange(math.floor(power * math.log(low)), power * math.log(high) + 1) / power)
    edges = np.transpose([cuts[:-1], cuts[1:]])
    return edges[axes._replace(edges=np.sort(axes.edges, 0)).covers(edges)]


def _binned(path: Path, source: Source, edges: np.ndarray, progress: bool) -> KTable:
    axes, weights = source.axes, quadrature(_TERMS)[1]
    inside = (axes.edges[:, 1] > edges[0, 0]) & (axes.edges[:, 0] < edges[-1, 1])
    size = axes.pressure.size * axes.temperature.size * axes.weights.size * inside.sum()
    pieces, parts = np.array_split(edges, min(len(edges), math.ceil(size / _PIECE))), []
    for piece in tqdm(pieces, f"Binning {path.name}", disable=not progress, mininterval=1):
        part = source.between(piece[0, 0], piece[-1, 1])
        assert part
        part.check(str(path))
        parts.append(part.rebinned(piece, weights))
    values = np.concatenate([part.cross_section for part in parts], 2)
    return KTable(parts[0].pressure, parts[0].temperature, edges, weights, values)


def at_resolving_power(
    path: Path, source: Source, power: float, limits: tuple[float, float], progress: bool
) -> KTable:
    """Return the table rebinned to the resolving power `power`, from the cache if it is there."""
    if not 1 <= power <= 10_000:
        raise InputError(f"resolving_power = {power} must be from 1 to 10000")
    edges = _bands(source.axes, power, limits)
    if not edges.size:
        raise InputError(
            f"{path}: the table covers no whole band between {limits[0]:g} and {limits[1]:g} µm"
        )
    words = f"{FORMAT_VERSION} {checksum(path)} {power:.8g} {edges[0, 0]:.8g} {edges[-1, 1]:.8g}"
    folder = cache_folder("tables")
    kept = folder and folder / f"{hashlib.sha256(words.encode()).hexdigest()}.npz"
    unreadable = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
    if kept:
        with contextlib.suppress(*unreadable), np.load(kept, allow_pickle=False) as file:
            return KTable._make([*(file[name] for name in KTable._fields[:5]), None])
    table = _binned(path, source, edges, progress)
    if kept:
        arrays: dict = dict(zip(KTable._fields[:5], table, strict=False))
        with (
            contextlib.suppress(OSError),
            replacing(kept, shared=True) as temporary,
            temporary.open("wb") as stream,
        ):
            np.savez(stream, format_version=FORMAT_VERSION, **arrays)
    return table
