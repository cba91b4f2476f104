"""How a cloud holds in a planet's internal heat."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import as_one_kernel
from jaxpt.emission.planck import planck_shares
from jaxpt.opacity.cloud import Cloud
from jaxpt.profile.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.profile.budget import fourth_root

_CUTS = np.geomspace(0.5, 50, 25)
_EDGES = tuple(zip(_CUTS[:-1].tolist(), _CUTS[1:].tolist(), strict=True))


def _thermal_depth(pressure: Array, t_eff: Array, gravity: Array, cloud: Cloud) -> Array:
    """The grey optical depth that would hinder the heat as the cloud does."""
    extinction, albedo, asymmetry = cloud.particles(_EDGES)
    depth = jnp.outer(cloud.depth(pressure, gravity), extinction * (1 - albedo * asymmetry))
    # Each band conducts as 1/(1 + 3τ/4), and the heat divides among the bands and the gaps.
    conductance = (planck_shares(np.array(_EDGES), t_eff[None]) / (1 + 0.75 * depth)).sum(1)
    conductance = cloud.patchy(conductance, lambda: jnp.ones_like(conductance))
    return (1 / conductance - 1) / 0.75


def warming(
    pressure: Array, temperature: Array, t_int: Array, t_eff: Array, gravity: Array, cloud: Cloud
) -> Array:
    """The factor on a clear profile's temperatures, on levels of increasing pressure.

    A grey absorber adds ¾ T_int⁴ dτ to each layer's rise in T⁴, until the layer convects.
    """
    added = 0.75 * (t_int / t_eff) ** 4 * jnp.diff(_thermal_depth(pressure, t_eff, gravity, cloud))
    clear = temperature / t_eff
    contraction = (pressure[:-1] / pressure[1:]) ** COLD_GRADIENT

    def descend(above: Array, layer: tuple[Array, ...]) -> tuple[Array, Array]:
        upper, lower, extra, contracted = layer
        # The gas's own rise is kept in ratio where it is near the adiabat, and else in T⁴.
        adiabatic = follow_adiabat(upper * t_eff, contracted) / (upper * t_eff)
        steepness = (jnp.log(lower / upper) / jnp.log(adiabatic)).clip(0, 1) ** 2
        rise = (lower**4 - upper**4) * (1 + steepness * ((above / upper) ** 4 - 1))
        steepest = above * jnp.maximum(adiabatic, lower / upper)
        return (jnp.minimum(fourth_root(above**4 + rise + extra), steepest),) * 2

    def run(*layers: Array) -> Array:
        return jax.lax.scan(descend, layers[0][0], layers)[1]

    cloudy = as_one_kernel(run)(clear[:-1], clear[1:], added, contraction)
    return jnp.append(1, cloudy / clear[1:])
