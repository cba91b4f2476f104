"""Posteriors that are pressed against an end: of the user's prior, or of the model's range."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from retrieval.report.record import Record
from retrieval.report.summary import PRIOR_NOTE

_OUTER, _CROWDED = 0.1, 0.35  # the outer tenth of a prior holds this share of a pressed posterior
_BEYOND = 0.1  # the share of the draws outside a range that matters


class Pressed(NamedTuple):
    """An end of a range at which one parameter's posterior piles up."""

    name: str
    side: str  # "lower" or "upper"
    value: float
    owner: str  # of the range that ends there. Empty for the user's prior


def _piles_up(draws: np.ndarray, prior: np.ndarray, end: float) -> bool:
    """Return whether draws crowd up to an upper end of their prior, and do not just lie near it."""
    outer = draws[draws > np.quantile(prior, 1 - _OUTER)]
    if outer.size <= _CROWDED * draws.size:
        return False
    nearest, typical = np.quantile(end - outer, [0.05, 0.5])
    return bool(nearest < 0.25 * typical + 1e-3 * np.ptp(prior))


def pressed(record: Record) -> Iterator[Pressed]:
    """Yield each end at which a posterior piles up."""
    if "posterior" not in record.groups:
        return
    ranges = json.loads(record.attrs["model_ranges"])
    stage = "best_fit" if record.withheld else "posterior"
    for name in map(str, record.groups["log_prior"]):
        if record.summary.note.get(name, PRIOR_NOTE) == PRIOR_NOTE:
            continue
        *limits, owner = ranges.get(name, (-np.inf, np.inf, ""))
        for side, sign, limit in zip(("lower", "upper"), (-1, 1), limits, strict=True):
            draws, prior = (sign * record.groups[x][name].values for x in (stage, "prior"))
            end = sign * record.groups["log_prior"][name].attrs.get(f"{side}_bound", sign * np.inf)
            piled = np.isfinite(end) and _piles_up(draws, prior, end)
            at_limit = piled and end >= sign * limit - 1e-3 * np.ptp(prior)
            if at_limit or np.mean(draws > sign * limit) > _BEYOND:
                yield Pressed(name, side, limit, owner)
            elif piled:
                yield Pressed(name, side, sign * end, "")


def against_the_model(record: Record) -> Iterator[str]:
    """Yield a warning for each parameter that piles up at the edge of the model's range."""
    for name, side, value, owner in pressed(record):
        if owner and owner != "physics":
            yield (
                f"{name} is at or beyond the {side} edge of {owner}'s range, {value:g}. A wider "
                "prior will not help, since the model is not calibrated there: do not quote it."
            )


def against_the_prior(record: Record) -> Iterator[str]:
    """Yield a sentence on the parameters that pile up at an end of their priors."""
    ends = [f"{x.name} ({x.side}, {x.value:g})" for x in pressed(record) if not x.owner]
    if ends and not record.withheld:
        yield (
            f"Pressed against an end of your prior: {', '.join(ends)}. The model reaches further, "
            "so the prior sets these limits and the data do not. Widen it, if that is physical."
        )
