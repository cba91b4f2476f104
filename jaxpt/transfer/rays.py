"""The transfer equation h′ = sink · j − source, with h = μ² j′, for many rays at once.

j is a ray's mean intensity and h its net upward flux. No light enters at the top. The tridiagonal
elimination never subtracts nearly equal numbers, however thin or thick a cell is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

_Pair = tuple[Array, Array]


class Rays(NamedTuple):
    """The coefficients of the discretised transfer equation.

    The last axis runs over the rays. The axis before it runs over the layers, or over all cells but
    the last.
    """

    cosine: Array
    resistance: Array  # a layer's optical depth over μ²
    sink: Array
    source: Array
    floor: Array  # j at the last level


def _from_above(rays: Rays) -> tuple[Array, Array, Array]:
    """Eliminate from the top down, and return (admittance, supply, through) below each layer.

    At every level but the first, h = admittance · j − supply. `through` is the fraction of that
    level's j that reaches the level above.
    """

    def down(above: _Pair, cell: tuple[Array, ...]) -> tuple[_Pair, tuple]:
        resistance, sink, source = cell
        admittance, supply = above[0] + sink, above[1] + source
        through = 1 / (1 + admittance * resistance)
        below = (admittance * through, supply * through)
        return below, (*below, through)

    top = (rays.cosine, jnp.zeros_like(rays.floor))
    return jax.lax.scan(down, top, (rays.resistance, rays.sink, rays.source))[1]


def solve(rays: Rays) -> _Pair:
    """Return the flux h at each face, and the mean intensity j at each level but the last."""

    def up(j: Array, face: tuple[Array, ...]) -> tuple[Array, tuple]:
        admittance, supply, through, resistance = face
        above = j * through + resistance * supply
        return above, (admittance * j - supply, above)

    faces: tuple[Array, ...] = (*_from_above(rays), rays.resistance)
    first, (flux, intensity) = jax.lax.scan(up, rays.floor, faces, reverse=True)
    return jnp.concatenate([(rays.cosine * first)[None], flux]), intensity


def response(rays: Rays, change: Rays, upper: Array, weights: Array) -> Array:
    """Return the change that each level makes in the weighted sum of h, by (face, level).

    A change acts as a source in the level's cell, and as a step of j across the layers beside it.
    This is ten times as quick as differentiating `solve`, which would store every ray's response.

    Args:
        change: The change in the coefficients when all the levels are perturbed together.
        upper: The part of each layer's change of resistance that is due to its upper level.
    """
    flux, intensity = solve(rays)
    source = change.source - change.sink * intensity
    step_above, step_below = upper * flux[1:], (change.resistance - upper) * flux[1:]
    admittance, _, through = _from_above(rays)
    count = len(flux)
    levels, blank = jnp.eye(count)[:, :, None], jnp.zeros((count, weights.size))

    # Seen from above, a level has j = level − impedance · h.
    def up(below: _Pair, cell: tuple[Array, ...]) -> tuple[_Pair, _Pair]:
        resistance, sink, source, step_above, step_below, looking_up, own, lower = cell
        impedance = below[0] + resistance
        passed = 1 / (1 + impedance * sink)
        added = own * (impedance * source - step_above)[None] - lower * step_below[None]
        level = (below[1] + added) * passed[None]
        share = weights / (1 + looking_up * impedance * passed)
        return (impedance * passed, level), (level @ (looking_up * share), share)

    def down(supply: Array, cell: tuple[Array, ...]) -> _Pair:
        admittance, through, source, step_above, step_below, share, own, lower = cell
        added = own * (through * source + admittance * step_above)[None]
        supply = supply * through[None] + added + lower * (admittance * step_below)[None]
        return supply, supply @ share

    changes, sides = (source, step_above, step_below), (levels[:-1], levels[1:])
    looking_up = jnp.concatenate([rays.cosine[None], admittance[:-1]])
    bottom = (jnp.zeros_like(weights), levels[-1] * change.floor[None])
    cells = (rays.resistance, rays.sink, *changes, looking_up, *sides)
    from_below, shares = jax.lax.scan(up, bottom, cells, reverse=True)[1]
    shares = jnp.concatenate([shares[1:], weights[None]])
    from_above = jax.lax.scan(down, blank, (admittance, through, *changes, shares, *sides))[1]
    last = bottom[1] @ (admittance[-1] * weights)
    return jnp.vstack([from_below, last]) - jnp.pad(from_above, [(1, 0), (0, 0)])
