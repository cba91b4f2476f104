"""The forward model that scripts, fits, batches and the command share: `Settings`, then `Forward`.

Parameters give atmospheric columns. A view, such as the disc in emission or a chord in transit,
turns those columns into the quantities that are compared with data.

`retrieval` may use the names listed here. They are not part of the public API.
"""

from jaxpt.chemistry.mixing import gases_of
from jaxpt.model.derived import (
    Detail,
    derived_quantities,
    probed_quantities,
    shown_gases,
    temperature_map,
    vertical_curves,
)
from jaxpt.model.forward import Forward, Phases, PlanetState
from jaxpt.model.interior import InteriorModel
from jaxpt.model.layout import Patch
from jaxpt.model.opacities import OPACITIES, usual_bins
from jaxpt.model.settings import OPTIONS, Settings
from jaxpt.model.system import ORBIT, REFLECTED
from jaxpt.opacity.ktable import quadrature
from jaxpt.profile.adiabat import PAPER_ADIABAT
from jaxpt.profile.budget import semi_major_axis
from jaxpt.profile.models import FREE_PROFILES, profile_model
from jaxpt.transfer.eclipse import area_ratio
from jaxpt.transfer.stars import share_of_light

__all__ = [
    "Detail",
    "FREE_PROFILES",
    "Forward",
    "InteriorModel",
    "OPACITIES",
    "OPTIONS",
    "ORBIT",
    "PAPER_ADIABAT",
    "Phases",
    "PlanetState",
    "REFLECTED",
    "Patch",
    "Settings",
    "area_ratio",
    "derived_quantities",
    "probed_quantities",
    "gases_of",
    "profile_model",
    "quadrature",
    "semi_major_axis",
    "share_of_light",
    "shown_gases",
    "temperature_map",
    "usual_bins",
    "vertical_curves",
]
