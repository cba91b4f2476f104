"""A posterior's separate modes, and the coordinates in which a chain moves between them.

Each mode has an affine map from whitened coordinates z to the unbounded vector. A chain's state is
z together with a mode. The posterior is divided smoothly among the modes, in proportion to a
Student's t about each, so the states of all modes add up to the posterior whatever the maps are
(Pompe, Holmes & Łatuszyński 2020). NUTS moves z, and a Gibbs step then redraws the mode at that z,
which gives each mode its true share of the draws.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import AnyArray

MOST_MODES = 4
_FREEDOM = 7.0  # of the Student's t
_BARRIER = 2.0  # the least rise in the potential that keeps two optima apart
_BETWEEN = np.linspace(0, 1, 10)[1:-1, None]
# A mode is dropped if its log mass is this far below the largest. Laplace's estimate is rougher.
_FAINT_LAPLACE, _FAINT_SAMPLED = 10.0, 7.0
_OVERLAP = 0.1  # Two modes are joined if one claims this share of the other's draws.


class Modes(NamedTuple):
    """The modes of a posterior, along the first axis of each array, with the heaviest first."""

    peaks: np.ndarray
    centres: np.ndarray
    roots: np.ndarray  # the lower Cholesky factor of each covariance
    inverse_roots: np.ndarray
    pinned: np.ndarray  # whether each chain stays in its mode

    @classmethod
    def of(cls, peaks: np.ndarray, centres: np.ndarray, covariances: np.ndarray) -> "Modes":
        """Return the modes that have these covariances."""
        roots = np.linalg.cholesky(covariances)
        return cls(peaks, centres, roots, np.linalg.inv(roots), np.asarray(False))

    @property
    def number(self) -> int:
        """The number of modes."""
        return len(self.peaks)

    def point(self, mode: AnyArray, z: AnyArray) -> Array:
        """Return the point of the unbounded vector that has the coordinates z in a mode."""
        centre, root = jnp.asarray(self.centres)[mode], jnp.asarray(self.roots)[mode]
        return centre + (root * z[None]).sum(1)

    def _log_volumes(self) -> Array:
        return jnp.log(jnp.diagonal(self.roots, axis1=1, axis2=2)).sum(1)

    def log_shares(self, point: AnyArray) -> Array:
        """Return the log of each mode's share of the density at a point."""
        z = (self.inverse_roots * (point[None] - self.centres)[:, None]).sum(2)
        falls = (_FREEDOM + len(point)) / 2 * jnp.log1p((z**2).sum(1) / _FREEDOM)
        return jax.nn.log_softmax(-falls - self._log_volumes())

    def correction(self, mode: AnyArray, z: AnyArray) -> Array | float:
        """Return what must be added to a point's potential to give that of the state (mode, z)."""
        if self.number == 1:
            return 0.0
        return -(self.log_shares(self.point(mode, z)) + self._log_volumes())[mode]

    def refined(self, points: np.ndarray, potentials: np.ndarray) -> "Modes":
        """Return the modes that pinned chains show, given their draws by (chain, draw, entry).

        Chain i must have been in mode i % `number`. A mode that proves to be negligible is dropped,
        and so is one that a heavier mode runs into.
        """
        centres, covariances, log_masses, claims = [], [], [], []
        for mode, root in enumerate(self.roots):
            own = points[mode :: self.number]
            apart = np.concatenate(own - own.mean(1, keepdims=True))
            covariance = (apart.T @ apart + 0.1 * root @ root.T) / len(apart)
            log_volume = np.linalg.slogdet(covariance)[1] / 2
            centres.append(own.mean((0, 1)))
            covariances.append(covariance)
            log_masses.append(log_volume - np.median(potentials[mode :: self.number]))
        found = self.of(self.peaks, np.array(centres), np.array(covariances))
        if self.number == 1:
            return found
        for mode in range(self.number):
            draws = np.concatenate(points[mode :: self.number])
            claims.append(np.exp(jax.vmap(found.log_shares)(draws)).mean(0))
        kept: list[int] = []
        for mode in np.argsort(log_masses)[::-1]:
            joined = any(min(claims[mode][x], claims[x][mode]) > _OVERLAP for x in kept)
            if not joined and not log_masses[mode] < np.nanmax(log_masses) - _FAINT_SAMPLED:
                kept.append(mode)
        return self.of(*(np.array(x)[kept] for x in (self.peaks, centres, covariances)))


def distinct(
    points: np.ndarray, potentials: np.ndarray, evaluate: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return, for each of some optima in order of merit, the index of the best one in its basin.

    Two optima share a basin unless the potential rises on the straight line between them.
    """
    basins = np.arange(len(points))
    for index, point in enumerate(points):
        for other in np.unique(basins[:index]):
            line = evaluate(point + _BETWEEN * (points[other] - point))
            if line.max() < potentials[index] + _BARRIER:
                basins[index] = other
                break
    return basins


def heaviest(peaks: np.ndarray, potentials: np.ndarray, covariances: np.ndarray) -> Modes:
    """Return the modes that may matter, as Laplace's approximation weighs them."""
    log_masses = np.linalg.slogdet(covariances)[1] / 2 - potentials
    order = np.argsort(-log_masses)[:MOST_MODES]
    kept = order[log_masses[order] > log_masses.max() - _FAINT_LAPLACE]
    return Modes.of(peaks[kept], peaks[kept], covariances[kept])
