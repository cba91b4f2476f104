"""Radiative–convective equilibrium with correlated-k opacities, to judge and recalibrate model D."""
