"""Column headings: which quantity each names, and in what unit."""

import functools
import re
import unicodedata
import warnings
from collections.abc import Mapping
from typing import NamedTuple

from astropy import units

PPM = units.def_unit("ppm", 1e-6 * units.one)
NORMALISED = units.def_unit("normalised")  # the unit of a spectrum with no absolute scale

_MEGABAR = units.Unit(1e6 * units.bar)

# These spellings are in lower case, without spaces. Others go to astropy, which is case-sensitive.
_SPELLINGS: dict[units.UnitBase, str] = {
    units.bar: "bar bars",
    units.Unit("mbar"): "mbar mb millibar millibars",
    units.Unit(1e-6 * units.bar): "ubar microbar dyn/cm2 dyne/cm2 dynes/cm2 dyncm-2 barye",
    units.Unit(101325 * units.Pa): "atm",
    _MEGABAR: "megabar megabars",
    units.Pa: "pa pascal pascals",
    units.hPa: "hpa",
    units.kPa: "kpa",
    units.K: "k kelvin °k degk",
    units.deg_C: "c °c degc celsius",
    units.um: "um micron microns micrometer micrometers micrometre micrometres mum",
    units.nm: "nm nanometer nanometers nanometre nanometres",
    units.mm: "mm millimeter millimeters millimetre millimetres",
    units.cm: "cm centimeter centimeters centimetre centimetres",
    units.m: "m meter meters metre metres",
    units.AA: "å aa angstrom angstroms",
    PPM: "ppm",
    units.Unit(1e-3 * units.one): "ppt ‰",
    units.percent: "% percent pct percentage",
    units.one: "fraction none dimensionless",
    units.Unit("m/s2"): "m/s2 ms-2 m_s2 m_s-2",
    units.Unit("cm/s2"): "cm/s2 cms-2 cm_s2 cm_s-2",
    units.au: "au",
    units.R_sun: "r_sun rsun",
    units.M_sun: "m_sun msun",
    units.M_jup: "m_jup mjup m_j mj m_jupiter mjupiter",
    units.R_jup: "r_jup rjup r_j rj r_jupiter rjupiter",
    units.M_earth: "m_earth mearth m_e me m_⊕ m⊕ mgeo",
    units.R_earth: "r_earth rearth r_e re r_⊕ r⊕ rgeo",
    units.Gyr: "gyr gyrs",
    units.Myr: "myr myrs",
    units.day: "day days",
    units.dex: "dex",
    units.mag: "mag mags",
    NORMALISED: "normalised normalized norm arbitrary arbitraryunits arb arb.units a.u. relative",
    units.deg: "deg degree degrees °",
    units.cycle: "cycle cycles orbit orbits",
    units.Unit("W/(m2 um)"): "w_m2_um w/m2/um wm-2um-1",
    units.Unit("W/m3"): "w_m2_m w/m2/m",
    units.Unit(
        "erg/(s cm2 AA)"
    ): "erg_s_cm2_aa erg/s/cm2/a erg/s/cm2/aa erg/s/cm2/å flam ergss-1cm-2a-1 ergs-1cm-2a-1",
    units.Unit("erg/(s cm3)"): "erg_s_cm2_cm erg/s/cm2/cm",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


class Heading(NamedTuple):
    """A parsed column heading. `role` is None if it is unrecognised, and `unit` if it has none."""

    text: str
    role: str | None = None
    unit: units.UnitBase | None = None
    phase: float | None = None  # in orbits, if the table has columns for each phase


class Role(NamedTuple):
    """A quantity that a table's column can hold, such as the pressure, with its names and unit."""

    unit: units.UnitBase | None  # the unit that it is converted to, or None for text
    aliases: str = ""  # its other names, separated by spaces
    required: bool = False
    difference: bool = False  # whether it is a difference, so that 1 °C is 1 K
    other_units: tuple[units.UnitBase, ...] = ()  # units of other dimensions that it may have
    stand_ins: tuple[str, ...] = ()  # roles that together can replace this required one
    implied: bool = False  # whether a column with no stated unit is taken to be in `unit`


Roles = Mapping[str, Role]


_FLUX_WORDS = {
    "W": "w watt watts",
    "erg": "erg ergs",
    "s": "s sec secs second",
    "Hz": "hz",
    "um": "um mu micron microns",
    "AA": "a aa å ang angstrom angstroms",
    **{x: x for x in ("m", "cm", "nm")},
}
_FLUX_WORD = {word: unit for unit, words in _FLUX_WORDS.items() for word in words.split()}
_JANSKYS = {
    "jy": "Jy",
    "JY": "Jy",
    "jansky": "Jy",
    "ujy": "uJy",
    "microJy": "uJy",
    "muJy": "uJy",
    "njy": "nJy",
}


_SCALED = re.compile(r"(?:1(?:\.0*)?e|10(?:\^|\*\*))[({]?([+-]?\d\d?)[)}]?[ *x×]*([a-z].*)", re.I)


def _flux_unit(text: str) -> str:
    """Return a flux unit in astropy's spelling. Underscores in a heading stand for slashes."""
    text = text.replace("_", " " if "-" in text else "/")
    text += ")" * (text.count("(") - text.count(")"))
    return re.sub(r"[^\W\d_]+", lambda word: _FLUX_WORD.get(word[0].lower(), word[0]), text)


def parse_unit(text: str) -> units.UnitBase | None:
    """Return the unit that the text spells, or None if it is not a unit."""
    text = unicodedata.normalize("NFKC", text).strip("()[] ").replace("−", "-")
    text = text.replace("μ", "u").replace("Μ", "u")
    plain = re.sub(r"[\s^*]", "", text).lower()
    if re.fullmatch(r"Mb(?:ars?)?", text):  # In MBAR, the capital M says nothing.
        return _MEGABAR
    if plain in _UNITS:
        return _UNITS[plain]
    if (scaled := _SCALED.fullmatch(text)) and (unit := parse_unit(scaled[2])):
        return units.Unit(10.0 ** int(scaled[1]) * unit)
    if not 0 < len(text) < 40 or not text[0].isalpha() or plain == "mpa" and text[1:] != "Pa":
        return None
    if re.match(r"(?:w|watts?|ergs?)[^a-z]", text, re.I):
        text = _flux_unit(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", units.UnitsWarning)  # astropy warns of multiple slashes
        unit = units.Unit(_JANSKYS.get(text, text), parse_strict="silent")
    return None if isinstance(unit, units.UnrecognizedUnit | units.StructuredUnit) else unit


def spelling(unit: units.UnitBase) -> str:
    """Return a spelling of a unit that can follow a column's name and that `parse_unit` reads."""
    words = next((x.split() for known, x in _SPELLINGS.items() if known == unit), [])
    plain = {units.K: "K", units.deg_C: "C", units.percent: "percent"}
    plain[units.Unit("W/(m2 um)")] = "W_m2_um"
    return plain.get(unit) or (words[0] if words else unit.to_string("fits").replace(" ", "."))


@functools.lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\s_.\-]", "", unicodedata.normalize("NFKC", name).lower())


_PHASE = re.compile(
    r"(?:phase|phi|ph|φ|@|at)?[\s_=:]*(?<![\d.])(-?\d+(?:\.\d+)?)[\s_]*(degrees|deg|°)?(?![\w.]*\d)",
    re.I,
)


_FUNCTION = re.compile(r"(\w+) ?\(((?:[^()]|\([^()]*\))+)\)")  # as in sigma(depth)


def recognise(text: str, roles: Roles) -> Heading:
    """Parse a heading such as `P (mbar)`, `p[hPa]`, `T / K`, `pressure_Pa` or `depth_ppm_0.25`."""
    heading = _named(text, roles)
    unread = heading.role is None or isinstance(heading.unit, units.UnrecognizedUnit)
    if "phase" in roles and unread and (match := _PHASE.search(text[:100])):
        rest = re.sub(r"\(\s*\)|\[\s*\]", "", f"{text[: match.start()]} {text[match.end() :]}")
        other = _named(re.sub(r" _|_ ", "_", rest).strip(" _,"), roles)
        if other.role:
            return other._replace(text=text, phase=float(match[1]) / (360 if match[2] else 1))
    return heading


def _named(text: str, roles: Roles) -> Heading:
    names = {_key(x): name for name, role in roles.items() for x in (name, *role.aliases.split())}
    if _key(text) in names:
        return Heading(text, names[_key(text)])
    if (of := _FUNCTION.match(text[:100])) and parse_unit(of[2]) is None:
        inner = _named(f"{of[1]}_{of[2]}{text[of.end() :]}", roles)
        if _key(of[1] + of[2]) in names and inner.role:
            return inner._replace(text=text)
    cuts = [match.start() for match in re.finditer(r"[\s_/,(\[]", text[:100])]
    for cut in reversed(cuts):
        name, rest = names.get(_key(text[:cut])), text[cut:].lstrip(" _/,").removeprefix("in ")
        unit = parse_unit(rest) if name else None
        if unit is not None or name and rest.startswith(("(", "[")):
            # An unreadable unit in brackets must not pass for no unit.
            return Heading(text, name, units.UnrecognizedUnit(rest) if unit is None else unit)
    return Heading(text)


def is_logarithmic(unit: units.UnitBase | None) -> bool:
    """Return whether values in a unit are decimal logarithms, as under a journal's `[Pa]`."""
    return isinstance(unit, units.DexUnit) or unit == units.dex


def target_unit(heading: Heading, role: Role) -> units.UnitBase | None:
    """Return the unit that a column is converted to."""
    others = (x for x in role.other_units if heading.unit and heading.unit.is_equivalent(x))
    return next(others, role.unit)


def conversion(heading: Heading, role: Role) -> tuple[float, float] | None:
    """Return the scale and shift to the role's unit, or None if the heading's unit does not fit."""
    if role.unit is None or isinstance(heading.unit, units.FunctionUnitBase):
        return None
    if heading.unit == units.deg_C and role.unit == units.K:
        return 1.0, 0.0 if role.difference else 273.15
    if role.implied and heading.unit in (None, units.one):
        return 1.0, 0.0
    target = target_unit(heading, role)
    if heading.unit is None or not heading.unit.is_equivalent(target):
        return None
    return float(heading.unit.to(target)), 0.0
