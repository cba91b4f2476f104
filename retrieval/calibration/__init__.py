"""Calibrate model G against grids of numerical profiles."""
