"""A planet's heavy elements: the envelope's mass fraction, and the expected mass of the core."""

import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, as_float
from jaxpt.constants import EARTHS_PER_JUPITER

_SOLAR = 0.0142  # the protosolar share of heavy elements by mass (Asplund et al. 2009)
# From `tools/fit_heavy_elements.py`: M_Earth, the scatter of ln M_Z at 1 M_Jup, and the power of
# the mass by which that grows. The fit finds that the first does not grow with the mass.
_TYPICAL, _SCATTER, _GROWTH = 19.9, 1.12, 0.192
MOST_CORE = 0.98  # of the planet's mass


def envelope_heavy_fraction(metallicity: Number) -> Array:
    """Return the heavy-element mass fraction Z of a gas with this [M/H], in dex.

    Z / (1 − Z) is 10^[M/H] times its protosolar value, for which Z = 0.0142 (Asplund et al. 2009).
    """
    ratio = _SOLAR / (1 - _SOLAR) * 10 ** as_float(metallicity)
    return ratio / (1 + ratio)


def heavy_mass(mass: Array, core_mass: Array, heavy_fraction: Array) -> Array:
    """Return the heavy elements of the core and the envelope together, in M_Earth."""
    return core_mass + heavy_fraction * (mass * EARTHS_PER_JUPITER - core_mass)


def expected_core_mass(quantile: Number, *, mass: Number, heavy_fraction: Number) -> Array:
    """Return the core's mass in M_Earth at a quantile of the prior on heavy elements.

    That prior is fitted with this interior to giants from 0.06 to 13 M_Jup that are too cool to be
    inflated. Their heavy elements are log-normal about 19.9 M_Earth, with a standard deviation of
    1.12 (M / M_Jup)^0.192 in the logarithm. The core holds those that are not in the envelope. The
    distribution is truncated to what is possible: from no core, to one that has 98% of the mass.
    With a solar envelope its median is then 22 M_Earth at 1 M_Jup, and 112 M_Earth at 10 M_Jup.

    Args:
        quantile: The quantile of that distribution, from 0 to 1.
        mass: The planet's mass in M_Jup.
        heavy_fraction: The envelope's heavy-element mass fraction, from 0 to below 1.
    """
    share, mass, quantile = as_float(heavy_fraction), as_float(mass), as_float(quantile)
    whole, scatter = mass * EARTHS_PER_JUPITER, _SCATTER * mass**_GROWTH
    least, most = (heavy_mass(mass, x * whole, share + 1e-9) for x in (0.0, MOST_CORE))
    # Working with the upper tail's probability keeps precision when the envelope alone holds far
    # more heavy elements than is typical.
    above_least, above_most = (ndtr(jnp.log(_TYPICAL / x) / scatter) for x in (least, most))
    above = ((1 - quantile) * above_least + quantile * above_most).clip(1e-30, 1 - 1e-7)
    total = _TYPICAL * jnp.exp(-scatter * ndtri(above))
    return ((total - least) / (1 - share)).clip(0, MOST_CORE * whole)
