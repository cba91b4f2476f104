"""Compiled programs that work on blocks of points, and the arrays that pass between them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import AnyArray, Program, map_planets

Result = TypeVar("Result")

BLOCK = 16  # the number of points evaluated in one call


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed:
    """A pytree as one array for each dtype. Each array adds to the time of a call."""

    arrays: dict[str, AnyArray]
    tree: jax.tree_util.PyTreeDef = dataclasses.field(metadata={"static": True})
    leaves: tuple[tuple[str, tuple[int, ...]], ...] = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, values: object) -> Self:
        """Pack one row's values."""
        leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, values))
        arrays: dict = {
            kind: jnp.concatenate([x.ravel() for x in leaves if x.dtype.name == kind])
            for kind in sorted({x.dtype.name for x in leaves})
        }
        return cls(arrays, tree, tuple((x.dtype.name, x.shape) for x in leaves))

    def unpacked(self) -> Any:  # noqa: ANN401
        """Return the pytree, with any axes of rows first."""
        ends, leaves = dict.fromkeys(self.arrays, 0), []
        for kind, shape in self.leaves:
            start, ends[kind] = ends[kind], ends[kind] + math.prod(shape)
            part = self.arrays[kind][..., start : ends[kind]]
            leaves.append(part.reshape(part.shape[:-1] + shape))
        return self.tree.unflatten(leaves)


@functools.cache
def _by_row(function: Callable[..., Result], chunk: int) -> Callable[..., Result]:
    def rows(fixed: tuple, count: Array, *blocks: object) -> Result:
        def one(row: tuple) -> Result:
            return function(*fixed, *(x.unpacked() if isinstance(x, Packed) else x for x in row))

        return map_planets(one, blocks, chunk=chunk, filled=count)

    rows.__name__ = function.__name__
    return rows


def by_row(function: Callable[..., Any], chunk: int, *fixed: object, quick: bool = True) -> Program:
    """Return the program that takes a count and blocks, and gives `function` that many rows.

    The function gets the `fixed` arguments, and then a row of each block, unpacked.
    """
    return Program(_by_row(function, chunk), fixed, quick=quick)


def compiling(pool: Executor, tasks: list[Future], program: Program, *blocks: object) -> Any:  # noqa: ANN401
    """Add the compilation of a program from `by_row` to the tasks. Return its results' shapes."""
    lowered = program.lower(np.int32(0), *blocks)
    tasks.append(pool.submit(lowered.compile))
    return lowered.out_info


def padded(rows: Result) -> Result:
    """Return up to `BLOCK` rows of every array as a whole block."""
    return jax.tree.map(lambda x: np.resize(x, (BLOCK, *x.shape[1:])), rows)


def taken(block: Result, rows: slice | np.ndarray) -> Result:
    """Return the selected rows of every array in a block, as NumPy arrays."""
    return jax.tree.map(lambda x: np.asarray(x)[rows], block)


def joined(parts: list[Result]) -> Result:
    """Return the blocks concatenated along their first axis."""
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)
