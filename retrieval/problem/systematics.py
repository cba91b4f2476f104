"""Systematic errors of the model, which leave no residual and so cannot be detected by a fit.

Each is degenerate with a parameter, and widens that parameter's interval. For a self-luminous
object the widths are the errors of jaxpt's fits to other codes' spectra (the study `dwarfs`). For a
cloudy planet the study `cloudy_methane` tests the width against the numerical model.
"Errors that no residual shows" in `docs/likelihood.md` has their sources.
"""

from collections.abc import Mapping

import numpyro.distributions as dist

from jaxpt.model import Settings
from retrieval.data.base import Observations
from retrieval.parameters import Parameter

# Each error has a prior standard deviation in dex, and the parameters whose intervals it widens.
ERRORS = {
    "gravity_error": (0.4, {"gravity", "mass"}),
    "metallicity_error": (0.2, {"metallicity"}),
    "t_int_error": (0.015, {"t_int"}),
}
# These are the rms errors of our fits to the cloudy Diamondback models.
_CLOUDY = {"gravity_error": 0.8, "metallicity_error": 0.5, "t_int_error": 0.05}
# These are the errors of the temperature at the quench point, in dex.
_UNDER_ABSORBER, _UNDER_SCATTERER = 0.03, 0.06


def systematics(
    wanted: bool | None,
    settings: Settings,
    starless: bool,
    given: Mapping[str, Parameter],
    sets: list[Observations],
) -> dict[str, Parameter]:
    """Return the priors of the systematic errors that apply, which are those of free parameters.

    `wanted` is the user's choice, if there is one.
    """
    found: dict[str, Parameter] = {}
    free = {name for name, x in given.items() if isinstance(x, dist.Distribution)}
    deep = settings.chemistry == "quenched" and "t_int" in free and not starless
    if deep and settings.cloudy and settings.cloud_heating and wanted is not False:
        width = _UNDER_SCATTERER if settings.layout.condensates else _UNDER_ABSORBER
        found["cloud_error"] = dist.Normal(0.0, width)
    has_model_error = any(x.term.kind == "flux" and x.term.model_error in free for x in sets)
    if wanted is None:
        wanted = starless and has_model_error and settings.opacity_name == "molecular"
    if not wanted:
        return found
    widths = {name: width for name, (width, affected) in ERRORS.items() if affected & free}
    # The luminosity is measured, but not how it divides between the temperature and the radius.
    if not (starless and "r_planet" in free):
        widths.pop("t_int_error", None)
    if settings.cloudy:
        widths = {name: _CLOUDY[name] for name in widths}
    return found | {name: dist.Normal(0.0, width) for name, width in widths.items()}
