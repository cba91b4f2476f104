"""The posterior as a function of one unbounded vector, which optimisers and samplers work on."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array
from numpyro.distributions import biject_to

from jaxpt import describe_status
from jaxpt.arrays.bounds import AnyArray
from retrieval.errors import InputError
from retrieval.forward.system import Values
from retrieval.model.assembly import Retrieval
from retrieval.model.likelihood import Model


def sizes(model: Model) -> list[int]:
    """How many entries of the vector each parameter takes."""
    return [math.prod(model.priors[name].shape()) for name in model.names]


def _pieces(model: Model, vector: AnyArray) -> dict[str, Array]:
    parts = jnp.split(vector, np.cumsum(sizes(model))[:-1])
    return {n: x.reshape(model.priors[n].shape()) for n, x in zip(model.names, parts, strict=True)}


def _ridge(model: Model) -> tuple[Array, Array, Array, Array] | None:
    """The bounds of 1 − A and of f, if the vector has their product as one entry.

    Only the product is measured. In the two themselves the posterior is a thin, bent ridge. Fits
    without chemistry keep the plain entries, which their checkpoints hold.
    """
    if not model.forward.chemistry or not {"albedo", "redistribution"} <= {*model.names}:
        return None
    ends = [
        getattr(model.priors[name].support, end, None)
        for name in ("albedo", "redistribution")
        for end in ("lower_bound", "upper_bound")
    ]
    if any(end is None for end in ends):
        return None
    darkest, brightest, least, most = map(jnp.asarray, ends)
    return 1 - brightest, 1 - darkest, least, most


def _span(ridge: tuple[Array, ...], product: Array) -> tuple[Array, Array]:
    """The lowest f that gives a product, and the width of the range that does."""
    low = jnp.maximum(ridge[2], product / ridge[1])
    return low, jnp.minimum(ridge[3], product / jnp.maximum(ridge[0], 1e-9)) - low


def _mapped(model: Model, vector: AnyArray) -> tuple[Values, Array]:
    """The parameter values at a point, and the log of the volume that a unit cube there maps to."""
    pieces, values, volumes = _pieces(model, vector), {}, {}
    for name, x in pieces.items():
        transform = biject_to(model.priors[name].support)
        values[name] = transform(x)
        volumes[name] = transform.log_abs_det_jacobian(x, values[name]).sum()
    if ridge := _ridge(model):
        across, along = pieces["albedo"], pieces["redistribution"]
        reach = ridge[1] * ridge[3] - ridge[0] * ridge[2]
        product = ridge[0] * ridge[2] + reach * jax.nn.sigmoid(across)
        low, width = _span(ridge, product)
        values["redistribution"] = low + width * jax.nn.sigmoid(along)
        values["albedo"] = jnp.clip(1 - product / values["redistribution"], 0, 1)
        volumes["albedo"] = jnp.log(reach * width / values["redistribution"])
        volumes["redistribution"] = jax.nn.log_sigmoid(
            jnp.stack([across, -across, along, -along])
        ).sum()
    return values, sum(volumes.values(), jnp.zeros(()))


def constrained(model: Model, vector: AnyArray) -> Values:
    """The parameter values at a point."""
    return _mapped(model, vector)[0]


@jax.jit
def unconstrained(model: Model, draws: Values) -> Array:
    """The points of many sets of values, one to a row."""
    parts = {name: biject_to(model.priors[name].support).inv(draws[name]) for name in model.names}
    if ridge := _ridge(model):
        product, least = (1 - draws["albedo"]) * draws["redistribution"], ridge[0] * ridge[2]
        low, width = _span(ridge, product)
        parts["albedo"] = logit((product - least) / (ridge[1] * ridge[3] - least))
        parts["redistribution"] = logit((draws["redistribution"] - low) / width)
    return jnp.concatenate([x.reshape(len(x), -1) for x in parts.values()], axis=1)


def potential(model: Model, vector: AnyArray, volume: Array | float) -> Array:
    """Minus the log density: of the vector if `volume` is 1, and of the parameters if it is 0."""
    values, stretch = _mapped(model, vector)
    return -model.log_density(values) - volume * stretch


def potential_and_signal(model: Model, vector: AnyArray) -> tuple[Array, Array]:
    """The potential of the vector, and the signal of its `Prediction`."""
    values, stretch = _mapped(model, vector)
    _, signal, noises = model.predict(values)
    return -model.log_prior(values) - model.log_likelihood_of(noises) - stretch, signal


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
    reasons = " ".join(describe_status(prediction.sky.profile.status))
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
