"""Differentiable, non-grey temperature profiles of irradiated giant planets."""

from jaxpt.arrays.sharding import shard_planets
from jaxpt.chemistry.equilibrium import equilibrium_abundances
from jaxpt.chemistry.gases import Abundances
from jaxpt.chemistry.quenching import quenched_abundances
from jaxpt.interior.composition import envelope_heavy_fraction, expected_core_mass
from jaxpt.interior.planets import Structure, Track, cooling_track, structure
from jaxpt.model.atmosphere import Atmosphere, atmosphere
from jaxpt.model.levels import pressure_levels
from jaxpt.model.phase_curve import PhaseCurve, phase_curve
from jaxpt.numerical.calibration import Calibration, model_a, model_b, model_c, visible_bands
from jaxpt.numerical.profile import NumericalProfile, numerical_profile
from jaxpt.opacity.cloud import CloudOptions
from jaxpt.opacity.condensates import Condensate, condensate
from jaxpt.opacity.ktable import CollisionTable, KTable
from jaxpt.opacity.molecular import molecular_opacity
from jaxpt.opacity.picket_fence import picket_fence
from jaxpt.opacity.solar import solar_opacity
from jaxpt.opacity.tables import table_opacity
from jaxpt.profile.budget import EnergyBudget, energy_budget, equilibrium_temperature
from jaxpt.profile.coefficients import Coefficients, Offsets
from jaxpt.profile.comparison import (
    chandrasekhar_temperature,
    eddington_temperature,
    guillot_temperature,
)
from jaxpt.profile.exact import exact_temperature
from jaxpt.profile.free import (
    guillot_profile,
    isothermal_profile,
    knots_profile,
    madhusudhan_seager_profile,
)
from jaxpt.profile.inversion import Inversion, internal_temperature
from jaxpt.profile.model_d import bond_albedo, fitted_coefficients
from jaxpt.profile.model_g import ModelG
from jaxpt.profile.models import ParmentierProfile, ProfileModel
from jaxpt.profile.planet import surface_gravity
from jaxpt.profile.radiative import radiative_temperature
from jaxpt.profile.rosseland import freedman2014, valencia2013
from jaxpt.profile.temperature import Profile, temperature_profile
from jaxpt.status import Status, describe_status
from jaxpt.transfer.eclipse import eclipse_depth, emitted_temperature
from jaxpt.transfer.emission import Spectrum, emission_spectrum
from jaxpt.transfer.kepler import OrbitPosition, orbit_position, tidal_elongation, tidal_quality
from jaxpt.transfer.passbands import Passband, bins
from jaxpt.transfer.planck import blackbody_flux
from jaxpt.transfer.reflection import Reflection, reflected_share, reflection_spectrum
from jaxpt.transfer.stars import blackbody_star, model_star, tabulated_star
from jaxpt.transfer.transit import Transit, transit_spectrum

__version__ = "0.5.0"

__all__ = [
    "Abundances",
    "Atmosphere",
    "Calibration",
    "CloudOptions",
    "Coefficients",
    "CollisionTable",
    "Condensate",
    "EnergyBudget",
    "Inversion",
    "KTable",
    "ModelG",
    "NumericalProfile",
    "Offsets",
    "ParmentierProfile",
    "Passband",
    "PhaseCurve",
    "Profile",
    "ProfileModel",
    "Reflection",
    "Spectrum",
    "Status",
    "Structure",
    "Track",
    "Transit",
    "atmosphere",
    "bins",
    "blackbody_flux",
    "blackbody_star",
    "bond_albedo",
    "chandrasekhar_temperature",
    "condensate",
    "cooling_track",
    "describe_status",
    "eclipse_depth",
    "eddington_temperature",
    "emission_spectrum",
    "emitted_temperature",
    "energy_budget",
    "envelope_heavy_fraction",
    "equilibrium_abundances",
    "equilibrium_temperature",
    "exact_temperature",
    "expected_core_mass",
    "fitted_coefficients",
    "freedman2014",
    "guillot_profile",
    "guillot_temperature",
    "internal_temperature",
    "isothermal_profile",
    "knots_profile",
    "madhusudhan_seager_profile",
    "model_a",
    "model_b",
    "model_c",
    "model_star",
    "molecular_opacity",
    "OrbitPosition",
    "orbit_position",
    "tidal_elongation",
    "tidal_quality",
    "numerical_profile",
    "phase_curve",
    "picket_fence",
    "pressure_levels",
    "quenched_abundances",
    "radiative_temperature",
    "reflected_share",
    "reflection_spectrum",
    "shard_planets",
    "solar_opacity",
    "structure",
    "surface_gravity",
    "table_opacity",
    "tabulated_star",
    "temperature_profile",
    "transit_spectrum",
    "valencia2013",
    "visible_bands",
]
