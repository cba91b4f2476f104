"""All the heat that a profile emits, and the scale on its temperatures that conserves energy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.chemistry.gases import Abundances
from jaxpt.emission.planck import SECOND_CONSTANT
from jaxpt.emission.transfer import level_weights
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import Cloud
from jaxpt.profile.budget import fourth_root

_LARGEST_SCALE = 0.7  # in ln T


def band_shares(edges: np.ndarray, temperature: Array) -> Array:
    """Each band's share of σT⁴, by (level, band). Light outside the bands is shared out too."""
    low, high = np.log(edges).T
    order = 1 if (high - low).max() < 0.05 else 2 if len(edges) > 20 else 8
    nodes, weights = np.polynomial.legendre.leggauss(order)
    wavelength = np.exp(low + (high - low) * (nodes[:, None] + 1) / 2)
    x = (
        jnp.asarray(SECOND_CONSTANT / wavelength, temperature.dtype)[None]
        / temperature[:, None, None]
    )
    power = (
        x**4
        / (jnp.exp(jnp.minimum(x, 80)) - 1)
        * jnp.asarray(weights[:, None] * (high - low), x.dtype)[None]
    )
    return power.sum(1) / power.sum((1, 2))[:, None]


def effective_temperature(
    pressure: Array, temperature: Array, gravity: Array, opacity: Opacity, cloud: Cloud, angles: int
) -> Array:
    """T_eff of one planet's own emission, for an opacity whose bands cover the thermal range."""
    optics = opacity.optics(pressure, temperature, gravity, opacity.own)
    weights = level_weights(pressure, gravity, optics, cloud, angles)
    shares = (weights * band_shares(np.array(opacity.edges), temperature)).sum(1)
    return fourth_root((shares * temperature**4).sum())


def balanced(
    emitted: Callable[[Array], tuple[Array, Abundances | None]], t_eff: Array, steps: int
) -> tuple[Array, Abundances | None]:
    """The factor on a profile's temperatures at which it emits σT_eff⁴, and its gases there.

    `emitted(factor)` gives its T_eff and its gases. That T_eff would be proportional to the factor
    if the opacity stayed the same, so the secant method in logarithms starts with a slope of 1.
    Its last step is short, and the gases follow it along the same secant.
    """

    def improve(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple]:
        x, last_x, last_y = state
        found, gases = emitted(jnp.exp(x))
        y = jnp.log(found / t_eff)
        # The slope goes smoothly to 1 where the secant's two ends are the same.
        slope = ((y - last_y) * (x - last_x) + 1e-6) / ((x - last_x) ** 2 + 1e-6)
        step = x - y / jnp.clip(slope, 0.4, 8)
        return (jnp.clip(step, -_LARGEST_SCALE, _LARGEST_SCALE), x, y), (x - last_x, gases)

    start: tuple[Array, ...] = (jnp.zeros_like(t_eff),) * 3
    (x, last_x, _), (moves, tried) = jax.lax.scan(improve, start, length=steps)
    gases = jax.tree.map(lambda each: each[-1], tried)
    if not tried or tried.status is None:  # none of them depends on the temperature
        return jnp.exp(x), gases
    onward = (x - last_x) * moves[-1] / (moves[-1] ** 2 + 1e-10)
    first, second = jnp.stack(list(tried.values()), 1)[-2:]
    ratios = second * jnp.exp(jnp.clip(onward * jnp.log((second + 1e-30) / (first + 1e-30)), -3, 3))
    ratios /= jnp.maximum(ratios.sum(0), 1)[None]
    return jnp.exp(x), gases | dict(zip(tried, ratios, strict=True))
