"""What many lines do to a profile, and two thermal bands cannot.

Two bands give a step in temperature and an isothermal top. Real opacities have a spread of
strengths, which round that step off and cool the top without end.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpt._cpu import exp

TERMS = 8
_MIDDLE = 0.01  # the optical depth about which the series has most detail
_DEEPEST = 100.0  # below this one, radiation diffuses and the Rosseland mean is all that matters


def blanketing(series: Float[Array, " terms"], optical_depth: Array) -> Array:
    """The factor on the temperature. Its log is a Chebyshev series in a function of τ^¼."""
    root = jnp.sqrt(jnp.sqrt(optical_depth * (1 / _MIDDLE) + 1e-12))
    x = (root - 1) / (root + 1)
    following = after = jnp.zeros_like(x)
    for term in reversed(jnp.unstack(series)):  # Clenshaw's recurrence
        following, after = term + 2 * x * following - after, following
    return exp((following - x * after) / (1 + optical_depth * (1 / _DEEPEST)))
