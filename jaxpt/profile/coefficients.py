"""The coefficients of the picket-fence opacity model, and offsets that adjust them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, as_float, checked, is_traced, optional, refuse
from jaxpt.arrays.parameters import BOUNDS

_LN10 = math.log(10)


class Coefficients(NamedTuple):
    """The opacity coefficients of a picket-fence atmosphere.

    The picket-fence model has two thermal bands, one opaque and one more transparent, and one or
    more visible bands that absorb the starlight. Every γ is an opacity divided by the Rosseland
    mean κ_R.

    Attributes:
        gamma_v: Opacity ratio γv of each visible band, > 0. The last axis runs over the bands.
        beta: Fraction β of the thermal spectrum that the opaque band covers, between 0 and 1.
        gamma_p: Ratio γp of the Planck to the Rosseland mean opacity, ≥ 1.
        beta_v: Fraction of the starlight in each visible band, summing to 1. If None, the
            fractions are equal.
    """

    gamma_v: Number
    beta: Number
    gamma_p: Number
    beta_v: Number | None = None


class Offsets(NamedTuple):
    """Additive corrections to the `Coefficients` and to the Rosseland mean opacity.

    Attributes:
        log10_gamma_v: Added to log10 γv. It is a scalar for all visible bands, or an array whose
            last axis runs over them. For one value per planet, pass shape (planets, 1).
        log10_gamma_p: Added to log10 γp. If γp then falls below 1, it is set to 1.
        logit_beta: Added to ln(β / (1 − β)).
        log10_kappa: Added to log10 κ_R, which scales the opacity of every band.
    """

    log10_gamma_v: Number = 0.0
    log10_gamma_p: Number = 0.0
    logit_beta: Number = 0.0
    log10_kappa: Number = 0.0


def shifted(gamma_v: Array, beta: Array, gamma_p: Array, offsets: Offsets) -> Coefficients:
    """Apply the offsets to one planet's coefficients, then floor γp at 1."""
    odds = beta * jnp.exp(as_float(offsets.logit_beta))
    gamma_p = gamma_p * jnp.exp(_LN10 * as_float(offsets.log10_gamma_p))
    return Coefficients(
        gamma_v=gamma_v * jnp.exp(_LN10 * as_float(offsets.log10_gamma_v)),
        beta=odds / (1 - beta + odds),
        # This avoids jnp.maximum, which halves the derivative at exactly 1.
        gamma_p=jnp.where(gamma_p >= 1, gamma_p, 1),
    )


def checked_coefficients(coefficients: Coefficients, model: str = "D") -> Coefficients:
    """Return a user's coefficients as arrays. Raise if they are invalid, or do not apply."""
    if model != "D":
        raise ValueError(
            f"model = {model!r} sets the coefficients, so it cannot take any. "
            'Leave out `coefficients`, or use model="D"'
        )
    if not isinstance(coefficients, Coefficients):
        raise ValueError(f"coefficients = {coefficients!r} must be a jaxpt.Coefficients")
    gamma_v, beta, gamma_p, beta_v = coefficients
    values = checked(gamma_v=gamma_v, beta=beta, gamma_p=gamma_p) | optional(beta_v=beta_v)
    values |= {k: x.reshape(x.shape or (1,)) for k, x in values.items() if BOUNDS[k].axes}
    bands = values["gamma_v"].shape[-1]
    if bands == 0:
        raise ValueError("gamma_v is empty: give at least one visible band")
    if (shares := values.get("beta_v")) is not None:
        if shares.shape[-1] != bands:
            raise ValueError(f"beta_v has {shares.shape[-1]} bands, but gamma_v has {bands}")
        if not is_traced(shares):
            total = np.asarray(shares.sum(-1))
            refuse("sum of beta_v", total, abs(total - 1) < 1e-5, "", "1")
    return Coefficients(**values)


def checked_offsets(offsets: Offsets, bands: int) -> Offsets:
    """Return a user's offsets as arrays. Raise unless they are valid for `bands` visible bands."""
    if not isinstance(offsets, Offsets):
        raise ValueError(f"offsets = {offsets!r} must be a jaxpt.Offsets")
    visible, *others = checked(**offsets._asdict()).values()
    if visible.shape[-1:] not in ((), (1,), (bands,)):
        raise ValueError(
            f"log10_gamma_v has shape {visible.shape}, but its last axis must run over the "
            f"{bands} visible bands. For one value per planet, use shape (planets, 1)"
        )
    return Offsets(visible.reshape(visible.shape or (1,)), *others)
