"""The pressure levels on which a column is computed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import log
from jaxpt.arrays.inputs import Number, check_count, checked
from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.smooth import product
from jaxpt.opacity.cloud import CloudLayer

# The relative number of levels per decade of pressure. It is highest where photospheres lie.
_DECADES, _DENSITY = (-6, -4.5, -3, -1, 0, 1.3, 2.3, 3), (1, 2.2, 4.5, 5.2, 7.5, 7, 2.5, 1)
_TRANSIT_DENSITY = (4.2, 4.5, 4.5, 5.2, 7.5, 7, 2.5, 1)  # a transit probes far lower pressures
CLOUD_LEVELS = 16  # the number of levels that a cloudy column gains
_THIN, _THICK = 0.02, 300.0  # the cloud's optical depths between which those levels lie
_HALVINGS = 10


def pressure_levels(
    pressure_range: Number | None = None,
    levels: int | None = None,
    *,
    transit: bool = False,
    crowded: bool = True,
) -> np.ndarray:
    """Return the pressure levels that a fit or `atmosphere` uses, in bar, from the top down.

    Args:
        pressure_range: The lowest and the highest pressure in bar, at least two decades apart. None
            means 1e-6 to 1e3 bar, or from 1e-8 bar for a transit.
        levels: The number of levels, at least 10. None means 48, or 64 for a transit.
        transit: Whether the levels are for a transit, alone or together with emission.
        crowded: Whether the levels are densest around the photosphere. Otherwise they are evenly
            spaced in ln P.
    """
    ends = (1e-8 if transit else 1e-6, 1e3) if pressure_range is None else pressure_range
    count = (64 if transit else 48) if levels is None else levels
    check_count("levels", count, least=10)
    top, bottom = np.sort(checked(pressure=ends)["pressure"])
    if bottom < 100 * top:
        raise ValueError("pressure_range must span at least two decades")
    if not crowded:
        return np.geomspace(top, bottom, count)
    x = np.linspace(np.log10(top), np.log10(bottom), 1000, dtype=float)
    above = np.cumsum(np.interp(x, _DECADES, _TRANSIT_DENSITY if transit else _DENSITY))
    return 10 ** np.interp(np.linspace(above[0], above[-1], count), above, x)


def subdivided(levels: AnyArray, count: int) -> AnyArray:
    """Return `count` levels over the same range, which are crowded where these are."""
    xp = np if isinstance(levels, np.ndarray) else jnp
    places = np.linspace(0, len(levels) - 1, count)
    upper = np.minimum(places.astype(int), len(levels) - 2)
    logs = xp.log(levels)
    inner = xp.exp(logs[upper] + (places - upper).astype(logs.dtype) * xp.diff(logs)[upper])[1:-1]
    return xp.concatenate([levels[:1], inner, levels[-1:]])


def following(levels: Array, cloud: CloudLayer, gravity: Array, count: int = CLOUD_LEVELS) -> Array:
    """Return as many levels over the same range, with up to `count` of them in the cloud.

    The temperature can double across a cloud's top, in less than one of the usual layers. Those
    levels are therefore evenly spaced in the logarithm of the cloud's optical depth. They move
    smoothly with the cloud, so that no result ripples as it passes a level.
    """
    logs, layers = jnp.log(levels), len(levels) - 1

    def pressure(place: Array) -> Array:
        """Return the pressure at a fractional index into the levels."""
        upper = place.astype(jnp.int32).clip(0, layers - 1)
        return jnp.exp(logs[upper] + (place - upper) * jnp.diff(logs)[upper])

    def above(place: Array) -> Array:
        depth = cloud.depth(pressure(place), gravity) + cloud.deck_depth(pressure(place))
        inside = log((depth + _THIN) / (depth + _THICK)) / np.log(_THICK / _THIN)
        return place * (1 - count / layers) + count * inside

    first, last = above(jnp.array([0, layers], logs.dtype))
    wanted = jnp.linspace(first, last, len(levels))

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket[0], bracket[1] / 2
        return jnp.where(above(low + width) < wanted, low + width, low), width

    low, width = jax.lax.fori_loop(0, _HALVINGS, halve, (0 * wanted, 0 * first + layers))
    lower, upper = above(low), above(low + width)
    inner = pressure(low + width * (wanted - lower) / (upper - lower))[1:-1]
    return jnp.concatenate([levels[:1], inner, levels[-1:]])


def shared_out(shares: Array, source: Array, target: AnyArray) -> Array:
    """Return shares of a whole, given on the last axis at the `source` levels, at `target`."""

    def faces(levels: AnyArray) -> Array:
        logs = jnp.log(levels)
        return jnp.concatenate([logs[:1], (logs[1:] + logs[:-1]) / 2, logs[-1:]])

    old, new = faces(source), faces(target)[1:-1]
    higher = ((new[None] - old[:-1, None]) / jnp.diff(old)[:, None]).clip(0, 1)
    return product(shares, jnp.diff(higher, axis=1, prepend=0, append=1).astype(shares.dtype))


class Levels(NamedTuple):
    """A column's pressure levels in bar, grouped by purpose.

    In a cloudy column the first two groups move with the cloud, and `Column.pressure` has them.
    """

    radiative: AnyArray = np.empty(0)
    deeper: AnyArray = np.empty(0)  # below those, for the chemistry alone
    probed: AnyArray = np.empty(0)  # the pressures at which the data sample the atmosphere
    plotted: AnyArray = np.empty(0)

    @classmethod
    def build(
        cls, radiative: np.ndarray, probed: np.ndarray, chemistry: str | None, cloudy: bool
    ) -> "Levels":
        """Add the levels that a cloud, the gases and plots need. Quenching can be at any depth."""
        deeper = np.empty(0)
        if cloudy and radiative.size:
            radiative = np.asarray(subdivided(radiative, radiative.size + CLOUD_LEVELS))
        if (chemistry or cloudy) and not radiative.size:
            deeper = np.geomspace(probed.min(initial=1e-6), 1e4, 51 + CLOUD_LEVELS * cloudy)
        elif chemistry == "quenched":
            bottom = float(radiative[-1])
            deeper = np.geomspace(bottom, 1e4, 1 + round(2 * np.log10(1e4 / bottom)))[1:]
        top, bottom = probed.min(initial=np.inf) / 30, probed.max(initial=0) * 3
        if radiative.size or chemistry or not probed.size:
            top = radiative.min(initial=min(top, 1e-5))
            bottom = radiative.max(initial=max(bottom, 1000 if chemistry == "quenched" else 100))
        plotted = np.geomspace(max(top, 1e-10), min(bottom, 1e4), 120)
        return cls(radiative=radiative, deeper=deeper, probed=probed, plotted=plotted)

    @property
    def chemical(self) -> AnyArray:
        """The levels at which the chemistry is computed."""
        concrete = isinstance(self.deeper, np.ndarray)
        return (np if concrete else jnp).concatenate([self.radiative, self.deeper])

    def where(self, name: str) -> slice:
        """Return the slice that one group occupies when all the groups are concatenated."""
        start = sum(map(len, self[: self._fields.index(name)]))
        return slice(start, start + len(getattr(self, name)))
