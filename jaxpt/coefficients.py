"""Model D's fits: band coefficients and albedo (Parmentier et al. 2015, tables 1, 2 and A.1)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxpt._blend import join_pieces
from jaxpt._inputs import Number, as_float, checked, checked_switch, invalid_to_nan, replace_invalid


class Coefficients(NamedTuple):
    """The opacity structure of a picket-fence atmosphere. Every γ is a ratio to κ_R.

    Attributes:
        gamma_v: Strength of each visible band, > 0. The last axis runs over the bands.
        beta: Spectral share of the opaque thermal band, between 0 and 1.
        gamma_p: Ratio of the Planck to the Rosseland mean opacity, ≥ 1.
        beta_v: Share of the starlight in each visible band, summing to 1. None: equal shares.
    """

    gamma_v: Number
    beta: Number
    gamma_p: Number
    beta_v: Number | None = None


class Offsets(NamedTuple):
    """Additive departures from the coefficients and the Rosseland opacity.

    Attributes:
        log10_gamma_v: A scalar for all visible bands, or an array whose last axis runs over
            them. For one value a planet, pass shape (planets, 1).
        log10_gamma_p: Added before γp is floored at 1.
        logit_beta: Added to ln(β / (1 − β)).
        log10_kappa: Scales κ_R, and with it the opacity of every band.
    """

    log10_gamma_v: Number = 0.0
    log10_gamma_p: Number = 0.0
    logit_beta: Number = 0.0
    log10_kappa: Number = 0.0


_LN10 = math.log(10)
_EDGES = (200.0, 300.0, 600.0, 1400.0, 2000.0)
_HOTTEST = 4000.0  # extrapolated further, β would reach zero near 6450 K
_BLEND = 1.03

# Polynomials in X = log10 T_eff, lowest power first, one row for each range between the edges.
_COOL_GAMMA_V = (
    ((-5.51, 2.48), (1.23, -0.45), (8.65, -3.45), (-12.96, 4.33)),
    ((-7.37, 2.53), (13.99, -6.75), (-15.18, 5.02), (-10.41, 3.31)),
    ((-3.03, -0.2), (-13.87, 4.51), (-11.95, 3.74), (-6.97, 1.94)),
)
_HOT_GAMMA_V = {
    True: (
        ((-23.75, 7.76), (12.65, -3.27)),
        ((-19.95, 6.34), (13.56, -3.81)),
        ((-3.65, 0.89), (-6.02, 1.61)),
    ),
    False: (
        ((-1.68, 0.75), (10.37, -2.91)),
        ((6.96, -2.21), (-2.4, 0.62)),
        ((0.02, -0.28), (-16.54, 4.74)),
    ),
}


def _fit(t_eff: Array, tio: bool) -> tuple[Array, Array, Array]:
    """Return log10 γv, β and log10 γp, the last not yet floored."""
    x = jnp.log10(jnp.minimum(t_eff, _HOTTEST))

    def joined(x: Array, edges: tuple[float, ...], pieces: list[Array]) -> Array:
        return join_pieces(x, np.log10(edges).tolist(), pieces, math.log10(_BLEND))

    log_gamma_v = jnp.stack(
        [
            joined(x, _EDGES, [a + b * x for a, b in cool + hot])
            for cool, hot in zip(_COOL_GAMMA_V, _HOT_GAMMA_V[tio], strict=True)
        ],
        axis=-1,
    )
    beta = jnp.full_like(x, 0.84)
    log_gamma_p = -19.38 + x * (13.92 - 2.36 * x)
    if tio:
        return log_gamma_v, joined(x, (2000.0,), [beta, 6.21 - 1.63 * x]), log_gamma_p
    return (
        log_gamma_v,
        joined(x, (1400.0,), [beta, 3.0 - 0.69 * x]),
        joined(x, (1400.0,), [log_gamma_p, -134.42 + x * (82.25 - 12.45 * x)]),
    )


def shifted(gamma_v: Array, beta: Array, gamma_p: Array, offsets: Offsets) -> Coefficients:
    """Apply the offsets to one planet's coefficients, then floor γp at 1."""
    odds = beta * jnp.exp(offsets.logit_beta)
    gamma_p = gamma_p * jnp.exp(_LN10 * as_float(offsets.log10_gamma_p))
    return Coefficients(
        gamma_v=gamma_v * jnp.exp(_LN10 * as_float(offsets.log10_gamma_v)),
        beta=odds / (1 - beta + odds),
        # Not jnp.maximum, which halves the derivative at exactly 1.
        gamma_p=jnp.where(gamma_p >= 1, gamma_p, 1),
    )


def coefficient_fit(t_eff: Array, tio: bool, offsets: Offsets) -> Coefficients:
    """Model D's coefficients with offsets, for input that is already checked."""
    log_gamma_v, beta, log_gamma_p = _fit(t_eff, tio)
    return shifted(jnp.exp(_LN10 * log_gamma_v), beta, jnp.exp(_LN10 * log_gamma_p), offsets)


def albedo_fit(t_eff0: Array, gravity: Array) -> Array:
    """The albedo table, for input that is already checked."""
    x, log_gravity = jnp.log10(t_eff0), jnp.log(gravity)
    u, w = jnp.exp(0.07 * log_gravity), jnp.exp(0.135 * log_gravity)
    pieces = [
        -0.335 * u,
        -0.335 * u + w * (2.149 - 0.896 * x),
        -0.335 * u - 0.428 * w,
        16.947 - 3.174 * u - 4.051 * w + x * (-5.472 + 0.917 * u + 1.17 * w),
    ]
    edges = np.log10([250.0, 750.0, 1250.0]).tolist()
    return jnp.exp(_LN10 * join_pieces(x, edges, pieces, math.log10(_BLEND)))


def fitted_coefficients(t_eff: Number, tio: bool = True) -> Coefficients:
    """Model D's coefficients for a solar-composition atmosphere.

    They equal the paper's tables, except within 3% of an edge between two temperature ranges,
    where the neighbours are blended, and above 4000 K, where they stay constant.

    Args:
        t_eff: Effective temperature in K, > 0. Calibrated from 100 to 3000 K.
        tio: Whether TiO and VO are present.
    """
    values = checked(t_eff=t_eff)
    safe, invalid = replace_invalid(values)
    coefficients = coefficient_fit(safe["t_eff"], checked_switch("tio", tio), Offsets())
    return jax.tree.map(lambda value: invalid_to_nan(value, invalid), coefficients)


def bond_albedo(t_eff0: Number, *, gravity: Number) -> Float[Array, "..."]:
    """The paper's fit to the Bond albedo of a clear, solar-composition atmosphere.

    Args:
        t_eff0: Effective temperature at zero albedo in K, > 0. Calibrated from 100 to 3000 K.
        gravity: In m/s², > 0. Calibrated from 2.5 to 250.
    """
    safe, invalid = replace_invalid(checked(t_eff0=t_eff0, gravity=gravity))
    return invalid_to_nan(albedo_fit(safe["t_eff0"], safe["gravity"]), invalid)
