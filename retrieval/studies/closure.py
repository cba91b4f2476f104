"""Section 3 of Parmentier et al. 2015: the temperature error of the Eddington closure."""

import numpy as np
import pandas as pd

import jaxpt
from jaxpt.constants import ISOTROPIC
from retrieval.plots.style import new_figure, tidy
from retrieval.studies.output import Study

TAU = np.geomspace(1e-7, 1e4, 221)


def picket_fence_bands(ratio: float, beta: float, gamma_v: float) -> jaxpt.Coefficients:
    """Return the picket-fence coefficients for a ratio κ1/κ2 of the two thermal opacities."""
    return jaxpt.Coefficients(gamma_v, beta, 1 + beta * (1 - beta) * (ratio - 1) ** 2 / ratio)


def closure_errors() -> dict[str, np.ndarray]:
    """Return T / T_exact − 1 in per cent at each depth in `TAU`, for each of the paper's tests."""
    planet = {"t_int": 500.0, "t_mu": 1288 * ISOTROPIC**0.25}
    cases = {"grey": (planet | {"t_mu": 0.0}, picket_fence_bands(1, 0.86, 1))}
    cases |= {
        f"semi-grey, γv = {x:g}": (planet, picket_fence_bands(1, 0.86, x)) for x in (0.25, 10)
    }
    cases |= {f"κ1/κ2 = {x:g}": (planet, picket_fence_bands(x, 0.86, 0.25)) for x in (10, 1e3, 1e5)}
    errors = {}
    for name, (temperatures, bands) in cases.items():
        exact = jaxpt.exact_temperature(TAU, coefficients=bands, **temperatures)
        errors[name] = jaxpt.radiative_temperature(TAU, coefficients=bands, **temperatures) / exact
        for f_h in (0.5, ISOTROPIC) if name.startswith("semi") else ():
            guillot = jaxpt.guillot_temperature(TAU, gamma_v=bands.gamma_v, f_h=f_h, **temperatures)  # type: ignore[arg-type]  # mixed keywords
            errors[f"{name}, Guillot with fH = {f_h:.3g}"] = guillot / exact
        if name == "grey":
            errors["grey, Chandrasekhar's first order"] = (
                jaxpt.chandrasekhar_temperature(TAU, t_eff=500, order=1) / exact
            )
    return {name: 100 * (np.asarray(ratio) - 1) for name, ratio in errors.items()}


def run(study: Study) -> None:
    """Write closure.csv and closure.png."""
    errors = pd.DataFrame(closure_errors(), TAU)
    columns = {
        "largest_percent": errors.abs().max(),
        "largest_below_tau_0.1_percent": errors[TAU > 0.1].abs().max(),
    }
    study.table("closure", pd.DataFrame(columns))
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    for name in (x for x in errors if "Guillot" not in str(x)):
        axes.semilogx(TAU, errors[name], label=name)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    tidy(axes, "Rosseland optical depth", "Error in temperature (%)")
    study.figure("closure", figure)
