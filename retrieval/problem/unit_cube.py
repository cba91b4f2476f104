"""The prior transform, from the unit cube to the parameters, which nested samplers need."""

import contextlib
import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array

from jaxpt.arrays import Values
from retrieval.problem.density import Density

_BLOCK = 4096


def _quantiles(prior: dist.Distribution, draws: np.ndarray, shares: Array) -> Array:
    """Return a prior's quantiles from its inverse CDF, or else by interpolating its `draws`."""
    with contextlib.suppress(NotImplementedError, ImportError, TypeError):
        own = prior.base_dist if isinstance(prior, dist.ExpandedDistribution) else prior
        return jnp.asarray(own.icdf(shares))
    places = (jnp.arange(len(draws)) + 0.5) / len(draws)
    by_entry = jax.vmap(jnp.interp, (-1, None, -1), -1)
    columns = jnp.sort(draws.reshape(len(draws), -1), 0)
    return by_entry(shares.reshape(-1, columns.shape[1]), places, columns).reshape(shares.shape)


@jax.jit
def from_unit_cube(model: Density, draws: dict[str, np.ndarray], cube: Array) -> Values:
    """Return the values at which the priors have the quantiles along the cube's last axis."""
    least = max(1e-12, float(jnp.finfo(cube.dtype).eps))
    values, start = {}, 0
    for name in model.names:
        shape = model.priors[name].shape()
        shares = cube[..., start : (start := start + math.prod(shape))].clip(least, 1 - least)
        shares = shares.reshape(cube.shape[:-1] + shape)
        values[name] = _quantiles(model.priors[name], draws[name], shares)
    return values


def cube_values(
    model: Density, draws: dict[str, np.ndarray], cube: np.ndarray
) -> dict[str, np.ndarray]:
    """Return `from_unit_cube` of any number of rows, with one compilation for all."""
    blocks = np.resize(cube, (1 + len(cube) // _BLOCK, _BLOCK, cube.shape[1]))
    found = [from_unit_cube(model, draws, block) for block in blocks]
    return {name: np.concatenate([x[name] for x in found])[: len(cube)] for name in model.names}
