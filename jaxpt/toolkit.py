"""The internal parts of jaxpt that the `retrieval` package uses.

`retrieval` imports only from `jaxpt`, `jaxpt.constants` and this module. The names listed here are
not part of the public API, so a later release may change them.
"""

from jaxpt._cpu import as_one_kernel, core_count, on_cpu, quick_to_compile, worker_threads
from jaxpt.arrays.bounds import AnyArray, Bounds
from jaxpt.arrays.inputs import (
    Number,
    check_choice,
    check_count,
    checked,
    checked_pressure,
    checked_switch,
    common_shape,
    in_unit,
    refuse,
)
from jaxpt.arrays.parameters import BOUNDS, PARAMETERS, SECTIONS, VISIBLE_OFFSETS, declaration_of
from jaxpt.arrays.shipped import load_fit
from jaxpt.chemistry.equilibrium import C_TO_OS, GASES, METALLICITIES
from jaxpt.emission.circulation import Surface, Winds, Zones
from jaxpt.emission.eclipse import area_ratio
from jaxpt.emission.energy import effective_temperature
from jaxpt.emission.kepler import radiative_time
from jaxpt.emission.planck import FIRST_CONSTANT, SECOND_CONSTANT, planck_exponent, planck_slope
from jaxpt.emission.spectrograph import Spectrograph
from jaxpt.emission.spectrum import radiance
from jaxpt.emission.transfer import rays
from jaxpt.emission.transit import REFERENCE_PRESSURE, among, check_reference
from jaxpt.forward.arguments import MIXING_RATIO
from jaxpt.forward.column import CHEMISTRIES, ColumnModel, gases_of
from jaxpt.forward.interior import InteriorModel
from jaxpt.forward.layout import ECLIPSE, TRANSIT, Layout, distances_of
from jaxpt.forward.levels import Levels
from jaxpt.forward.opacities import (
    USUAL_ANGLES,
    USUAL_ENERGY_BANDS,
    USUAL_TERMS,
    broadband,
    named_opacity,
    required_broadband,
    usual_bins,
)
from jaxpt.forward.orbit import reflects_by_default, zones_of
from jaxpt.forward.planet import Forward, Phases, PlanetState
from jaxpt.forward.system import ORBIT, System, Values, check_names, is_among
from jaxpt.forward.views import BondAlbedo, Chord, Disc, Star
from jaxpt.interior.cooling import CoolingCurve
from jaxpt.interior.states import MASSES
from jaxpt.opacity import fitted
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import KEYS, CloudLayer, check_keys
from jaxpt.opacity.fitted import TERMS
from jaxpt.opacity.ktable import check_table, covered, quadrature, rebinned
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.molecular import MERGED_POWER, in_single_precision
from jaxpt.opacity.picket_fence import PicketFence
from jaxpt.profile import model_g
from jaxpt.profile.adiabat import COLD_GRADIENT, follow_adiabat
from jaxpt.profile.budget import semi_major_axis
from jaxpt.profile.convection import Convection
from jaxpt.profile.models import FREE_PROFILES, profile_model
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.radiative import ISOTROPIC
from jaxpt.profile.rosseland import OpacityFunction
from jaxpt.profile.temperature import MOST_REFINEMENT, ModelName

__all__ = [
    "AnyArray",
    "BOUNDS",
    "BondAlbedo",
    "Bounds",
    "CHEMISTRIES",
    "COLD_GRADIENT",
    "C_TO_OS",
    "Chord",
    "CloudLayer",
    "ColumnModel",
    "Convection",
    "CoolingCurve",
    "Disc",
    "ECLIPSE",
    "FIRST_CONSTANT",
    "FREE_PROFILES",
    "Forward",
    "GASES",
    "ISOTROPIC",
    "InteriorModel",
    "KEYS",
    "Layout",
    "Levels",
    "MASSES",
    "MERGED_POWER",
    "METALLICITIES",
    "MIXING_RATIO",
    "MOST_REFINEMENT",
    "Mixture",
    "ModelName",
    "Number",
    "ORBIT",
    "Opacity",
    "OpacityFunction",
    "PARAMETERS",
    "Phases",
    "PicketFence",
    "PlanetState",
    "ProfileInputs",
    "REFERENCE_PRESSURE",
    "SECOND_CONSTANT",
    "SECTIONS",
    "Spectrograph",
    "Star",
    "Surface",
    "System",
    "TERMS",
    "TRANSIT",
    "USUAL_ANGLES",
    "USUAL_TERMS",
    "VISIBLE_OFFSETS",
    "Values",
    "Winds",
    "Zones",
    "among",
    "area_ratio",
    "as_one_kernel",
    "broadband",
    "USUAL_ENERGY_BANDS",
    "check_choice",
    "check_count",
    "check_keys",
    "check_names",
    "check_reference",
    "check_table",
    "checked",
    "checked_pressure",
    "checked_switch",
    "common_shape",
    "core_count",
    "covered",
    "declaration_of",
    "distances_of",
    "effective_temperature",
    "fitted",
    "follow_adiabat",
    "gases_of",
    "in_single_precision",
    "in_unit",
    "is_among",
    "load_fit",
    "model_g",
    "named_opacity",
    "on_cpu",
    "planck_exponent",
    "planck_slope",
    "profile_model",
    "quadrature",
    "quick_to_compile",
    "radiance",
    "radiative_time",
    "rays",
    "rebinned",
    "reflects_by_default",
    "refuse",
    "required_broadband",
    "semi_major_axis",
    "usual_bins",
    "worker_threads",
    "zones_of",
]
