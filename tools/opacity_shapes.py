"""Split a wide band's k-distribution among narrower bands.

A "shape" is a cross section sampled at high pressure. It is smooth, and shows which parts of a band
absorb more. Each part is given a range of the band's k-distribution according to that ranking.
Together the parts keep the original distribution, so the band's strength comes from its k-table and
not from the shape. The shapes have these sources:

- H2O and CH4: Exo-Transmit (Kempton et al. 2017). Below 1.59 µm its CH4 is that of cold gas.
- CH4 from 1.59 to 2.1 µm, where Exo-Transmit has none: telluric methane, from MODTRAN (Foote et
  al. 2020).
- The other gases: HITRAN, as SEAS has it (Zhan).
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxpt
from jaxpt.opacity.ktable import nodes_of, quadrature, quantiles
from tools.opacity_grid import FLOOR, edges_of, linear

_LEAST_SCATTER = 0.3  # the least fraction of the spread in ln k that stays within each part
_CELLS = 8  # samples of the shape in each part of a band
_SLIVER = 1.5e-3  # the least width of a part, in ln λ
_ADDED_METHANE = 8e23  # molecules/m² along the path of the last spectrum: 16,000 ppm m, twice
# K: the energies of CH4's vibrational modes
_METHANE_MODES = np.repeat([1880, 2210, 4300], [3, 2, 4])
_HOT_REACH = (0.08, 0.04)  # 1/cm for each kelvin: how far hot bands spread to the red and the blue


class Shape(NamedTuple):
    """A smooth cross section in m², by (temperature, wavelength). Both axes ascend."""

    temperature: np.ndarray
    wavelength: np.ndarray
    values: np.ndarray

    def means(self, edges: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        """Return the mean cross section between each pair of edges, by (temperature, band)."""
        x = np.log(self.wavelength)
        points = np.linspace(*np.log(edges).T, 2 * 32 + 1)[1::2]
        means = np.array([np.interp(points, x, row, 0, 0).mean(0) for row in self.values])
        wanted = temperature.clip(*self.temperature[[0, -1]])
        return np.exp(linear(1 / self.temperature, np.log(means + 0.1 * FLOOR), 1 / wanted, 0))


def exo_transmit(path: Path) -> Shape:
    """Read an Exo-Transmit table's cross sections at 100 bar."""
    temperature, pressure, rest = (
        np.array(x.split(), float) for x in path.read_text().split("\n", 2)
    )
    rows = rest.reshape(-1, 1 + pressure.size * (1 + temperature.size))
    values = rows[:, 1:].reshape(len(rows), pressure.size, -1)[:, pressure == 1e7, 1:]
    return Shape(temperature, 1e6 * rows[:, 0], values[:, 0].T)


def hitran(path: Path) -> Shape:
    """Read HITRAN's cross sections at 10 bar. At 100 bar, self-broadening would blur band heads."""
    with np.load(path) as file:
        values = 1e-4 * file["cm2"][::-1, np.abs(file["bar"] - 10).argmin()].astype(float)
        return Shape(file["T"].astype(float), file["um"][::-1], values.T)


def telluric_methane(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return wavelengths in µm, and the cross section in m², from how methane dims sunlight."""
    listed = re.search(r"wavelength = \{(.*?)\}", (folder / "ch4.hdr").read_text(), re.S)
    assert listed
    wavelength = 1e-3 * np.array(listed[1].split(","), float)
    radiance = np.fromfile(folder / "ch4.lut").reshape(wavelength.size, -1)
    seen = (radiance > 0).all(1)  # Water hides a few lines altogether.
    return wavelength[seen], np.log(radiance[seen, 0] / radiance[seen, -1]).clip(0) / _ADDED_METHANE


def _hot_bands(shape: Shape) -> np.ndarray:
    """Return the cross sections smeared in wavenumber, like Exo-Transmit's hot bands of CH4."""
    apart, widths = (
        np.subtract.outer(*[1e4 / shape.wavelength] * 2),
        -np.gradient(1 / shape.wavelength),
    )
    reach = np.abs(apart) / np.where(apart < 0, *_HOT_REACH)
    kernels = (np.exp(-np.minimum(reach / x, 50)) * widths for x in shape.temperature)
    return np.array([x @ row / x.sum(1) for x, row in zip(kernels, shape.values, strict=True)])


def warmed(shape: Shape, tables: Sequence[jaxpt.KTable]) -> Shape:
    """Return the shape of cold methane, adjusted to match the hot gas in some k-tables.

    The molecules that are not in the ground vibrational state absorb in hot bands. A smooth factor
    then brings the shape to the mean of each band of the tables.
    """
    ground = np.prod(-np.expm1(-_METHANE_MODES / shape.temperature[:, None]), 1, keepdims=True)
    shape = shape._replace(values=ground * shape.values + (1 - ground) * _hot_bands(shape))
    for table in [*tables] * 6:
        inside = (table.edges[:, 0] > shape.wavelength[0]) & (
            table.edges[:, 1] < shape.wavelength[-1]
        )
        edges, means = table.edges[inside], table.cross_section[-1][:, inside] @ table.weights
        wanted = shape.temperature.clip(*table.temperature[[0, -1]])
        wanted = linear(1 / table.temperature, np.log(means + FLOOR), 1 / wanted, 0)
        misses = wanted - np.log(shape.means(edges, shape.temperature))
        factors = [np.interp(shape.wavelength, edges.mean(1), row) for row in misses]
        shape = shape._replace(values=shape.values * np.exp(factors))
    return shape


def _parts(
    logs: np.ndarray, weights: np.ndarray, guide: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return k by (P, T, part, term), from one band's ln k by (P, T, term).

    `guide` is ln of the shape by (T, part, cell), and `shares` are the parts' widths.
    """
    nodes = nodes_of(weights)
    scatter = logs - (logs @ weights)[..., None]
    guide = guide - (guide.mean(-1) @ shares)[:, None, None]
    whole, smooth = scatter**2 @ weights + 1e-9, (guide**2).mean(-1) @ shares + 1e-9
    # The lines within a cell supply whatever variance of ln k the shape does not.
    kept = np.maximum(1 - smooth / whole, _LEAST_SCATTER**2)
    guide = np.sqrt(whole * (1 - kept) / smooth)[..., None, None] * guide
    scores = guide[..., None] + (np.sqrt(kept)[..., None] * scatter)[:, :, None, None]
    sizes = np.broadcast_to(shares[:, None, None] * weights / _CELLS, scores.shape[2:]).ravel()
    order = np.argsort(scores.reshape(*logs.shape[:2], -1), kind="stable")
    places = np.empty(order.shape)
    np.put_along_axis(places, order, sizes[order].cumsum(-1) - sizes[order] / 2, -1)
    upper = np.searchsorted(nodes, places).clip(1, nodes.size - 1)
    low, high = (np.take_along_axis(logs, x, -1) for x in (upper - 1, upper))
    step = ((places - nodes[upper - 1]) / np.diff(nodes)[upper - 1]).clip(0, 1)
    values = np.exp(low + step * (high - low)).reshape(*scores.shape[:3], -1)
    return quantiles(values, np.tile(weights, _CELLS), nodes)


def split(table: jaxpt.KTable, shape: Shape, cuts: np.ndarray) -> jaxpt.KTable:
    """Return the table with each of its bands divided at the cuts that lie within it."""
    nodes, weights = quadrature(20)
    own = nodes_of(table.weights)
    logs = linear(own, np.log(table.cross_section + 0.1 * FLOOR), nodes.clip(*own[[0, -1]]), 3)
    edges, values, cuts = [], [], np.union1d(cuts, table.edges[:, 0])
    for band, (low, high) in enumerate(table.edges):
        inner = cuts[(cuts > low * (1 + _SLIVER)) & (cuts < high * (1 - _SLIVER))]
        edges.append(parts := edges_of(np.r_[low, inner, high]))
        if not inner.size:
            values.append(np.exp(logs[:, :, [band]]))
            continue
        cells = np.geomspace(*parts.T, _CELLS + 1, axis=1)
        means = shape.means(
            np.stack([cells[:, :-1], cells[:, 1:]], -1).reshape(-1, 2), table.temperature
        )
        guide = np.log(means + 1e-4 * means.mean(1, keepdims=True)).reshape(len(means), -1, _CELLS)
        shares = np.diff(np.log(parts))[:, 0] / np.log(high / low)
        values.append(_parts(logs[:, :, band], weights, guide, shares))
    edges = np.vstack(edges)
    # Where two bands overlap, the parts that they share are taken from the later one.
    kept = edges[:, 0] < np.append(np.minimum.accumulate(edges[:0:-1, 0])[::-1], np.inf)
    return jaxpt.KTable(*table[:2], edges[kept], weights, np.concatenate(values, 2)[:, :, kept])


def completed(shape: Shape, table: jaxpt.KTable) -> Shape:
    """Return a shape with the hot bands that HITRAN lacks, scaled to match a k-table's strength."""
    means, wanted = table.cross_section[-1] @ table.weights, table.temperature
    lacking = (means.sum(1) / shape.means(table.edges, wanted).sum(1) - 1).clip(0)
    edges = edges_of(np.geomspace(*shape.wavelength[[0, -1]], 1500))
    coarse = Shape(wanted, edges.mean(1), shape.means(edges, wanted))
    hot = [np.interp(shape.wavelength, coarse.wavelength, x) for x in _hot_bands(coarse)]
    cold = linear(shape.temperature, shape.values, wanted.clip(*shape.temperature[[0, -1]]), 0)
    return Shape(wanted, shape.wavelength, cold + lacking[:, None] * np.array(hot))


def from_samples(shape: Shape, like: jaxpt.KTable, edges: np.ndarray) -> jaxpt.KTable:
    """Return a k-table for bands in which only a sampled cross section is known.

    The table `like` covers other bands of the same gas, and gives the spread of k about the mean.
    """
    means = like.cross_section @ like.weights
    spread = np.log((like.cross_section + FLOOR) / (means + FLOOR)[..., None])
    counts = np.sqrt(means[-1] / means[-1].max(1, keepdims=True))[..., None]
    spread = np.exp((spread * counts).sum(2) / counts.sum(1))
    spread /= (spread @ like.weights)[..., None]
    values = shape.means(edges, like.temperature)[..., None] * spread[:, :, None]
    return like._replace(edges=edges, cross_section=values, wavelength=None)
