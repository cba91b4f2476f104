"""Whether the data sets of a joint fit agree, in plain words."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from retrieval.report.record import Record
from retrieval.report.sources import MEASURED, OF_INTERIOR

_DISAGREE = 3.0  # σ
_FORMS = {"t_int": ("T_int", "{:.0f} K"), "albedo": ("the albedo", "{:.2f}")}


def _sigmas(record: Record) -> dict[str, float]:
    """Return the tension of each data set with the rest. Two sets have only one test."""
    chances = record.groups["agreement"].p_value.to_series().iloc[1:]
    chances = chances.iloc[:1] if len(chances) == 2 else chances
    return dict(np.abs(special.ndtri(chances.clip(1e-300) / 2)))


def disagreements(record: Record) -> Iterator[str]:
    """Yield a warning if some data set does not agree with the rest."""
    if "agreement" not in record.groups:
        return
    if apart := [f"{k} ({x:.1f}σ)" for k, x in _sigmas(record).items() if x > _DISAGREE]:
        yield (
            f"The model cannot fit {' or '.join(apart)} together with the other data as well as it "
            "fits them apart. The intervals are then too narrow. Check the instruments' offsets, "
            "and also quote a fit without each data set."
        )


def about_agreement(record: Record) -> Iterator[str]:
    """Yield the tension between the data sets, and the answers without each of them."""
    if "agreement" not in record.groups:
        return
    fits, sigmas = record.groups["agreement"], _sigmas(record)
    if max(sigmas.values()) <= _DISAGREE:
        yield f"The data sets agree: none is over {max(sigmas.values()):.1f}σ from the rest."
    for name, (words, form) in _FORMS.items():
        if name in fits and record.summary.source[name] in (*MEASURED, *OF_INTERIOR):
            whole, *others = map(form.format, fits[name].values)
            parts = (
                f"{x} without {k}" for k, x in zip(fits.without.values[1:], others, strict=True)
            )
            yield (
                f"At the posterior's peak, {words} is {whole} with all the data, "
                f"{', '.join(parts)}. For an interval without a data set, fit again without it."
            )
