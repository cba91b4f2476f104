"""The probabilistic model. It is a pytree, so data and tables reach `jit` as arguments."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.planck import SECOND_CONSTANT, planck_flux
from jaxpt.emission.spectrum import Atmosphere, Spectrograph, radiate
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import Cloud
from jaxpt.opacity.mixture import Mixture
from jaxpt.profile.convection import Convection
from retrieval.noise import Noise
from retrieval.priors import Priors
from retrieval.terms import Term

Values = dict[str, Array]
UNITS = {"profile": "K", "eclipse": "ppm", "brightness": "K", "t_eff": "K"}


class Choices(NamedTuple):
    """The static arguments of `jaxpt.temperature_profile`."""

    tio: bool = True
    convection: Convection = "local"
    opacity: Callable[..., Array] | float = jaxpt.valencia2013
    closure: str = "eddington"
    model: str = "D"
    refinement: int = 1


class Telescope(eqx.Module):
    """All that turns a profile into values in a list of passbands."""

    pressure: AnyArray
    opacity: Opacity | None  # None: the profile's own picket fence
    spectrograph: Spectrograph
    star: AnyArray | None  # None: a blackbody
    angles: int = eqx.field(static=True)

    def spectrum(self, values: Values, profile: jaxpt.Profile) -> jaxpt.Spectrum:
        """The emission of a profile whose first levels are this telescope's."""
        count, opacity = len(self.pressure), self.opacity
        if opacity is None:
            opacity = jaxpt.picket_fence(
                profile._replace(optical_depth=profile.optical_depth[:count])
            )
        elif isinstance(opacity, Mixture):
            opacity = opacity.with_abundances(
                {x: 10 ** values[f"log10_{x}"] for x in opacity.gases}
            )
        planet = Atmosphere(profile.temperature[:count], values["gravity"], Cloud(), opacity.own)
        return radiate(self.pressure, planet, opacity, self.spectrograph, self.angles, True)

    def depth(self, values: Values, spectrum: jaxpt.Spectrum) -> tuple[Array, Array]:
        """Eclipse depths in ppm: the whole, and the thermal part."""
        star = self.star
        if star is None:
            nodes = jnp.asarray(self.spectrograph.sampling.wavelength)
            star = self.spectrograph.mean(planck_flux(nodes, values["t_star"]), photons=True)
        system = {"star": star, "r_planet": values["r_planet"], "r_star": values["r_star"]}
        whole = thermal = 1e6 * jaxpt.eclipse_depth(spectrum, **system)
        if "geometric_albedo" in values:
            reflection = {name: values[name] for name in ("geometric_albedo", "a")}
            whole = 1e6 * jaxpt.eclipse_depth(spectrum, **system, **reflection)
        return whole, thermal


class Prediction(NamedTuple):
    """The model at one set of parameter values."""

    profile: jaxpt.Profile  # at the telescope's levels, then the data's, then any others
    spectrum: jaxpt.Spectrum | None
    noises: tuple[Noise, ...]  # one for each data set


def equilibrium(values: Values) -> Array:
    """T_eq, as given or from the star and the orbit."""
    if "t_eq" in values:
        return values["t_eq"]
    return jaxpt.equilibrium_temperature(
        **{name: values[name] for name in ("t_star", "r_star", "a")}
    )


def profile_for(values: Values, pressure: AnyArray, choices: Choices) -> jaxpt.Profile:
    """The temperature profile for a retrieval's parameter values."""
    names = ("t_int", "gravity", "albedo", "redistribution", "mu", "metallicity")
    bands = [values[name] for name in sorted(values) if name.startswith("log10_gamma_v")]
    offsets = jaxpt.Offsets(jnp.hstack(bands), *(values[x] for x in jaxpt.Offsets._fields[1:]))
    planet: dict = {name: values[name] for name in names if name in values}
    return jaxpt.temperature_profile(
        pressure,
        t_eq=equilibrium(values),
        offsets=offsets,
        **planet,
        **choices._asdict(),
    )


def _noise(term: Term, values: Values, mean: Array, sensitivity: Array) -> Noise:
    mean += sum(values[name] * mask for name, mask in term.offsets.items())
    inflation = jnp.ones_like(mean)
    for name, mask in term.inflations.items():
        inflation *= 1 + (values[name] - 1) * mask
    scale = sensitivity * (values[term.model_error] if term.model_error else 0)
    return Noise(mean, inflation * term.low, inflation * term.high, scale, term.correlation)


class Model(eqx.Module):
    """A NumPyro model. Calling it samples the priors and observes the data."""

    fixed: dict[str, AnyArray]
    priors: Priors
    terms: tuple[Term, ...]
    pressure: AnyArray  # of all P–T points
    telescope: Telescope | None  # for all spectral points
    names: tuple[str, ...] = eqx.field(static=True)  # of the priors, in order
    choices: Choices = eqx.field(static=True)

    @property
    def observed(self) -> Array:
        """The values of all data sets, end to end."""
        return jnp.concatenate([term.observed for term in self.terms])

    def with_observed(self, observed: AnyArray) -> Self:
        """The same model for other measurements, laid out as `observed` is."""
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

    def completed(self, free: Values) -> Values:
        """The free values with the fixed ones."""
        return {name: jnp.asarray(value, float) for name, value in (self.fixed | free).items()}

    def predict(self, free: Values, extra_levels: AnyArray = np.empty(0)) -> Prediction:  # noqa: B008
        """The profile, the spectrum and the data's distributions, at the free values."""
        values, telescope = self.completed(free), self.telescope
        grid = telescope.pressure if telescope else np.empty(0)
        profile = profile_for(
            values, jnp.concatenate([grid, self.pressure, extra_levels]), self.choices
        )
        spectrum = telescope.spectrum(values, profile) if telescope else None

        # By kind: the mean, and its change with ln T, which scales the model's error.
        temperature = profile.temperature[len(grid) :]
        means = {"profile": (temperature, temperature)}
        if telescope and spectrum:
            means["brightness"] = (spectrum.brightness_temperature,) * 2
            if any(term.kind == "eclipse" for term in self.terms):
                whole, thermal = telescope.depth(values, spectrum)
                x = SECOND_CONSTANT / (spectrum.wavelength * profile.t_eff)
                means["eclipse"] = (whole, thermal * x / -jnp.expm1(-x))
        noises, used = [], {True: 0, False: 0}
        for term in self.terms:
            size, spectral = len(term.observed), term.kind != "profile"
            if term.kind == "t_eff":
                mean = sensitivity = jnp.full(size, profile.t_eff)
            else:
                mean, sensitivity = (
                    x[used[spectral] : used[spectral] + size] for x in means[term.kind]
                )
                used[spectral] += size
            noises.append(_noise(term, values, mean, sensitivity))
        return Prediction(profile, spectrum, tuple(noises))

    def log_density(self, free: Values) -> Array:
        """The log of prior times likelihood. Unlike NumPyro's handlers, it is thread-safe."""
        priors = [self.priors[name].log_prob(free[name]).sum() for name in self.names]
        pairs = zip(_noises(self, free), self.terms, strict=True)
        return sum(priors) + sum(noise.log_prob(term.observed) for noise, term in pairs)  # type: ignore[return-value]

    def __call__(self, observe: bool = True) -> Values:
        """Return every parameter's value. With `observe=False` the data are simulated."""
        free = {name: numpyro.sample(name, self.priors[name]) for name in self.names}
        for term, noise in zip(self.terms, _noises(self, free), strict=True):
            numpyro.sample(f"{term.name}_observed", noise, obs=term.observed if observe else None)
        return self.completed(free)  # type: ignore[arg-type]


@jax.jit
def _noises(model: Model, free: Values) -> tuple[Noise, ...]:
    return model.predict(free).noises
