"""Measure how well each named set of offset priors covers other codes' profiles."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxpt
from retrieval.problem.sections import OFFSET_WIDTHS
from retrieval.studies.output import Study
from tools.studies.references import references


def run(study: Study, data: Path) -> None:
    """Write priors.csv, with the percentage of levels inside the 90% band, and its half width."""
    unit = np.random.default_rng(0).normal(size=(2000, 6))
    rows: dict[str, dict[str, float]] = {}
    for case in references(data):
        for name, (visible, *others) in OFFSET_WIDTHS.items():
            offsets = jaxpt.Offsets(unit[:, :3] * visible, *(others * unit[:, 3:]).T)
            low, high = np.quantile(case.model_d(offsets), [0.05, 0.95], axis=0)
            inside = (low <= case.temperature) & (case.temperature <= high)
            row = rows.setdefault(case.name, {})
            row[f"{name}_covered_percent"] = 100 * inside.mean()
            row[f"{name}_half_width_percent"] = 100 * np.mean((high - low) / (high + low))
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    study.table("priors", table)
