"""The closed form T(τ): equation 76 of Parmentier & Guillot 2014 (A&A 562, A133).

As published, it divides by γp − 1, by v − k and by v, each of which reaches zero for real
planets. Here every logarithm of that form is written as the integral over angle that it came
from, and the three poles cancel before anything is computed. `docs/model.md` has the algebra.
"""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._elementary import polynomial
from jaxpt._inputs import AnyArray, Number, checked, invalid_to_nan, replace_invalid
from jaxpt._planets import checked_coefficients, map_planets, planet_shape
from jaxpt.budget import check_heated, combined_temperature, fourth_root
from jaxpt.coefficients import Coefficients

ISOTROPIC = 3**-0.5

# Gauss points in the cube root of the angle's cosine, crowded towards the poles just below zero.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(24)
_COSINES = ((_ROOTS + 1) / 2) ** 3
_WEIGHTS = 1.5 * _ROOT_WEIGHTS * ((_ROOTS + 1) / 2) ** 2 * _COSINES

_SERIES_RANGE = 0.05
_DECAY_SERIES = [(-1) ** n / math.factorial(n + 1) for n in range(7)]


class Solution(Protocol):
    """A radiative equilibrium: maps τ to F = (T / T_eff)⁴ and dF/dτ. It must be a pytree."""

    def __call__(self, tau: Array) -> tuple[Array, Array]:
        """Return F and dF/dτ."""


def decay_difference(tau: Array, gap: Array, first: Array | float, second: Array) -> Array:
    """(first − second) / gap, where second = first · e^(−gap τ). Exact at gap = 0 too."""
    x = gap * tau
    close = jnp.abs(x) < _SERIES_RANGE
    series = first * tau * polynomial(jnp.where(close, x, 0), _DECAY_SERIES)
    # A gap this small counts as close at any real depth. The reciprocal does not depend on τ.
    reciprocal = 1 / jnp.where(jnp.abs(gap) < 1e-15, 1, gap)
    return jnp.where(close, series, (first - second) * reciprocal)


class _Band(NamedTuple):
    rate: Array
    flux: Array
    skin: Array
    resonance: Array


class ClosedForm(NamedTuple):
    """The terms of one planet's F(τ)."""

    constant: Array
    slope: Array
    amplitude: Array
    rate: Array
    bands: tuple[_Band, ...]

    def __call__(self, tau: Array) -> tuple[Array, Array]:
        """Return F = (T / T_eff)⁴ and dF/dτ."""
        k = self.rate
        thermal = jnp.exp(-k * tau)
        value = self.constant + self.slope * tau
        lines = self.amplitude * thermal
        slope = self.slope
        for v, flux, skin, resonance in self.bands:
            beam = jnp.exp(-v * tau)
            lines += resonance * decay_difference(tau, v - k, thermal, beam)
            value += skin * beam + flux * decay_difference(tau, v, 1.0, beam)
            slope += (flux + resonance - v * skin) * beam
        return value + lines, slope - k * lines


def thermal_bands(beta: Array, gamma_p: Array) -> tuple[Array, Array]:
    """γ1 and γ2, the opacities of the two thermal bands as ratios to κ_R."""
    excess = gamma_p - 1
    grey = excess <= 0
    # The root has a branch point at γp = 1. The temperature feels it only at order excess^(3/2).
    root = jnp.sqrt(jnp.where(grey, 1, excess * (excess + 4 * beta * (1 - beta))))
    rise = (excess + jnp.where(grey, 0, root)) / (2 * beta)
    return 1 + rise, (1 - beta) * (1 + rise) / (1 - beta + rise)


def band_shares(coefficients: Coefficients) -> Array:
    """βv for one planet, with the default of equal shares filled in."""
    if coefficients.beta_v is not None:
        return jnp.asarray(coefficients.beta_v)
    gamma_v = jnp.asarray(coefficients.gamma_v)
    return jnp.full_like(gamma_v, 1 / gamma_v.size)


def closed_form(interior: Array, stellar: Array, mu: Array, coefficients: Coefficients) -> ClosedForm:
    """The solution for one planet, given the shares of T_eff⁴ from the interior and the star."""
    gamma_p = jnp.asarray(coefficients.gamma_p)
    gamma_1, gamma_2 = thermal_bands(jnp.asarray(coefficients.beta), gamma_p)
    excess, p = gamma_p - 1, gamma_1 * gamma_2
    s = p + gamma_p
    k = p * jnp.sqrt(3 / gamma_p)
    eta = excess * s / gamma_p

    # The interior's term is that of a visible band which is never absorbed.
    v = jnp.concatenate([jnp.zeros_like(k)[None], jnp.asarray(coefficients.gamma_v) / mu])
    flux = 0.75 * jnp.concatenate([interior[None], stellar * band_shares(coefficients)])
    skin = v / (3 * gamma_p)
    resonance = eta * s / gamma_p * v / (v + k)

    # Axes: (angle, band). 1/Π(y), with Π = (γ1 + y)(γ2 + y) written so that grey is exact.
    m, weights = (jnp.asarray(x[:, None], k.dtype) for x in (_COSINES, _WEIGHTS))
    y, z = v[None] * m, k * m
    over_y, over_z = (1 / ((p + x) * (1 + x) + excess * x) for x in (y, z))
    mixed = resonance[None] * m * over_z

    def integral(values: Array) -> Array:
        return (weights * values).sum(0)

    amplitude = integral(over_y * (m * (v * skin - 1)[None] - mixed * (p - y * z)))
    amplitude *= eta / (1 - eta * integral(z * over_z))
    constant = 2 * amplitude * integral((p + z) * over_z) + 2 * integral(
        over_y * (skin[None] * (p + y) + m * (s - 1 + y) + mixed * (p * (s - 1 + y + z) + y * z))
    )
    skin, resonance = flux * skin, flux * resonance
    bands = tuple(_Band(v[i], flux[i], skin[i], resonance[i]) for i in range(1, v.size))
    return ClosedForm(jnp.sum(flux * constant), flux[0], jnp.sum(flux * amplitude), k, bands)


class Solver(Protocol):
    """Anything that builds a `Solution` the way `closed_form` does."""

    def __call__(
        self, interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
    ) -> Solution:
        """Solve one planet."""


@jax.jit(static_argnums=0)
def _temperature(solver: Solver, tau: AnyArray, values: dict[str, AnyArray]) -> Array:
    depths, outside = replace_invalid({"tau": tau})

    def one(planet: dict[str, Array], invalid: Array) -> Array:
        t_int, t_mu = planet["t_int"], planet["t_mu"]
        t_eff = combined_temperature(t_int, t_mu)
        coefficients = Coefficients(*(planet.get(name) for name in Coefficients._fields))  # type: ignore[arg-type]
        solution = solver((t_int / t_eff) ** 4, (t_mu / t_eff) ** 4, planet["mu"], coefficients)
        value = jax.vmap(solution)(depths["tau"].ravel())[0].reshape(tau.shape)
        return invalid_to_nan(t_eff * fourth_root(value), invalid | outside)

    return map_planets(one, values)


def temperature_against_depth(
    solver: Solver, tau: Number, t_int: Number, t_mu: Number, mu: Number, coefficients: Coefficients
) -> Array:
    """Check a user's input, and evaluate `solver` on it."""
    values = checked(t_int=t_int, t_mu=t_mu, mu=mu) | checked_coefficients(coefficients)
    planet_shape(values)
    check_heated(values)
    return _temperature(solver, checked(tau=tau)["tau"], values)


def radiative_temperature(
    tau: Number, *, t_int: Number, t_mu: Number, mu: Number = ISOTROPIC, coefficients: Coefficients
) -> Float[Array, "..."]:
    """Temperature in K against Rosseland optical depth, in radiative equilibrium.

    Args:
        tau: Optical depths, ≥ 0.
        t_int: Internal temperature in K, ≥ 0.
        t_mu: Temperature of the absorbed starlight in K, ≥ 0. One of the two must be positive.
        mu: Cosine of the star's zenith angle, above 0 and at most 1.
        coefficients: The bands, with any number of visible ones.

    Returns:
        An array with the planets' axes first, and then those of `tau`.
    """
    return temperature_against_depth(closed_form, tau, t_int, t_mu, mu, coefficients)
