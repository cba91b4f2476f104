"""Section 4 of Parmentier et al. 2015: the error of switching to an adiabat.

The analytic profile does not let the layers above the adiabat respond to convection.
"""

import numpy as np
import pandas as pd
from jaxtyping import Array

import jaxpt
from jaxpt.constants import ISOTROPIC
from jaxpt.model import PAPER_ADIABAT
from retrieval.studies.closure import picket_fence_bands
from retrieval.studies.output import Study

PRESSURE = np.geomspace(1e-6, 300, 400)
_T_INT, _GRAVITY = 500.0, 25.0


def _rosseland(pressure: Array, temperature: Array, metallicity: Array) -> Array:
    """Return an opacity that depends only on pressure, as in the paper, like a hot Jupiter's."""
    return 3e-4 * pressure**0.25 + 1e-4 * pressure


def switching_error(ratio: float, t_irr: float, scale: float) -> dict[str, float]:
    """Return the errors of the analytic profile joined to an adiabat, against true equilibrium."""
    bands, t_mu = picket_fence_bands(ratio, 0.83, 0.25), t_irr * ISOTROPIC**0.25
    truth = jaxpt.numerical_profile(
        PRESSURE,
        t_eq=t_mu,
        t_int=_T_INT,
        gravity=_GRAVITY,
        opacity=bands,
        rosseland=_rosseland,
        adiabat_scale=scale,
    )
    radiative = np.asarray(
        jaxpt.radiative_temperature(
            truth.optical_depth, t_int=_T_INT, t_mu=t_mu, coefficients=bands
        )
    )
    contraction = (PRESSURE[:-1] / PRESSURE[1:]) ** (scale * PAPER_ADIABAT.cold_gradient)
    stable = radiative[1:] < PAPER_ADIABAT.follow(radiative[:-1], contraction)  # type: ignore[arg-type]  # NumPy arrays serve too
    top = np.flatnonzero(np.append(True, stable))[-1]  # the top of the deepest convective zone
    adiabat = PAPER_ADIABAT.follow(
        radiative[top], (PRESSURE[top] / PRESSURE[top:]) ** (scale * PAPER_ADIABAT.cold_gradient)
    )
    error = np.append(radiative[:top], adiabat) / np.asarray(truth.temperature) - 1
    boundary = float(truth.optical_depth[top]) if top < PRESSURE.size - 1 else np.inf
    return {
        "tau_at_boundary": boundary,
        "largest_percent": 100 * np.abs(error).max(),
        "deepest_percent": 100 * error[-1],
    }


def run(study: Study) -> None:
    """Write convection.csv."""
    cases = {"grey": (1, 0), "non-grey": (100, 0), "non-grey, irradiated": (100, 1288)}
    scales = (0.1, 1) if study.quick else (0.05, 0.1, 0.25, 0.5, 1, 2)
    rows = {
        (name, scale): switching_error(*case, scale)
        for name, case in cases.items()
        for scale in scales
    }
    study.table("convection", pd.DataFrame(rows).T.rename_axis(["atmosphere", "adiabat_scale"]))
