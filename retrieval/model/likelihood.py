"""The probabilistic model. It is a JAX pytree, so data and tables reach `jit` as arguments.

With symmetric errors, each data set contributes ln L = −½ rᵀK⁻¹r − ½ ln det(2πK), where r holds its
residuals, and K is the covariance of its errors plus that of any model-error term.
`retrieval.data.noise` computes this, and also handles asymmetric errors.
"""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array

from jaxpt.toolkit import AnyArray, Bounds, Forward, PlanetState, Values
from retrieval.data import kind_of
from retrieval.data.base import Term
from retrieval.data.noise import Noise
from retrieval.problem.parameters import bounds_of
from retrieval.problem.priors import Priors


class Prediction(NamedTuple):
    """The model's atmosphere and predicted data at one set of parameter values."""

    atmosphere: PlanetState
    # Row 0 has each point's value before any offset or scale, and row 1 its change with ln T.
    signal: Array
    noises: tuple[Noise, ...]  # one for each data set


def _noise(term: Term, values: Values, mean: Array, sensitivity: Array) -> Noise:
    """Return one data set's distribution, with its scales, offsets and model-error term applied."""
    for name, mask in term.scales.items():
        factor = jnp.where(mask > 0, values[name], 1)
        mean, sensitivity = factor * mean, factor * sensitivity
    mean += sum(values[name] * mask for name, mask in term.offsets.items())
    if "brightness_error" in values and kind_of(term.kind).view == "disc":
        mean += values["brightness_error"] * sensitivity
    inflation = jnp.ones_like(mean)
    for name, mask in term.inflations.items():
        inflation *= 1 + (values[name] - 1) * mask
    scale = sensitivity * (term.allowance * values[term.model_error] if term.model_error else 0)
    low, high = inflation * term.low, inflation * term.high
    if term.uncorrelated:
        low, high = (jnp.hypot(x, term.uncorrelated * scale) for x in (low, high))
    return Noise(mean, low, high, scale, term.correlation)


class Model(eqx.Module):
    """A NumPyro model. Calling it samples the priors and conditions on the data."""

    fixed: dict[str, AnyArray]
    priors: Priors
    terms: tuple[Term, ...]
    forward: Forward
    names: tuple[str, ...] = eqx.field(static=True)  # the names of the free parameters, in order

    # NumPyro uses the model as a cache key. Arrays cannot be hashed, so the key is its identity.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def observed(self) -> Array:
        """The observed values of all the data sets, concatenated."""
        return jnp.concatenate([term.observed for term in self.terms])

    def with_observed(self, observed: AnyArray) -> Self:
        """Return a copy of the model with other data values, ordered like `self.observed`."""
        ends = np.cumsum([len(term.observed) for term in self.terms])
        if observed.shape != (ends[-1],):
            raise ValueError(
                f"observed has shape {observed.shape}, but there are {ends[-1]} points"
            )
        parts = (
            observed[end - len(term.observed) : end]
            for term, end in zip(self.terms, ends, strict=True)
        )
        terms = (dataclasses.replace(t, observed=x) for t, x in zip(self.terms, parts, strict=True))
        return dataclasses.replace(self, terms=tuple(terms))

    def bounds(self, name: str) -> Bounds:
        """Return the unit and the valid range of a parameter or a derived quantity."""
        return bounds_of(name, self.forward.column.profile.own)

    def completed(self, free: Values) -> Values:
        """Return the values of all parameters: the given free ones and the fixed ones."""
        return {name: jnp.asarray(value, float) for name, value in (self.fixed | free).items()}

    def predict(self, free: Values) -> Prediction:
        """Return the atmosphere and the data's distributions at these free parameter values."""
        of_data = {name for term in self.terms for name in term.parameter_names}
        atmosphere = self.forward(
            {k: x for k, x in self.completed(free).items() if k not in of_data}
        )
        parts = (kind_of(x.kind).predict(self.forward, atmosphere, x) for x in self.terms)
        signal = jnp.hstack([jnp.stack(part) for part in parts])
        return Prediction(atmosphere, signal, self.noises_about(free, signal))

    def noises_about(self, free: Values, signal: Array) -> tuple[Noise, ...]:
        """Return each data set's distribution, given the `signal` of a `Prediction`."""
        parts = jnp.split(signal, np.cumsum([len(x.observed) for x in self.terms])[:-1], 1)
        values = self.completed(free)
        return tuple(_noise(x, values, *part) for x, part in zip(self.terms, parts, strict=True))

    def log_likelihood_of(self, noises: tuple[Noise, ...]) -> Array:
        """Return the log likelihood of all the data under the given distributions."""
        pairs = zip(noises, self.terms, strict=True)
        return sum((x.log_prob(jnp.asarray(term.observed)) for x, term in pairs), jnp.zeros(()))

    def log_likelihood(self, free: Values) -> Array:
        """Return the data's log likelihood. Unlike NumPyro's handlers, this is thread-safe."""
        return self.log_likelihood_of(_noises(self, free))

    def log_prior(self, free: Values) -> Array:
        """Return the joint log prior density of the free parameters."""
        return sum((self.priors[x].log_prob(free[x]).sum() for x in self.names), jnp.zeros(()))

    def log_density(self, free: Values) -> Array:
        """Return the unnormalised log posterior: the log prior plus the log likelihood."""
        return self.log_prior(free) + self.log_likelihood(free)

    def __call__(self, observe: bool = True) -> Values:
        """Return every parameter's value. With `observe=False` the data are simulated."""
        free: dict = {name: numpyro.sample(name, self.priors[name]) for name in self.names}
        for term, noise in zip(self.terms, _noises(self, free), strict=True):
            numpyro.sample(f"{term.name}_observed", noise, obs=term.observed if observe else None)
        return self.completed(free)


@jax.jit
def _noises(model: Model, free: Values) -> tuple[Noise, ...]:
    return model.predict(free).noises
