"""Net radiative fluxes between levels, by Feautrier's method in finite volumes.

Each level owns a cell that reaches halfway to its neighbours. What a cell absorbs is exactly the
difference of the fluxes at its faces, in thin and thick layers alike. Face 0 is the top, and face
i lies above level i.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp
from jaxpt.constants import BAR
from jaxpt.numerical.media import Channels
from jaxpt.opacity.depths import accumulated, layer_depths
from jaxpt.profile.planet import Planet

_DIFFUSE = 3**-0.5  # the one angle of scattered starlight


class Fluxes(NamedTuple):
    """Fluxes at the faces."""

    thermal: Array  # net upward, in the unit of the source
    stellar: Array  # net downward, as a share of the incident starlight
    cooling: Array  # by cell: what it sends straight to space, which sets how fast it adjusts


def _upward(
    cosine: Array | float, layers: Array, sink: Array, source: Array, floor: Array
) -> Array:
    """Solve h′ = sink · j − source with h = μ² j′, for no light entering at the top.

    The elimination carries h = admittance · j − supply downward. It never subtracts nearly equal
    numbers, however thin a cell is. `floor` is j at the last level.
    """

    def down(
        above: tuple[Array, Array], cell: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple]:
        resistance, sink, source = cell
        admittance, supply = above[0] + sink, above[1] + source
        through = 1 / (1 + admittance * resistance)
        below = (admittance * through, supply * through)
        return below, (*below, through, resistance)

    def up(j: Array, face: tuple[Array, ...]) -> tuple[Array, Array]:
        admittance, supply, through, resistance = face
        return j * through + resistance * supply, admittance * j - supply

    top = (cosine * jnp.ones_like(floor), jnp.zeros_like(floor))
    faces = jax.lax.scan(down, top, (layers[1:] / cosine**2, sink, source))[1]
    first, flux = jax.lax.scan(up, floor, faces, reverse=True)
    return jnp.concatenate([(cosine * first)[None], flux])


def radiative_fluxes(
    pressure: Array, heat: Array, channels: Channels, planet: Planet, angles: int
) -> Fluxes:
    """The fluxes for a source σT⁴ = `heat` at each level."""
    gravity = planet.gravity
    # A cell has its own level's opacity. A neighbour's would make steep fronts zigzag.
    faces = jnp.pad(jnp.sqrt(pressure[:-1] * pressure[1:]), (1, 0))
    mass = jnp.diff(faces)[:, None] * (BAR / gravity)
    layers = layer_depths(pressure, channels.thermal, gravity)[:, None]
    cells = (channels.thermal[:-1] * mass)[:, None]
    emission = (heat[:, None] * channels.planck_share)[:, None]
    roots, weights = np.polynomial.legendre.leggauss(angles)
    cosines = jnp.asarray((roots + 1) / 2)[None, :, None]
    floor = jnp.broadcast_to(emission[-1], (angles, emission.shape[-1]))
    ray = _upward(cosines[0], layers, cells, cells * emission[:-1], floor)
    thermal = (ray * 2 * weights[None, :, None]).sum((1, 2))
    cooling = (2 * cells * emission[:-1] * exp(-accumulated(cells) / _DIFFUSE)).sum((1, 2))

    extinction = channels.absorption + channels.scattering
    beam = exp(-jnp.pad(accumulated(extinction[:-1] * mass), [(1, 0), (0, 0)]) / planet.mu)
    scattered = (beam[:-1] - beam[1:]) * (channels.scattering / extinction)[:-1]
    layers, cells = layer_depths(pressure, extinction, gravity), channels.absorption[:-1] * mass
    diffuse = _upward(_DIFFUSE, layers, cells, scattered, jnp.zeros_like(beam[0]))
    return Fluxes(thermal, ((beam - diffuse) * channels.stellar_share[None]).sum(1), cooling)
