"""The picket-fence atmosphere solved by discrete ordinates, without the Eddington closure.

A ray at cosine μj in band i is attenuated at the rate x = γi/μj. The solution is a sum of
exponentials in τ, with one rate z between each pair of neighbouring x. Their amplitudes follow from
Chandrasekhar's H-function, v H(v) = Π(v + x) / Π(v + z), so there is no linear system to solve.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._cpu import exp, polynomial
from jaxpt.arrays.inputs import Number
from jaxpt.constants import ISOTROPIC
from jaxpt.profile.coefficients import Coefficients
from jaxpt.profile.radiative import sources, temperature_against_depth, thermal_bands


def _ordinates(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosines μ and the weights of a Gauss quadrature in √μ.

    The points crowd towards the horizon, where the energy of a strongly absorbed beam is
    re-emitted.
    """
    roots, weights = np.polynomial.legendre.leggauss(order)
    return ((roots + 1) / 2) ** 2, weights * (roots + 1) / 2


# The two bands get different angles, so that their rates stay apart when they are grey.
_OPAQUE, _CLEAR = _ordinates(10), _ordinates(9)


class Ordinates(NamedTuple):
    """One planet's discrete-ordinate solution for F(τ) = (T / T_eff)⁴."""

    rates: Array  # These are the rates z, with 0 first.
    residues: Array  # These are the residues of H at −z.
    beam_rates: Array  # These are the rates v, with the interior's first.
    amplitudes: Array

    def __call__(self, tau: Array) -> tuple[Array, Array]:
        """Return F = (T / T_eff)⁴ and dF/dτ."""
        z, v = self.rates[:, None], self.beam_rates[None]
        diffuse, beam = exp(-z * tau), exp(-v * tau)
        gap = v - z
        close = jnp.abs(gap * tau) < 0.02
        series = polynomial(jnp.where(close, gap * tau, 0), [1, -1 / 2, 1 / 6, -1 / 24, 1 / 120])
        reciprocal = 1 / jnp.where(jnp.abs(gap) < 1e-15, 1, gap)
        difference = jnp.where(close, diffuse * tau * series, (diffuse - beam) * reciprocal)
        # The two forms are equal, but the one with the slower rate avoids cancellation.
        slope = jnp.where(gap > 0, beam - z * difference, diffuse - v * difference)
        weights = self.residues[:, None] * self.amplitudes[None]
        direct = self.amplitudes * beam[0]
        return (
            direct.sum() + (weights * difference).sum(),
            (weights * slope).sum() - (self.beam_rates * direct).sum(),
        )


def solve_ordinates(
    poles: Array, shares: Array, gamma_p: Array, beam_rates: Array, fluxes: Array
) -> Ordinates:
    """Return the solution for rays whose attenuation rates are `poles`.

    `shares` holds each ray's fraction of the absorption, and sums to 1.
    """
    order = jnp.argsort(poles)
    x, shares = poles[order], shares[order]
    above = np.arange(x.size)[None] > np.arange(x.size - 1)[:, None]
    low, high, squares = x[:-1, None] ** 2, x[1:, None] ** 2, x[None] ** 2
    gap = jnp.maximum(high - low, jnp.finfo(x.dtype).eps * high)

    def distances(place: Array) -> tuple[Array, Array]:
        """Return z² and x²/z² − 1.

        A root can lie very close to a pole, so each distance is measured from the nearer pole.
        """
        past, short = (gap * jax.nn.sigmoid(sign * place[:, None]) for sign in (1, -1))
        apart = jnp.where(above, squares - high + short, squares - low - past)
        return (low + past)[:, 0], apart * jnp.exp(-jnp.log(low + past))

    def dispersion(place: Array) -> Array:
        return (shares[None] / distances(place)[1]).sum(1)

    def halve(step: Array, place: Array) -> Array:
        return place - jnp.sign(dispersion(place)) * reach * 0.5 ** (step + 1).astype(x.dtype)

    reach = 50.0 if x.dtype == jnp.float64 else 18.0
    place = jax.lax.stop_gradient(jax.lax.fori_loop(0, 24, halve, jnp.zeros_like(x[1:])))
    # Two Newton steps refine the root, and carry its first and second derivatives.
    for _ in range(2):
        value, slope = jax.jvp(dispersion, (place,), (jnp.ones_like(place),))
        place = jnp.where(jnp.abs(place) < reach - 0.1, place - value / slope, place)
    squared, distance = distances(place)
    z = jnp.sqrt(squared)

    def scaled_h(v: Array) -> Array:
        ratios = (v[:, None] + x[None, 1:]) / (v[:, None] + z[None])
        return (v + x[0]) * jnp.exp(jnp.log(ratios).sum(1))

    closeness = jnp.log((shares[None] * (1 / distance) ** 2).sum(1))
    residues = squared * jnp.exp(-closeness) / (2 * scaled_h(z))
    return Ordinates(
        jnp.pad(z, (1, 0)),
        jnp.concatenate([scaled_h(jnp.zeros_like(x[:1])), residues]),
        beam_rates,
        fluxes * scaled_h(beam_rates) / (4 * gamma_p),
    )


def exact_form(interior: Array, stellar: Array, mu: Array, coefficients: Coefficients) -> Ordinates:
    """Return one planet's solution, given the interior's and the star's fractions of T_eff⁴."""
    beta, gamma_p = jnp.asarray(coefficients.beta), jnp.asarray(coefficients.gamma_p)
    bands = list(
        zip(thermal_bands(beta, gamma_p), (beta, 1 - beta), (_OPAQUE, _CLEAR), strict=True)
    )
    poles = jnp.concatenate([gamma / rule[0].astype(beta.dtype) for gamma, _, rule in bands])
    shares = jnp.concatenate(
        [gamma * part * rule[1].astype(beta.dtype) for gamma, part, rule in bands]
    )
    beams = sources(interior, stellar, mu, coefficients)
    return solve_ordinates(poles, shares / gamma_p, gamma_p, *beams)


def exact_temperature(
    tau: Number, *, t_int: Number, t_mu: Number, mu: Number = ISOTROPIC, coefficients: Coefficients
) -> Float[Array, "..."]:
    """Return the radiative-equilibrium temperature T(τ) in K, without the Eddington closure.

    The picket-fence atmosphere is solved by discrete ordinates. The arguments and the shape of the
    result are as in `radiative_temperature`.
    """
    return temperature_against_depth(exact_form, tau, t_int, t_mu, mu, coefficients)
