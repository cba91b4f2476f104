"""Compare model D and the numerical model with other codes, and model D with the solar system."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxpt
from retrieval.studies.output import Study, zone_errors
from tools.studies.references import PRESSURE, T_INT, Reference, references

# Each row has T_eq (K), T_int (K), gravity (m/s²) and the Bond albedo, and then the temperature at
# 1 bar (K) in the paper and as observed.
SOLAR_SYSTEM = {
    "Jupiter": (122, 99, 24.8, 0.343, 163, 165),
    "Saturn": (90, 77, 10.4, 0.342, 131, 135),
    "Uranus": (63.6, 29.4, 8.9, 0.30, 85, 76),
    "Neptune": (50.8, 52.6, 11.15, 0.29, 77, 72),
}


def numerical_match(case: Reference) -> jaxpt.NumericalProfile:
    """Return the numerical profile of a reference planet, matching any known absorbed starlight."""
    planet: dict = {"t_int": T_INT, "gravity": case.gravity, "t_star": case.t_star, "tio": case.tio}
    profile = jaxpt.numerical_profile(PRESSURE, t_eq=case.t_eq, **planet)
    if case.albedo is None:
        return profile
    return jaxpt.numerical_profile(PRESSURE, t_eq=case.t_eq**2 / profile.t_mu, **planet)


def run(study: Study, data: Path) -> None:
    """Write solar_system.csv and other_codes.csv, whose errors are in per cent."""
    cases = references(data)[:: 6 if study.quick else 1]
    t_eq, t_int, gravity, albedo, paper, observed = np.transpose(list(SOLAR_SYSTEM.values()))
    ours = jaxpt.temperature_profile(
        [1.0], t_eq=t_eq, t_int=t_int, gravity=gravity, albedo=albedo, convection="paper"
    )
    columns = {
        "jaxpt_K": np.round(np.asarray(ours.temperature[:, 0]), 1),
        "paper_K": paper,
        "observed_K": observed,
    }
    study.table("solar_system", pd.DataFrame(columns, list(SOLAR_SYSTEM)).astype(str))

    rows = {}
    for case in cases:
        models = {"D": case.model_d(), "numerical": numerical_match(case).temperature}
        rows[case.name] = {
            f"{name}_{zone}_percent": error
            for name, temperature in models.items()
            for zone, error in zone_errors(PRESSURE, temperature, case.temperature).items()
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean(skipna=False)
    study.table("other_codes", table)
