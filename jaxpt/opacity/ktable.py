"""Tables of correlated-k and collision-induced absorption, and the rebinning of k-tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxpt.arrays.inputs import refuse

FAINTEST = 1e-60  # m²: stands for zero under a logarithm


class KTable(NamedTuple):
    """A table of correlated-k coefficients. Every axis is in increasing order.

    Attributes:
        pressure: The grid's pressures in bar.
        temperature: The grid's temperatures in K.
        edges: The (low, high) ends of each band in µm.
        weights: The quadrature weight of each k-term. They sum to 1.
        cross_section: The cross section in m² per molecule, by (pressure, temperature, band, term).
        wavelength: The bands' nominal centres in µm, if they are not midway between the edges.
    """

    pressure: np.ndarray
    temperature: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    cross_section: np.ndarray
    wavelength: np.ndarray | None = None

    def check(self, name: str) -> None:
        """Raise if the table's shape, axes, weights or cross sections are invalid."""
        axes = (self.pressure, self.temperature, np.asarray(self.edges)[:, 0], self.weights)
        if np.shape(self.cross_section) != tuple(map(len, axes)):
            raise ValueError(
                f"{name}: cross_section has shape {np.shape(self.cross_section)}, but its "
                f"(pressure, temperature, band, term) axes have lengths {tuple(map(len, axes))}"
            )
        if not all(axis[0] > 0 and (np.diff(axis) > 0).all() for axis in axes[:3]):
            raise ValueError(f"{name}: pressure, temperature and edges must be positive and ascend")
        if not abs(np.sum(self.weights) - 1) < 1e-3:
            raise ValueError(f"{name}: the weights sum to {np.sum(self.weights):g}, not 1")
        values = np.asarray(self.cross_section)
        refuse(
            f"{name}: cross_section", values, (values >= 0) & (values < np.inf), "m2", "at least 0"
        )

    def rebinned(self, edges: np.ndarray, weights: np.ndarray) -> "KTable":
        """Return the table on other bands and k-terms. Bands that it does not overlap are zero."""
        own = np.asarray(self.weights)
        nodes, own_nodes = nodes_of(weights), nodes_of(own)
        values = np.zeros((*self.cross_section.shape[:2], len(edges), len(weights)))
        searched = self._replace(edges=np.asfortranarray(self.edges))  # for the searches
        for band, pair in enumerate(edges):
            bands, cover = _touched(searched, pair)
            parts = self.cross_section[:, :, bands][:, :, cover > 1e-6]
            if parts.shape[2] == 1:
                logs = np.log(np.maximum(parts[:, :, 0], FAINTEST, dtype=float))
                values[:, :, band] = _along_g(own_nodes, logs, nodes)
            elif parts.size:
                shares = np.outer(cover[cover > 1e-6], own).ravel()
                values[:, :, band] = quantiles(parts.reshape(*parts.shape[:2], -1), shares, nodes)
        return KTable(self.pressure, self.temperature, edges, weights, values)

    def covers(self, edges: np.ndarray) -> np.ndarray:
        """Return which of these bands the table covers by more than 90%."""
        searched = self._replace(edges=np.asfortranarray(self.edges))
        return np.array([_touched(searched, pair)[1].sum() > 0.9 for pair in edges], bool)


class CollisionTable(NamedTuple):
    """A table of collision-induced absorption by one pair of gases. Every axis increases.

    Attributes:
        pair: The two gases, such as ("H2", "He").
        temperature: The grid's temperatures in K.
        wavenumber: The grid's wavenumbers in 1/cm. There is no absorption outside their range.
        coefficient: The absorption coefficient in m⁵ per molecule², by (temperature, wavenumber).
    """

    pair: tuple[str, str]
    temperature: np.ndarray
    wavenumber: np.ndarray
    coefficient: np.ndarray


def quadrature(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes in g and weights: Gauss points in √(1 − g), dense towards the line cores."""
    from scipy.special import roots_jacobi

    roots, weights = roots_jacobi(terms, 1, 0)
    return 1 - ((1 - roots) / 2) ** 2, weights / weights.sum()


def nodes_of(weights: np.ndarray) -> np.ndarray:
    """Return the positions in g of the k-terms, inferred from a table's weights."""
    weights = np.asarray(weights) / np.sum(weights)
    nodes, ours = quadrature(weights.size)
    return nodes if np.allclose(ours, weights, rtol=1e-4) else np.cumsum(weights) - weights / 2


def quantiles(values: np.ndarray, shares: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the k-distribution at `nodes`, given cross sections and their fractions of a band."""
    order = np.argsort(values, -1)
    logs = np.log(np.maximum(np.take_along_axis(values, order, -1), FAINTEST, dtype=float))
    ordered = (shares / shares.sum())[order]
    return _along_g(np.cumsum(ordered, -1) - ordered / 2, logs, nodes)


def _along_g(places: np.ndarray, logs: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Interpolate ln k from `places` in g to `nodes`, and return k. Rows may share `places`."""
    last = logs.shape[-1] - 1
    upper = np.stack([(places < node).sum(-1) for node in nodes], -1).clip(min(1, last), last)
    (a, b), (low, high) = (
        [
            np.take_along_axis(x, i, -1) if i.ndim > 1 else x[..., i]
            for i in (np.maximum(upper - 1, 0), upper)
        ]
        for x in (places, logs)
    )
    return np.exp(low + (high - low) * np.clip((nodes - a) / np.maximum(b - a, 1e-300), 0, 1))


def overlaps(edges: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the fraction of each band, in ln λ, that each of the other bands covers."""
    (low, high), (start, end) = np.log(edges).T[:, :, None], np.log(others).T[:, None]
    return np.maximum(np.minimum(high, end) - np.maximum(low, start), 0) / (high - low)


def _touched(table: KTable, pair: np.ndarray) -> tuple[slice, np.ndarray]:
    """Return a table's bands that overlap the band `pair`, and the fraction that each covers."""
    edges = np.asarray(table.edges)
    bands = slice(np.searchsorted(edges[:, 1], pair[0]), np.searchsorted(edges[:, 0], pair[1]))
    return bands, overlaps(pair[None], edges[bands])[0]


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-4, atol=0)


def on_one_grid(tables: Mapping[str, KTable]) -> dict[str, KTable]:
    """Return the tables on the coarsest one's bands and the first one's k-terms.

    Only the bands that every table covers are kept.
    """
    first = next(iter(tables.values()))
    edges = np.asarray(first.edges, float)
    if not all(_alike(x.edges, edges) for x in tables.values()):
        grids = [np.asarray(x.edges, float) for x in tables.values()]
        edges = max(grids, key=lambda x: np.median(x[:, 1] / x[:, 0]))
        edges = edges[np.all([x.covers(edges) for x in tables.values()], 0)]
    if not edges.size:
        spans = (f"{k} {np.min(x.edges):.3g} to {np.max(x.edges):.3g}" for k, x in tables.items())
        raise ValueError(f"the tables have no band in common, in µm: {', '.join(spans)}")
    return {
        name: x
        if _alike(x.edges, edges) and _alike(x.weights, first.weights)
        else x.rebinned(edges, first.weights)
        for name, x in tables.items()
    }
