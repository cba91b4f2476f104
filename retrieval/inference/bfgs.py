"""A best fit as one pure function, for `jax.vmap` over many data sets."""

# ruff: noqa: ANN401  (optimistix keeps the types of a descent's state private)

from collections.abc import Callable
from typing import Any

import equinox
import jax
import jax.numpy as jnp
import optimistix
from jaxtyping import Array

from jaxpt.arrays import AnyArray, on_cpu
from retrieval.inference.gauss_newton import Optima
from retrieval.inference.laplace import BestFit, laplace
from retrieval.inference.unbounded import potential
from retrieval.problem.density import Density

_MOST_STEPS = 600


class _ShortDescent(optimistix.AbstractDescent):
    """A Newton step with no entry longer than 1. Longer steps land on the plateau near a bound."""

    newton: optimistix.NewtonDescent = optimistix.NewtonDescent()

    def init(self, y: Array, f_info_struct: Any) -> Any:
        return self.newton.init(y, f_info_struct)

    def query(self, y: Array, f_info: Any, state: Any) -> Any:
        return self.newton.query(y, f_info, state)

    def step(self, step_size: Array, state: Any) -> tuple[Array, optimistix.RESULTS]:
        whole, result = self.newton.step(jnp.ones_like(step_size), state)
        return step_size * whole / jnp.maximum(jnp.abs(whole).max(), 1), result


def _solver() -> optimistix.BFGS:
    # A looser tolerance stops in the narrow valley between T_int and the opacity.
    return equinox.tree_at(
        lambda x: (x.descent, x.search),
        optimistix.BFGS(rtol=1e-6, atol=1e-5),
        (_ShortDescent(), optimistix.BacktrackingArmijo(decrease_factor=0.3, slope=1e-3)),
    )


def _curvature(gradients: Callable[[Array], Array], point: Array) -> Array:
    """Return the Hessian, by differencing exact gradients over part of the posterior's width.

    A derivative at the point itself would depend on which side of a kink it lay, such as the floor
    of γp or a convective boundary passing a data point. `gradients` maps rows of points to rows of
    gradients.
    """
    steps = jnp.full(len(point), 1e-3)
    for _ in range(2):
        moves = jnp.diag(steps)
        ahead, behind = jnp.split(gradients(point[None] + jnp.concatenate([moves, -moves])), 2)
        hessian = (ahead - behind) / (2 * steps[:, None])
        steps = 0.05 / jnp.sqrt(jnp.maximum(jnp.diag(hessian), 1))
    return (hessian + hessian.T) / 2


def _fit(model: Density, observed: Array, starts: AnyArray) -> BestFit:
    model = model.with_observed(observed)

    def objective(vector: Array, jacobian: Array) -> Array:
        return jnp.nan_to_num(potential(model, vector, jacobian), nan=jnp.inf, posinf=jnp.inf)

    def stage(start: Array, jacobian: Array) -> tuple[Array, Optima]:
        found: optimistix.Solution = optimistix.minimise(
            objective, _solver(), start, jacobian, max_steps=_MOST_STEPS, throw=False
        )
        lowest, stopped = found.state.f_info.f, found.result == optimistix.RESULTS.successful
        return found.value, Optima(found.value, lowest, stopped & jnp.isfinite(lowest))

    def run(start: Array) -> Optima:
        # The Jacobian term keeps the first stage off the bounds, where the gradient vanishes.
        stages = jax.lax.scan(stage, start, jnp.array([1.0, 0.0]))[1]
        return jax.tree.map(lambda x: x[-1], stages)

    optima = jax.lax.map(run, starts)
    gradient = jax.grad(lambda vector: potential(model, vector, 1.0))
    best = optima.points[jnp.argmin(optima.potentials)]
    return laplace(model, optima, _curvature(lambda rows: jax.lax.map(gradient, rows), best))


@jax.jit
def mappable_fit(model: Density, observed: Array, starts: AnyArray) -> BestFit:
    """Return the best of the optima that BFGS reaches from some points, for these data."""
    if not on_cpu():
        return _fit(model, observed, starts)
    # Vectorised fits all take as many steps as the slowest, which does not pay off on a CPU.
    leaves, tree = jax.tree.flatten((model, observed, starts))
    in_turn = jax.custom_batching.sequential_vmap(lambda *x: _fit(*jax.tree.unflatten(tree, x)))
    return in_turn(*leaves)
