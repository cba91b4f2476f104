"""A retrieval's model as plain JAX functions of named values, for any optimiser or sampler."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array

from jaxpt.toolkit import Number, Values, check_names, common_shape, in_unit, on_cpu
from retrieval.errors import InputError, as_input_error
from retrieval.model.likelihood import Model

Found = TypeVar("Found")

_BLOCK = 4096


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
    def one(values: Values) -> Found:
        return function(model, values)

    if len(next(iter(rows.values()))) == 1:
        return jax.tree.map(lambda x: x[None], one({name: x[0] for name, x in rows.items()}))
    # One spectrum fills a CPU core's cache, so spectra are computed one at a time there.
    heavy = len(model.forward.column.levels.radiative) and on_cpu()
    return jax.lax.map(one, rows) if heavy else jax.vmap(one)(rows)


def at_values(
    function: Callable[[Model, Values], Found], model: Model, values: Mapping[str, Number]
) -> Found:
    """Return `function(model, values)` for each parameter set, with the sets' axes first."""
    rows, shape = checked_values(model, values)
    found = _over_rows(function, model, rows)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)


def predicted_and_status(model: Model, values: Values) -> tuple[Array, Array]:
    """Return the centre of every data point's distribution, and the model's flags."""
    found = model.predict(values)
    return jnp.concatenate([noise.loc for noise in found.noises]), found.atmosphere.status


def log_likelihood(model: Model, values: Values) -> Array:
    """Return the log likelihood, which is −∞ where the model fails."""
    total = model.log_likelihood(values)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def log_prior(model: Model, values: Values) -> Array:
    """Return the log prior, set to −∞ outside the supports, which NumPyro's densities do not do."""
    inside = jnp.stack([model.priors[x].support(values[x]).all() for x in model.names]).all()
    return jnp.where(inside, model.log_prior(values), -jnp.inf)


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
def from_unit_cube(model: Model, draws: dict[str, np.ndarray], cube: Array) -> Values:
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
    model: Model, draws: dict[str, np.ndarray], cube: np.ndarray
) -> dict[str, np.ndarray]:
    """Return `from_unit_cube` of any number of rows, with one compilation for all."""
    blocks = np.resize(cube, (1 + len(cube) // _BLOCK, _BLOCK, cube.shape[1]))
    found = [from_unit_cube(model, draws, block) for block in blocks]
    return {name: np.concatenate([x[name] for x in found])[: len(cube)] for name in model.names}
