"""The validation of jaxpt against other codes, real planets and simulations."""
