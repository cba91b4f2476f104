"""What a retrieval can fix or infer, and the checks on a prior."""

import math
import re
from typing import TypeAlias

import numpy as np
import numpyro.distributions as dist
from jaxtyping import ArrayLike

from jaxpt.arrays.bounds import BOUNDS, Bounds
from jaxpt.arrays.inputs import in_unit, refuse
from retrieval.errors import InputError, warn

Parameter: TypeAlias = ArrayLike | dist.Distribution
"""A number or an astropy Quantity fixes a parameter. A NumPyro distribution is its prior."""

_LEAK = 1e-4  # the share of a prior that may be impossible: 3.7σ of a normal


def stated(**values: Parameter | None) -> dict[str, Parameter]:
    """Those that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def bounds_of(name: str) -> Bounds:
    """The unit and the possible range of a parameter, by its name in the results."""
    if (key := name.removeprefix("night_")) in BOUNDS:
        return BOUNDS[key]
    if name.startswith("log10_"):
        return (
            Bounds("")
            if name.startswith("log10_gamma_v")
            else Bounds("", high=0, high_allowed=True)
        )
    if name.endswith("model_error"):
        return Bounds("", 0, 1, True, True)
    if re.search(r"error_inflation|(?:^|_)scale(?:_|$)", name) and "offset_" not in name:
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
    "mass": (0.003, 100, "Jupiter masses"),
    "distance": (1, 10000, "pc"),
    "log10_kzz": (2, 14, "log10 of cm²/s"),
    "t_star": (500, 60000, "K"),
}
_DWARF_GRAVITY = 3500.0  # m/s²: the most that a brown dwarf has


def hint_at_units(name: str, typical: float, starless: bool = False) -> None:
    """Warn of a value that is possible, but looks like one in another unit."""
    low, high, unit = _PLAUSIBLE.get(name, (-math.inf, math.inf, ""))
    if starless and name == "gravity":
        high = _DWARF_GRAVITY
    if not low <= typical <= high:
        warn(f"{name} = {typical:.4g} is implausible. Its unit is {unit}")
