"""The built-in opacity as a sampler wants it: few terms, float32, and mostly matrix products.

Kept apart, the terms' arrays have no short axis, and their derivatives need no transposing.
"""

import dataclasses
import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.smooth import product
from jaxpt.constants import BAR
from jaxpt.opacity.base import Optics
from jaxpt.opacity.mixture import Composition, Mixture
from jaxpt.opacity.molecular import FittedLines


def _column_weights(pressure: Array) -> Array:
    """The matrix that sums κ dP down to each level, by the trapezoidal rule."""
    above, below = jnp.diff(pressure, prepend=-pressure[:1]) / 2, jnp.diff(pressure, append=0) / 2
    ones = jnp.ones((pressure.size,) * 2, pressure.dtype)
    return jnp.tril(ones) * above[None] + jnp.tril(ones, -1) * below[None]


class QuickMixture(Mixture):
    """A `Mixture` whose only lines are the built-in ones."""

    def optics(
        self, pressure: Array, temperature: Array, gravity: Array, own: Composition | None
    ) -> Optics:
        """Optical depths for one planet."""
        (lines,), (share, mass) = self.lines, self.shares(pressure, own)
        assert isinstance(lines, FittedLines)
        heights, amounts, outside = lines.factors(pressure, temperature, share, mass)
        column, owners = _column_weights(pressure), np.array(lines.owners)
        chosen = (owners.ravel()[None] == np.arange(len(amounts))[:, None]).astype(np.float32)
        amounts = product((amounts.T * (BAR / gravity)).astype(jnp.float32), chosen)
        loadings = jax.lax.stop_gradient(jnp.asarray(lines.loadings, jnp.float32))

        def depth(term: int) -> Array:
            logs = product(
                heights.astype(jnp.float32), loadings[:, :, term].reshape(len(loadings), -1)
            )
            return product(column.astype(jnp.float32), jnp.exp(logs) * amounts).reshape(
                -1, *owners.shape
            )

        continua = (x.kappa(pressure, temperature, share, mass)[0] for x in self.continua)
        grey = product(column, functools.reduce(operator.add, continua)) * (BAR / gravity)
        terms = tuple(map(depth, range(len(self.weights))))
        return Optics(
            (), jnp.asarray(self.weights, pressure.dtype), outside, terms=terms, grey=grey
        )


def quickened(mixture: Mixture) -> Mixture:
    """The quicker form of a mixture, if it has one."""
    if len(mixture.lines) > 1 or not isinstance(mixture.lines[0], FittedLines):
        return mixture
    return QuickMixture(*(getattr(mixture, x.name) for x in dataclasses.fields(mixture)))
