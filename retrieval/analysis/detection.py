"""The evidence for a gas or a cloud."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from retrieval.errors import InputError
from retrieval.files.atomic import replacing
from retrieval.files.cells import as_csv, as_name
from retrieval.files.text import PathLike
from retrieval.inference.sampler import Sampler
from retrieval.problem.retrieval import Retrieval
from retrieval.results.folder import fit
from retrieval.results.result import Result
from retrieval.results.running import sample_nested

DETECTIONS = "detections.csv"


def sigma_equivalent(log_bayes_factor: float) -> float:
    """Return the conventional conversion of a Bayes factor to a number of σ, or NaN if B ≤ 1.

    It solves B = −1/(e p ln p) for p (Sellke et al. 2001). The true significance can be higher or
    lower, since B depends on the priors (Kipping & Benneke 2025; Thorngren et al. 2025).
    """
    if not 0 < log_bayes_factor < np.inf:
        return np.nan
    minus_log_p = optimize.brentq(
        lambda x: x - 1 - np.log(x) - log_bayes_factor, 1, 2 * log_bayes_factor + 10
    )
    return -float(special.ndtri_exp(-minus_log_p - np.log(2)))


def detect(
    problem: Retrieval,
    names: Sequence[str],
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Return the evidence for each named gas, or for the "cloud", with a row for each.

    Nested sampling runs once on the whole model, and once without each name, as
    `Retrieval.without` has it. `ln_b` is ln Z with it less ln Z without it, and `ln_b_error` is
    the sampler's error of that. `sigma_equivalent` is the conventional conversion to σ.

    Args:
        problem: The retrieval, under any chemistry.
        names: Formulas such as "H2O", or "cloud".
        sampler: Its `live_points` and `seed` are used.
        output: A folder for the table, and for each run's own result. With None nothing is kept.
        resume, overwrite, progress: As for `fit`.
    """
    names = [*dict.fromkeys([names] if isinstance(names, str) else names)]
    if not names:
        raise InputError('name one or more gases, or "cloud"')
    variants = {name: problem.without(name) for name in names}  # a wrong name stops all at once

    def run(variant: Retrieval, folder: str) -> Result:
        if output is None:
            return sample_nested(variant, sampler, progress=progress)
        flags = {"resume": resume, "overwrite": overwrite, "progress": progress}
        return fit(variant, Path(output) / folder, sampler, method="nested", **flags)

    if output is not None and overwrite:  # it would no longer describe the runs beside it
        (Path(output) / DETECTIONS).unlink(missing_ok=True)
    whole, rows = run(problem.without(), "whole").attrs, {}
    for name, variant in variants.items():
        other = run(variant, f"without_{as_name(name.replace('-', '_minus'))}").attrs
        log_factor = whole["log_evidence"] - other["log_evidence"]
        rows[name] = {
            "ln_b": log_factor,
            "ln_b_error": np.hypot(whole["log_evidence_error"], other["log_evidence_error"]),
            "sigma_equivalent": sigma_equivalent(log_factor),
            "log_evidence_with": whole["log_evidence"],
            "log_evidence_without": other["log_evidence"],
        }
    table = pd.DataFrame(rows).T.rename_axis("name")
    if output is not None:
        with replacing(Path(output) / DETECTIONS) as temporary:
            temporary.write_text(as_csv(table, "%.3f"), "utf-8")
    return table
