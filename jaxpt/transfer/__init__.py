"""Radiative transfer: the emission, transit and reflection spectra of a temperature profile."""
