"""A cloud's effect on a profile: it traps thermal radiation and shades the layers below.

Radiative equilibrium is solved with the cloud and without it, in the Eddington approximation, for
the profile's own two thermal bands and its visible bands. The difference is added to the profile.
Two constants, `_FADING` and `_SHIELDING`, were chosen to match the numerical model's deep layers.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import as_one_kernel, log
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.opacity.depths import accumulated
from jaxpt.profile.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.profile.budget import fourth_root
from jaxpt.profile.radiative import sources, thermal_bands
from jaxpt.profile.temperature import Profile
from jaxpt.transfer.planck import planck_shares
from jaxpt.transfer.rays import Rays, solve

_CUTS = np.geomspace(0.5, 50, 25)
_EDGES = tuple(zip(_CUTS[:-1].tolist(), _CUTS[1:].tolist(), strict=True))
_VISIBLE = 1  # the band that stands for starlight
_THINNEST = 1e-17  # an optical depth below that of any layer, which keeps its ratios finite
_GLOW = 1.3  # the temperature of the thermal radiation that reaches a cloud, over T_eff
_FADING = 0.7  # the share of the cloud's effect that is lost far below it
_SHIELDING = 5.0  # the cloud's optical depth at which `exposure` and `cover` are a half


class Heating(NamedTuple):
    """A cloud's effect at each level."""

    log_factor: Array  # ln of the factor on the clear profile's temperature
    # This falls from 1 to 0 under a thick cloud. The emission says nothing of the layers there, so
    # the energy balance does not scale them.
    exposure: Array
    cover: Array  # This rises from 0 to 1 with the optical depth at 1 µm, as the errors do.


class _Greyed(NamedTuple):
    """A cloud's grey optical depths across each layer. The first layer reaches up to P = 0."""

    hindering: Array  # the grey depth that would impede the thermal flux as much as the cloud does
    emitting: Array
    shading: Array  # of starlight, by absorption
    scattering: Array  # of starlight


def _by_layer(depth: Array) -> Array:
    return jnp.diff(depth, axis=0, prepend=0)


def _greyed(pressure: Array, t_eff: Array, gravity: Array, cloud: CloudLayer) -> _Greyed:
    extinction, albedo, asymmetry = cloud.particles(_EDGES)
    depth, deck = cloud.depth(pressure, gravity), cloud.deck_depth(pressure)
    absorbing, scattering = extinction * (1 - albedo), extinction * albedo * (1 - asymmetry)
    shares = planck_shares(np.array(_EDGES), _GLOW * t_eff[None])[0]
    # Each band transmits as 1/(1 + 3τ/4). The thermal flux divides among the bands and any clear
    # gaps in the cloud.
    in_bands = jnp.outer(depth, absorbing + scattering) + deck[:, None]
    conductance = (shares[None] / (1 + 0.75 * in_bands)).sum(1)
    conductance = cloud.patchy(conductance, lambda: jnp.ones_like(conductance))
    emitting = cloud.patchy(depth * (shares * absorbing).sum() + deck, lambda: 0 * depth)
    depths = _Greyed(
        hindering=(1 / conductance - 1) / 0.75,
        emitting=emitting,
        shading=depth * absorbing[_VISIBLE] + deck,
        scattering=depth * scattering[_VISIBLE],
    )
    # Below a cloud's base, rounding can leave a difference of equal depths a little negative.
    return _Greyed(*(jnp.maximum(_by_layer(x), 0) for x in depths))


def _rises(profile: Profile, gas: Array, grey: _Greyed, flux: Array, heating: Array) -> Array:
    """Return the increase in (T / T_eff)⁴ across each layer, by (level, cloudy or clear).

    The net `flux` is known, so the two bands reduce to one equation, for the excess of the opaque
    band's mean intensity over the window's. It has the form of the transfer equation.
    """
    beta, gamma_p = map(jnp.asarray, profile.coefficients[1:3])
    bands = list(zip((beta, 1 - beta), thermal_bands(beta, gamma_p), strict=True))

    def with_cloud(gamma: Array, cloud: Array) -> Array:
        return jnp.stack([gamma * gas + cloud, gamma * gas], 1) + _THINNEST

    def in_cells(layers: Array) -> Array:
        """Return the depth about each level. The first cell has all of the first layer."""
        above = jnp.concatenate([2 * layers[:1], layers[1:]])
        return (above + jnp.concatenate([layers[1:], layers[-1:]])) / 2

    to_space = np.eye(gas.size, 1, dtype=gas.dtype) / 2
    lines, window = ((0.75 * with_cloud(g, grey.hindering) + to_space) / b for b, g in bands)
    in_lines, in_window = (4 * b * in_cells(with_cloud(g, grey.emitting)) for b, g in bands)
    line_share = in_lines / (in_lines + in_window)
    diffusing = flux * window / (lines + window)  # what the lines would carry in thick gas
    excess = Rays(
        cosine=1 / (lines + window)[0],
        resistance=(lines + window)[1:],
        sink=(line_share * in_window)[:-1],
        source=(heating * line_share)[:-1] + jnp.diff(diffusing, axis=0),
        floor=jnp.zeros_like(flux[0]),
    )
    extra_flux, extra_intensity = solve(excess)
    local = line_share * jnp.pad(extra_intensity, [(0, 1), (0, 0)])
    local += heating / (in_lines + in_window)
    return window * (flux * lines / (lines + window) - extra_flux) + _by_layer(local)


def _net_flux(profile: Profile, mu: Array, gas: Array, grey: _Greyed, cloud: CloudLayer) -> Array:
    """Return the net flux at the top of each level's cell, and the starlight absorbed in it.

    Both are in units of σT_eff⁴, by (level, cloudy or clear). The absorbed starlight is computed
    separately because in float32 it is too small to obtain as a difference of net fluxes.
    """
    stellar = (profile.t_mu / profile.t_eff) ** 4
    rates, shares = sources(1 - stellar, stellar, mu, profile.coefficients)
    in_gas = jnp.outer(gas, rates[1:])
    absorbing = in_gas + (grey.shading / mu)[:, None] + _THINNEST
    # Scattered light is absorbed over the geometric mean of the two lengths.
    shaded = jnp.sqrt(absorbing) * jnp.sqrt(absorbing + (grey.scattering / mu)[:, None])

    def left(layers: Array) -> Array:
        above = (accumulated(layers) - layers / 2).at[0].set(0)
        arriving = jnp.exp(-above) * shares[None, 1:]
        absorbed = -arriving * jnp.expm1(-jnp.diff(above, axis=0, append=above[-1:]))
        return jnp.stack([shares[0] + arriving.sum(1), absorbed.sum(1)])

    clear = left(in_gas)
    return jnp.stack([cloud.patchy(left(shaded), lambda: clear), clear], -1)


def warming(
    pressure: Array, profile: Profile, gravity: Array, mu: Array, cloud: CloudLayer
) -> Heating:
    """Return a cloud's effect on a clear profile, whose levels have increasing pressures."""
    t_eff, gas = profile.t_eff, _by_layer(profile.optical_depth)
    grey = _greyed(pressure, t_eff, gravity, cloud)
    rises = _rises(profile, gas, grey, *_net_flux(profile, mu, gas, grey, cloud))
    cloudy_t4, clear_t4 = accumulated(rises).T
    radiative = fourth_root(jnp.clip(cloudy_t4 / clear_t4, 0.05, 1e4))
    clear = profile.temperature / t_eff
    contraction = (pressure[:-1] / pressure[1:]) ** COLD_GRADIENT

    def descend(above: Array, layer: tuple[Array, ...]) -> tuple[Array, Array]:
        upper, lower, extra, contracted, least = layer
        # Near the adiabat a layer keeps the clear profile's ratio of temperatures. Elsewhere it
        # keeps the clear profile's difference in T⁴.
        adiabatic = follow_adiabat(upper * t_eff, contracted) / (upper * t_eff)
        steepness = (jnp.log(lower / upper) / jnp.log(adiabatic)).clip(0, 1) ** 2
        rise = (lower**4 - upper**4) * (1 + steepness * ((above / upper) ** 4 - 1))
        steepest = above * jnp.maximum(adiabatic, lower / upper)
        t4 = jnp.maximum(above**4 + rise + extra, least**4)
        return (jnp.minimum(fourth_root(t4), steepest),) * 2

    def run(top: Array, *layers: Array) -> Array:
        return jax.lax.scan(descend, top, layers)[1]

    least = (clear * jnp.minimum(radiative, 1))[1:]
    layers = (clear[:-1], clear[1:], rises[1:, 0] - rises[1:, 1], contraction, least)
    cloudy = as_one_kernel(run)(clear[0] * radiative[0], *layers)
    # So far the gas has kept its clear opacities. In truth they follow the temperature, so the
    # profile returns towards the clear one where the gas above is thicker than the cloud.
    depth = cloud.depth(pressure, gravity) + cloud.deck_depth(pressure)
    below = profile.optical_depth / (1 + profile.optical_depth + depth)
    shield = _SHIELDING + accumulated(grey.hindering)
    return Heating(
        log_factor=log(jnp.append(radiative[0], cloudy / clear[1:])) * (1 - _FADING * below),
        exposure=shield[0] / shield,
        cover=cloud.patchy(depth / (_SHIELDING + depth), lambda: 0 * depth),
    )
