"""The solver's internal pressure grid, and interpolation from it.

The grid does not depend on the requested levels or on the planet. The result at one pressure
therefore cannot depend on the other pressures, and no change of step size puts a jump into a
parameter sweep.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import log, rounded_once

_TOP_DECADE = -10
_UPPER = (2, 2, 2, 3, 6, 12, 20, 20, 17, 17)
_STEPS_PER_DECADE = {
    "local": (*_UPPER, 17, 17, 16, 13),
    # This rule depends on whether ∇rad dips below a threshold at depth, so it needs finer steps
    # there.
    "paper": (*_UPPER, 24, 30, 26, 16),
    # The temperature can diverge, and small errors grow with it.
    "none": tuple(4 * count for count in (*_UPPER, 17, 17, 16, 13)),
}
HISTORY = 3


class Grid(NamedTuple):
    """The nodes from 1e-10 to 1e4 bar, with the integration weights of the step to each node.

    The integral of κ dP over a step is a weighted sum of κ at three nodes. The predictor uses the
    three nodes before the step's end, and the corrector uses the three that finish with it.
    """

    above: np.ndarray  # The integration starts from three nodes at these pressures.
    pressure: np.ndarray
    width: np.ndarray  # This is each step's width in ln P.
    predictor: np.ndarray
    corrector: np.ndarray


def _adams_weights(nodes: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return weights that integrate 1, P^½ and P exactly, since κ usually rises like these."""
    powers = np.arange(HISTORY) / 2
    basis = (nodes / end[:, None])[:, None, :] ** powers[None, :, None]
    integrals = (1 - (start / end)[:, None] ** (powers + 1)) / (powers + 1)
    return end[:, None] * np.linalg.solve(basis, integrals[..., None])[..., 0]


@functools.cache
def steps_per_decade(convection: str, refinement: float) -> tuple[int, ...]:
    """Return the number of steps in each decade of pressure, for a treatment of convection."""
    return tuple(math.ceil(refinement * count) for count in _STEPS_PER_DECADE[convection])


@functools.cache
def make_grid(steps: tuple[int, ...]) -> Grid:
    """Return the grid with the given number of steps in each decade of pressure."""
    counts = np.array(steps)
    decades = np.concatenate([np.repeat(1 / counts[0], HISTORY), np.repeat(1 / counts, counts)])
    pressure = 10 ** (_TOP_DECADE - HISTORY / counts[0] + np.cumsum(np.append(0, decades)))
    windows = np.lib.stride_tricks.sliding_window_view(pressure, HISTORY)
    start, end = pressure[HISTORY - 1 : -1], pressure[HISTORY:]
    return Grid(
        above=pressure[:HISTORY],
        pressure=end,
        width=np.log(end / start),
        predictor=_adams_weights(windows[:-1], start, end),
        corrector=_adams_weights(windows[1:], start, end),
    )


class Location(NamedTuple):
    """The positions of pressures on the grid.

    Each has the index of the node above it, its fraction of the way to the next node, and the width
    of that step in ln P.
    """

    index_above: Array
    fraction: Array
    width: Array

    def ends(self, values: Array) -> tuple[Array, Array]:
        """Return the values at the nodes above and below each pressure."""
        upper, lower = (
            values.at[self.index_above + i].get(mode="promise_in_bounds") for i in (0, 1)
        )
        return upper, lower

    def linear(self, values: Array) -> Array:
        """Interpolate linearly in ln P."""
        upper, lower = self.ends(values)
        return upper + self.fraction * (lower - upper)

    def cubic(self, values: Array, slopes: Array) -> Array:
        """Interpolate with a cubic Hermite spline, given the derivatives with respect to ln P."""
        t = self.fraction
        (upper, lower), (upper_slope, lower_slope) = self.ends(values), self.ends(slopes)
        bend = self.width * t * (1 - t) * ((1 - t) * upper_slope - t * lower_slope)
        return upper + t * t * (3 - 2 * t) * (lower - upper) + bend


def locate(pressure: Array, steps: tuple[int, ...]) -> Location:
    """Return the positions on the grid of pressures in bar."""
    counts = np.array(steps)
    decades = rounded_once(log(pressure) * (1 / math.log(10)) - _TOP_DECADE)
    decade = jnp.clip(decades.astype(jnp.int32), 0, counts.size - 1)
    count = jnp.asarray(counts, jnp.int32)[decade]
    position = (decades - decade.astype(decades.dtype)) * count.astype(decades.dtype)
    step = jnp.clip(position.astype(jnp.int32), 0, count - 1)
    return Location(
        index_above=jnp.asarray(np.cumsum(counts) - counts, jnp.int32)[decade] + step,
        fraction=position - step.astype(decades.dtype),
        width=math.log(10) / count.astype(decades.dtype),
    )
