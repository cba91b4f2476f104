"""What the user states: the planet, its chemistry, the emission settings and the priors."""
