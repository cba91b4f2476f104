"""The spectrum that a posterior predicts, in any bins."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import jaxpt
from jaxpt.arrays import Number, check_count
from retrieval.analysis.extension import Extension, Source, as_result, typical_values
from retrieval.analysis.proposal import Bins, Proposal
from retrieval.errors import InputError, warn
from retrieval.files.observations import ColumnNames
from retrieval.files.text import PathLike
from retrieval.inference.evaluation import Evaluator
from retrieval.report.faults import caveats_about, flags_of, in_brief
from retrieval.results.result import Result

QUANTILES = {
    "median": 0.5,
    "eti68_low": 0.16,
    "eti68_high": 0.84,
    "eti90_low": 0.05,
    "eti90_high": 0.95,
}


def even_bins(
    low: float = 0.6, high: float = 12.0, resolving_power: float = 100.0
) -> list[jaxpt.Passband]:
    """Return touching bins from `low` to `high` in µm, with a λ/Δλ of about `resolving_power`."""
    if not (0 < low < high < np.inf and 1 <= resolving_power <= 1e4):
        raise InputError("the wavelengths must rise from above 0, and λ/Δλ must be from 1 to 10000")
    cuts = np.geomspace(low, high, 1 + max(1, round(resolving_power * np.log(high / low))))
    return jaxpt.bins((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2)


def predict(
    result: Result | PathLike,
    kind: str,
    bins: Bins | None = None,
    *,
    columns: ColumnNames = None,
    phases: Number | None = None,
    fixed: Mapping[str, float] | None = None,
    problem: Source = None,
    draws: int = 500,
) -> pd.DataFrame:
    """Return the spectrum that a result's posterior predicts, with a row for each bin.

    The columns are the bin, `unit`, `median`, the ends of the 68% and 90% intervals, `best_fit`,
    and `caveats`, which names the fit's warnings and any flags. This is the planet's own spectrum,
    with no noise, no model-error term and no instrument's offset or scale.

    Args:
        result: A result, or its file or folder.
        kind: "transit", "eclipse", "phase_curve", "brightness" or "flux".
        bins: A file of bins or filters, PandExo's output, or a list of passbands and names of
            filters. By default they have λ/Δλ = 100 from 0.6 to 12 µm.
        columns: The names and units of that file's columns, if its headings do not say.
        phases: For a phase curve, in orbits from the transit. By default there are 16.
        fixed: Parameters of the planet that this kind needs and the fit lacks, such as `distance`.
        problem: The result's `Retrieval` or the path of its config. It is needed only if the result
            holds no copy of its inputs, as one that was built in Python does not.
        draws: The most draws of the posterior to use.
    """
    check_count("draws", draws, 2)
    result = as_result(result)
    proposal = Proposal.of(kind, even_bins() if bins is None else bins, columns, phases)
    typical = typical_values(result) | dict(fixed or {})
    unit_error = proposal.kind.placeholder(typical)
    data = proposal.as_data(typical, error=unit_error, rebin=False, model_error=0.0)
    extension = Extension.of(result, data, problem, fixed)
    values, fitted = extension.draws(result, draws), "best_fit" in result.groups
    if fitted:
        values = {k: np.concatenate([values[k], x]) for k, x in extension.best_fit(result).items()}
    models, status = Evaluator(extension.problem.model).predicted(values)
    if fitted:
        extension.check(result, models[-1])
    else:
        warn("this result holds only priors, so these are the spectra of the prior")
    spectra = models[: len(models) - fitted, extension.new]
    if failed := np.count_nonzero(~np.isfinite(spectra).all(1)):
        warn(f"the model fails for {failed} of {len(spectra)} draws, which are left out")
    points = extension.problem.points.isel(point=extension.new).to_dataframe()
    place = ["wavelength_um", "half_width_um", "instrument"]
    if kind == "phase_curve":
        place.insert(0, "phase")
    table = points[[*place, "unit"]].reset_index(drop=True)
    table[[*QUANTILES]] = np.nanquantile(spectra, [*QUANTILES.values()], 0).T
    if result.withheld:
        table[[*QUANTILES]] = np.nan
        warn("this result is a best fit with no intervals, so only best_fit is given")
    result.restate_caveats()
    caveats = caveats_about(result)
    for caveat in flags_of(status[-1:] if result.withheld else status):
        if caveat.label not in [x.label for x in caveats]:
            warn(f"the prediction: {caveat.text}")
            caveats.append(caveat)
    best = models[-1, extension.new] if fitted else np.nan
    return table.assign(best_fit=best, caveats=in_brief(caveats))
