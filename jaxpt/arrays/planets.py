"""Broadcasting, which runs a function written for one planet over any array of planets.

The planets' parameters are passed as a record: a dictionary or a named tuple, possibly nested,
whose fields are named as in `BOUNDS`.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import keystr
from jaxtyping import Array

from jaxpt._cpu import CHUNK, as_one_kernel, chunked_under_vmap, map_planets
from jaxpt.arrays.inputs import common_shape, is_traced
from jaxpt.arrays.parameters import BOUNDS

Record = TypeVar("Record")
Result = TypeVar("Result")


@functools.lru_cache(maxsize=256)
def _names(tree: jax.tree_util.PyTreeDef, count: int) -> tuple[str, ...]:
    skeleton = jax.tree.unflatten(tree, range(count))
    return tuple(keystr(path[-1:], simple=True) for path, _ in jax.tree.leaves_with_path(skeleton))


def map_fields(function: Callable[[str, Array], object], record: Record) -> Record:
    """Return the record with `function(name, value)` in place of each array."""
    leaves, tree = jax.tree.flatten(record)
    return jax.tree.unflatten(tree, map(function, _names(tree, len(leaves)), leaves))


def planet_shape(record: object) -> tuple[int, ...]:
    """Return the shape of the array of planets that a record describes."""
    leaves, tree = jax.tree.flatten(record)
    fields = zip(_names(tree, len(leaves)), leaves, strict=True)
    return common_shape({name: x.shape[: x.ndim - BOUNDS[name].axes] for name, x in fields})


def planet_rows(record: Record) -> Record:
    """Return the record with its fields broadcast and flattened to one row for each planet."""
    shape = planet_shape(record)

    def rows(name: str, value: Array) -> object:
        own = value.shape[value.ndim - BOUNDS[name].axes :]
        broadcast = jnp.broadcast_to if is_traced(value) else np.broadcast_to
        return broadcast(value, shape + own).reshape(math.prod(shape), *own)

    return map_fields(rows, record)


def _sanitised(planet: Record) -> tuple[Record, Array]:
    invalid = jnp.array(False)

    def safe(name: str, value: Array) -> Array:
        nonlocal invalid
        bounds = BOUNDS[name]
        allowed = jnp.asarray(bounds.allows(value))
        if bounds.total:
            allowed &= ((value.sum(0) >= bounds.total[0]) & (value.sum(0) <= bounds.total[1])).all()
        invalid |= ~allowed.all()
        return jnp.where(allowed, value, bounds.harmless)

    return map_fields(safe, planet), invalid


def map_checked(
    function: Callable[[Record, Array], Result], record: Record, chunk: int = CHUNK
) -> Result:
    """Call `function(planet, invalid)` for each planet, and return the stacked results.

    Invalid values are replaced by valid placeholders, and `invalid` is True for that planet.
    """
    shape = planet_shape(record)

    def one(planet: Record) -> Result:
        return function(*as_one_kernel(_sanitised)(planet))

    each = chunked_under_vmap(one, chunk) if chunk == 1 else one
    if not shape:
        return each(jax.tree.map(jnp.asarray, record))
    results = map_planets(each, planet_rows(record), chunk=chunk)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
