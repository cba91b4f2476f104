"""Analytic coefficients from a numerical atmosphere: models A, B and C of Parmentier et al. 2015.

These functions fit with SciPy, so they take one planet at a time and do not work under `jax.jit`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, check_count, checked
from jaxpt.constants import ISOTROPIC
from jaxpt.numerical.media import Bands, Case, rosseland_weights
from jaxpt.numerical.profile import NumericalProfile
from jaxpt.opacity.depths import accumulated, layer_depths
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.solar import SolarOpacity
from jaxpt.profile.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.profile.coefficients import Coefficients
from jaxpt.profile.model_d import fitted_coefficients
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.radiative import radiative_temperature
from jaxpt.profile.rosseland import valencia2013

_FITTED_RANGE = (1e-4, 100.0)  # bar, as in the paper's comparison
_PULL = 2e-3  # the penalty on leaving the first guess: 1 dex costs as much as this error in ln T


class Calibration(NamedTuple):
    """An analytic profile that has been matched to a numerical one.

    Attributes:
        coefficients: The coefficients to pass to `radiative_temperature`, with `optical_depth`.
        optical_depth: The Rosseland optical depth of each level.
        temperature: The analytic temperature in K, with its gradient limited to the adiabat's.
        error: The root-mean-square difference in ln T from the numerical profile, from 1e-4 to 100
            bar.
    """

    coefficients: Coefficients
    optical_depth: np.ndarray
    temperature: np.ndarray
    error: float


class _Column(NamedTuple):
    pressure: np.ndarray
    temperature: np.ndarray
    tau: np.ndarray
    t_int: np.ndarray
    t_mu: np.ndarray
    mu: np.ndarray


def _column(
    pressure: Number, temperature: Number, tau: Number, t_int: Number, t_mu: Number, mu: Number
) -> _Column:
    values = checked(
        pressure=pressure, temperature=temperature, tau=tau, t_int=t_int, t_mu=t_mu, mu=mu
    )
    column = _Column(*map(np.asarray, values.values()))
    if (
        len({x.shape for x in column[:3]}) > 1
        or column.pressure.ndim != 1
        or any(x.ndim for x in column[3:])
    ):
        raise ValueError("calibration takes one planet, with a temperature for each pressure")
    if not (np.diff(column.pressure) > 0).all():
        raise ValueError("pressure must increase from level to level")
    if _compared(column).sum() < 6:
        raise ValueError("calibration needs at least 6 levels between 1e-4 and 100 bar")
    return column


def _compared(column: _Column) -> np.ndarray:
    return (column.pressure >= _FITTED_RANGE[0]) & (column.pressure <= _FITTED_RANGE[1])


@jax.jit
def _analytic(column: _Column, coefficients: Coefficients) -> Array:
    """Return the analytic temperatures, with each layer's gradient limited to the adiabat's."""
    t4 = (
        radiative_temperature(
            column.tau,
            t_int=column.t_int,
            t_mu=column.t_mu,
            mu=column.mu,
            coefficients=coefficients,
        )
        ** 4
    )

    def descend(temperature: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        radiative = jnp.maximum(temperature**4 + step[0], 1) ** 0.25
        return (jnp.minimum(radiative, follow_adiabat(temperature, step[1])),) * 2

    contraction = (column.pressure[:-1] / column.pressure[1:]) ** COLD_GRADIENT
    top = t4[0] ** 0.25
    return jnp.append(top, jax.lax.scan(descend, top, (jnp.diff(t4), contraction))[1])


def _judged(column: _Column, coefficients: Coefficients) -> Calibration:
    coefficients = jax.tree.map(np.asarray, coefficients)
    temperature = np.asarray(_analytic(column, coefficients))
    error = np.sqrt(np.mean(np.log(temperature / column.temperature)[_compared(column)] ** 2))
    return Calibration(coefficients, column.tau, temperature, float(error))


def _unpacked(x: Array) -> Coefficients:
    return Coefficients(10 ** x[:-2], jax.nn.sigmoid(x[-2]), 10 ** x[-1])


_misfit = jax.jit(lambda x, column: jnp.log(_analytic(column, _unpacked(x)) / column.temperature))
_misfit_slope = jax.jit(jax.jacfwd(_misfit))


def _fitted(column: _Column, starts: list[Coefficients], visible_too: bool) -> Calibration:
    """Fit ln T by least squares. A weak penalty keeps unconstrained values near `starts[0]`."""
    points = [
        np.hstack([np.log10(x.gamma_v), scipy.special.logit(x.beta), np.log10(x.gamma_p) + 1e-3])
        for x in starts
    ]
    anchor, compared = points[0], _compared(column)
    free = np.arange(anchor.size)[0 if visible_too else -2 :]
    weight = compared.sum() ** -0.5
    low, high = np.full(anchor.size, -9.0), np.full(anchor.size, 7.0)
    low[-1] = 0

    def whole(x: np.ndarray) -> np.ndarray:
        return np.append(anchor[: free[0]], x)

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.append(
            weight * np.asarray(_misfit(whole(x), column))[compared], _PULL * (x - anchor[free])
        )

    def slopes(x: np.ndarray) -> np.ndarray:
        slope = np.asarray(_misfit_slope(whole(x), column))[np.ix_(compared, free)]
        return np.vstack([weight * slope, _PULL * np.eye(free.size)])

    fits = [
        scipy.optimize.least_squares(
            residuals, np.clip(x, low, high)[free], slopes, (low[free], high[free]), max_nfev=100
        )
        for x in points
    ]
    best = whole(min(fits, key=lambda fit: fit.cost).x)
    best[:-2] = np.sort(best[:-2])[::-1]
    return _judged(column, _unpacked(jnp.asarray(best)))


def visible_bands(
    profile: NumericalProfile, *, bands: int = 3, mu: float = ISOTROPIC
) -> tuple[np.ndarray, float]:
    """Fit the γv of equally weighted bands to a numerical atmosphere's absorption of starlight.

    `profile` is the result of `numerical_profile` for one planet, `mu` is the cosine of the stellar
    angle that it was computed with, and `bands` is the number of visible bands.

    Returns:
        The visible-to-Rosseland opacity ratios γv in decreasing order, and the largest error in the
        fraction of the starlight that reaches a level.
    """
    check_count("bands", bands)
    tau, left = np.asarray(profile.optical_depth, float), np.asarray(profile.starlight, float)
    if tau.ndim != 1 or not np.isfinite(left).all() or not (np.diff(tau) > 0).all():
        raise ValueError(
            "the visible bands need one converged planet, on levels of increasing pressure"
        )
    if left[0] < 0.9 or left[-1] > 0.1:
        raise ValueError("the levels must span the depths at which the starlight is absorbed")

    def misfit(log_gamma: np.ndarray) -> np.ndarray:
        return np.exp(-np.outer(tau / mu, 10**log_gamma)).mean(1) - left

    halfway = np.interp((np.arange(bands) + 0.5) / bands, 1 - left, np.log10(tau))
    fit = scipy.optimize.least_squares(misfit, np.log10(mu * np.log(2)) - halfway)
    return np.sort(10**fit.x)[::-1], float(np.abs(fit.fun).max())


@jax.jit
def _thermal_bands(
    opacity: SolarOpacity | Mixture, pressure: Array, temperature: Array
) -> tuple[Array, Array]:
    unused: dict = dict.fromkeys((*ProfileInputs._fields[:5], "t_star"), temperature)
    any_planet = Case(ProfileInputs(**unused))
    medium, level = Bands(opacity), (pressure[None], temperature[None], any_planet)
    channels, weights = medium.channels(*level), rosseland_weights(medium, *level)
    rosseland = 1 / jnp.sum(weights / channels.thermal)
    beta = jnp.sum(channels.planck_share * (channels.thermal > rosseland))
    return jnp.clip(beta, 0.01, 0.99), jnp.maximum(
        jnp.sum(channels.planck_share * channels.thermal) / rosseland, 1
    )


def _numerical_column(
    pressure: Number, profile: NumericalProfile, t_int: Number, mu: float
) -> _Column:
    return _column(pressure, profile.temperature, profile.optical_depth, t_int, profile.t_mu, mu)


def model_b(
    pressure: Number,
    profile: NumericalProfile,
    *,
    t_int: Number,
    opacity: SolarOpacity | Mixture,
    bands: int = 3,
    mu: float = ISOTROPIC,
) -> Calibration:
    """Return model B, whose coefficients come from the opacities, with no fit to temperatures.

    The visible bands follow the absorbed starlight. At τ = 2/3, γp is the Planck mean over the
    Rosseland mean, and β is the fraction of the Planck function where κ is above the latter.

    Args:
        pressure: The increasing levels of the profile, in bar, from about 1e-7 to 1e3.
        profile: From `numerical_profile`, for one planet.
        t_int, opacity, mu: The values that the profile was computed with.
        bands: The number of visible bands.
    """
    column = _numerical_column(pressure, profile, t_int, mu)
    photosphere = (
        np.exp(np.interp(np.log(2 / 3), np.log(column.tau), np.log(x))) for x in column[:2]
    )
    gamma_v = visible_bands(profile, bands=bands, mu=mu)[0]
    return _judged(column, Coefficients(gamma_v, *_thermal_bands(opacity, *photosphere)))


def _model_d(column: _Column, tio: bool) -> Coefficients:
    return fitted_coefficients((column.t_int**4 + column.t_mu**4) ** 0.25, tio)


def model_c(
    pressure: Number,
    profile: NumericalProfile,
    *,
    t_int: Number,
    tio: bool = True,
    bands: int = 3,
    mu: float = ISOTROPIC,
) -> Calibration:
    """Return model C: model B's visible bands, with β and γp fitted to the temperatures.

    The fit starts from model D's coefficients, and `tio` selects which of its tables. The other
    arguments are those of `model_b`.
    """
    column = _numerical_column(pressure, profile, t_int, mu)
    start = _model_d(column, tio)._replace(gamma_v=visible_bands(profile, bands=bands, mu=mu)[0])
    return _fitted(column, [start, start._replace(beta=0.5, gamma_p=10.0)], visible_too=False)


def model_a(
    pressure: Number,
    temperature: Number,
    *,
    t_int: Number,
    t_mu: Number,
    gravity: Number | None = None,
    optical_depth: Number | None = None,
    tio: bool = True,
    mu: float = ISOTROPIC,
) -> Calibration:
    """Return model A, which has all five coefficients fitted to the temperatures of any code.

    The fit starts from model D's coefficients. Give either `gravity` or `optical_depth`.

    Args:
        pressure: Increasing levels in bar.
        temperature: The temperature in K at each level.
        t_int, t_mu, mu: As in `radiative_temperature`.
        gravity: The gravity in m/s². The optical depths are then computed with `valencia2013` along
            the profile.
        optical_depth: The code's own Rosseland optical depths.
        tio: Which of model D's tables to start from.
    """
    if (gravity is None) == (optical_depth is None):
        raise ValueError("give one of gravity and optical_depth")
    column = _column(
        pressure, temperature, pressure if optical_depth is None else optical_depth, t_int, t_mu, mu
    )
    if gravity is not None:
        kappa = valencia2013(column.pressure, column.temperature)
        layers = layer_depths(
            jnp.asarray(column.pressure), kappa, jnp.asarray(checked(gravity=gravity)["gravity"])
        )
        column = column._replace(tau=np.asarray(accumulated(layers)))
    start = _model_d(column, tio)
    others = [
        start._replace(gamma_v=np.asarray(start.gamma_v) * x, gamma_p=10.0) for x in (0.1, 10)
    ]
    return _fitted(column, [start, *others], visible_too=True)
