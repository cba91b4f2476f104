"""A retrieval's NumPyro model: the density whose signal the forward model computes."""

import jax.numpy as jnp
import numpyro
from jaxtyping import Array

from jaxpt.arrays import Bounds, Values
from jaxpt.model import Forward, PlanetState
from retrieval.data import kind_of
from retrieval.parameters import bounds_of
from retrieval.problem.density import Density


class Model(Density):
    """A NumPyro model. Calling it samples the priors and conditions on the data."""

    forward: Forward

    __hash__, __eq__ = Density.__hash__, Density.__eq__

    def bounds(self, name: str) -> Bounds:
        """Return the unit and the valid range of a parameter or a derived quantity."""
        return bounds_of(name, self.forward.column.profile.own)

    @property
    def planet(self) -> Forward:
        """The model of the planet's columns and interior."""
        return self.forward.unobserved

    def observe(self, planet: PlanetState) -> tuple[PlanetState, Array, Array]:
        """Return the planet's state with its spectra, its flags, and each data point's signal."""
        state = self.forward.observe(planet)
        parts = (kind_of(x.kind).predict(self.forward, state, x) for x in self.terms)
        return state, state.status, jnp.hstack([jnp.stack(part) for part in parts])

    def __call__(self, observe: bool = True) -> Values:
        """Return every parameter's value. With `observe=False` the data are simulated."""
        free: dict = {name: numpyro.sample(name, self.priors[name]) for name in self.names}
        for term, noise in zip(self.terms, self.noises(free), strict=True):
            numpyro.sample(f"{term.name}_observed", noise, obs=term.observed if observe else None)
        return self.completed(free)
