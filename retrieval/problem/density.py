"""The log density that samplers and optimisers see: the priors, the data and their noise.

It is a JAX pytree, so data and tables reach `jit` as arguments.

With symmetric errors, each data set contributes ln L = −½ rᵀK⁻¹r − ½ ln det(2πK), where r holds its
residuals, and K is the covariance of its errors plus that of any model-error term.
`retrieval.data.noise` computes this, and also handles asymmetric errors.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays import AnyArray, Values
from retrieval.data import kind_of
from retrieval.data.base import Term
from retrieval.data.noise import Noise
from retrieval.priors import Priors

_LIGHT = 80  # evaluations of a profile alone that fit in a core's cache


class Prediction(NamedTuple):
    """The predicted data at one set of parameter values."""

    state: Any  # what the signal was computed from. A sampler only passes it on
    status: Array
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


class Density(eqx.Module):
    """A posterior density. A subclass says how the parameters give the data's signal."""

    fixed: dict[str, AnyArray]
    priors: Priors
    terms: tuple[Term, ...]
    names: tuple[str, ...] = eqx.field(static=True)  # the names of the free parameters, in order
    costly: bool = eqx.field(static=True)  # These two are as in `Settings`.
    heavy: bool = eqx.field(static=True)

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

    @property
    def sizes(self) -> list[int]:
        """The number of scalars in each free parameter."""
        return [math.prod(self.priors[name].shape()) for name in self.names]

    @property
    def chunk(self) -> int:
        """The number of evaluations that fit in the cache of a CPU's core together."""
        return 1 if self.heavy else _LIGHT

    def completed(self, free: Values) -> Values:
        """Return the values of all parameters: the given free ones and the fixed ones."""
        return {name: jnp.asarray(value, float) for name, value in (self.fixed | free).items()}

    def physical(self, values: Values) -> Values:
        """Return the values without those of the data sets' own parameters, such as offsets."""
        of_data = {name for term in self.terms for name in term.parameter_names}
        return {name: x for name, x in values.items() if name not in of_data}

    @property
    @abc.abstractmethod
    def planet(self) -> Callable[[Values], Any]:
        """The stage that takes the `physical` values. It is a pytree with no data or priors."""

    @abc.abstractmethod
    def observe(self, planet: Any) -> tuple[Any, Array, Array]:  # noqa: ANN401
        """Return the `state`, `status` and `signal` of a `Prediction`, from what `planet` gave."""

    def predict(self, free: Values) -> Prediction:
        """Return the data's distributions at these values of the free parameters."""
        state, status, signal = self.observe(self.planet(self.physical(self.completed(free))))
        return Prediction(state, status, signal, self.noises_about(free, signal))

    @jax.jit
    def noises(self, free: Values) -> tuple[Noise, ...]:
        """Return each data set's distribution. All callers share one trace of the model."""
        return self.predict(free).noises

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
        return self.log_likelihood_of(self.noises(free))

    def log_prior(self, free: Values) -> Array:
        """Return the joint log prior density of the free parameters."""
        return sum((self.priors[x].log_prob(free[x]).sum() for x in self.names), jnp.zeros(()))

    def log_density(self, free: Values) -> Array:
        """Return the unnormalised log posterior: the log prior plus the log likelihood."""
        return self.log_prior(free) + self.log_likelihood(free)


class Target(NamedTuple):
    """A posterior to explore.

    Attributes:
        prior: Many independent draws of each free parameter from its prior.
        places: The name of each data point in messages.
    """

    density: Density
    prior: dict[str, np.ndarray]
    places: list[str]
