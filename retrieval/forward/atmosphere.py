"""The forward model: planet → columns → views."""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.emission.spectrum import Radiance
from jaxpt.emission.transfer import over_rays
from retrieval.forward.column import Column, ColumnModel
from retrieval.forward.disc import Disc
from retrieval.forward.system import System, Values

Result = TypeVar("Result")


def map_columns(body: Callable[..., Result], *stacked: object) -> Result:
    """`body` of each column, compiled once. A single column needs no loop."""
    if len(jax.tree.leaves(stacked)[0]) > 1:
        return jax.lax.map(lambda row: body(*row), stacked)
    return jax.tree.map(lambda x: x[None], body(*jax.tree.map(itemgetter(0), stacked)))


class Atmosphere(NamedTuple):
    """One planet, as any kind of data sees it. Columns are along the first axis."""

    system: System
    columns: Column
    radiance: Radiance | None = None  # in the disc's passbands

    @property
    def column(self) -> Column:
        """The one that a probe samples."""
        return jax.tree.map(itemgetter(-1), self.columns)

    @property
    def status(self) -> Array:
        """The flags of every column and view."""
        parts = (self.columns.profile, self.radiance)
        return jnp.bitwise_or.reduce(jnp.hstack([part.status for part in parts if part]))


class Forward(eqx.Module):
    """How to get from parameter values to an `Atmosphere`."""

    column: ColumnModel
    disc: Disc | None = None

    def irradiations(self, system: System) -> System:
        """The planet as each column has it."""
        return jax.tree.map(lambda x: x[None], system)

    def observe(self, system: System, columns: Column) -> Atmosphere:
        """The views of some columns."""
        atmosphere = Atmosphere(system=system, columns=columns)
        if disc := self.disc:
            light = map_columns(
                lambda *x: disc.radiance(self.column, *x), self.irradiations(system), columns
            )
            atmosphere = atmosphere._replace(radiance=light)
        return atmosphere

    def disc_flux(self, system: System, intensity: Array) -> Array:
        """The mean flux over the disc, from the `flux` or `photon_flux` of the columns."""
        return over_rays(intensity[0]) * (1 if system.dilution is None else system.dilution)

    def __call__(self, values: Values) -> Atmosphere:
        """The atmosphere at these values."""
        system = System.of(values, self.column.constant_gases)
        return self.observe(system, map_columns(self.column, self.irradiations(system)))
