"""Adiabats whose gradient falls in a straight line with temperature."""

from typing import NamedTuple

from jaxtyping import Array


class Adiabat(NamedTuple):
    """∇ad = cold_gradient (1 − T / asymptote)."""

    cold_gradient: Array | float
    asymptote: Array | float

    def gradient(self, temperature: Array) -> Array:
        """∇ad."""
        return self.cold_gradient - temperature * (self.cold_gradient / self.asymptote)

    def follow(self, temperature: Array, contraction: Array) -> Array:
        """T at P on the adiabat through (P0, T), where contraction = (P0/P)^cold_gradient."""
        return temperature / (contraction + (1 - contraction) * (1 / self.asymptote) * temperature)


COLD_GRADIENT = 0.32
PAPER = Adiabat(COLD_GRADIENT, 9600.0)
"""That of Parmentier et al. 2015, a fit to the equation of state of Saumon et al. 1995."""
follow_adiabat = PAPER.follow
