"""Older analytic atmospheres, with which Parmentier et al. 2015 compare their model."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt.arrays.inputs import Number, check_count, checked, is_traced
from jaxpt.constants import ISOTROPIC
from jaxpt.profile.coefficients import Coefficients
from jaxpt.profile.exact import Ordinates, solve_ordinates
from jaxpt.profile.radiative import Band, ClosedForm, sources, temperature_against_depth

_GREY = Coefficients(gamma_v=1.0, beta=0.5, gamma_p=1.0)


@dataclasses.dataclass(frozen=True)
class Guillot:
    """The semi-grey solution of Guillot 2010 (A&A 520, A27), equation 27."""

    f_h: float = 0.5

    def __call__(
        self, interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
    ) -> ClosedForm:
        """Solve one planet. Only the visible bands of the coefficients are used."""
        v, flux = sources(interior, stellar, mu, coefficients)
        flux *= 0.75
        terms = (v, flux * v / 3, flux / v, flux * (1 - v * v / 3))
        bands = tuple(Band(*band) for band in zip(*terms, strict=True))
        zero = jnp.zeros_like(mu)
        return ClosedForm(flux.sum() / (3 * self.f_h), flux[0], zero, (zero, zero), bands[1:])


def guillot_visible_ratio(t_mu: Array, mu: Array) -> Array:
    """Return model F's opacity ratio γv = 0.6 √(T_irr / 2000 K), where μ T_irr⁴ = T_mu⁴.

    This is the ratio of Guillot 2010's κv = 6e-3 √(T_irr / 2000 K) cm²/g to κth = 1e-2 cm²/g.
    """
    return 0.6 * jnp.sqrt(jnp.where(t_mu > 0, t_mu, 2000) * mu**-0.25 / 2000)


def guillot_temperature(
    tau: Number,
    *,
    t_int: Number,
    t_mu: Number,
    mu: Number = ISOTROPIC,
    gamma_v: Number,
    f_h: float = 0.5,
) -> Float[Array, "..."]:
    """Return the semi-grey temperature T(τ) in K of Guillot 2010 (A&A 520, A27), equation 27.

    The arguments that are not listed, and the shape of the result, are as in
    `radiative_temperature`.

    Args:
        gamma_v: Ratio of the visible to the thermal opacity, > 0, with one value for each planet.
        f_h: Ratio of flux to mean intensity at the top, usually 1/2 or 1/√3. It must be
            static under `jax.jit`.
    """
    if is_traced(f_h) or not 0 < f_h <= 1:
        raise ValueError(f"f_h = {f_h} must be above 0 and at most 1, and static under jax.jit")
    bands = _GREY._replace(gamma_v=checked(gamma_v=gamma_v)["gamma_v"][..., None])
    return temperature_against_depth(Guillot(float(f_h)), tau, t_int, t_mu, mu, bands)


def eddington_temperature(tau: Number, *, t_eff: Number) -> Float[Array, "..."]:
    """Return the temperature in K of Eddington's grey atmosphere, T⁴ = ¾ T_eff⁴ (τ + ⅔).

    `tau` is the optical depth, ≥ 0, and `t_eff` is the effective temperature in K. The temperature
    equals T_eff at τ = ⅔.
    """
    return guillot_temperature(tau, t_int=checked(t_eff=t_eff)["t_eff"], t_mu=0, gamma_v=1)


@dataclasses.dataclass(frozen=True)
class _Chandrasekhar:
    order: int

    def __call__(
        self, interior: Array, stellar: Array, mu: Array, coefficients: Coefficients
    ) -> Ordinates:
        cosines, weights = (
            x[self.order :] for x in np.polynomial.legendre.leggauss(2 * self.order)
        )
        poles, shares = (jnp.asarray(x, mu.dtype) for x in (1 / cosines, weights))
        beams = sources(interior, stellar, mu, coefficients)
        return solve_ordinates(poles, shares, jnp.ones_like(mu), *beams)


def chandrasekhar_temperature(tau: Number, *, t_eff: Number, order: int) -> Float[Array, "..."]:
    """Return the temperature in K of a grey, unirradiated atmosphere, after Chandrasekhar 1960.

    `tau` is the optical depth, ≥ 0, and `t_eff` is the effective temperature in K. `order` is the
    number of Gauss angles in a hemisphere. As it grows, the result tends to Hopf's exact solution.
    """
    check_count("order", order)
    t_int = checked(t_eff=t_eff)["t_eff"]
    return temperature_against_depth(_Chandrasekhar(order), tau, t_int, 0, 1, _GREY)
