"""Grey clouds, which go with any opacity. They absorb and emit, and do not scatter."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.constants import BAR

_DECK_SOFTNESS = 0.15  # in ln P: the spectrum stays smooth as the deck passes a level
_IDLE = {"log10_cloud_kappa": -30.0, "log10_cloud_pressure": 6.0}


class Cloud(NamedTuple):
    """A well-mixed absorber in m²/kg, an opaque deck in bar, both or neither."""

    log10_cloud_kappa: Array | None = None
    log10_cloud_pressure: Array | None = None

    def like(self, other: "Cloud") -> "Cloud":
        """The same cloud, with a value that does nothing for each that only the other has."""
        missing = (name for name, x in other._asdict().items() if x is not None)
        idle = {x: jnp.asarray(_IDLE[x]) for x in missing if getattr(self, x) is None}
        return self._replace(**idle)

    def depth(self, pressure: Array, gravity: Array) -> Array:
        """The absorber's optical depth from the top to each level."""
        if self.log10_cloud_kappa is None:
            return jnp.zeros_like(pressure)
        return 10 ** jnp.minimum(self.log10_cloud_kappa, 5) * BAR / gravity * pressure

    def above_deck(self, pressure: Array) -> Array:
        """The share of each layer that the deck does not hide."""
        if self.log10_cloud_pressure is None:
            return jnp.ones_like(pressure[1:])
        height = (math.log(10) * self.log10_cloud_pressure - jnp.log(pressure)) / _DECK_SOFTNESS
        thickness = jnp.maximum(jnp.diff(jnp.log(pressure)) / _DECK_SOFTNESS, 1e-6)
        return -jnp.diff(jax.nn.softplus(height)) / thickness
