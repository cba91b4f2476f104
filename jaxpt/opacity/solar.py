"""A coarse built-in opacity: a smooth fit to a solar mixture in chemical equilibrium.

The k-coefficients are those of Lupu et al. 2021, in the 11 bands of RM-GCM (Kennedy and Rauscher),
with collision-induced and H⁻ absorption. ln κ is a sum of a few cubic spline surfaces in
temperature and pressure, which all bands share. `tools/fit_solar_opacity.py` makes the fit.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import rounded_once
from jaxpt.arrays.inputs import checked_switch
from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.shipped import load_fit
from jaxpt.opacity.base import Absorption, Edges, Opacity

TEMPERATURES = (75.0, 4000.0)
PRESSURES = (1e-6, 3000.0)
FORMAT_VERSION = 1


def _stretched(temperature: Array | float) -> Array:
    """Return a temperature coordinate that is stretched over the range where metals condense."""
    return jnp.log(temperature) + 2.2 * jnp.tanh((temperature - 1500) / 900)


def _cubic_spline(
    coordinate: Callable[..., Array], x: Array, ends: tuple[float, float], count: int
) -> tuple[Array, Array]:
    """Return the indices and values of the four uniform B-splines that are non-zero at each x."""
    low, high = map(coordinate, ends)
    position = rounded_once(jnp.clip((coordinate(x) - low) / (high - low), 0, 1) * (count - 3))
    first = jnp.minimum(position.astype(jnp.int32), count - 4)
    t = position - first.astype(position.dtype)
    u = 1 - t
    values = jnp.stack([u**3, 4 - 3 * t * t * (1 + u), 4 - 3 * u * u * (1 + t), t**3], -1) / 6
    return first[:, None] + jnp.arange(4, dtype=jnp.int32)[None], values


def spline_stencil(
    pressure: Array, temperature: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return 16 flat indices into a (temperature, pressure) surface, and weights, by level."""
    rows, down = _cubic_spline(_stretched, temperature, TEMPERATURES, shape[0])
    columns, across = _cubic_spline(jnp.log, pressure, PRESSURES, shape[1])
    index = rows[:, :, None] * shape[1] + columns[:, None, :]
    return index.reshape(-1, 16), (down[:, :, None] * across[:, None, :]).reshape(-1, 16)


class SolarOpacity(Opacity):
    """The fitted solar opacity, with or without TiO and VO. `jax.grad` treats the fit as fixed."""

    surfaces: AnyArray  # (temperature, pressure, rank)
    loadings: AnyArray  # (rank, band, term)
    weights: AnyArray
    edges: Edges = eqx.field(static=True)
    per_planet: None = None

    def subset(self, bands: np.ndarray) -> Self:
        """Return the same opacity in the given bands only."""
        edges = tuple(self.edges[band] for band in bands)
        return dataclasses.replace(self, loadings=self.loadings[:, bands], edges=edges)

    def absorption(self, pressure: Array, temperature: Array) -> Absorption:
        """Return κ in m²/kg for one planet."""
        # Implicit differentiation would otherwise multiply by the loadings' tangent of zeros.
        surfaces, loadings = (
            jax.lax.stop_gradient(jnp.asarray(x, pressure.dtype))
            for x in (self.surfaces, self.loadings)
        )
        index, weight = spline_stencil(pressure, temperature, surfaces.shape)
        heights = (surfaces.reshape(-1, surfaces.shape[-1])[index] * weight[:, :, None]).sum(1)
        outside = (temperature < TEMPERATURES[0]) | (temperature > TEMPERATURES[1])
        outside |= (pressure < 0.999 * PRESSURES[0]) | (pressure > PRESSURES[1])
        kappa = jnp.exp(jnp.tensordot(heights, loadings, 1, precision="highest"))
        terms = jnp.unstack(kappa[:, None], axis=-1)
        return Absorption(terms, jnp.asarray(self.weights, kappa.dtype), outside)


def solar_opacity(tio: bool = True) -> SolarOpacity:
    """Return the opacity of a clear, solar-composition gas, in 11 bands from 0.26 to 325 µm.

    Eleven bands cannot resolve a molecular feature. The fit holds from 75 to 4000 K and from 1e-6
    to 3000 bar. Beyond that it keeps its edge values, and a spectrum's status has
    `Status.OUTSIDE_TABLE`.

    Args:
        tio: Whether TiO and VO are present where equilibrium allows them.
    """
    fit = load_fit(__package__, "solar", FORMAT_VERSION)
    loadings = fit["loadings"][:, int(checked_switch("tio", tio))]
    edges = tuple(itertools.pairwise(fit["edges"].tolist()))
    return SolarOpacity(fit["surfaces"], loadings, fit["weights"], edges)
