"""All the heat that a profile emits, and the scale on its temperatures that conserves energy."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, expm1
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
        x**4 * exp(-x) / -expm1(-x) * jnp.asarray(weights[:, None] * (high - low), x.dtype)[None]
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


def balancing_scale(emitted: Callable[[Array], Array], t_eff: Array, passes: int = 2) -> Array:
    """The factor on a profile's temperatures at which it emits σT_eff⁴.

    `emitted(factor)` is its T_eff. That would be proportional to the factor if the opacity and the
    chemistry stayed the same, so the secant method in logarithms starts with a slope of 1.
    """

    def improve(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        x, last_x, last_y = state
        y = jnp.log(emitted(jnp.exp(x)) / t_eff)
        # The slope of the secant, which goes smoothly to 1 where its two ends are the same.
        slope = ((y - last_y) * (x - last_x) + 1e-6) / ((x - last_x) ** 2 + 1e-6)
        step = x - y / jnp.clip(slope, 0.4, 2.5)
        return (jnp.clip(step, -_LARGEST_SCALE, _LARGEST_SCALE), x, y), None

    start: tuple[Array, ...] = (jnp.zeros_like(t_eff),) * 3
    return jnp.exp(jax.lax.scan(improve, start, length=passes)[0][0])
