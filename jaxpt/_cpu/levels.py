"""Faster compilation for functions that treat each pressure level separately, as chemistry does.

For arrays as short as an atmospheric column, LLVM writes out every operation once for each level,
so the forward and backward passes of a derivative are slow to compile. A loop over the levels
inside one kernel is a fortieth of that code. Its matrix products run half as fast, so the loop is
used mostly for derivatives and seldom for values.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxpt._cpu.extensions import as_one_kernel
from jaxpt._cpu.machine import on_cpu
from jaxpt._cpu.residuals import moving_leaves

Result = TypeVar("Result")


def small_product(matrix: Array | np.ndarray, columns: Array) -> Array:
    """Return `matrix @ columns`.

    For a single level it uses plain arithmetic, because a kernel may not call a matrix library.
    """
    if columns.shape[-1] > 1:
        return jnp.matmul(jnp.asarray(matrix, columns.dtype), columns, precision="highest")
    left = jnp.moveaxis(jnp.asarray(matrix, columns.dtype), -1, 0)[..., None]
    return (left * columns.reshape(len(columns), *[1] * (left.ndim - 2), -1)).sum(0)


def _each_level(function: Callable[..., Result], *given: object) -> Result:
    """Call a function with one level at a time. Its results get the levels on their first axis."""
    leaves, tree = jax.tree.flatten(given)

    def every(*leaves: Array) -> Result:
        def one(level: list[Array | None]) -> Result:
            pairs = zip(level, leaves, strict=True)
            return function(
                *jax.tree.unflatten(tree, (x if own is None else own for own, x in pairs))
            )

        levels = [jnp.moveaxis(x, -1, 0)[..., None] if x.ndim else None for x in leaves]
        return jax.lax.map(one, levels) if on_cpu() else jax.vmap(one)(levels)

    return as_one_kernel(every)(*leaves)


def _levels_last(results: Result) -> Result:
    return jax.tree.map(lambda x: jnp.moveaxis(x[..., 0], 0, -1), results)


def level_by_level(function: Callable[..., Result], scalar: bool = False) -> Callable[..., Result]:
    """Return a function with the same values as `function`, whose derivatives compile quickly.

    Each argument must be a scalar or have the levels on its last axis. Each result must be real and
    have the levels on its last axis. A derivative stores only each level's Jacobian. Set `scalar`
    if the function has no matrix products, which the loop would slow down: its values are then
    computed in the loop too.
    """

    @jax.custom_jvp
    def looped(*given: object) -> Result:
        return _levels_last(_each_level(function, *given)) if scalar else function(*given)

    def rule(given: tuple, tangents: tuple) -> tuple[Result, Result]:
        def with_jacobian(*level: object) -> tuple[Result, Result]:
            of_some, point, _ = moving_leaves(function, level, tangents)
            flat, unflatten = ravel_pytree(point)
            value, linear = jax.linearize(lambda x: of_some(*unflatten(x)), flat)
            return value, jax.lax.map(linear, jnp.eye(flat.size, dtype=flat.dtype))

        value, slopes = _each_level(with_jacobian, *given)
        count = len(jax.tree.leaves(value)[0])
        moves = moving_leaves(function, given, tangents)[2]
        change = jnp.vstack([jnp.broadcast_to(x, (*x.shape[:-1], count)) for x in moves])

        def pushed(slope: Array) -> Array:
            return jnp.einsum("li...,il->l...", slope, change, precision="highest")

        return _levels_last(value), _levels_last(jax.tree.map(pushed, slopes))

    looped.defjvp(rule, symbolic_zeros=True)
    return looped
