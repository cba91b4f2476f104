"""Integration of the optical depth down the grid, with one opacity evaluation per step.

Kinks in the opacity fits and at convective boundaries limit the order of any method, so many cheap
steps do better than fewer Runge–Kutta steps. The method is a third-order Adams predictor–corrector
for τ. The temperature is not integrated: it is computed from the radiative solution F(τ) = (T /
T_eff)⁴, or from the adiabat.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, log
from jaxpt.profile.adiabat import PAPER_ADIABAT, Adiabat
from jaxpt.profile.budget import fourth_root
from jaxpt.profile.grid import Grid
from jaxpt.profile.radiative import Solution
from jaxpt.profile.rosseland import Fit

HOTTEST = 30000.0
"""A diverging temperature is capped here, in K, to stay finite. No level this hot is returned."""

# Below a convective zone, an inversion can lower T⁴ by more than the adiabat has left, and the
# local rule then has no solution. This floor on (T / T_eff)⁴ stops the temperature at 0.18 T_eff,
# and the planet is flagged.
_LEAST_T4 = 1e-3

# A steeper slope at a node would make the interpolation beside it overshoot, even below 0 K.
_STEEPEST_INVERSION = -4.0

# A step is too long if its corrector moves the temperature by more than these fractions. The second
# limit is lenient, because the kink in the opacity at 800 K causes an error far smaller than the
# corrector's change.
_CORRECTION_IN_INVERSIONS = 0.003
_CORRECTION_ELSEWHERE = 0.01


class Tilt(NamedTuple):
    """Model G's correction to the Rosseland mean opacity.

    The fields are the coefficients of 1, p, p², t and p t in a sum that is added to ln κ_R. Here t
    is ln(T / T_eff), and p is ln P, rescaled so that it levels off at −1 and 1.
    """

    level: Array
    slope: Array
    bend: Array
    warming: Array
    twist: Array

    def __call__(self, log_pressure: Array, log_warmth: Array) -> Array:
        """Return the factor on κ_R, given ln P for P in bar, and ln(T / T_eff)."""
        p = (log_pressure + 1) * jax.lax.rsqrt(36 + (log_pressure + 1) ** 2)
        t = log_warmth
        return exp(
            self.level + p * (self.slope + p * self.bend) + t * (self.warming + p * self.twist)
        )


class Integrand(NamedTuple):
    """Everything that the integration needs to know about one planet."""

    solution: Solution
    t_eff: Array
    metallicity: Array | None
    depth_scale: Array  # This is dτ/dP in 1/bar, for an opacity of 1 m²/kg.
    opacity: Fit
    adiabat: Adiabat = PAPER_ADIABAT
    tilt: Tilt | None = None

    def extinction(self, log_pressure: Array, log_temperature: Array) -> Array:
        """Return dτ/dP in 1/bar, from the natural logarithms of P in bar and T in K."""
        kappa = self.opacity(log_pressure, log_temperature, self.metallicity)
        if self.tilt:
            kappa *= self.tilt(log_pressure, log_temperature - log(self.t_eff))
        return self.depth_scale * kappa

    def excess(self, nodes: "Nodes") -> Array:
        """Return ∇rad − ∇ad, which is positive where the gas is unstable to convection."""
        return nodes.radiative_gradient - self.adiabat.gradient(nodes.temperature)


class Nodes(NamedTuple):
    """The solution at one node of the grid, or along all of them."""

    tau: Array
    temperature: Array
    radiative_gradient: Array
    extinction: Array


class Faults(NamedTuple):
    """The numerical problems that the integration met."""

    collapsed: Array  # This is True if the temperature fell to its floor.
    p_unresolved: Array  # This is the top of the first step that was too long, or infinity.


class _State(NamedTuple):
    node: Nodes
    deficit: Array  # This is F(τ) − (T/T_eff)⁴, the cooling due to convective zones above.
    earlier: Array  # This is the extinction at the previous node.
    predicted: Array  # This is the predicted τ at the next node.
    faults: Faults


class _Step(NamedTuple):
    top: Array
    pressure: Array
    log_pressure: Array
    width: Array
    contraction: Array  # This is the argument of `Adiabat.follow` for the paper's adiabat.
    next_predictor: tuple[Array, ...]
    corrector: tuple[Array, ...]


def depth_increment(weights: tuple[Array, ...], extinction: tuple[Array, ...]) -> Array:
    """Return the increase of τ over one step, floored at zero in case κ changes abruptly."""
    return jnp.maximum(sum(w * x for w, x in zip(weights, extinction, strict=True)), 0)


def _start(column: Integrand, grid: Grid) -> _State:
    """Return the initial state, in the isothermal top, where κ is a power of the pressure."""
    zero = jnp.zeros_like(column.t_eff)
    temperature = column.t_eff * fourth_root(column.solution(zero)[0])
    above = jnp.asarray(grid.above, zero.dtype)
    extinction = jax.vmap(column.extinction, (0, None))(log(above), log(temperature))
    logarithm = log(jnp.maximum(extinction, 1e-30))
    power = jnp.maximum((logarithm[2] - logarithm[1]) / float(grid.width[0]), -0.9)
    tau = extinction[2] * above[2] / (1 + power)
    predicted = tau + depth_increment(tuple(grid.predictor[0].tolist()), tuple(extinction))
    node = Nodes(tau, temperature, zero, extinction[2])
    return _State(node, zero, extinction[1], predicted, Faults(zero > 0, zero + jnp.inf))


def _advance(convect: bool, column: Integrand, state: _State, step: _Step) -> _State:
    last = state.node
    contraction = step.contraction
    if column.adiabat is not PAPER_ADIABAT:
        contraction = exp(-column.adiabat.cold_gradient * step.width)
    hottest = column.adiabat.follow(last.temperature, contraction) if convect else 1.01 * HOTTEST
    ceiling = (hottest * (1 / column.t_eff)) ** 4
    floor = jnp.where(state.deficit > 0, _LEAST_T4, 1e-12) if convect else 1e-12

    def held_down(value: Array) -> Array:
        return jnp.minimum(jnp.maximum(value - state.deficit, floor), ceiling)

    value, slope = column.solution(state.predicted)
    guess = held_down(value)
    # XLA would sum the slope's terms again for each use of it, but it does not repeat a division.
    scale = jax.lax.stop_gradient(guess)
    slope = slope / scale * scale
    log_temperature = log(column.t_eff) + 0.25 * log(guess)
    extinction = column.extinction(step.log_pressure, log_temperature)
    recent = (state.earlier, last.extinction, extinction)
    tau = last.tau + depth_increment(step.corrector, recent)
    value += slope * (tau - state.predicted)
    t4 = held_down(value)  # This is (T / T_eff)⁴.
    temperature = column.t_eff * fourth_root(t4)
    gradient = jnp.maximum(0.25 * step.pressure * extinction * slope / t4, _STEEPEST_INVERSION)

    deficit, (collapsed, p_unresolved) = state.deficit, state.faults
    allowed = jnp.where(slope < 0, 4 * _CORRECTION_IN_INVERSIONS, 4 * _CORRECTION_ELSEWHERE)
    too_long = jnp.abs(t4 - guess) > allowed * t4
    p_unresolved = jnp.minimum(p_unresolved, jnp.where(too_long, step.top, jnp.inf))
    if convect:
        collapsed |= (deficit > 0) & (last.temperature < 1.001 * _LEAST_T4**0.25 * column.t_eff)
        # A step that crosses a boundary follows one gradient and then the other, and so ends
        # cooler than either alone: by the smaller of the two triangles between them.
        before = column.excess(last)
        after = gradient - column.adiabat.gradient(temperature)
        crosses = (before > 0) != (after > 0)
        smaller = jnp.where(crosses, jnp.minimum(jnp.abs(before), jnp.abs(after)), 0)
        cooling = 0.5 * step.width * smaller**2 / (jnp.abs(before) + jnp.abs(after) + 1e-12)
        held = crosses | (value - deficit >= ceiling)
        temperature *= 1 - cooling
        deficit = jnp.where(held, value - t4 * (1 - cooling) ** 4, deficit)
    predicted = tau + depth_increment(step.next_predictor, recent)
    node = Nodes(tau, temperature, gradient, extinction)
    return _State(node, deficit, last.extinction, predicted, Faults(collapsed, p_unresolved))


def march(column: Integrand, grid: Grid, convect: bool) -> tuple[Nodes, Faults]:
    """Integrate from the top of the grid down, and return the solution and its faults.

    If `convect` is True, the temperature gradient is never steeper than the adiabat.
    """
    columns = (
        np.append(grid.above[-1], grid.pressure[:-1]),
        grid.pressure,
        np.log(grid.pressure),
        grid.width,
        np.exp(-PAPER_ADIABAT.cold_gradient * grid.width),
        tuple(np.roll(grid.predictor, -1, axis=0).T),
        tuple(grid.corrector.T),
    )
    steps = _Step(*jax.tree.map(lambda x: jnp.asarray(x, column.t_eff.dtype), columns))

    def body(state: _State, step: _Step) -> tuple[_State, Nodes]:
        state = _advance(convect, column, state, step)
        return state, state.node

    last, nodes = jax.lax.scan(body, _start(column, grid), steps)
    return nodes, last.faults
