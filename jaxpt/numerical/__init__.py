"""Radiative–convective equilibrium with real opacities, to judge and recalibrate model D."""
