"""The unit and the physical range of every argument, by its name."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array

AnyArray: TypeAlias = Array | np.ndarray


class Bounds(NamedTuple):
    """The unit and the possible range of one argument."""

    unit: str
    low: float = -math.inf
    high: float = math.inf
    low_allowed: bool = False
    high_allowed: bool = False
    harmless: float = 1.0
    axes: int = 0  # the last axes that belong to one planet
    total: tuple[float, float] | None = None  # the range of the sum over the first of those

    def allows(self, value: AnyArray) -> AnyArray:
        """Where `value` is possible. NaN never is."""
        above = value >= self.low if self.low_allowed else value > self.low
        below = value <= self.high if self.high_allowed else value < self.high
        return above & below

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        limits = []
        if self.low > -math.inf:
            limits.append(f"{'at least' if self.low_allowed else 'above'} {self.low:g}{unit}")
        if self.high < math.inf:
            limits.append(f"{'at most' if self.high_allowed else 'below'} {self.high:g}{unit}")
        return " and ".join(limits if len(limits) == 2 else ["finite", *limits])


_TEMPERATURE = Bounds("K", 0, low_allowed=True, harmless=100.0)
_POSITIVE_TEMPERATURE = Bounds("K", 0, harmless=100.0)
_OFFSET = Bounds("", harmless=0.0)

BOUNDS: Mapping[str, Bounds] = {
    # The slack lets through the ends of a grid that was rounded in float32 or in logarithms.
    "pressure": Bounds("bar", 1e-10 * (1 - 4e-6), 1e4 * (1 + 4e-6), True, True),
    "opacity_pressure": Bounds("bar", 0),
    "tau": Bounds("", 0, low_allowed=True),
    "temperature": _POSITIVE_TEMPERATURE,
    "temperatures": _POSITIVE_TEMPERATURE._replace(axes=1),
    "optical_depths": Bounds("", 0, low_allowed=True, axes=1),
    "wavelength": Bounds("um", 0),
    "star": Bounds("W/(m2 um)", 0),
    # The slack lets a trace gas be added to a mixture that is whole already.
    "abundances": Bounds("", 0, 1, True, True, harmless=0.0, axes=2, total=(0, 1.001)),
    "c_to_o": Bounds("", 0, harmless=0.55),
    "log10_kzz": _OFFSET,
    "log10_cloud_kappa": _OFFSET,
    "log10_cloud_pressure": _OFFSET,
    "log10_cloud_base": Bounds("", -10, 6, True, True),
    "f_sed": Bounds("", 0, 30, True, True),
    "cloud_fraction": Bounds("", 0, 1, True, True),
    "cloud_slope": Bounds("", -8, 8, True, True),
    "log10_particle_radius": Bounds("", -2, 2, True, True),
    "reference_pressure": Bounds("bar", 0),
    "spot_fraction": Bounds("", 0, 1, low_allowed=True, harmless=0.0),
    "facula_fraction": Bounds("", 0, 1, low_allowed=True, harmless=0.0),
    "t_spot": _POSITIVE_TEMPERATURE,
    "t_facula": _POSITIVE_TEMPERATURE,
    "efficiency": Bounds("", 0, 1, True, True),
    "offset_deg": Bounds("deg", -180, 180, True, True),
    "day_exponent": Bounds("", 0, 10, high_allowed=True),
    "polar_exponent": Bounds("", 0, 10, True, True),
    "deep_share": Bounds("", 0, 1, True, True),
    "brightness_error": _OFFSET,
    "gravity_error": _OFFSET,
    "metallicity_error": _OFFSET,
    "dilution": Bounds("", 0, 1, high_allowed=True),
    "mass": Bounds("M_jup", 0),
    "distance": Bounds("pc", 0),
    "geometric_albedo": Bounds("", 0, low_allowed=True, harmless=0.0),
    "adiabat_scale": Bounds("", 0),
    "t_eq": _TEMPERATURE,
    "t_int": _TEMPERATURE,
    "t_mu": _TEMPERATURE,
    "t_eff": _POSITIVE_TEMPERATURE,
    "t_eff0": _POSITIVE_TEMPERATURE,
    "t_star": _POSITIVE_TEMPERATURE,
    "r_star": Bounds("R_sun", 0),
    "r_planet": Bounds("R_jup", 0),
    "a": Bounds("au", 0),
    "gravity": Bounds("m/s2", 0, harmless=25.0),
    "albedo": Bounds("", 0, 1, True, True, harmless=0.0),
    "redistribution": Bounds("", 0, 1, True, True, harmless=0.25),
    "mu": Bounds("", 0, 1, high_allowed=True),
    "metallicity": _OFFSET,
    "opacity": Bounds("m2/kg", 0),
    "gamma_v": Bounds("", 0, axes=1),
    "beta_v": Bounds("", 0, 1, True, True, axes=1, total=(1 - 1e-5, 1 + 1e-5)),
    "beta": Bounds("", 0, 1, harmless=0.5),
    "gamma_p": Bounds("", 1, low_allowed=True),
    "log10_gamma_v": _OFFSET._replace(axes=1),
    "log10_gamma_p": _OFFSET,
    "logit_beta": _OFFSET,
    "log10_kappa": _OFFSET,
}
