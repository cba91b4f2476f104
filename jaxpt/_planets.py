"""Broadcasting: run a function written for one planet over any array of planets."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._inputs import (
    BOUNDS,
    AnyArray,
    checked,
    common_shape,
    is_traced,
    refuse,
    replace_invalid,
)
from jaxpt._kernel import as_one_kernel
from jaxpt._loops import CHUNK, map_rows
from jaxpt.budget import replace_unheated
from jaxpt.coefficients import Coefficients

Result = TypeVar("Result")

# Values that are a vector for each planet, along their last axis.
_VECTORS = ("gamma_v", "beta_v", "log10_gamma_v", "temperatures", "optical_depths", "abundances")
_SUM_TOLERANCE = 1e-5


def checked_coefficients(coefficients: Coefficients) -> dict[str, AnyArray]:
    """The fields of a user's coefficients as checked arrays."""
    if not isinstance(coefficients, Coefficients):
        raise ValueError(f"coefficients = {coefficients!r} must be a jaxpt.Coefficients")
    values = checked(**{k: v for k, v in coefficients._asdict().items() if v is not None})
    for name in values.keys() & _VECTORS:
        values[name] = values[name].reshape(values[name].shape or (1,))
    bands = values["gamma_v"].shape[-1]
    if bands == 0:
        raise ValueError("gamma_v is empty: give at least one visible band")
    if "beta_v" in values:
        shares = values["beta_v"]
        if shares.shape[-1] != bands:
            raise ValueError(f"beta_v has {shares.shape[-1]} bands, but gamma_v has {bands}")
        if not is_traced(shares):
            total = np.asarray(shares.sum(-1))
            refuse("sum of beta_v", total, abs(total - 1) < _SUM_TOLERANCE, "", "1")
    return values


def planet_shape(values: dict[str, AnyArray]) -> tuple[int, ...]:
    """The shape of the array of planets that the values describe."""
    return common_shape(
        {name: x.shape[:-1] if name in _VECTORS else x.shape for name, x in values.items()}
    )


def planet_rows(values: dict[str, AnyArray]) -> dict[str, AnyArray]:
    """The values broadcast together, with one row for each planet."""
    shape, rows = planet_shape(values), {}
    for name, value in values.items():
        bands = value.shape[-1:] if name in _VECTORS else ()
        broadcast = jnp.broadcast_to if is_traced(value) else np.broadcast_to
        rows[name] = broadcast(value, shape + bands).reshape(math.prod(shape), *bands)
    return rows


def _sanitised(planet: dict[str, Array]) -> tuple[dict[str, Array], Array]:
    safe, invalid = replace_invalid({k: v for k, v in planet.items() if k not in _VECTORS})
    for name in sorted(planet.keys() & _VECTORS):
        allowed = BOUNDS[name].allows(planet[name])
        safe[name] = jnp.where(allowed, planet[name], BOUNDS[name].harmless)
        invalid |= ~allowed.all()
    if "beta_v" in planet:
        invalid |= ~(abs(planet["beta_v"].sum() - 1) < _SUM_TOLERANCE)
    if "abundances" in planet:
        invalid |= planet["abundances"].sum() > 1
        safe["abundances"] = jnp.where(invalid, 0, safe["abundances"])
    return replace_unheated(safe, invalid) if "t_int" in safe else (safe, invalid)


def map_planets(
    function: Callable[[dict[str, Array], Array], Result],
    values: dict[str, AnyArray],
    chunk: int = CHUNK,
) -> Result:
    """Call `function(planet, invalid)` for each planet, and stack the results in their shape.

    Impossible values reach `function` as harmless ones, with `invalid` set.
    """
    shape = planet_shape(values)

    def one(planet: dict[str, Array]) -> Result:
        return function(*as_one_kernel(_sanitised)(planet))

    if not shape:
        return one({name: jnp.asarray(value) for name, value in values.items()})

    rows: dict = planet_rows(values)
    results = map_rows(one, rows, chunk)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), results)
