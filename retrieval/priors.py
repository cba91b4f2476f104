"""A model's priors, as a JAX pytree whose leaves have the same order in every process.

NumPyro orders a distribution's leaves by the hashes of their names, which Python seeds anew in each
process. In that order, a checkpoint's fingerprint and a cached compilation would never match again.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array

from jaxpt.arrays import AnyArray

_BLOCK = 1024  # A fixed number of draws per call lets any number of them share a compilation.


class _Place(int):
    """A placeholder for the pytree leaf that has this index."""


def _places(node: object) -> Iterator[int]:
    if isinstance(node, _Place):
        yield int(node)
    elif isinstance(node, list | tuple):
        for child in node:
            yield from _places(child)
    elif isinstance(node, dict):
        yield from _places([node[key] for key in sorted(node)])
    elif not jax.tree_util.all_leaves([node]):
        yield from _places(getattr(node, "__dict__", {}))


@functools.lru_cache(maxsize=64)
def _order(tree: jax.tree_util.PyTreeDef) -> tuple[int, ...]:
    """Return the indices of the leaves, sorted by the names of the attributes that hold them."""
    indices = range(tree.num_leaves)
    return tuple(dict.fromkeys([*_places(tree.unflatten(map(_Place, indices))), *indices]))


@jax.tree_util.register_pytree_node_class
class Priors(dict[str, dist.Distribution]):
    """A dictionary of prior distributions, by parameter name."""

    def tree_flatten(self) -> tuple[list[Array], jax.tree_util.PyTreeDef]:
        """Return the leaves in a reproducible order, and the structure that rebuilds the priors."""
        leaves, tree = jax.tree.flatten(dict(self))
        return [leaves[index] for index in _order(tree)], tree

    @classmethod
    def tree_unflatten(cls, tree: jax.tree_util.PyTreeDef, leaves: Sequence[Array]) -> Self:
        """Rebuild the priors from the output of `tree_flatten`."""
        placed = dict(zip(_order(tree), leaves, strict=True))
        return cls(tree.unflatten(placed[index] for index in sorted(placed)))

    def draws(self, key: Array, count: int) -> dict[str, Array]:
        """Return `count` independent draws of each parameter."""
        keys = zip(self, jax.random.split(key, len(self)), strict=True)
        return {name: _draws(Priors(x=self[name]), key, count) for name, key in keys}

    def log_densities(self, draws: Mapping[str, AnyArray]) -> dict[str, np.ndarray]:
        """Return each parameter's log prior density at any number of draws."""

        def of(name: str) -> np.ndarray:
            one, x = Priors(x=self[name]), draws[name]
            blocks = np.resize(x, (1 + len(x) // _BLOCK, _BLOCK, *x.shape[1:]))
            return np.concatenate([_log_density(one, block) for block in blocks])[: len(x)]

        return {name: of(name) for name in self}


@jax.jit
def _log_density(one: Priors, values: Array) -> Array:
    return one["x"].log_prob(values)


@jax.jit(static_argnums=2)
def _draws(one: Priors, key: Array, count: int) -> Array:
    """Draw from one prior. All priors of a family share this compilation."""
    return one["x"].sample(key, (count,))


def form_of(prior: dist.Distribution) -> list:
    """Return a prior's family and its parameters as a list, for a result to record.

    A truncated normal gives its mean, its standard deviation and its two bounds, of which one may
    be infinite. The list is empty for a family that is not recognised, or a prior that differs by
    band.
    """
    prior = prior.base_dist if isinstance(prior, dist.ExpandedDistribution) else prior
    base = getattr(prior, "base_dist", None)
    ends = [getattr(prior, "low", -np.inf), getattr(prior, "high", np.inf)]
    if isinstance(prior, dist.Uniform | dist.LogUniform):
        family, numbers = "uniform" if isinstance(prior, dist.Uniform) else "log_uniform", ends
    elif isinstance(prior, dist.Normal):
        family, numbers = "normal", [prior.loc, prior.scale]
    elif isinstance(prior, dist.LogNormal):
        family, numbers = "log_normal", [np.exp(prior.loc), prior.scale]
    elif isinstance(base, dist.Normal) and "Truncated" in type(prior).__name__:
        family, numbers = "truncated_normal", [base.loc, base.scale, *ends]
    else:
        return []
    if any(np.unique(x).size > 1 for x in numbers):  # The prior differs from band to band.
        return []
    return [family, *(float(np.ravel(x)[0]) for x in numbers)]
