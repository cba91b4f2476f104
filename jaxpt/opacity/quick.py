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


def _summed(roots: Array, pressure: Array) -> Array:
    """`accumulated(layer_depths(…))` as matrix products, from √(κP/g) by (level, anything)."""
    widths = jnp.diff(jnp.log(pressure)) / 6
    down = jnp.tri(pressure.size, dtype=pressure.dtype)
    # A layer counts each of its ends once, and their geometric mean four times.
    ends = down * jnp.append(1, widths)[None] + jnp.tril(down, -1) * jnp.append(widths, 0)[None]
    between = down[:, 1:] * 4 * widths[None]
    return product(ends.astype(roots.dtype), roots * roots) + product(
        between.astype(roots.dtype), roots[1:] * roots[:-1]
    )


class QuickMixture(Mixture):
    """A `Mixture` whose only lines are the built-in ones."""

    def optics(
        self, pressure: Array, temperature: Array, gravity: Array, own: Composition | None
    ) -> Optics:
        """Optical depths for one planet."""
        (lines,), (share, mass) = self.lines, self.shares(pressure, own)
        assert isinstance(lines, FittedLines)
        heights, amounts, outside = lines.factors(pressure, temperature, share, mass)
        column, owners = (pressure * (BAR / gravity))[:, None], np.array(lines.owners)
        chosen = (owners.ravel()[None] == np.arange(len(amounts))[:, None]).astype(np.float32)
        roots = product(jnp.sqrt(amounts.T * column + 1e-24).astype(jnp.float32), chosen)
        loadings = jax.lax.stop_gradient(jnp.asarray(lines.loadings, jnp.float32))
        halves = (heights / 2).astype(jnp.float32)

        def depth(term: int) -> Array:
            logs = product(halves, loadings[:, :, term].reshape(len(loadings), -1))
            return _summed(jnp.exp(logs) * roots, pressure).reshape(-1, *owners.shape)

        continua = (x.kappa(pressure, temperature, share, mass)[0] for x in self.continua)
        grey = _summed(
            jnp.sqrt(functools.reduce(operator.add, continua) * column + 1e-20), pressure
        )
        terms = tuple(map(depth, range(len(self.weights))))
        return Optics(
            (), jnp.asarray(self.weights, pressure.dtype), outside, terms=terms, grey=grey
        )


def quickened(mixture: Mixture) -> Mixture:
    """The quicker form of a mixture, if it has one."""
    if len(mixture.lines) > 1 or not isinstance(mixture.lines[0], FittedLines):
        return mixture
    return QuickMixture(*(getattr(mixture, x.name) for x in dataclasses.fields(mixture)))
