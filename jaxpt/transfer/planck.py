"""Blackbody flux, in forms whose gradients stay finite far into the Wien tail."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import exp, expm1, polynomial
from jaxpt.arrays.inputs import Number, checked, invalid_to_nan, replace_invalid
from jaxpt.arrays.smooth import product
from jaxpt.constants import FIRST_CONSTANT, SECOND_CONSTANT


def _planck(wavelength: Array, exponent: Array) -> Array:
    return FIRST_CONSTANT / wavelength**5 * exp(-exponent) / -expm1(-exponent)


def planck_flux(wavelength: Array, temperature: Array) -> Array:
    """Return πB in W/m²/µm, for wavelengths in µm and temperatures in K. Nothing is checked."""
    return _planck(wavelength, (SECOND_CONSTANT / wavelength) * (1 / temperature))


def planck_table(wavelength: Array, temperature: Array) -> Float[Array, "wavelengths temperatures"]:
    """Return `planck_flux` for every pair of a wavelength and a temperature.

    The exponent is a matrix product, so that its derivative needs no slow reduction.
    """
    exponent = product((SECOND_CONSTANT / wavelength)[:, None], (1 / temperature)[None])
    return _planck(wavelength[:, None], exponent)


def planck_exponent(wavelength: Array, flux: Array) -> Array:
    """Return hc/λkT of the blackbody that has this flux in W/m²/µm."""
    return jnp.logaddexp(0, jnp.log(FIRST_CONSTANT / wavelength**5) - jnp.log(flux))


def planck_slope(exponent: Array) -> Array:
    """Return d ln B / d ln T, given the exponent hc/λkT."""
    return exponent / -jnp.expm1(-exponent)


def blackbody_flux(wavelength: Number, temperature: Number) -> Float[Array, "..."]:
    """Return a blackbody's surface flux πB_λ(T) in W/m²/µm.

    The wavelength is in µm and the temperature in K. They broadcast against each other.
    """
    safe, invalid = replace_invalid(checked(wavelength=wavelength, temperature=temperature))
    return invalid_to_nan(planck_flux(safe["wavelength"], safe["temperature"]), invalid)


def share_beyond(x: Array) -> Array:
    """Return the fraction of σT⁴ emitted shortward of the wavelength where hc/λkT = x."""
    small = jnp.minimum(x, 1)
    series = [1 / 3, -1 / 8, 1 / 60, 0, -1 / 5040, 0, 1 / 272160, 0, -1 / 13305600]
    n = jnp.arange(1, 17, dtype=x.dtype).reshape(-1, *[1] * x.ndim)
    y = n * x[None]
    tail = (exp(-y) * polynomial(y, [6, 6, 3, 1]) / n**4).sum(0)
    scale = 15 / math.pi**4
    return jnp.where(x < 1, 1 - scale * small**3 * polynomial(small, series), scale * tail)


def planck_shares(edges: np.ndarray, temperature: Array) -> Array:
    """Return each band's fraction of σT⁴, by (level, band).

    The first and the last band also take all the flux that lies beyond them.
    """
    shorter = share_beyond((SECOND_CONSTANT / edges[1:, 0])[None] / temperature[:, None])
    return jnp.pad(shorter, [(0, 0), (0, 1)], constant_values=1) - jnp.pad(
        shorter, [(0, 0), (1, 0)]
    )
