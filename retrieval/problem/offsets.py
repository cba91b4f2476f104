"""Priors for the offsets, which are corrections to the profile model's coefficients."""

import dataclasses

import numpy as np
import numpyro.distributions as dist

from jaxpt import ParmentierProfile
from jaxpt.toolkit import SECTIONS
from retrieval.errors import InputError, suggestion, warn
from retrieval.problem.parameters import Parameter
from retrieval.problem.records import record


class OffsetPriors(record((*SECTIONS["offsets"], "priors"), 4, priors="default")):  # type: ignore[misc]
    """Values or priors for the corrections to the profile model's coefficients, `jaxpt.Offsets`.

    An offset left at None is inferred under a zero-mean normal prior. `priors` names the set of
    widths, "default" or "calibrated". Model G has its own widths, whichever set is named.

    `log10_gamma_v` is either one value or prior that applies to each visible band, or a list with
    an entry for each band.
    """


OFFSET_WIDTHS = {
    "default": ((0.3, 0.3, 0.3), 0.3, 0.5, 0.2),
    # These are the scatter of models A and C about model D, as `jaxpt study grid` measures it.
    "calibrated": ((1.0, 0.7, 0.3), 0.47, 1.2, 0.17),
}
# These widths let model G reach the profiles held out of its fit by `jaxpt calibrate`.
G_WIDTHS = ((0.15, 0.15, 0.15), 0.12, 0.31, 0.08)


def offset_parameters(
    offsets: OffsetPriors, profile: ParmentierProfile, starless: bool
) -> dict[str, Parameter]:
    """Return each offset's value or prior, under the name that it has in the results."""
    if offsets.priors not in OFFSET_WIDTHS:
        hint = suggestion(offsets.priors, OFFSET_WIDTHS)
        raise InputError(f"offsets: priors = {offsets.priors!r} is not known. {hint}")
    # A grey thermal opacity has no bands to shift, and without a star nothing visible is absorbed.
    idle = ("log10_gamma_p", "logit_beta") * profile.is_grey + ("log10_gamma_v",) * starless
    for name in idle:
        if isinstance(getattr(offsets, name), dist.Distribution):
            warn(f"offsets: {name} has no effect in this fit, so it is not sampled")
    offsets = dataclasses.replace(offsets, **dict.fromkeys(idle, 0.0))
    by_band, *others = OFFSET_WIDTHS[offsets.priors]
    if profile.fit:
        by_band, *others = G_WIDTHS
    bands = profile.visible_bands
    widths = (np.array(by_band[:bands]), *others)
    named: dict = {
        name: dist.Normal(0.0, width) if given is None else given
        for name, given, width in zip(vars(offsets), vars(offsets).values(), widths, strict=False)
    }
    visible = named.pop("log10_gamma_v")
    if isinstance(visible, dist.Distribution):
        if visible.shape() not in ((), (bands,)):
            raise InputError(
                f"log10_gamma_v: its prior has shape {visible.shape()}, for {bands} bands"
            )
        return {"log10_gamma_v": visible if visible.shape() else visible.expand([bands]), **named}
    if not isinstance(visible, list | tuple | np.ndarray):
        return {"log10_gamma_v": visible, **named}
    if len(visible) != bands:
        raise InputError(f"log10_gamma_v has {len(visible)} entries, for {bands} bands")
    return {**{f"log10_gamma_v{i}": x for i, x in enumerate(visible, 1)}, **named}
