"""A retrieval's model as plain JAX functions of named values, for any optimiser or sampler."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.arrays import (
    Number,
    Values,
    check_names,
    chunked_under_vmap,
    common_shape,
    in_unit,
    map_planets,
)
from retrieval.errors import InputError, as_input_error
from retrieval.problem.model import Model

Found = TypeVar("Found")


def checked_values(model: Model, values: Mapping[str, Number]) -> tuple[Values, tuple[int, ...]]:
    """Return the values with one row per parameter set, and the broadcast shape of the sets."""
    with as_input_error():
        check_names(values, [*model.names, *model.fixed], "this retrieval")
        if missing := [name for name in model.names if name not in values]:
            raise InputError(f"there is no value for {', '.join(missing)}")
        arrays, own = {}, {}
        for name, value in values.items():
            unit, own[name] = model.bounds(name).unit, ()
            arrays[name] = in_unit(name, value, "" if unit == "ppm" else unit)
            if name in model.names and (shape := model.priors[name].shape()):
                own[name] = shape
                if arrays[name].shape[-1:] != shape:
                    raise InputError(f"{name} needs {shape[0]} values on its last axis")
        shape = common_shape({k: x.shape[: x.ndim - len(own[k])] for k, x in arrays.items()})
    rows = {k: jnp.broadcast_to(x, shape + own[k]) for k, x in arrays.items()}
    return {k: x.reshape(math.prod(shape), *own[k]) for k, x in rows.items()}, shape


@jax.jit(static_argnums=0)
def _over_rows(function: Callable[[Model, Values], Found], model: Model, rows: Values) -> Found:
    one = functools.partial(function, model)
    return map_planets(chunked_under_vmap(one, 1) if model.heavy else one, rows, chunk=model.chunk)


def at_values(
    function: Callable[[Model, Values], Found], model: Model, values: Mapping[str, Number]
) -> Found:
    """Return `function(model, values)` for each parameter set, with the sets' axes first."""
    rows, shape = checked_values(model, values)
    found = _over_rows(function, model, rows)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)


def predicted(model: Model, values: Values) -> Array:
    """Return the centre of every data point's distribution."""
    return jnp.concatenate([noise.loc for noise in model.predict(values).noises])


def log_likelihood(model: Model, values: Values) -> Array:
    """Return the log likelihood, which is −∞ where the model fails."""
    total = model.log_likelihood(values)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def log_prior(model: Model, values: Values) -> Array:
    """Return the log prior, set to −∞ outside the supports, which NumPyro's densities do not do."""
    inside = jnp.stack([model.priors[x].support(values[x]).all() for x in model.names]).all()
    return jnp.where(inside, model.log_prior(values), -jnp.inf)
