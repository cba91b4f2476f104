"""Systematic errors of the model that bias the parameters of a self-luminous object.

They leave no residual, so a fit cannot detect them. Each is degenerate with its parameter, so its
posterior equals its prior and it only widens that parameter's interval. The widths are the errors
of jaxpt's fits to other codes' spectra (the study `dwarfs`). Against Elf Owl and ScCHIMERA they are
0.4 dex in gravity and 0.2 dex in metallicity. In T_int the width is 0.015 dex for a clear dwarf,
and 0.05 dex with a cloud, from Diamondback. See "Dwarfs" in `docs/calibration.md`.
"""

from collections.abc import Mapping

import numpyro.distributions as dist

from jaxpt.toolkit import KEYS, checked_switch
from retrieval.data.base import Observations
from retrieval.problem.emission import Emission
from retrieval.problem.parameters import Parameter

# Each error has a prior standard deviation in dex, and the parameters whose intervals it widens.
ERRORS = {
    "gravity_error": (0.4, {"gravity", "mass"}),
    "metallicity_error": (0.2, {"metallicity"}),
    "t_int_error": (0.015, {"t_int"}),
}
_CLOUDY_T_INT = 0.05  # dex: the rms error in T_int of our fits to the cloudy Diamondback models


def systematics(
    emission: Emission, starless: bool, given: Mapping[str, Parameter], sets: list[Observations]
) -> dict[str, Parameter]:
    """Return the priors of the systematic errors that apply, which are those of free parameters."""
    free = {name for name, x in given.items() if isinstance(x, dist.Distribution)}
    has_model_error = any(x.term.kind == "flux" and x.term.model_error in free for x in sets)
    usual = starless and has_model_error and emission.label == "molecular"
    wanted = usual if emission.systematics is None else emission.systematics
    if not checked_switch("emission: systematics", wanted):
        return {}
    widths = {name: width for name, (width, affected) in ERRORS.items() if affected & free}
    # The luminosity is measured, but not how it divides between the temperature and the radius.
    if not (starless and "r_planet" in free):
        widths.pop("t_int_error", None)
    elif "t_int_error" in widths and given.keys() & {*KEYS}:
        widths["t_int_error"] = _CLOUDY_T_INT
    return {name: dist.Normal(0.0, width) for name, width in widths.items()}
