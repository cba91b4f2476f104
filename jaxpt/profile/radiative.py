"""The closed-form T(τ) of Parmentier & Guillot 2014 (A&A 562, A133), equation 76.

The published form divides by γp − 1, by v − k and by v, where v = γv/μ is a visible band's
attenuation rate and k is that of the thermal term. Each of the three reaches zero for real planets.
Here every logarithm of that form is written as the integral over angle that it came from, so the
three poles cancel analytically. `docs/model.md` has the algebra.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import exp, expm1, keeping_quotients, polynomial
from jaxpt.arrays.inputs import Number, checked, invalid_to_nan, replace_invalid
from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.planets import map_checked, planet_shape
from jaxpt.constants import ISOTROPIC
from jaxpt.profile.budget import combined_temperature, fourth_root
from jaxpt.profile.coefficients import Coefficients, checked_coefficients
from jaxpt.profile.planet import check_heated, replace_unheated

# These Gauss points are in the cube root of the angle's cosine, so that they crowd towards the
# integrand's poles, which lie just below zero.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(24)
_COSINES = ((_ROOTS + 1) / 2) ** 3
_WEIGHTS = 1.5 * _ROOT_WEIGHTS * ((_ROOTS + 1) / 2) ** 2 * _COSINES

_RESONANT = 0.01  # A band's term is summed as a series where |v − k| / k is below this.
_SERIES_TERMS = 5
_FAINTEST = 1e-17  # Below this rate, (1 − e^(−vτ)) / v equals τ to rounding at any real depth.


class Solution(Protocol):
    """A radiative-equilibrium solution F(τ) = (T / T_eff)⁴. It must be a JAX pytree."""

    def __call__(self, tau: Array) -> tuple[Array, Array]:
        """Return F and dF/dτ."""


class Band(NamedTuple):
    """The terms that one visible band adds to F(τ). `rate` is v = γv/μ."""

    rate: Array
    beam: Array  # multiplies e^(−vτ) in F
    absorbed: Array  # multiplies 1 − e^(−vτ) in F
    beam_slope: Array  # multiplies e^(−vτ) in dF/dτ


class ClosedForm(NamedTuple):
    """One planet's closed-form solution for F(τ) = (T / T_eff)⁴."""

    constant: Array
    slope: Array
    rate: Array
    thermal: tuple[Array, ...]  # the polynomial in kτ that multiplies e^(−kτ)
    bands: tuple[Band, ...]

    @keeping_quotients
    def __call__(self, tau: Array) -> tuple[Array, Array]:
        """Return F = (T / T_eff)⁴ and dF/dτ."""
        depth = self.rate * tau
        # Beyond kτ = 50 the product is negligible, and the polynomial alone could overflow.
        lines = exp(-depth) * polynomial(jnp.where(depth < 50, depth, 0), self.thermal)
        value = self.constant + self.slope * tau + lines
        slope = self.slope - self.rate * lines
        for band in self.bands:
            loss = expm1(-band.rate * tau)
            value += band.beam * (1 + loss) - band.absorbed * loss
            slope += band.beam_slope * (1 + loss)
        return value, slope


def thermal_bands(beta: Array, gamma_p: Array) -> tuple[Array, Array]:
    """Return γ1 and γ2, the opacities of the two thermal bands divided by κ_R."""
    excess = gamma_p - 1
    grey = excess <= 0
    # The root has a branch point at γp = 1. The temperature feels it only at order excess^(3/2).
    root = jnp.sqrt(jnp.where(grey, 1, excess * (excess + 4 * beta * (1 - beta))))
    rise = (excess + jnp.where(grey, 0, root)) / (2 * beta)
    return 1 + rise, (1 - beta) * (1 + rise) / (1 - beta + rise)


def sources(
    interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
) -> tuple[Array, Array]:
    """Return each band's attenuation rate v = γv/μ, and its fraction of T_eff⁴.

    The internal heat is treated as an extra first band that is never absorbed.
    """
    gamma_v = jnp.asarray(coefficients.gamma_v)
    shares = coefficients.beta_v
    shares = jnp.full_like(gamma_v, 1 / gamma_v.size) if shares is None else jnp.asarray(shares)
    rates = jnp.maximum(jnp.pad(gamma_v / mu, (1, 0)), _FAINTEST)
    return rates, jnp.concatenate([interior[None], stellar * shares])


def closed_form(
    interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
) -> ClosedForm:
    """Return one planet's solution, given the interior's and the star's fractions of T_eff⁴."""
    gamma_p = jnp.asarray(coefficients.gamma_p)
    gamma_1, gamma_2 = thermal_bands(jnp.asarray(coefficients.beta), gamma_p)
    excess, p = gamma_p - 1, gamma_1 * gamma_2
    s = p + gamma_p
    k = p * jnp.sqrt(3 / gamma_p)
    eta = excess * s / gamma_p

    v, flux = sources(interior, stellar, mu, coefficients)
    flux *= 0.75
    skin = flux * v / (3 * gamma_p)
    resonance = flux * (eta * s / gamma_p) * v / (v + k)

    # Bands are taken one by one, since a short axis of them would break up a batch's SIMD lanes.
    by_band = list(zip(v, flux, skin, resonance, strict=True))

    @keeping_quotients
    def add_angle(sums: tuple[Array, ...], angle: Array) -> tuple[tuple[Array, ...], None]:
        m, weight = angle

        def over(x: Array) -> Array:
            """Return weight / ((γ1 + x)(γ2 + x)), in a form that is exact in the grey limit."""
            return weight / ((p + x) * (1 + x) + excess * x)

        z = k * m
        over_z = over(z)
        m_k, psi_k, amplitude, constant = sums
        for v_i, flux_i, skin_i, resonance_i in by_band:
            y = v_i * m
            over_y, mixed, rise = over(y), resonance_i * (m / weight * over_z), s - 1 + y
            amplitude += over_y * (m * (v_i * skin_i - flux_i) - mixed * (p - y * z))
            constant += over_y * (
                skin_i * (p + y) + flux_i * m * rise + mixed * (p * (rise + z) + y * z)
            )
        return (m_k + z * over_z, psi_k + (p + z) * over_z, amplitude, constant), None

    angles = jnp.asarray(np.transpose([_COSINES, _WEIGHTS]), k.dtype)
    start: tuple[Array, ...] = (jnp.zeros_like(k),) * 4
    m_k, psi_k, amplitude, constant = jax.lax.scan(add_angle, start, angles)[0]
    amplitude = amplitude * eta / (1 - eta * m_k)
    constant = 2 * (constant + amplitude * psi_k)

    # Each band adds resonance · (e^(−kτ) − e^(−vτ)) / (v − k). Where v is close to k, this is
    # summed as a series to avoid cancellation.
    close = jnp.abs(v - k) < _RESONANT * k
    apart = jnp.where(close, 0, resonance / jnp.where(close, 1, v - k))
    near, gap = jnp.where(close, resonance, 0), jnp.where(close, 1 - v / k, 0)
    thermal, term = [amplitude + apart.sum()], near / k
    for power in range(1, _SERIES_TERMS + 1):
        thermal.append(term.sum())
        term *= gap * (1 / (power + 1))
    terms = (v, skin - apart, flux / v, flux + near - v * (skin - apart))
    bands = tuple(Band(*band) for band in zip(*terms, strict=True))
    return ClosedForm(constant, flux[0], k, tuple(thermal), bands[1:])


class Solver(Protocol):
    """A function that builds a `Solution` from the same arguments as `closed_form`."""

    def __call__(
        self, interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
    ) -> Solution:
        """Solve one planet."""


class _Heating(NamedTuple):
    t_int: Array
    t_mu: Array
    mu: Array
    coefficients: Coefficients


@jax.jit(static_argnums=0)
def _temperature(solver: Solver, tau: AnyArray, planets: _Heating) -> Array:
    depths, outside = replace_invalid({"tau": tau})

    def one(planet: _Heating, invalid: Array) -> Array:
        t_int, t_mu, mu, coefficients = planet
        t_int, invalid = replace_unheated(t_int, t_mu > 0, invalid)
        t_eff = combined_temperature(t_int, t_mu)
        solution = solver((t_int / t_eff) ** 4, (t_mu / t_eff) ** 4, mu, coefficients)
        value = jax.vmap(solution)(depths["tau"].ravel())[0].reshape(tau.shape)
        return invalid_to_nan(t_eff * fourth_root(value), invalid | outside)

    return map_checked(one, planets)


def temperature_against_depth(
    solver: Solver, tau: Number, t_int: Number, t_mu: Number, mu: Number, coefficients: Coefficients
) -> Array:
    """Check a user's input, and return the temperatures in K that `solver` gives at `tau`."""
    values = checked(t_int=t_int, t_mu=t_mu, mu=mu)
    planets = _Heating(**values, coefficients=checked_coefficients(coefficients))
    planet_shape(planets)
    check_heated(planets.t_int, planets.t_mu > 0, "t_mu = 0 K")
    return _temperature(solver, checked(tau=tau)["tau"], planets)


def radiative_temperature(
    tau: Number, *, t_int: Number, t_mu: Number, mu: Number = ISOTROPIC, coefficients: Coefficients
) -> Float[Array, "..."]:
    """Return the radiative-equilibrium temperature in K at given Rosseland optical depths.

    This is the picket-fence solution of Parmentier & Guillot 2014 (A&A 562, A133), equation 76.

    Args:
        tau: Optical depths, ≥ 0.
        t_int: Internal temperature in K, ≥ 0.
        t_mu: Temperature of the absorbed starlight in K, ≥ 0. At least one of `t_int` and `t_mu`
            must be positive.
        mu: Cosine of the star's zenith angle, above 0 and at most 1.
        coefficients: The opacity coefficients, with any number of visible bands.

    Returns:
        An array with the planets' axes first, and then those of `tau`.
    """
    return temperature_against_depth(closed_form, tau, t_int, t_mu, mu, coefficients)
