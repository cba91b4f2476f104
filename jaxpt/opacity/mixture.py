"""The opacity of a mixture of gases: lines and continua, from tables or from the built-in fit."""

import abc
import collections
import dataclasses
import functools
import operator
from collections.abc import Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, checked, common_shape, is_traced, refuse
from jaxpt.arrays.parameters import AnyArray
from jaxpt.chemistry.gases import HELIUM, Abundances, molar_mass
from jaxpt.opacity.base import Absorption, Edges, Opacity, Terms
from jaxpt.opacity.rayleigh import scatterers
from jaxpt.profile.temperature import Profile


class _OfGases:
    gases: tuple[str, ...]


class Absorber(eqx.Module, _OfGases):
    """One source of absorption: lines or a continuum.

    Attributes:
        gases: The gases whose mixing ratios it depends on. It is empty for a premixed table.
    """

    @abc.abstractmethod
    def subset(self, bands: np.ndarray) -> Self:
        """Return the same absorber in the given bands only."""

    def in_single_precision(self) -> Self:
        """Return the same absorber, computed in float32 if it has such a form."""
        return self

    @abc.abstractmethod
    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        """Return κ in m²/kg for each k-term, and which levels are outside the absorber's range.

        `share` holds the volume mixing ratios, and `mass` is the mean molar mass in g/mol. A
        continuum has one term.
        """


class Composition(NamedTuple):
    """Mixing ratios by (planets, gas, level). The last axis has length 1 if they are constant."""

    abundances: Array


class Mixture(Opacity):
    """The opacity of gases whose lines overlap at random. H2 and He make up the remainder."""

    per_planet: Composition | None
    lines: tuple[Absorber, ...]
    continua: tuple[Absorber, ...]
    weights: AnyArray
    edges: Edges = eqx.field(static=True)
    gases: tuple[str, ...] = eqx.field(static=True, default=())
    status: Array | None = None  # the flags of the chemistry that gave the abundances
    # Marks the gases that do not absorb. They still add to the molar mass and to Rayleigh
    # scattering.
    transparent: Array | None = None

    def subset(self, bands: np.ndarray) -> Self:
        """Return the same opacity in the given bands only."""
        return dataclasses.replace(
            self,
            lines=tuple(x.subset(bands) for x in self.lines),
            continua=tuple(x.subset(bands) for x in self.continua),
            edges=tuple(self.edges[band] for band in bands),
        )

    def with_abundances(self, abundances: Mapping[str, Number]) -> Self:
        """Return the opacity at these mixing ratios. Only an `Abundances` varies with height."""
        if not abundances:
            return self
        ratios = {gas: checked(abundances=x)["abundances"] for gas, x in abundances.items()}
        by_level = isinstance(abundances, Abundances)
        common_shape({gas: x.shape for gas, x in ratios.items()})
        xp = jnp if is_traced(*ratios.values()) else np
        columns = (xp.atleast_1d(x) if by_level else x[..., None] for x in ratios.values())
        stacked = xp.stack(xp.broadcast_arrays(*columns), -2)
        if xp is np:
            total = np.asarray(stacked.sum(-2) if by_level else stacked.sum((-2, -1)))
            refuse("the sum of the abundances", total, total <= 1.001, "", "at most 1")
        for gas in ratios:
            molar_mass(gas)
        status = getattr(abundances, "status", None)
        return dataclasses.replace(
            self, per_planet=Composition(stacked), gases=tuple(ratios), status=status
        )

    @property
    def takes_gases(self) -> bool:
        """Whether the opacity depends on the mixing ratios. A premixed table does not."""
        return bool(self.lines[0].gases)

    def of_column(
        self, profile: Profile, levels: slice, gases: tuple[str, ...], ratios: Array | None
    ) -> Self:
        """Return the same absorbers, with a column's mixing ratios by (gas, level)."""
        if ratios is None or not self.takes_gases:
            return self
        return dataclasses.replace(self, per_planet=Composition(ratios), gases=gases)

    def shares(self, pressure: Array) -> tuple[dict[str, Array], Array]:
        """Return every gas's mixing ratio and the mean molar mass in g/mol, at each level."""
        none = jnp.zeros_like(pressure)
        ratios = self.per_planet.abundances + none[None] if self.per_planet else none[None][:0]
        share = collections.defaultdict(lambda: none, zip(self.gases, ratios, strict=True))
        rest, masses = 1 - ratios.sum(0), np.array([molar_mass(gas) for gas in self.gases])
        mass = (ratios * jnp.asarray(masses, none.dtype)[:, None]).sum(0)
        for gas, part in (("H2", 1 - HELIUM), ("He", HELIUM)):
            share[gas] = jnp.maximum(share[gas] + part * rest, 0)
            mass += molar_mass(gas) * part * rest
        return share, mass

    def bulk(self, pressure: Array) -> tuple[Array, Array]:
        """Return the mean molar mass in g/mol and `rayleigh.scatterers` at each level."""
        if not self.gases:
            return Opacity.bulk(self, pressure)
        share, mass = self.shares(pressure)
        return mass, scatterers(share, mass)

    def absorption(self, pressure: Array, temperature: Array) -> Absorption:
        """Return κ for one planet. The continua are added to the first source of lines."""
        share, mass = self.shares(pressure)
        if self.transparent is not None:
            for gas, absent in zip(self.gases, self.transparent, strict=True):
                share[gas] = jnp.where(absent, 0, share[gas])
        lines = [x.kappa(pressure, temperature, share, mass) for x in self.lines]
        continua = [x.kappa(pressure, temperature, share, mass) for x in self.continua]
        outside = functools.reduce(operator.or_, (outside for _, outside in lines + continua))
        first, *others = (terms for terms, _ in lines)
        if continua:
            continuum = functools.reduce(operator.add, (terms[0] for terms, _ in continua))
            spread = (continuum / first[0].shape[1]).astype(first[0].dtype)
            first = tuple(kappa + spread for kappa in first)
        terms = tuple(jnp.concatenate(gases, 1) for gases in zip(first, *others, strict=True))
        return Absorption(terms, jnp.asarray(self.weights, pressure.dtype), outside)
