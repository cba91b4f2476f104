"""What a retrieval can fix or infer, and the checks on a prior."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import numpyro.distributions as dist
from jaxtyping import ArrayLike

from jaxpt.arrays.bounds import BOUNDS, Bounds
from jaxpt.arrays.inputs import in_unit, refuse
from retrieval.problems import InputError, suggestion, warn

Parameter: TypeAlias = ArrayLike | dist.Distribution
"""A number or an astropy Quantity fixes a parameter. A NumPyro distribution is its prior."""

_LEAK = 1e-4  # the share of a prior that may be impossible: 3.7σ of a normal


class Planet(NamedTuple):
    """The planet's parameters, as `jaxpt.temperature_profile` and `jaxpt.eclipse_depth` take them.

    Give `t_eq`, or else `t_star`, `r_star` and `a`. An `albedo` of None follows the paper's fit.
    Eclipses need `r_planet` and `r_star`, and reflected light needs `geometric_albedo` and `a`.
    """

    t_int: Parameter
    gravity: Parameter
    t_eq: Parameter | None = None
    albedo: Parameter | None = None
    redistribution: Parameter | None = None
    mu: Parameter | None = None
    metallicity: Parameter | None = None
    t_star: Parameter | None = None
    r_star: Parameter | None = None
    a: Parameter | None = None
    r_planet: Parameter | None = None
    geometric_albedo: Parameter | None = None


class OffsetPriors(NamedTuple):
    """The fields of `jaxpt.Offsets`. Those left at None take their priors from the named set.

    `log10_gamma_v` is one value or prior for each of the bands, or a list with an entry for each.
    """

    log10_gamma_v: Parameter | Sequence[Parameter] | None = None
    log10_gamma_p: Parameter | None = None
    logit_beta: Parameter | None = None
    log10_kappa: Parameter | None = None
    priors: str = "default"


OFFSET_WIDTHS = {
    "default": ((0.3, 0.3, 0.3), 0.3, 0.5, 0.2),
    # The spread of models A and C about model D, which `jaxpt study grid` measures.
    "calibrated": ((1.0, 0.7, 0.3), 0.47, 1.2, 0.17),
}


def offset_parameters(offsets: OffsetPriors, bands: int) -> dict[str, Parameter]:
    """Each offset's value or prior, under the name that it has in the results."""
    if offsets.priors not in OFFSET_WIDTHS:
        hint = suggestion(offsets.priors, OFFSET_WIDTHS)
        raise InputError(f"offsets: priors = {offsets.priors!r} is not known. {hint}")
    by_band, *others = OFFSET_WIDTHS[offsets.priors]
    widths = (np.array(by_band[:bands]), *others)
    named = {
        name: dist.Normal(0.0, width) if given is None else given
        for name, given, width in zip(offsets._fields, offsets, widths, strict=False)
    }
    visible = named.pop("log10_gamma_v")
    if isinstance(visible, dist.Distribution):
        if visible.shape() not in ((), (bands,)):
            raise InputError(
                f"log10_gamma_v: its prior has shape {visible.shape()}, for {bands} bands"
            )
        return {"log10_gamma_v": visible if visible.shape() else visible.expand([bands]), **named}  # type: ignore[dict-item]
    if not isinstance(visible, list | tuple | np.ndarray):
        return {"log10_gamma_v": visible, **named}  # type: ignore[dict-item]
    if len(visible) != bands:
        raise InputError(f"log10_gamma_v has {len(visible)} entries, for {bands} bands")
    return {**{f"log10_gamma_v{i}": x for i, x in enumerate(visible, 1)}, **named}  # type: ignore[dict-item]


def bounds_of(name: str) -> Bounds:
    """The unit and the possible range of a parameter, by its name in the results."""
    if name in BOUNDS:
        return BOUNDS[name]
    if name.startswith("log10_"):
        return (
            Bounds("")
            if name.startswith("log10_gamma_v")
            else Bounds("", high=0, high_allowed=True)
        )
    if name.endswith("model_error"):
        return Bounds("", 0, 1, True, True)
    if "error_inflation" in name:
        return Bounds("", 0)
    return Bounds("ppm" if "offset_ppm" in name else "K")


def checked_parameter(name: str, value: Parameter) -> np.ndarray | dist.Distribution:
    """A fixed value as an array in its unit, or a prior of the right kind."""
    bounds = bounds_of(name)
    if isinstance(value, dist.Distribution):
        if value.support.is_discrete or value.shape() and name != "log10_gamma_v":
            raise InputError(f"{name}: its prior must be continuous, and for a single number")
        return value
    number = np.asarray(in_unit(name, value, "" if bounds.unit == "ppm" else bounds.unit))
    if number.ndim:
        raise InputError(f"{name} must be a single number or a prior, but has shape {number.shape}")
    refuse(name, number, np.asarray(bounds.allows(number)), bounds.unit, str(bounds))
    return number


def check_prior(name: str, prior: dist.Distribution, draws: np.ndarray) -> None:
    """Raise if a prior gives weight to impossible values."""
    bounds = bounds_of(name)
    ends = (getattr(prior.support, end, math.nan) for end in ("lower_bound", "upper_bound"))
    low, high = (np.where(np.isfinite(end), end, np.nan) for end in map(np.asarray, ends))
    leak = np.mean(~np.isfinite(draws) | (draws < bounds.low) | (draws > bounds.high))
    # A one-sided support, such as a log-normal's, is judged by its draws alone.
    if leak > _LEAK or np.any(low < bounds.low) or np.any(high > bounds.high):
        raise InputError(
            f"{name}: its prior reaches impossible values ({leak:.2%} of it), but {name} must be "
            f"{bounds}. Narrow it, or use a truncated_normal with low and high"
        )


_PLAUSIBLE = {
    "gravity": (0.3, 1000, "m/s², not cm/s² or log g"),
    "r_planet": (0.05, 3, "Jupiter radii"),
    "r_star": (0.005, 100, "solar radii"),
    "a": (0.001, 10000, "au"),
    "t_star": (500, 60000, "K"),
}


def hint_at_units(name: str, typical: float) -> None:
    """Warn of a value that is possible, but looks like one in another unit."""
    low, high, unit = _PLAUSIBLE.get(name, (-math.inf, math.inf, ""))
    if not low <= typical <= high:
        warn(f"{name} = {typical:.4g} is implausible. Its unit is {unit}")
