"""Which columns a planet has, and the irradiation and the cloud of each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxpt.emission.circulation import Zones
from jaxpt.profile.budget import fourth_root
from retrieval.forward.system import System


class Layout(NamedTuple):
    """The disc has one column, or zones of day and night. The limb may have one more."""

    zones: Zones | None = None
    limb: bool = False
    night_cloud: bool = False

    @property
    def on_disc(self) -> int:
        """How many of the columns the disc shows."""
        return sum(self.zones) if self.zones else 1

    def systems(self, system: System) -> System:
        """The planet as each column has it, along a first axis."""
        count = self.on_disc + self.limb
        stacked = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), system)
        if not (self.zones and system.circulation):
            return stacked
        shares = system.circulation.irradiations(self.zones)
        deep = system.circulation.from_below(shares)
        if self.limb:  # whose gases come up from the real interior
            shares, deep = jnp.append(shares, system.circulation.at_limb()), jnp.append(deep, 0)
        assert system.albedo is not None
        stacked = stacked._replace(
            t_eq=system.t_eq * fourth_root(4 * (shares - deep) + 1e-9),
            t_int=fourth_root(system.t_int**4 + 4 * deep * (1 - system.albedo) * system.t_eq**4),
        )
        if not (self.night_cloud and system.night_cloud):
            return stacked
        dark = (jnp.arange(count) >= self.zones.day) & (jnp.arange(count) < self.on_disc)

        def by_column(day: jax.Array, night: jax.Array) -> jax.Array:
            return jax.vmap(lambda is_dark: jnp.where(is_dark, night, day))(dark)

        day, night = system.cloud, system.night_cloud
        return stacked._replace(cloud=jax.tree.map(by_column, day.like(night), night.like(day)))
