"""How well each named set of offset priors covers other codes' profiles."""

import numpy as np
import pandas as pd

import jaxpt
from retrieval.parameters import OFFSET_WIDTHS
from retrieval.studies.output import Study
from retrieval.studies.references import PRESSURE, T_INT, references


def run(study: Study) -> None:
    """Write priors.csv: the share of levels inside the 90% band, and its half width."""
    unit = np.random.default_rng(0).normal(size=(2000, 6))
    rows: dict[str, dict[str, float]] = {}
    for case in references(study.data_folder()):
        for name, (visible, *others) in OFFSET_WIDTHS.items():
            offsets = jaxpt.Offsets(unit[:, :3] * visible, *(others * unit[:, 3:]).T)
            profiles = jaxpt.temperature_profile(
                PRESSURE,
                t_eq=case.t_eq,
                t_int=T_INT,
                gravity=case.gravity,
                albedo=case.albedo,
                tio=case.tio,
                offsets=offsets,
            )
            low, high = np.quantile(np.asarray(profiles.temperature), [0.05, 0.95], axis=0)
            rows.setdefault(case.name, {}).update(
                {
                    f"{name}_covered_percent": 100
                    * np.mean((low <= case.temperature) & (case.temperature <= high)),
                    f"{name}_half_width_percent": 100 * np.mean((high - low) / (high + low)),
                }
            )
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    study.table("priors", table)
