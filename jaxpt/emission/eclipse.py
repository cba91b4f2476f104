"""From a planet's spectrum to what is observed: eclipse depths, and the emitted T_eff."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._constants import AU, R_JUPITER, R_SUN, STEFAN_BOLTZMANN
from jaxpt._inputs import Number, checked, in_unit, invalid_to_nan, refuse, replace_invalid
from jaxpt.budget import fourth_root
from jaxpt.emission.passbands import Passband, sample
from jaxpt.emission.planck import planck_flux
from jaxpt.emission.spectrum import Spectrum


def blackbody_star(passbands: Sequence[Passband], *, t_star: Number) -> Float[Array, "... bands"]:
    """A blackbody's photon-weighted mean flux in each passband, in W/m²/µm.

    A blackbody is a poor star: for WASP-43 at 1.6 µm it is about 30% too faint, and the planet
    then looks too cool. Use `tabulated_star` where a spectrum is to be had.
    """
    wavelength, weight, _, owner = sample(passbands, np.array([[0, np.inf]]))
    photons = weight * wavelength / np.bincount(owner, weight * wavelength)[owner]
    safe, invalid = replace_invalid(checked(t_star=t_star))
    temperature = safe["t_star"][..., None]
    nodes = jnp.asarray(wavelength).reshape(*[1] * safe["t_star"].ndim, -1)
    parts = planck_flux(nodes, temperature) * photons.reshape(nodes.shape)
    flux = jnp.zeros((*invalid.shape, len(passbands)), parts.dtype).at[..., owner].add(parts)
    return invalid_to_nan(flux, invalid)


def tabulated_star(
    passbands: Sequence[Passband], *, wavelength: Number, flux: Number
) -> np.ndarray:
    """A stellar spectrum's photon-weighted mean in each passband.

    Args:
        passbands: They must lie within the spectrum, which is not extrapolated.
        wavelength: In µm, in any order.
        flux: At the star's surface, in W/m²/µm.
    """
    x = np.asarray(in_unit("wavelength", wavelength, "um", np.dtype(float)))
    y = np.asarray(in_unit("flux", flux, "W/(m2 um)", np.dtype(float)))
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite(x).all():
        raise ValueError("a stellar spectrum needs finite wavelengths, and one flux for each")
    refuse("flux", y, (y >= 0) & (y < np.inf), "W/m2/um", "finite and at least 0")
    order = np.argsort(x)
    x, y, means = x[order], y[order], []
    for passband in passbands:
        nodes, weights = passband.fine_nodes(x)
        if weights[(nodes < x[0]) | (nodes > x[-1])].sum() > 1e-3:
            raise ValueError(
                f"the passband at {passband.centre:.4g} µm reaches outside the stellar spectrum's "
                f"{x[0]:.4g} to {x[-1]:.4g} µm"
            )
        means.append(np.average(np.interp(nodes, x, y), weights=weights * nodes))
    return np.array(means)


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
        star: From `tabulated_star` or `blackbody_star`, for the same passbands.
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
    area = (radius / safe["r_star"] * (R_JUPITER / R_SUN)) ** 2
    reflected = (
        safe.get("geometric_albedo", 0) * (radius / safe.get("a", 1) * (R_JUPITER / AU)) ** 2
    )
    flux, stellar, area, reflected = jnp.broadcast_arrays(
        spectrum.photon_flux, stellar, area[..., None], reflected[..., None]
    )
    return area * flux / stellar + reflected


def emitted_temperature(spectrum: Spectrum) -> Float[Array, "..."]:
    """T_eff in K of a spectrum whose bins cover the thermal range once, as the default ones do."""
    widths = jnp.broadcast_to(2 * spectrum.half_width, spectrum.flux.shape)
    return fourth_root((spectrum.flux * widths).sum(-1) / STEFAN_BOLTZMANN)
