"""The three rules for convection, each giving the structure of a column along the grid."""

from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt._elementary import log
from jaxpt.hydrostatic.adiabat import COLD_GRADIENT, adiabatic_gradient, follow_adiabat
from jaxpt.hydrostatic.grid import Grid
from jaxpt.hydrostatic.march import HOTTEST, Column, Nodes, depth_increment, march

Convection: TypeAlias = Literal["local", "paper", "none"]

_PAPER_FLOOR = 9000.0  # the paper's search for the boundary starts no deeper than this, in K
_PAPER_MARGIN = 0.7  # the paper's allowance for the error of the opacity fit


class Structure(NamedTuple):
    """A column along the grid."""

    tau: Array
    extinction: Array
    temperature: Array
    gradient: Array  # d ln T / d ln P
    instability: Array  # positive where convective, and linear across a boundary
    p_rcb: Array
    tau_rcb: Array
    p_runaway: Array  # results at higher pressures mean nothing


class _Boundary(NamedTuple):
    found: Array
    pressure: Array
    tau: Array
    temperature: Array


def _first(mask: Array) -> Array:
    """The index of the first true entry, or the length if there is none."""
    return jnp.min(jnp.where(mask, jnp.arange(mask.size, dtype=jnp.int32), mask.size))


def _boundary(nodes: Nodes, grid: Grid, first_convective: Array) -> _Boundary:
    """Where ∇rad = ∇ad, in the step that ends on the given node."""
    found = first_convective < grid.pressure.size
    index = jnp.clip(first_convective, 1, grid.pressure.size - 1)
    upper, lower = (Nodes(*(x[index + i] for x in nodes)) for i in (-1, 0))
    before, after = (n.radiative_gradient - adiabatic_gradient(n.temperature) for n in (upper, lower))
    crosses = (before <= 0) & (after > 0)
    fraction = jnp.where(crosses, -before / jnp.where(crosses, after - before, 1), 0)
    descent = fraction * jnp.asarray(grid.width, fraction.dtype)[index]
    gradient = 0.5 * (upper.radiative_gradient + adiabatic_gradient(upper.temperature))
    return _Boundary(
        found,
        jnp.asarray(grid.pressure, fraction.dtype)[index - 1] * jnp.exp(descent),
        upper.tau + fraction * (lower.tau - upper.tau),
        upper.temperature * jnp.exp(jnp.where(crosses, gradient, 0) * descent),
    )


def _runaway_pressure(grid: Grid, temperature: Array, gradient: Array) -> Array:
    """The last node before the temperature diverges. A steady opacity gives ∇ ≤ ¼, however hot."""
    index = _first(((temperature > _PAPER_FLOOR) & (gradient > 1)) | (temperature >= HOTTEST))
    last_good = jnp.asarray([0, *grid.pressure[:-1], jnp.inf], temperature.dtype)
    return last_good[index]


def _none(column: Column, grid: Grid) -> Structure:
    tau, temperature, gradient, extinction = march(column, grid, convect=False)
    never = jnp.full_like(column.t_eff, jnp.inf)
    p_runaway = _runaway_pressure(grid, temperature, gradient)
    stable = -jnp.ones_like(tau)
    return Structure(tau, extinction, temperature, gradient, stable, never, never, p_runaway)


def _local(column: Column, grid: Grid) -> Structure:
    nodes = march(column, grid, convect=True)
    adiabatic = adiabatic_gradient(nodes.temperature)
    excess = nodes.radiative_gradient - adiabatic
    boundary = _boundary(nodes, grid, _first(excess > 0))
    return Structure(
        nodes.tau,
        nodes.extinction,
        nodes.temperature,
        jnp.minimum(nodes.radiative_gradient, adiabatic),
        excess,
        jnp.where(boundary.found, boundary.pressure, jnp.inf),
        jnp.where(boundary.found, boundary.tau, jnp.inf),
        jnp.full_like(column.t_eff, jnp.inf),
    )


def _paper(column: Column, grid: Grid) -> Structure:
    nodes = march(column, grid, convect=False)
    pressure = jnp.asarray(grid.pressure, nodes.tau.dtype)
    index = jnp.arange(pressure.size, dtype=jnp.int32)
    radiative, adiabatic = nodes.radiative_gradient, adiabatic_gradient(nodes.temperature)
    searched = index <= _first((nodes.temperature >= _PAPER_FLOOR) & (radiative > 0))
    stable = jnp.max(jnp.where(searched & (radiative < _PAPER_MARGIN * adiabatic), index, -1))
    boundary = _boundary(nodes, grid, _first(searched & (index > stable) & (radiative > adiabatic)))

    descent = log(pressure) - log(boundary.pressure)
    below = boundary.found & (descent > 0)
    contraction = jnp.exp(-COLD_GRADIENT * jnp.maximum(descent, 0))
    temperature = jnp.where(
        below, follow_adiabat(boundary.temperature, contraction), nodes.temperature
    )
    gradient = jnp.where(below, adiabatic_gradient(temperature), radiative)

    # τ must follow the adiabat too, so it is integrated again.
    extinction = jnp.where(
        below, jax.vmap(column.extinction)(pressure, temperature), nodes.extinction
    )
    weights = tuple(jnp.asarray(w, pressure.dtype) for w in grid.corrector.T)
    growth = depth_increment(weights, tuple(jnp.roll(extinction, shift) for shift in (2, 1, 0)))

    def deepen(tau: Array, node: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        on_adiabat, increment, radiative_tau = node
        tau = jnp.where(on_adiabat, tau + increment, radiative_tau)
        return tau, tau

    return Structure(
        jax.lax.scan(deepen, nodes.tau[0], (below & (index > 1), growth, nodes.tau))[1],
        extinction,
        temperature,
        gradient,
        jnp.where(boundary.found, descent, -1),
        jnp.where(boundary.found, boundary.pressure, jnp.inf),
        jnp.where(boundary.found, boundary.tau, jnp.inf),
        _runaway_pressure(grid, temperature, gradient),
    )


RULES: Mapping[str, Callable[[Column, Grid], Structure]] = {
    "local": _local,
    "paper": _paper,
    "none": _none,
}
