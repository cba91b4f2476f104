"""The bolometric flux of a profile, and the scaling of temperature that conserves energy."""

import functools
from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import keeping_gradient, stored
from jaxpt.arrays.smooth import product
from jaxpt.constants import SECOND_CONSTANT
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.profile.budget import fourth_root
from jaxpt.transfer.thermal import level_weights, over_rays

_LARGEST_SCALE = 1.2  # in ln T
_MOST_STEPS = 25
_LARGEST_EXCESS = 5e-3  # the largest `Trial.excess` from which the root may be extrapolated
# The error after a secant step is about the product of that step and the one before.
_TOLERANCE, _BEFORE_NEWTON = 3e-5, 3e-4


def band_shares(edges: np.ndarray, temperature: Array) -> Array:
    """Return each band's fraction of σT⁴, by (level, band), normalised to sum to 1."""
    low, high = np.log(edges).T
    order = 1 if (high - low).max() < 0.05 else 2 if len(edges) > 20 else 8
    inverse_t = 1 / temperature[:, None]

    def power(node: float, weight: float) -> Array:
        wavelength = np.exp(low + (high - low) * (node + 1) / 2)
        x = jnp.asarray(SECOND_CONSTANT / wavelength, temperature.dtype)[None] * inverse_t
        fading = jnp.exp(-jnp.minimum(x, 80))  # e^x would overflow in float32's derivatives
        return x**4 * fading / (1 - fading) * jnp.asarray(weight * (high - low), x.dtype)[None]

    by_band = stored(functools.reduce(add, map(power, *np.polynomial.legendre.leggauss(order))))
    return by_band / by_band.sum(1)[:, None]


def effective_temperature(
    pressure: Array,
    temperature: Array,
    gravity: Array,
    opacity: Opacity,
    cloud: CloudLayer,
    angles: int,
) -> Array:
    """Return the T_eff in K that a column emits. The opacity must cover the thermal range."""
    return keeping_gradient(functools.partial(_emitted, angles))(
        pressure, temperature, gravity, opacity, cloud
    )


def _emitted(
    angles: int,
    pressure: Array,
    temperature: Array,
    gravity: Array,
    opacity: Opacity,
    cloud: CloudLayer,
) -> Array:
    optics = opacity.optics(pressure, temperature, gravity)
    weights = over_rays(level_weights(pressure, gravity, opacity, optics, cloud, angles))
    shares = weights * band_shares(np.array(opacity.edges), temperature)
    return fourth_root(product(temperature**4, shares).sum())


class Trial(NamedTuple):
    """A column whose temperatures have been multiplied by one factor."""

    log_scale: Array
    excess: Array  # ln(emitted T_eff / required T_eff)
    state: Array  # other quantities that vary smoothly with the scale, such as abundances
    status: Array
    converged: Array | bool = False  # `balanced` sets this

    def moved(self, log_scale: Array, slopes: "Trial") -> "Trial":
        """Extrapolate the trial to a nearby `log_scale`, given its derivatives in `slopes`."""
        state = self.state + (log_scale - self.log_scale) * slopes.state
        return self._replace(log_scale=log_scale, state=state)


Attempt = Callable[[Array, Any], Trial]


def _root(trial: Trial, slope: Array) -> Array:
    return jnp.clip(trial.log_scale - trial.excess / slope, -_LARGEST_SCALE, _LARGEST_SCALE)


class _Search(NamedTuple):
    before: Trial
    last: Trial
    log_scale: Array  # the next to try
    too_cool: Array  # the last log scale that emitted too little, or −∞
    too_warm: Array  # the last that emitted too much, or ∞
    tries: Array

    def settled(self, tolerance: float) -> Array:
        error = (self.log_scale - self.last.log_scale) * (self.log_scale - self.before.log_scale)
        close = jnp.abs(self.last.excess) < _LARGEST_EXCESS
        return (self.tries >= 2) & (jnp.abs(error) <= tolerance) & close

    def hopeless(self) -> Array:
        stuck = (self.log_scale == self.last.log_scale) & (self.tries >= 2)
        return stuck | jnp.isnan(self.log_scale) | (self.tries >= _MOST_STEPS)


@eqx.filter_custom_jvp
def balanced(column: Any, *, attempt: Attempt, tolerance: float = _TOLERANCE) -> Trial:  # noqa: ANN401
    """Return the trial `attempt(log_scale, column)` that conserves energy, by the secant method.

    At a fixed opacity the emitted T_eff would be proportional to the scale factor, so the first
    step assumes a slope of 1. A step that would leave the bracket around the root is replaced by
    bisection. `state` is extrapolated along the secant over the last, short step. If no root is
    found, `converged` is False.
    """

    def improve(search: _Search) -> _Search:
        last, trial = search.last, attempt(search.log_scale, column)
        run = trial.log_scale - last.log_scale
        # The slope goes smoothly to 1 where the secant's two ends are the same.
        slope = ((trial.excess - last.excess) * run + 1e-9) / (run**2 + 1e-9)
        root = _root(trial, jnp.maximum(slope, 0.4))
        cool = jnp.where(trial.excess < 0, trial.log_scale, search.too_cool)
        warm = jnp.where(trial.excess > 0, trial.log_scale, search.too_warm)
        outside = (root < jnp.minimum(cool, warm)) | (root > jnp.maximum(cool, warm))
        root = jnp.where(outside & jnp.isfinite(warm - cool), (cool + warm) / 2, root)
        return _Search(last, trial, root, cool, warm, search.tries + 1)

    zero = jnp.zeros(())
    blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(attempt, zero, column))
    start = _Search(blank, blank, zero, zero - jnp.inf, zero + jnp.inf, jnp.int32(0))
    end = jax.lax.while_loop(lambda x: ~(x.settled(tolerance) | x.hopeless()), improve, start)
    before, last, converged = end.before, end.last, end.settled(tolerance)
    run = last.log_scale - before.log_scale
    slopes = last._replace(state=(last.state - before.state) * run / (run**2 + 1e-9))
    found = last.moved(jnp.where(converged, end.log_scale, last.log_scale), slopes)
    return found._replace(excess=zero, converged=converged)


@balanced.def_jvp
def _implicit(
    primals: tuple, tangents: tuple, *, attempt: Attempt, tolerance: float = _TOLERANCE
) -> tuple[Trial, Trial]:
    """Refine the root by one Newton step, and differentiate it implicitly at zero excess."""
    (column,), (change,) = primals, tangents
    moves = jax.tree.map(lambda _, x: x is not None, column, change)
    moving, fixed = eqx.partition(column, moves)
    rough = balanced(column, attempt=attempt, tolerance=_BEFORE_NEWTON)
    close = rough.log_scale
    trial, linear = jax.linearize(lambda x, y: attempt(x, eqx.combine(y, fixed)), close, moving)
    slopes = linear(jnp.ones_like(close), jax.tree.map(jnp.zeros_like, moving))
    slope = jnp.maximum(slopes.excess, 0.1)
    log_scale = jnp.where(rough.converged, _root(trial, slope), close)

    direct = linear(jnp.zeros_like(close), change)
    rescaling = jnp.where(rough.converged, -1 / slope, 0) * direct.excess
    zero = jnp.zeros_like(close)
    state = direct.state + rescaling * slopes.state
    found = trial.moved(log_scale, slopes)._replace(excess=zero, converged=rough.converged)
    return found, direct._replace(log_scale=rescaling, excess=zero, state=state)
