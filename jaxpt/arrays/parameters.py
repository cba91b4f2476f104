"""The declaration of every parameter, with its unit, range, default and label.

The checks on arguments, the sections of a config, their Python classes and the report are all
derived from `PARAMETERS`. To add a parameter, declare it here and read it from a `System`.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Array

from jaxpt.constants import SOLAR_C_TO_O, T_SUN

AnyArray: TypeAlias = Array | np.ndarray
Values: TypeAlias = dict[str, Array]
"""Values by the names that the parameters have in a config, in NumPyro and in a result."""


class Bounds(NamedTuple):
    """The unit and the allowed range of one argument.

    `low_allowed` and `high_allowed` say whether the range includes its ends. `harmless` is a valid
    placeholder that replaces an invalid value under a JAX transformation, which cannot raise.
    """

    unit: str
    low: float = -math.inf
    high: float = math.inf
    low_allowed: bool = False
    high_allowed: bool = False
    harmless: float = 1.0
    axes: int = 0  # This many trailing axes belong to one planet, such as its levels.
    # The sum over the first of those axes must lie in this range.
    total: tuple[float, float] | None = None

    def allows(self, value: AnyArray) -> AnyArray:
        """Return True where `value` is in the allowed range. NaN is never allowed."""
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


class Declaration(NamedTuple):
    """The unit, range, default and names of one parameter.

    Attributes:
        label: Its name in words.
        bounds: Its unit and its allowed range.
        default: The value that the model takes if none is given. None means that it has none.
        prior: The limits of the uniform prior that a retrieval uses in place of the default.
        plausible: The limits outside which a value was probably given in the wrong unit, followed
            by the expected unit in words, for the message.
        symbol: Its symbol in plots and tables, in LaTeX.
        idle: For a cloud's parameter, the value at which it has no effect.
        log_of: For a logarithmic parameter, the unit of the underlying quantity.
    """

    label: str
    bounds: Bounds
    default: float | None = None
    prior: tuple[float, float] | None = None
    plausible: tuple[float, float, str] = (-math.inf, math.inf, "")
    symbol: str = ""
    idle: float | None = None
    log_of: str = ""


_TEMPERATURE = Bounds("K", 0, low_allowed=True, harmless=100.0)
_WARM = Bounds("K", 0, harmless=100.0)
_ANY = Bounds("", harmless=0.0)
_POSITIVE = Bounds("", 0)
_FRACTION = Bounds("", 0, 1, True, True)
_COVERAGE = Bounds("", 0, 1, low_allowed=True, harmless=0.0)
_BAR = Bounds("bar", 0)
_D = Declaration

MIXING_RATIO = Bounds("", high=0, high_allowed=True, harmless=-10.0)  # as a logarithm

# fmt: off
SECTIONS: Mapping[str, Mapping[str, Declaration]] = {
    "planet": {
        "t_int": _D("internal temperature", _TEMPERATURE, symbol=r"T_\mathrm{int}"),
        "gravity": _D("gravity", Bounds("m/s2", 0, harmless=25.0),
                      plausible=(0.3, 1000, "m/s², not cm/s² or log g"), symbol="g"),
        "t_eq": _D("equilibrium temperature", _TEMPERATURE, symbol=r"T_\mathrm{eq}"),
        "albedo": _D("Bond albedo", _FRACTION._replace(harmless=0.0), symbol=r"A_\mathrm{B}"),
        "redistribution": _D("redistribution factor", _FRACTION._replace(harmless=0.25), 0.25,
                             symbol="f"),
        "mu": _D("cosine of the stellar angle", Bounds("", 0, 1, high_allowed=True), 3**-0.5,
                 symbol=r"\mu_\star"),
        "metallicity": _D("metallicity [M/H]", _ANY, 0.0, symbol=r"[\mathrm{M/H}]"),
        "t_star": _D("stellar temperature", _WARM, T_SUN, plausible=(500, 60000, "K"),
                     symbol=r"T_\star"),
        "r_star": _D("stellar radius", Bounds("R_sun", 0),
                     plausible=(0.005, 100, "solar radii"), symbol=r"R_\star"),
        "a": _D("semi-major axis", Bounds("au", 0), plausible=(0.001, 1e4, "au"), symbol="a"),
        "r_planet": _D("planet radius", Bounds("R_jup", 0),
                       plausible=(0.05, 3, "Jupiter radii"), symbol=r"R_\mathrm{p}"),
        "geometric_albedo": _D("geometric albedo", Bounds("", 0, low_allowed=True, harmless=0.0),
                               symbol=r"A_\mathrm{g}"),
        "phase_integral": _D("phase integral", Bounds("", 0, 4, high_allowed=True),
                             prior=(1.0, 2.0), symbol="q"),
        "seen_starlight": _D("share of the starlight whose reflection is seen", _FRACTION,
                             symbol=r"w_\star"),
        "unseen_albedo": _D("spherical albedo of the unseen starlight", _FRACTION,
                            symbol=r"A_\mathrm{out}"),
        "mass": _D("planet mass", Bounds("M_jup", 0), plausible=(0.003, 100, "Jupiter masses"),
                   symbol=r"M_\mathrm{p}"),
        "dilution": _D("emitting share of the disc", Bounds("", 0, 1, high_allowed=True), 1.0,
                       symbol=r"s_\mathrm{dil}"),
        "distance": _D("distance", Bounds("pc", 0), plausible=(1, 1e4, "pc"), symbol="d"),
        "reference_pressure": _D("reference pressure", _BAR, 0.01, symbol=r"P_\mathrm{ref}"),
        "spot_fraction": _D("spot coverage", _COVERAGE, symbol=r"f_\mathrm{spot}"),
        "t_spot": _D("spot temperature", _WARM, symbol=r"T_\mathrm{spot}"),
        "facula_fraction": _D("facula coverage", _COVERAGE, symbol=r"f_\mathrm{fac}"),
        "t_facula": _D("facula temperature", _WARM, symbol=r"T_\mathrm{fac}"),
        "eccentricity": _D("eccentricity", Bounds("", 0, 0.97, True, True, harmless=0.0),
                           symbol="e"),
        "omega_deg": _D("argument of periastron", Bounds("deg", -360, 360, True, True),
                        symbol=r"\omega"),
        "inclination_deg": _D("inclination", Bounds("deg", 0, 180, True, True, harmless=90.0),
                              plausible=(3.2, 180, "degrees, not radians"), symbol="i"),
        "period": _D("orbital period", Bounds("d", 0), plausible=(0.1, 1e5, "days"),
                     symbol=r"P_\mathrm{orb}"),
    },
    "offsets": {
        "log10_gamma_v": _D("correction to the visible opacities", _ANY._replace(axes=1), 0.0,
                            symbol=r"\Delta\log\gamma_v"),
        "log10_gamma_p": _D("correction to the Planck mean", _ANY, 0.0,
                            symbol=r"\Delta\log\gamma_P"),
        "logit_beta": _D("correction to the band width", _ANY, 0.0,
                         symbol=r"\Delta\,\mathrm{logit}\,\beta"),
        "log10_kappa": _D("correction to the Rosseland mean", _ANY, 0.0,
                          symbol=r"\Delta\log\kappa_R"),
    },
    "profile": {
        "t_iso": _D("isothermal temperature", _WARM, symbol=r"T_\mathrm{iso}"),
        "log10_kappa_th": _D("log thermal opacity", _ANY, symbol=r"\log\kappa_\mathrm{th}",
                             log_of="m2/kg"),
        "log10_gamma": _D("log visible-to-thermal opacity", _ANY, symbol=r"\log\gamma"),
        "t_0": _D("temperature at the top", _WARM, symbol="T_0"),
        "alpha_1": _D("slope of the upper layer", _POSITIVE, symbol=r"\alpha_1"),
        "alpha_2": _D("slope of the middle layer", _POSITIVE, symbol=r"\alpha_2"),
        **{f"log10_p{i}": _D(f"log pressure P{i}", _ANY, symbol=rf"\log P_{i}", log_of="bar")
           for i in range(4)},
        "p_knot": _D("pressure of a knot", _BAR._replace(axes=1), symbol="P"),
        "t_knot": _D("temperature of a knot", _WARM._replace(axes=1), symbol="T"),
    },
    "chemistry": {
        "c_to_o": _D("C/O ratio before rain-out", Bounds("", 0, harmless=SOLAR_C_TO_O),
                     SOLAR_C_TO_O, symbol=r"\mathrm{C/O}"),
        "log10_kzz": _D("log eddy diffusion coefficient", _ANY, plausible=(2, 14, "log10 of cm²/s"),
                        symbol=r"\log K_{zz}", log_of="cm2/s"),
    },
    "cloud": {
        "log10_cloud_kappa": _D("log cloud opacity", _ANY, idle=-30.0,
                                symbol=r"\log\kappa_\mathrm{cloud}", log_of="m2/kg"),
        "log10_cloud_pressure": _D("log cloud-top pressure", _ANY, idle=6.0,
                                   symbol=r"\log P_\mathrm{top}", log_of="bar"),
        "log10_cloud_base": _D("log cloud-base pressure", Bounds("", -10, 6, True, True), idle=6.0,
                               symbol=r"\log P_\mathrm{base}", log_of="bar"),
        "f_sed": _D("sedimentation efficiency", Bounds("", 0, 30, True, True), idle=0.0,
                    symbol=r"f_\mathrm{sed}"),
        "cloud_fraction": _D("cloud fraction", _FRACTION, idle=1.0, symbol=r"f_\mathrm{cloud}"),
        "cloud_slope": _D("cloud's spectral slope", Bounds("", -8, 8, True, True), idle=0.0,
                          symbol=r"\alpha_\mathrm{cloud}"),
        "log10_particle_radius": _D("log particle radius", Bounds("", -2, 2, True, True), idle=0.0,
                                    symbol=r"\log r_\mathrm{cloud}", log_of="um"),
    },
    "circulation": {
        "efficiency": _D("circulation efficiency", _FRACTION, symbol=r"\varepsilon"),
        "offset_deg": _D("hot-spot offset", Bounds("deg", -180, 180, True, True), 0.0,
                         symbol=r"\Delta\phi"),
        "day_exponent": _D("day exponent", Bounds("", 0, 10, high_allowed=True), 1.0, (0.0, 2.0),
                           symbol="m"),
        "polar_exponent": _D("polar exponent", Bounds("", 0, 10, True, True), 1.0, (0.0, 2.0),
                             symbol="n"),
        "deep_share": _D("share of the transported heat at depth", _FRACTION, 0.5, (0.0, 1.0),
                         symbol=r"s_\mathrm{deep}"),
        "brightness_error": _D("brightness error", _ANY, 0.0, symbol=r"\Delta\ln T_\mathrm{b}"),
        "terminator_share": _D("share of the transported heat near the terminator", _FRACTION, 0.0,
                               (0.0, 1.0), symbol=r"s_\mathrm{term}"),
        "elongation": _D("tidal elongation", Bounds("", 1, 1.5, True, True), 1.0,
                         symbol=r"R_\mathrm{long}/R_\mathrm{p}"),
    },
    "interior": {
        "age": _D("age", Bounds("Gyr", 0), plausible=(0.001, 14, "Gyr"), symbol="t"),
        "core_mass": _D("core mass", Bounds("M_earth", 0, low_allowed=True, harmless=0.0),
                        symbol=r"M_\mathrm{core}"),
        "heavy_fraction": _D("envelope's share of heavy elements", _COVERAGE, symbol="Z"),
        "heavy_quantile": _D("quantile of the heavy elements", _FRACTION, prior=(0.0, 1.0),
                             symbol="q_Z"),
    },
    # These are systematic errors of the model, in dex. A retrieval adds each to the quantity that
    # it is named after.
    "systematics": {
        "cloud_error": _D("error of the temperature under the cloud", _ANY,
                          symbol=r"\Delta\log T_\mathrm{cloud}"),
        "t_int_error": _D("T_int error", _ANY, symbol=r"\Delta\log T_\mathrm{int}"),
        "gravity_error": _D("gravity error", _ANY, symbol=r"\Delta\log g"),
        "metallicity_error": _D("metallicity error", _ANY, symbol=r"\Delta[\mathrm{M/H}]"),
    },
    # A result computes these quantities from the other parameters.
    "derived": {
        "cloud_albedo": _D("albedo of the cloud and the gas", _FRACTION,
                           symbol=r"A_\mathrm{cloud}"),
        "absorbed_f": _D("(1 − A) f", _FRACTION, symbol=r"(1-A_\mathrm{B})\,f"),
        "t_mu": _D("temperature of the absorbed starlight", _TEMPERATURE, symbol=r"T_\mu"),
        "t_eff": _D("effective temperature", _WARM, symbol=r"T_\mathrm{eff}"),
        "t_day": _D("dayside effective temperature", _WARM, symbol=r"T_\mathrm{day}"),
        "t_night": _D("nightside effective temperature", _WARM, symbol=r"T_\mathrm{night}"),
        "t_eff_emitted": _D("emitted effective temperature", _WARM, symbol=r"T_\mathrm{emit}"),
        "t_photosphere": _D("temperature at the photosphere", _WARM, symbol=r"T_\mathrm{phot}"),
        "p_photosphere": _D("pressure at the photosphere", _BAR, symbol=r"P_\mathrm{phot}"),
        "t_limb": _D("temperature that the transit probes", _WARM, symbol=r"T_\mathrm{limb}"),
        "p_limb": _D("pressure that the transit probes", _BAR, symbol=r"P_\mathrm{limb}"),
        "gas_c_to_o": _D("C/O ratio of the gas that the data probe", _POSITIVE,
                         symbol=r"(\mathrm{C/O})_\mathrm{gas}"),
        "energy_scale": _D("factor that conserves energy", _POSITIVE, symbol="s_T"),
        "luminosity": _D("luminosity", Bounds("L_sun", 0), symbol="L"),
        "p_rcb": _D("radiative–convective boundary", _BAR, symbol=r"P_\mathrm{RCB}"),
        "p_quench": _D("quench pressure", _BAR, symbol=r"P_\mathrm{quench}"),
        "heavy_mass": _D("mass of the heavy elements", Bounds("M_earth", 0, low_allowed=True),
                         symbol="M_Z"),
        "heating": _D("share of the starlight that heats the interior",
                      Bounds("", 0, low_allowed=True, harmless=0.0),
                      symbol=r"\epsilon_\mathrm{heat}"),
        "t_int_cooling": _D("internal temperature with no heating", _WARM,
                            symbol=r"T_\mathrm{cool}"),
        "log10_tidal_q": _D("log tidal quality factor", _ANY, symbol=r"\log Q'"),
    },
}
# fmt: on
PARAMETERS = {name: x for section in SECTIONS.values() for name, x in section.items()}

BOUNDS: Mapping[str, Bounds] = {name: x.bounds for name, x in PARAMETERS.items()} | {
    # These are arguments of functions, and never parameters of a fit.
    # The tolerance admits the ends of a grid that was rounded in float32 or in logarithms.
    "pressure": Bounds("bar", 1e-10 * (1 - 4e-6), 1e4 * (1 + 4e-6), True, True),
    "opacity_pressure": _BAR,
    "tau": Bounds("", 0, low_allowed=True),
    "temperature": _WARM,
    "temperatures": _WARM._replace(axes=1),
    "optical_depths": Bounds("", 0, low_allowed=True, axes=1),
    "wavelength": Bounds("um", 0),
    "phase": _ANY,
    "star": Bounds("W/(m2 um)", 0),
    # The tolerance on the sum lets a trace gas be added to a mixture that already sums to 1.
    "abundances": Bounds("", 0, 1, True, True, harmless=0.0, axes=2, total=(0, 1.001)),
    "adiabat_scale": _POSITIVE,
    "t_eff0": _WARM,
    "opacity": Bounds("m2/kg", 0),
    "gamma_v": Bounds("", 0, axes=1),
    "beta_v": Bounds("", 0, 1, True, True, axes=1, total=(1 - 1e-5, 1 + 1e-5)),
    "beta": Bounds("", 0, 1, harmless=0.5),
    "gamma_p": Bounds("", 1, low_allowed=True),
}
# A region has its own of each of these, with the region's name in front, as in `morning_share`.
OF_REGIONS = {"share": _D("share of the area", _FRACTION, symbol="s"), **SECTIONS["cloud"]} | {
    name: PARAMETERS[name]
    for name in ("redistribution", "t_photosphere", "p_photosphere", "t_limb", "p_limb")
}
VISIBLE_OFFSETS = ("log10_gamma_v1", "log10_gamma_v2", "log10_gamma_v3")


def declaration_of(name: str) -> Declaration | None:
    """Return the declaration of a parameter, or None if the name is unknown.

    A nightside cloud parameter, such as `night_f_sed`, takes the declaration of the dayside one. An
    entry of a vector, such as `t_knot_1`, takes the declaration of the vector.
    """
    if name in PARAMETERS:
        return PARAMETERS[name]
    if (key := name.removeprefix("night_")) in SECTIONS["cloud"]:
        day = PARAMETERS[key]
        return day._replace(label=f"night's {day.label}", symbol=day.symbol + r"^\mathrm{night}")
    entry = re.fullmatch(r"(\w*?[a-z])[_\[]?(\d+)]?", name)
    if entry and (whole := PARAMETERS.get(entry[1])) and whole.bounds.axes:
        symbol = re.sub(r"(?:_(\w))?$", rf"_{{\g<1>{entry[2]}}}", whole.symbol, count=1)
        return whole._replace(bounds=whole.bounds._replace(axes=0), symbol=symbol)
    return None


def region_of(name: str) -> tuple[str, str] | None:
    """Return the region and the key of `OF_REGIONS` that an undeclared name joins, if any."""
    found = re.fullmatch(rf"(\w+?)_({'|'.join(OF_REGIONS)})", name)
    return (found[1], found[2]) if found and not declaration_of(name) else None
