"""From parameter values to an atmosphere, and the light that leaves it."""
