"""What is wrong with a fit, and what to do about it."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from jaxpt import Status, describe_status
from retrieval.inference.base import Verdict
from retrieval.report.agreement import disagreements
from retrieval.report.albedo import albedo_warnings
from retrieval.report.edges import against_the_model, against_the_prior
from retrieval.report.interior import interior_warnings
from retrieval.report.misfits import about_misfits
from retrieval.report.record import Record

_LEAK = 0.05  # in flux: beyond this, a fit that does not conserve energy is warned of
_STRETCH = 0.2  # in ln T: no profile is so far out, so a larger energy_scale has another cause
_RARE = 0.01  # a flag on fewer of the draws than this changes no interval


def free_rows(record: Record) -> pd.DataFrame:
    """Return the summary's rows for the parameters that have priors."""
    return record.summary[[name.split("[")[0] in record.free for name in record.summary.index]]


def verdict_of(record: Record) -> Verdict:
    """Return what the method says of its own run."""
    return record.method.judge(record.groups, record.attrs, free_rows(record))


def emitted_share(record: Record) -> np.ndarray | None:
    """Return each draw's emitted flux over the σT_eff⁴ of its profile, if both are known."""
    if not {"t_eff_emitted", "t_eff"} <= {*record.groups.get("posterior", {})}:
        return None
    draws = record.groups["best_fit"] if record.withheld else record.posterior
    return (draws.t_eff_emitted / draws.t_eff).values ** 4


def _energy_warnings(record: Record) -> Iterator[str]:
    share, draws = emitted_share(record), [*record.groups.get("posterior", ())]
    if share is not None and abs(excess := np.nanmedian(share) - 1) > _LEAK:
        cure = (
            "Narrow the priors under [offsets], or raise `levels`"
            if record.attrs["conserve_energy"]
            else "Set conserve_energy = true under [emission]"
        )
        yield (
            f"The spectrum emits {abs(excess):.0%} {'more' if excess > 0 else 'less'} than the "
            "absorbed starlight plus the internal heat. The albedo is biased by that, and so are "
            f"the redistribution and T_eff, or T_int if there is no star. {cure}."
        )
    if "sample_stats" in record.groups:
        unbalanced = record.groups["sample_stats"].status.values & int(Status.ENERGY_NOT_CONSERVED)
        if np.mean(unbalanced > 0) >= _RARE:
            yield (
                f"In {np.mean(unbalanced > 0):.0%} of the draws the energy balance did not "
                "converge, so do not trust T_int or the albedo. This happens under a thick, high "
                "cloud: lower the upper end of the prior on its opacity, or give it a base."
            )
    if record.attrs["tied_albedo"] and draws:
        gap = np.nanquantile(np.abs(record.posterior.albedo - record.posterior.cloud_albedo), 0.9)
        if gap > 0.01:
            yield (
                f"The albedo is up to {gap:.2f} from what the cloud reflects, since the gases "
                "change too steeply with it. Give the albedo a prior instead."
            )
    if "energy_scale" in draws:
        scale = float(record.posterior.energy_scale.median())
        if abs(np.log(scale)) > _STRETCH:
            yield (
                f"Conserving energy took a factor of {scale:.2f} on the temperatures, so do not "
                "trust T_int or the albedo. Check that no absorber is missing, such as Na and K."
            )


def warnings_about(record: Record) -> list[str]:
    """Return the faults that make a fit's numbers untrustworthy as they are."""
    checks = (
        _energy_warnings,
        against_the_model,
        interior_warnings,
        disagreements,
        albedo_warnings,
    )
    return [*verdict_of(record).warnings, *(x for check in checks for x in check(record))]


def _poor_fit(record: Record) -> Iterator[str]:
    count = record.measured.sum()
    if not count or not record.chi_squared > special.chdtri(count, 1e-4):
        return
    if any("model_error" in x or "inflation" in x for x in (*record.free, *record.fixed)):
        yield (
            "The model does not fit within the data's own errors. The model-error term or the "
            "inflated errors take up the difference and widen the intervals. Say so when you quote "
            "them, and look at the residuals for a missing gas or cloud."
        )
    else:
        yield (
            "The model does not fit within the data's own errors, and the fit has no model-error "
            f"term, so {'any intervals would be' if record.withheld else 'the intervals are'} too "
            "narrow. Give model_error a prior under [[data]], or remove model_error = 0."
        )


def _flags(record: Record) -> Iterator[str]:
    status = record.groups["sample_stats"].status.values
    for bit in (int(x) for x in Status if x != Status.ENERGY_NOT_CONSERVED):  # that is a warning
        if (share := np.mean(status & bit > 0)) >= _RARE:
            where = "At the best fit" if status.size == 1 else f"In {share:.0%} of the draws"
            yield f"{where}: {describe_status(bit)[0]}"


def cautions_about(record: Record) -> list[str]:
    """Return the lesser faults, which limit what a fit's numbers mean."""
    found = [x.rstrip(".") + "." for x in json.loads(record.attrs["setup_warnings"])]
    if "posterior" in record.groups:
        checks = (_poor_fit, about_misfits, against_the_prior, _flags)
        found += [x for check in checks for x in check(record)]
    return [*dict.fromkeys(found)]
