"""The posterior as a function of one unbounded vector, which optimisers and samplers work on."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.distributions import biject_to

from jaxpt import describe_status
from jaxpt.arrays.bounds import AnyArray
from retrieval.definition import Retrieval
from retrieval.model import Model, Values
from retrieval.problems import InputError


def sizes(model: Model) -> list[int]:
    """How many entries of the vector each parameter takes."""
    return [math.prod(model.priors[name].shape()) for name in model.names]


def _pieces(model: Model, vector: AnyArray) -> dict[str, Array]:
    parts = jnp.split(vector, np.cumsum(sizes(model))[:-1])
    return {n: x.reshape(model.priors[n].shape()) for n, x in zip(model.names, parts, strict=True)}


def constrained(model: Model, vector: AnyArray) -> Values:
    """The parameter values at a point."""
    return {n: biject_to(model.priors[n].support)(x) for n, x in _pieces(model, vector).items()}


@jax.jit
def unconstrained(model: Model, draws: Values) -> Array:
    """The points of many sets of values, one to a row."""
    parts = (biject_to(model.priors[name].support).inv(draws[name]) for name in model.names)
    return jnp.concatenate([x.reshape(len(x), -1) for x in parts], axis=1)


def potential(model: Model, vector: AnyArray, volume: Array | float) -> Array:
    """Minus the log density: of the vector if `volume` is 1, and of the parameters if it is 0."""
    values = constrained(model, vector)
    stretch = sum(
        biject_to(model.priors[name].support).log_abs_det_jacobian(x, values[name]).sum()
        for name, x in _pieces(model, vector).items()
    )
    return -model.log_density(values) - volume * stretch


potential_and_gradient = jax.jit(jax.value_and_grad(potential, 1))


def prior_points(retrieval: Retrieval, count: int, seed: int) -> np.ndarray:
    """Points at draws from the prior."""
    everything = np.asarray(unconstrained(retrieval.model, retrieval.prior))
    return np.random.default_rng(seed).choice(everything, count, replace=False)


def explain_failure(retrieval: Retrieval, vector: np.ndarray) -> InputError:
    """Why the density or its gradient is not finite at a point."""
    model = retrieval.model
    values = constrained(model, vector)
    where = ", ".join(f"{name} = {np.round(value, 3)}" for name, value in values.items())
    prediction = jax.jit(Model.predict)(model, values)
    misses = np.concatenate(
        [(x.loc - t.observed) / x.low for x, t in zip(prediction.noises, model.terms, strict=True)]
    )
    reasons = " ".join(describe_status(prediction.profile.status))
    with np.errstate(over="ignore"):
        bad = np.flatnonzero(~np.isfinite(misses**2))
    if bad.size:
        return InputError(
            f"{retrieval.places[bad[0]]}: this point's likelihood is not finite at {where}. "
            + reasons
        )
    gradient = _pieces(model, potential_and_gradient(model, vector, 1.0)[1])
    names = [name for name, x in gradient.items() if not np.isfinite(x).all()] or list(values)
    return InputError(
        f"the log density or its slope in {', '.join(names)} is not finite at {where}. {reasons}"
    )
