"""The forward model: planet → columns → views."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.circulation import Surface
from jaxpt.emission.reflection import Albedos
from jaxpt.emission.spectrum import Radiance
from jaxpt.emission.transfer import over_rays
from jaxpt.emission.transit import Limb
from retrieval.forward.column import Column, ColumnModel
from retrieval.forward.layout import Layout
from retrieval.forward.system import System, Values
from retrieval.forward.views import BondAlbedo, Chord, Disc

Result = TypeVar("Result")


def map_columns(body: Callable[..., Result], *stacked: object) -> Result:
    """`body` of each column, compiled once. A single column needs no loop."""
    if len(jax.tree.leaves(stacked)[0]) > 1:
        return jax.lax.map(lambda row: body(*row), stacked)
    return jax.tree.map(lambda x: x[None], body(*jax.tree.map(itemgetter(0), stacked)))


class Budget(NamedTuple):
    """Of the whole planet if it has a circulation, and else of its first column."""

    albedo: Array
    t_mu: Array
    t_eff: Array


class Atmosphere(NamedTuple):
    """One planet, as any kind of data sees it. Columns are along the first axis."""

    system: System
    budget: Budget
    columns: Column  # the hottest first, and any limb last
    radiance: Radiance | None = None  # of the disc's columns, in its passbands
    albedos: Albedos | None = None  # in the same
    limb: Limb | None = None

    @property
    def column(self) -> Column:
        """The one that a probe samples: the limb, or else the only one."""
        return jax.tree.map(itemgetter(-1), self.columns)

    @property
    def status(self) -> Array:
        """The flags of every column and view."""
        parts = (self.columns.profile, self.radiance, self.limb)
        return jnp.bitwise_or.reduce(jnp.hstack([part.status for part in parts if part]))


class Forward(eqx.Module):
    """How to get from parameter values to an `Atmosphere`."""

    column: ColumnModel
    layout: Layout = eqx.field(static=True, default=Layout())
    disc: Disc | None = None
    chord: Chord | None = None
    bond_albedo: BondAlbedo | None = None  # if the planet reflects

    def one_column(self, atmosphere: Atmosphere, index: int) -> tuple[ColumnModel, System, Column]:
        """What a view takes of it."""
        stacked = (self.layout.systems(atmosphere.system), atmosphere.columns)
        system, column = jax.tree.map(itemgetter(index), stacked)
        return self.column, system, column

    def on_disc(self, body: Callable[[System, Column], Result], atmosphere: Atmosphere) -> Result:
        """`body` of each column that the disc shows."""
        stacked = (self.layout.systems(atmosphere.system), atmosphere.columns)
        return map_columns(body, *jax.tree.map(lambda x: x[: self.layout.on_disc], stacked))

    def observe(self, atmosphere: Atmosphere) -> Atmosphere:
        """With the views of its columns."""
        if self.disc:
            light = self.on_disc(functools.partial(self.disc.radiance, self.column), atmosphere)
            atmosphere = atmosphere._replace(radiance=light)
        if self.disc and self.bond_albedo:
            albedos = self.disc.albedos(*self.one_column(atmosphere, self.layout.reflecting))
            atmosphere = atmosphere._replace(albedos=albedos)
        if self.chord:
            atmosphere = atmosphere._replace(limb=self.chord.limb(*self.one_column(atmosphere, -1)))
        return atmosphere

    def surface(self, atmosphere: Atmosphere) -> Surface | None:
        """None if the planet is the same everywhere."""
        system, zones = atmosphere.system, self.layout.zones
        if not (zones and system.circulation):
            return None
        return Surface(system.circulation, zones, t_int=system.t_int, t_mu=atmosphere.budget.t_mu)

    def disc_flux(
        self,
        atmosphere: Atmosphere,
        where: slice | AnyArray = slice(None),
        phase: AnyArray | float = 0.5,
        photons: bool = False,
    ) -> Array:
        """The mean flux over the disc in some of its passbands, before any dilution."""
        assert self.disc and atmosphere.radiance
        intensity = atmosphere.radiance.photon_flux if photons else atmosphere.radiance.flux
        if not (surface := self.surface(atmosphere)):
            return over_rays(intensity[0])[where]
        wavelength = jnp.asarray(self.disc.spectrograph.wavelength)
        passband = jnp.arange(wavelength.size)[where]
        return surface.disc(
            intensity, wavelength, passband, jnp.broadcast_to(phase, passband.shape)
        )

    def _reflected_albedo(self, system: System) -> Array:
        """The albedo at which the day reflects just that share, by two tries and a secant."""

        def reflected(albedo: Array, _: None) -> tuple[Array, Array]:
            assert self.bond_albedo
            stacked = self.layout.systems(system._replace(albedo=albedo))
            day = jax.tree.map(itemgetter(self.layout.reflecting), stacked)
            return (self.bond_albedo(self.column, day, self.column(day))[0].clip(0, 0.99),) * 2

        start = jnp.asarray(0.2)
        first, second = jax.lax.scan(reflected, start, length=2)[1]
        slope = (second - first) * (first - start) / ((first - start) ** 2 + 1e-6)
        return (first + (second - first) / (1 - slope.clip(-1, 0.6))).clip(0, 0.99)

    def __call__(self, values: Values) -> Atmosphere:
        """The atmosphere at these values."""
        system, model = (
            System.of(values, self.column.constant_gases, self.layout.materials),
            self.column,
        )
        if self.layout.tied_albedo:
            system = system._replace(albedo=self._reflected_albedo(system))
        whole = None
        if self.layout.zones or self.layout.limb:
            whole = system.profile(np.ones(1), model.choices, model.calibration)
            system = system._replace(albedo=whole.albedo)
        columns = map_columns(model, self.layout.systems(system))
        whole = whole or jax.tree.map(itemgetter(0), columns.profile)
        budget = Budget(albedo=whole.albedo, t_mu=whole.t_mu, t_eff=whole.t_eff)
        return self.observe(Atmosphere(system=system, budget=budget, columns=columns))
