"""The adiabat of Parmentier et al. 2015, a fit to the equation of state of Saumon et al. 1995."""

from jaxtyping import Array

COLD_GRADIENT = 0.32
_ASYMPTOTE = 9600.0


def adiabatic_gradient(temperature: Array) -> Array:
    """∇ad = 0.32 − T / 30000 K."""
    return COLD_GRADIENT - temperature * (COLD_GRADIENT / _ASYMPTOTE)


def follow_adiabat(temperature: Array, contraction: Array) -> Array:
    """The temperature at P on the adiabat through (P0, T), where contraction = (P/P0)^−0.32."""
    return temperature / (contraction + (1 - contraction) * (1 / _ASYMPTOTE) * temperature)
