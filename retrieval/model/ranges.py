"""How far each parameter of a fit can go before its model ends, for the report."""

import math

from jaxpt.chemistry.equilibrium import C_TO_OS, METALLICITIES
from jaxpt.profile import model_g
from retrieval.forward.column import CHEMISTRIES
from retrieval.model.likelihood import Model
from retrieval.problem.parameters import bounds_of

Range = tuple[float, float, str]
"""The two ends, and whose they are. Nothing can lie beyond those of "physics"."""


def model_ranges(model: Model) -> dict[str, Range]:
    """Of the free parameters that have any."""
    column = model.forward.column
    ranges: dict[str, Range] = {
        name: (bounds.low, bounds.high, "physics")
        for name in model.names
        if math.isfinite((bounds := bounds_of(name)).low)
    }
    for prefix in ("", "night_"):
        radius = bounds_of("log10_particle_radius")
        ranges[f"{prefix}log10_particle_radius"] = (radius.low, radius.high, "the cloud table")
    if column.chemistry in CHEMISTRIES:
        ranges["metallicity"] = (*METALLICITIES, "the chemistry")
        ranges["c_to_o"] = (*C_TO_OS, "the chemistry")
    if column.choices.model == "G":
        limits = (column.calibration or model_g.built_in()).limits.tolist()
        ranges |= {
            x: (low, high, "model G")
            for x, (low, high) in zip(model_g.LIMITED, limits, strict=False)
        }
        del ranges["t_eq"]  # its limits are on the irradiation, which the status watches
    else:
        ranges["gravity"] = (2.5, 250.0, "the paper")
    return {name: ranges[name] for name in model.names if name in ranges}
