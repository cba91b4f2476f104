"""Differentiable, non-grey temperature profiles of irradiated giant planets."""

from jaxpt.budget import EnergyBudget, energy_budget, equilibrium_temperature
from jaxpt.coefficients import Coefficients, Offsets, bond_albedo, fitted_coefficients
from jaxpt.profile import Profile, temperature_profile
from jaxpt.radiative import radiative_temperature
from jaxpt.rosseland import freedman2014, valencia2013
from jaxpt.status import Status, describe_status

__version__ = "0.1.0"

__all__ = [
    "Coefficients",
    "EnergyBudget",
    "Offsets",
    "Profile",
    "Status",
    "bond_albedo",
    "describe_status",
    "energy_budget",
    "equilibrium_temperature",
    "fitted_coefficients",
    "freedman2014",
    "radiative_temperature",
    "temperature_profile",
    "valencia2013",
]
