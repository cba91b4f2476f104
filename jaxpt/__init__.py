"""Differentiable, non-grey temperature profiles of irradiated giant planets."""

from jaxpt.budget import EnergyBudget, energy_budget, equilibrium_temperature
from jaxpt.coefficients import Coefficients, Offsets, bond_albedo, fitted_coefficients
from jaxpt.comparison import chandrasekhar_temperature, eddington_temperature, guillot_temperature
from jaxpt.emission.eclipse import (
    blackbody_star,
    eclipse_depth,
    emitted_temperature,
    tabulated_star,
)
from jaxpt.emission.opacity import picket_fence
from jaxpt.emission.passbands import Passband, bins
from jaxpt.emission.planck import blackbody_flux
from jaxpt.emission.solar import solar_opacity
from jaxpt.emission.spectrum import Spectrum, emission_spectrum
from jaxpt.emission.tables import CollisionTable, KTable, table_opacity
from jaxpt.exact import exact_temperature
from jaxpt.interior import Inversion, internal_temperature
from jaxpt.numerical.calibration import Calibration, model_a, model_b, model_c, visible_bands
from jaxpt.numerical.profile import NumericalProfile, numerical_profile
from jaxpt.profile import Profile, temperature_profile
from jaxpt.radiative import radiative_temperature
from jaxpt.rosseland import freedman2014, valencia2013
from jaxpt.sharding import shard_planets
from jaxpt.status import Status, describe_status

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "Coefficients",
    "CollisionTable",
    "EnergyBudget",
    "Inversion",
    "KTable",
    "NumericalProfile",
    "Offsets",
    "Passband",
    "Profile",
    "Spectrum",
    "Status",
    "bins",
    "blackbody_flux",
    "blackbody_star",
    "bond_albedo",
    "chandrasekhar_temperature",
    "describe_status",
    "eclipse_depth",
    "eddington_temperature",
    "emission_spectrum",
    "emitted_temperature",
    "energy_budget",
    "equilibrium_temperature",
    "exact_temperature",
    "fitted_coefficients",
    "freedman2014",
    "guillot_temperature",
    "internal_temperature",
    "model_a",
    "model_b",
    "model_c",
    "numerical_profile",
    "picket_fence",
    "radiative_temperature",
    "shard_planets",
    "solar_opacity",
    "table_opacity",
    "tabulated_star",
    "temperature_profile",
    "valencia2013",
    "visible_bands",
]
