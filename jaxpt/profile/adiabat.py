"""Adiabats whose gradient decreases linearly with temperature."""

from typing import NamedTuple

from jaxtyping import Array


class Adiabat(NamedTuple):
    """An adiabat with the gradient ∇ad = cold_gradient (1 − T / asymptote), for T in K."""

    cold_gradient: Array | float
    asymptote: Array | float

    def gradient(self, temperature: Array) -> Array:
        """Return the adiabatic gradient ∇ad = d ln T / d ln P at a temperature in K."""
        return self.cold_gradient - temperature * (self.cold_gradient / self.asymptote)

    def follow(self, temperature: Array, contraction: Array) -> Array:
        """Return the temperature in K at pressure P on the adiabat through (P0, `temperature`).

        The two pressures enter through contraction = (P0/P)^cold_gradient.
        """
        return temperature / (contraction + (1 - contraction) * (1 / self.asymptote) * temperature)


COLD_GRADIENT = 0.32
PAPER_ADIABAT = Adiabat(COLD_GRADIENT, 9600.0)
"""The adiabat of Parmentier et al. 2015, fitted to the equation of state of Saumon et al. 1995."""
follow_adiabat = PAPER_ADIABAT.follow
