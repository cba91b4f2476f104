"""Eclipse depths and the emitted effective temperature, from a planet's spectrum."""

from typing import TypeVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpt.arrays.inputs import Number, checked, invalid_to_nan, replace_invalid
from jaxpt.constants import AU, R_JUPITER, R_SUN, STEFAN_BOLTZMANN
from jaxpt.profile.budget import fourth_root
from jaxpt.transfer.emission import Spectrum

Radius = TypeVar("Radius", Array, float)


def area_ratio(r_planet: Radius, r_star: Radius) -> Radius:
    """Return (R_p / R_star)², for R_p in Jupiter radii and R_star in solar radii."""
    return (r_planet / r_star * (R_JUPITER / R_SUN)) ** 2


def reflecting_area(r_planet: Array, a: Array | float) -> Array:
    """Return (R_p / a)², the eclipse depth at A_g = 1, for R_p in Jupiter radii and a in au."""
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
    """Return the eclipse depth in each passband, as a fraction (not in ppm).

    The depth is (R_p / R_star)² F_p / F_star, where both surface fluxes are photon-weighted means
    over the passband, plus any reflected light.

    Args:
        spectrum: The planet's thermal emission, such as `emission_spectrum` returns.
        star: The stellar surface flux in W/m²/µm, from `model_star`, `tabulated_star` or
            `blackbody_star`, for the same passbands.
        r_planet: The planet's radius in Jupiter radii.
        r_star: The star's radius in solar radii.
        geometric_albedo: Adds reflected light, A_g (R_p / a)², the same at every wavelength.
        a: The semi-major axis in au, which reflected light needs.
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
    """Return the effective temperature in K of a spectrum, from its integrated flux.

    The bins must cover the whole thermal range without gaps or overlaps, as the default ones do.
    """
    widths = jnp.broadcast_to(2 * spectrum.half_width, spectrum.flux.shape)
    return fourth_root((spectrum.flux * widths).sum(-1) / STEFAN_BOLTZMANN)
