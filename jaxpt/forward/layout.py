"""Which columns a planet has, and the irradiation and the cloud of each."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxpt.emission.circulation import Distances, Zones
from jaxpt.forward.system import Materials, System
from jaxpt.profile.budget import fourth_root
from jaxpt.profile.radiative import ISOTROPIC

TRANSIT, ECLIPSE = 0.0, 0.5  # the `OrbitPosition.angle` of each


class Layout(NamedTuple):
    """The arrangement of a planet's columns.

    The disc has either one column or several dayside and nightside zones. The limb may have one
    more column of its own.
    """

    zones: Zones | None = None
    limb: bool = False
    night_cloud: bool = False
    materials: Materials = (None, None)
    tied_albedo: bool = False  # whether the Bond albedo is computed from the cloud and the gas
    # The orbital angle at which a single column is irradiated. None means the orbit's mean flux.
    angle: float | None = None
    distances: int = 1  # at which the zones are computed. An eccentric orbit has several

    @property
    def on_disc(self) -> int:
        """The number of columns on the disc."""
        return sum(self.zones) * self.distances if self.zones else 1

    @property
    def reflecting(self) -> int:
        """The index of the column used for reflected light: one near the dayside's mean."""
        return self.distances // 2 * sum(self.zones) + self.zones.day // 5 if self.zones else 0

    def systems(self, system: System) -> System:
        """Return the parameters of every column, stacked along a new first axis."""
        count = self.on_disc + self.limb
        stacked = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), system)
        if not self.zones:
            if system.orbit and self.angle is not None and "t_eq" in system.values:
                angles = jnp.array([self.angle, TRANSIT][:count])
                stacked = stacked.replace(t_eq=system.t_eq * fourth_root(system.orbit.flux(angles)))
            if not self.limb:
                return stacked
            mean = {"redistribution": 0.25, "mu": ISOTROPIC}  # The limb has the planet's mean.
            stated = (name for name in mean if name in system.values)
            return stacked.replace(**{x: stacked.values[x].at[-1].set(mean[x]) for x in stated})
        shares = system.winds.irradiations(self.zones)
        deep = system.winds.from_below(self.zones)
        if system.orbit:
            fluxes = Distances(system.eccentricity, self.distances).fluxes()
            shares, deep = (jnp.outer(fluxes, x).ravel() for x in (shares, deep))
        # The limb keeps the true T_int, since its gases are mixed up from the interior.
        if self.limb:
            limb = system.winds.at_limb() * (system.orbit.flux(TRANSIT) if system.orbit else 1)
            shares, deep = jnp.append(shares, limb), jnp.append(deep, 0)
        stacked = stacked.replace(
            t_eq=system.t_eq * fourth_root(4 * (shares - deep) + 1e-9),
            t_int=fourth_root(system.t_int**4 + 4 * deep * (1 - system.albedo) * system.t_eq**4),
        )
        if not self.night_cloud:
            return stacked
        index = jnp.arange(count)
        dark = (index % sum(self.zones) >= self.zones.day) & (index < self.on_disc)
        clouds = jax.vmap(lambda is_dark: system.cloud.or_else(is_dark, system.night_cloud))(dark)
        return dataclasses.replace(stacked, cloud=clouds)


def distances_of(zones: Zones | None, eccentric: bool) -> int:
    """Return the number of distances at which a planet's zones are computed."""
    return 2 * zones.day - 4 if zones and eccentric else 1
