"""The posterior as a function of the unbounded vector, on which optimisers and samplers work.

The unbounded vector holds all free parameters, each transformed from its prior's support to the
whole real line. A "point" is one value of this vector, and an "entry" is one of its components. The
"potential" is the negative log posterior density, as in Hamiltonian Monte Carlo.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import logit
from jaxtyping import Array
from numpyro.distributions import biject_to

from jaxpt import describe_status
from jaxpt.arrays import AnyArray, Values
from retrieval.errors import InputError
from retrieval.problem.density import Density, Target

_BLOCK = 1024  # A fixed number of points per call lets any number of them share a compilation.


def spreads(model: Density) -> Array:
    """Return the approximate prior width of each entry of the vector."""

    def spread(prior: dist.Distribution) -> Array:
        unbounded = not any(hasattr(prior.support, end) for end in ("lower_bound", "upper_bound"))
        scale = getattr(getattr(prior, "base_dist", prior), "scale", 1.0) if unbounded else 1.0
        return jnp.broadcast_to(scale, prior.shape()).ravel()

    return jnp.concatenate([spread(model.priors[name]) for name in model.names])


def _pieces(model: Density, vector: AnyArray) -> dict[str, Array]:
    parts = jnp.split(vector, np.cumsum(model.sizes)[:-1])
    return {n: x.reshape(model.priors[n].shape()) for n, x in zip(model.names, parts, strict=True)}


def _ridge(model: Density) -> tuple[Array, Array, Array, Array] | None:
    """Return the bounds of 1 − A and of f if the vector holds their product, or else None.

    A is the Bond albedo and f the redistribution factor. The data measure only (1 − A) f, so in A
    and f the posterior is a thin, curved ridge.
    """
    if not {"albedo", "redistribution"} <= {*model.names}:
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
    """Return the lowest f that can give this value of (1 − A) f, and the width of f's range."""
    low = jnp.maximum(ridge[2], product / ridge[1])
    return low, jnp.minimum(ridge[3], product / jnp.maximum(ridge[0], 1e-9)) - low


def mapped(model: Density, vector: AnyArray) -> tuple[Values, Array]:
    """Return the parameter values at a point, and the log Jacobian determinant of that mapping."""
    pieces, values, log_jacobians = _pieces(model, vector), {}, {}
    for name, x in pieces.items():
        transform = biject_to(model.priors[name].support)
        values[name] = transform(x)
        log_jacobians[name] = transform.log_abs_det_jacobian(x, values[name]).sum()
    if ridge := _ridge(model):
        across, along = pieces["albedo"], pieces["redistribution"]
        reach = ridge[1] * ridge[3] - ridge[0] * ridge[2]
        product = ridge[0] * ridge[2] + reach * jax.nn.sigmoid(across)
        low, width = _span(ridge, product)
        values["redistribution"] = low + width * jax.nn.sigmoid(along)
        values["albedo"] = jnp.clip(1 - product / values["redistribution"], 0, 1)
        log_jacobians["albedo"] = jnp.log(reach * width / values["redistribution"])
        log_jacobians["redistribution"] = jax.nn.log_sigmoid(
            jnp.stack([across, -across, along, -along])
        ).sum()
    return values, sum(log_jacobians.values(), jnp.zeros(()))


def constrained(model: Density, vector: AnyArray) -> Values:
    """Return the parameter values at a point of the unbounded vector."""
    return mapped(model, vector)[0]


@jax.jit
def _all_constrained(model: Density, points: AnyArray) -> Values:
    return jax.vmap(lambda point: constrained(model, point))(points)


def values_at(model: Density, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parameter values at any number of points, which are rows."""
    count = len(points)
    blocks = np.resize(points, (1 + count // _BLOCK, _BLOCK, points.shape[1]))
    found = [_all_constrained(model, block) for block in blocks]
    return {name: np.concatenate([x[name] for x in found])[:count] for name in model.names}


@jax.jit
def unconstrained(model: Density, draws: Values) -> Array:
    """Return the point of the unbounded vector for each draw of the parameters, one to a row."""
    parts = {name: biject_to(model.priors[name].support).inv(draws[name]) for name in model.names}
    if ridge := _ridge(model):
        product, least = (1 - draws["albedo"]) * draws["redistribution"], ridge[0] * ridge[2]
        low, width = _span(ridge, product)
        parts["albedo"] = logit((product - least) / (ridge[1] * ridge[3] - least))
        parts["redistribution"] = logit((draws["redistribution"] - low) / width)
    return jnp.concatenate([x.reshape(len(x), -1) for x in parts.values()], axis=1)


def potential(model: Density, vector: AnyArray, jacobian: Array | float) -> Array:
    """Return the negative log posterior density at a point, up to a constant.

    With `jacobian` = 1 it is the density of the unbounded vector, which includes the Jacobian. With
    `jacobian` = 0 it is the density of the parameters themselves.
    """
    values, log_jacobian = mapped(model, vector)
    return -model.log_density(values) - jacobian * log_jacobian


def prior_points(target: Target, count: int, seed: int) -> np.ndarray:
    """Return `count` draws from the prior, as points of the unbounded vector."""
    everything = np.asarray(unconstrained(target.density, target.prior))
    return np.random.default_rng(seed).choice(everything, count, replace=False)


def explain_failure(target: Target, vector: np.ndarray) -> InputError:
    """Return an `InputError` that explains why the log density is not finite at a point."""
    model = target.density
    values = constrained(model, vector)
    where = ", ".join(f"{name} = {np.round(value, 3)}" for name, value in values.items())
    prediction = jax.jit(Density.predict)(model, values)
    residuals = np.concatenate(
        [(x.loc - t.observed) / x.low for x, t in zip(prediction.noises, model.terms, strict=True)]
    )
    reasons = " ".join(describe_status(prediction.status))
    with np.errstate(over="ignore"):
        bad = np.flatnonzero(~np.isfinite(residuals**2))
    if bad.size:
        return InputError(
            f"{target.places[bad[0]]}: this point's likelihood is not finite at {where}. " + reasons
        )
    return InputError(f"the log density is not finite at {where}. {reasons}")
