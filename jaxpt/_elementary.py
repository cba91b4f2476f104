"""Logarithm and arctangent as plain arithmetic.

On a CPU, XLA evaluates `arctan` and the float64 `log` one element at a time through the C
library, which stops the whole surrounding kernel from being vectorised. These versions are
accurate to a few units in the last place, and keep the solver's inner loop in SIMD registers.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Horner's rule, lowest power first, unrolled so that it fuses with its neighbours."""
    value = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        value = value * x + coefficient
    return value


_ONE_OVER_ROOT_TWO = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(10)]


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of a positive, finite number. Anything else gives NaN."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ONE_OVER_ROOT_TWO) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    z = (mantissa - 1) / (mantissa + 1)
    value = exponent.astype(x.dtype) * math.log(2) + z * polynomial(z * z, _ATANH_SERIES)
    return jnp.where((x > 0) & (x < jnp.inf), value, jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)

_ARCTAN_SERIES = [(-1) ** n / (2 * n + 1) for n in range(11)]


@jax.custom_jvp
def arctan(x: Array) -> Array:
    """The arctangent of a finite number."""
    size = jnp.abs(x)
    # Turn by the nearest multiple of π/8, which leaves an angle below π/16 for the series.
    cosine, sine, angle = jnp.ones_like(x), jnp.zeros_like(x), jnp.zeros_like(x)
    for turn in np.arange(1, 5) * math.pi / 8:
        past = size > math.tan(turn - math.pi / 16)
        cosine = jnp.where(past, math.cos(turn), cosine)
        sine = jnp.where(past, math.sin(turn), sine)
        angle = jnp.where(past, float(turn), angle)
    z = (size * cosine - sine) / (cosine + size * sine)
    terms = _ARCTAN_SERIES if x.dtype == jnp.float64 else _ARCTAN_SERIES[:5]
    return jnp.copysign(angle + z * polynomial(z * z, terms), x)


arctan.defjvps(lambda tangent, _, x: tangent / (1 + x * x))
