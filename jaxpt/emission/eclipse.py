"""From a planet's spectrum to what is observed: eclipse depths, and the emitted T_eff."""

from typing import TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpt.arrays.inputs import Number, checked, invalid_to_nan, replace_invalid
from jaxpt.constants import AU, R_JUPITER, R_SUN, STEFAN_BOLTZMANN
from jaxpt.emission.spectrum import Spectrum
from jaxpt.profile.budget import fourth_root

Radius = TypeVar("Radius", Array, float)


def area_ratio(r_planet: Radius, r_star: Radius) -> Radius:
    """(R_p / R_star)², from Jupiter's and the Sun's radii."""
    return (r_planet / r_star * (R_JUPITER / R_SUN)) ** 2


def reflecting_area(r_planet: Array, a: Array | float) -> Array:
    """(R_p / a)², from Jupiter's radii and au: an eclipse's depth at a geometric albedo of 1."""
    return (r_planet / a * (R_JUPITER / AU)) ** 2


def eclipse_depth(
    spectrum: Spectrum,
    *,
    star: Number,
    r_planet: Number,
    r_star: Number,
    geometric_albedo: Number | None = None,
    a: Number | None = None,
) -> Float[Array, "... bands"]:
    """The planet's share of the star's photons in each passband, as a fraction.

    Args:
        spectrum: The planet's emission.
        star: From `model_star`, `tabulated_star` or `blackbody_star`, for the same passbands.
        r_planet: In Jupiter radii.
        r_star: In solar radii.
        geometric_albedo: Adds reflected light, A_g (R_p / a)², the same at every wavelength.
        a: The orbit in au, which reflected light needs.
    """
    if (geometric_albedo is None) != (a is None):
        raise ValueError("reflected light needs both geometric_albedo and a")
    values = checked(r_planet=r_planet, r_star=r_star)
    if geometric_albedo is not None and a is not None:
        values |= checked(geometric_albedo=geometric_albedo, a=a)
    stellar = checked(star=star)["star"]
    if stellar.shape[-1:] != spectrum.flux.shape[-1:]:
        raise ValueError(
            f"star has shape {stellar.shape}, but there are {spectrum.flux.shape[-1]} passbands"
        )
    safe, invalid = replace_invalid(values)
    radius = invalid_to_nan(safe["r_planet"], invalid)
    area = area_ratio(radius, safe["r_star"])
    reflected = safe.get("geometric_albedo", 0) * reflecting_area(radius, safe.get("a", 1))
    flux, stellar, area, reflected = jnp.broadcast_arrays(
        spectrum.photon_flux, stellar, area[..., None], reflected[..., None]
    )
    return area * flux / stellar + reflected


def emitted_temperature(spectrum: Spectrum) -> Float[Array, "..."]:
    """T_eff in K of a spectrum whose bins cover the thermal range once, as the default ones do."""
    widths = jnp.broadcast_to(2 * spectrum.half_width, spectrum.flux.shape)
    return fourth_root((spectrum.flux * widths).sum(-1) / STEFAN_BOLTZMANN)
