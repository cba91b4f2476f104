"""Derivatives that keep less for the way back.

In a loop, each value that reverse mode keeps is an array to clear, fill, copy and read. That costs
more than the arithmetic.
"""

import functools
import operator
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

Result = TypeVar("Result")


def keeping_partials(function: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise function of a few arrays, which keeps only its slope in each."""

    def rule(given: tuple, tangents: tuple) -> tuple[Array, Array]:
        def term(index: int) -> Array:
            def along(x: Array) -> Array:
                return function(*given[:index], x, *given[index + 1 :])

            return (
                jax.jvp(along, (given[index],), (jnp.ones_like(given[index]),))[1] * tangents[index]
            )

        still = (jax.custom_derivatives.SymbolicZero, type(None))
        terms = (term(i) for i, x in enumerate(tangents) if not isinstance(x, still))
        return function(*given), functools.reduce(operator.add, terms)

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _is_costly(primitive: object, *_: object, **__: object) -> bool:
    return str(primitive) in ("div", "custom_jvp_call")


def keeping_quotients(function: Callable[..., Result]) -> Callable[..., Result]:
    """A function that keeps only its quotients and exponentials, and computes the rest again."""
    return jax.checkpoint(function, prevent_cse=False, policy=_is_costly)
