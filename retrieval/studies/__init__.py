"""The experiments of Parmentier et al. 2015, and simulation-based calibration."""
