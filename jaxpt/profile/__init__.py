"""From a planet to its temperature: the energy budget, the coefficients, T(τ) and then T(P)."""
