"""Spectral bins, filter curves and quadrature over them, all precomputed in NumPy."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxpt.arrays.inputs import Number, in_unit, refuse

_WIDEST_PIECE = 0.2  # in ln λ
_FINE = np.polynomial.legendre.leggauss(6)


@dataclasses.dataclass(frozen=True, eq=False)
class Passband:
    """A filter curve: an instrument's response per photon against wavelength in µm.

    The response is linear between the given points and zero outside them.
    """

    wavelength: np.ndarray
    response: np.ndarray

    def __post_init__(self) -> None:
        wavelength = _concrete("wavelength", self.wavelength, "um")
        response = _concrete("response", self.response, "")
        if wavelength.ndim != 1 or wavelength.shape != response.shape or wavelength.size < 2:
            raise ValueError("a passband needs two or more wavelengths, and a response for each")
        refuse("wavelength", wavelength, (wavelength > 0) & (wavelength < np.inf), "um", "above 0")
        refuse("response", response, (response >= 0) & (response < np.inf), "", "at least 0")
        order = np.argsort(wavelength, kind="stable")
        if not np.trapezoid(response[order], wavelength[order]) > 0:
            raise ValueError("a passband must have some width, and a response above 0 somewhere")
        lit = np.flatnonzero(response[order])
        order = order[max(lit[0] - 1, 0) : lit[-1] + 2]
        object.__setattr__(self, "wavelength", wavelength[order])
        object.__setattr__(self, "response", response[order])

    def _key(self) -> tuple[bytes, bytes]:
        return self.wavelength.tobytes(), self.response.tobytes()

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Passband) and self._key() == other._key()

    def fine_nodes(self, breaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights that average over the passband, allowing kinks at `breaks`.

        The weights sum to 1.
        """
        low, high = self.wavelength[[0, -1]]
        points = np.union1d(self.wavelength, breaks[(breaks > low) & (breaks < high)])
        half = np.diff(points)[:, None] / 2
        nodes = (points[:-1, None] + half * (1 + _FINE[0])).ravel()
        weights = (half * _FINE[1]).ravel() * np.interp(nodes, self.wavelength, self.response)
        return nodes, weights / weights.sum()

    @functools.cached_property
    def centre(self) -> float:
        """The response-weighted mean wavelength in µm."""
        return float(np.dot(*self.fine_nodes(np.empty(0))))

    @property
    def pivot(self) -> float:
        """The pivot wavelength in µm, which converts exactly between the mean F_ν and F_λ."""
        nodes, weights = self.fine_nodes(np.empty(0))
        return float(np.sqrt((weights @ nodes) / (weights @ (1 / nodes))))

    @property
    def half_width(self) -> float:
        """The half width in µm of a top-hat bin with the same area and peak response."""
        return float(np.trapezoid(self.response, self.wavelength) / self.response.max() / 2)


def _concrete(name: str, value: Number, unit: str) -> np.ndarray:
    # Not rounded to JAX's precision: float32 cannot hold the edges of a narrow bin.
    return np.asarray(in_unit(name, value, unit, np.dtype(float)))


def bins(wavelength: Number, half_width: Number) -> list[Passband]:
    """Return a list of top-hat passbands, given their centres and half widths in µm."""
    centres, halves = np.broadcast_arrays(
        np.atleast_1d(_concrete("wavelength", wavelength, "um")),
        _concrete("half_width", half_width, "um"),
    )
    refuse("half_width", halves, (halves > 0) & (halves < centres), "um", "between 0 and λ")
    ends = np.transpose([centres - halves, centres + halves])
    return [Passband(pair, np.ones(2)) for pair in ends]


def covering_bins(edges: np.ndarray, resolution: float = 20) -> list[Passband]:
    """Return bins that tile an opacity's bands, each with a λ/Δλ of at least `resolution`."""
    passbands = []
    for low, high in edges:
        cuts = np.geomspace(low, high, 1 + math.ceil(resolution * math.log(high / low)))
        passbands += [Passband(cuts[i : i + 2], np.ones(2)) for i in range(cuts.size - 1)]
    return passbands


class Sampling(NamedTuple):
    """The wavelengths at which a spectrum is evaluated. Each is in one band and one passband."""

    wavelength: np.ndarray
    weight: np.ndarray  # sums to 1 over a passband
    band: np.ndarray
    passband: np.ndarray


def _gauss_rule(x: np.ndarray, weight: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gauss rule with the same low moments as a finer rule (Golub & Welsch 1969)."""
    if np.count_nonzero(weight) <= order:
        return x[weight > 0], weight[weight > 0]
    centre, total = np.average(x, weights=weight), weight.sum()
    if order == 1:
        return np.array([centre]), np.array([total])
    t = (x - centre) / np.ptp(x)
    basis = np.linalg.qr(np.sqrt(weight)[:, None] * np.vander(t, order, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (t[:, None] * basis))
    return centre + np.ptp(x) * nodes, total * vectors[0] ** 2


def _pieces(passband: Passband, edges: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield a Gauss rule for each stretch of a passband in which the spectrum is smooth."""
    low, high = passband.wavelength[[0, -1]]
    cuts = np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / _WIDEST_PIECE))
    cuts = np.union1d(cuts, edges[(edges > low) & (edges < high)])
    nodes, weights = passband.fine_nodes(cuts)
    starts = np.searchsorted(nodes, cuts)
    for start, end, width in zip(starts, starts[1:], np.diff(np.log(cuts)), strict=False):
        if weights[start:end].sum() > 1e-9:
            order = 1 if width < 0.005 else 2 if width < 0.06 else 4
            yield _gauss_rule(nodes[start:end], weights[start:end], order)


def _in_bands(passband: Passband, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    nodes, weights = map(np.concatenate, zip(*_pieces(passband, edges.ravel()), strict=True))
    band = np.clip(np.searchsorted(edges[:, 0], nodes) - 1, 0, None)
    outside = weights[(nodes < edges[band, 0]) | (nodes > edges[band, 1])].sum()
    if (
        outside > 1e-3
        and edges[0, 0] < passband.wavelength[0]
        and passband.wavelength[-1] < edges[-1, 1]
    ):
        gap = band[nodes > edges[band, 1]][0]
        raise ValueError(
            f"{outside:.1%} of the passband at {passband.centre:.4g} µm is in the opacity's gap "
            f"from {edges[gap, 1]:.4g} to {edges[gap + 1, 0]:.4g} µm. Leave that passband out, "
            "or let the molecular opacity fill the gap"
        )
    if outside > 1e-3:
        raise ValueError(
            f"{outside:.1%} of the passband at {passband.centre:.4g} µm is outside the opacity's "
            f"{edges.min():.4g} to {edges.max():.4g} µm. If each band of the table was made for "
            "one of these passbands, set channels to true"
        )
    return nodes, weights, band


def _in_channel(passband: Passband, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    nodes, weights = map(np.concatenate, zip(*_pieces(passband, np.empty(0)), strict=True))
    distance = np.abs(edges.mean(1) - passband.centre)
    if distance.min() > 0.5 * passband.half_width:
        raise ValueError(
            f"the table has no channel at {passband.centre:.4g} µm: "
            f"the nearest is at {edges.mean(1)[distance.argmin()]:.4g} µm"
        )
    return nodes, weights, np.full(nodes.size, distance.argmin())


def check_passbands(passbands: Sequence[Passband]) -> None:
    """Raise unless `passbands` is a list of one or more `Passband` objects."""
    if isinstance(passbands, Passband) or not all(isinstance(x, Passband) for x in passbands):
        raise ValueError("passbands must be a list of jaxpt.Passband, such as jaxpt.bins returns")
    if not passbands:
        raise ValueError("passbands is empty: give at least one")


def sample(passbands: Sequence[Passband], edges: Sequence[np.ndarray]) -> Sampling:
    """Return a quadrature over passbands, given the (low, high) opacity band edges for each.

    A band of zero width is an instrument channel: its opacity applies to the whole of the passband
    that is centred on it.
    """
    place = _in_channel if (edges[0][:, 0] == edges[0][:, 1]).all() else _in_bands
    parts = [place(*x) for x in zip(passbands, edges, strict=True)]
    owner = np.repeat(np.arange(len(parts)), [part[0].size for part in parts])
    wavelength, weight, band = map(np.concatenate, zip(*parts, strict=True))
    return Sampling(wavelength, weight, band, owner)
