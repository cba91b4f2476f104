"""The recipe: the model and the priors that a giant planet's system and data call for.

No rule here depends on a planet's name. `docs/archive.md` has the planets that tested them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import jaxpt
from jaxpt.constants import MASSES
from jaxpt.model import ORBIT
from retrieval.files.catalogues import OLDEST
from retrieval.files.columns import column_names
from retrieval.files.observations import ColumnNames
from retrieval.problem.reflection import could_reflect
from retrieval.recipe.spectra import DataFile
from retrieval.recipe.system import ECCENTRIC, NEEDED, KnownPlanet, Value
from retrieval.recipe.writing import Setting, comment, line, quoted, uniform

_QUENCHED = 1500.0  # K of T_eq: in a cooler planet, mixing outpaces the chemistry
_ULTRA_HOT = 1900.0  # K of T_eq: in a cooler one, cold traps hold the TiO (Parmentier et al. 2016)
_VISIBLE = 1.0  # µm: reflection and hazes show at shorter wavelengths
_SO2_BANDS = ((3.95, 4.15), (7.0, 9.0))  # µm
_OFFSETS = {"eclipse": 50.0, "transit": 200.0}  # ppm: the widths of the priors
_HOTTEST = 1000.0  # K of T_int
# A planet below the first of these, in M_Jup, and older than the second, in Gyr, has cooled below
# the third, in K of T_int.
_LIGHT, _YOUTH, _COOLED = 2.0, 0.1, 600.0
_MOST_HEATING = 1 / 3  # of the starlight: ten times the most that inflated Jupiters need
_FEWEST = 3  # points: an offset would leave nothing of an instrument that has fewer


class _Case(NamedTuple):
    """What the choices depend on."""

    values: dict[str, Value]
    t_eq: float  # K, at zero albedo and the orbit's mean flux
    eccentricity: float  # 0 if the orbit is taken as circular
    eclipse: np.ndarray  # the wavelengths of each kind of data, which may be none
    transit: np.ndarray


def _measured(given: Value, highest: float = math.inf) -> Setting:
    """Return a measurement as a prior, which is cut short of impossible values."""
    value, error, _ = given
    if not error:
        return value
    ends = {"low": max(value - 4 * error, 0.1 * value), "high": min(value + 4 * error, highest)}
    return {"prior": "truncated_normal", "mean": value, "sigma": error, **ends}


def _system(case: _Case) -> Iterator[str]:
    for name, unit in NEEDED.items():
        value, error, origin = given = case.values[name]
        if name == "r_planet" and case.transit.size:
            low = max(0.7 * value - 4 * error, 0.3 * value)
            why = "In R_Jup at 0.01 bar. The transit measures it, so its prior is wide."
            yield line(name, uniform(round(low, 3), round(1.1 * value + 4 * error, 3)), why)
        else:
            yield line(name, _measured(given), f"In {unit}. {origin}")
    if not case.eccentricity:
        yield comment(f"The orbit is circular, since no eccentricity reaches {ECCENTRIC:g}.")
        return
    for name in ("eccentricity", "omega_deg", "period"):
        if name in case.values:
            yield line(name, case.values[name].value, f"{case.values[name].origin} It is fixed.")


def _reflects(case: _Case) -> bool:
    """Return whether the eclipses reach reflected light."""
    visible = case.eclipse[case.eclipse < _VISIBLE]
    return any(could_reflect(x, case.t_eq, case.values["t_star"].value) for x in visible)


def _t_int(case: _Case) -> str:
    """Return the prior on T_int. A thick cloud can hide any interior, so its upper end matters."""
    why, highest = "In K, from a cold Neptune to the most inflated Jupiter.", _HOTTEST
    heated = max(_MOST_HEATING**0.25 * case.t_eq, _COOLED)
    young = "age" in case.values and case.values["age"].value < _YOUTH
    if case.values["mass"].value < _LIGHT and not young and heated < highest:
        why = "In K. A hotter planet would be very young, or heated by a third of its starlight."
        highest = round(heated, -1)
    return line("t_int", {"prior": "log_uniform", "low": 30, "high": highest}, why)


def _planet(case: _Case) -> Iterator[str]:
    yield "\n[planet]\n"
    yield from _system(case)
    yield _t_int(case)
    yield line("metallicity", uniform(-2, 2.4), "[M/H], over the range of the model.")
    if _reflects(case):
        why = "Reflection can outshine the dayside at the bluest points, and gives the Bond albedo."
        yield line("geometric_albedo", uniform(0, 1), why)
    else:
        yield line(
            "albedo", uniform(0, 0.6), "The Bond albedo. The data see too little reflection."
        )
    if not case.eclipse.size:
        why = "A limb may be cooler than the planet's mean, which has 0.25."
        yield line("redistribution", uniform(0.05, 0.3), why)
        return
    if case.eccentricity:
        why = "On an eccentric orbit the dayside lags the starlight, and may be hotter or cooler."
        yield line("redistribution", uniform(0.02, 1), why)
    else:
        why = "The dayside, from full circulation to none."
        yield line("redistribution", uniform(0.25, 0.667), why)
    why = "The share of the disc that emits, since a hot spot outshines the rest."
    yield line("dilution", uniform(0.5, 1), why)


def _gases(case: _Case) -> Iterator[str]:
    hot, quenched = case.t_eq > _ULTRA_HOT, case.t_eq < _QUENCHED
    yield "\n[model]\n"
    yield line("tio", hot, f"TiO and VO stay aloft only where T_eq is over {_ULTRA_HOT:g} K.")
    yield "\n[chemistry]\n"
    why = f"Mixing outpaces the chemistry only where T_eq is under {_QUENCHED:g} K."
    yield line("kind", "quenched" if quenched else "equilibrium", why)
    yield line("c_to_o", uniform(0.1, 1.5), "C/O before rain-out, over the range of the model.")
    if not quenched:
        return
    yield line("log10_kzz", uniform(6, 12), "In cm²/s. Faster mixing imitates a higher T_int.")
    if any(((case.transit > low) & (case.transit < high)).any() for low, high in _SO2_BANDS):
        yield "\n[abundances]\n"
        why = "The transit covers a band of SO2, which starlight makes and the chemistry lacks."
        yield line("log10_SO2", uniform(-9, -4), why)


def _cloud(case: _Case) -> Iterator[str]:
    if case.t_eq > _ULTRA_HOT and not case.transit.size:
        yield "\n" + comment(f"No cloud survives on a dayside whose T_eq is over {_ULTRA_HOT:g} K.")
        return
    yield "\n[cloud]\n"
    why = "In m²/kg: a well-mixed absorber, from a clear sky to an opaque one."
    yield line("log10_cloud_kappa", uniform(-7, 0 if case.transit.size else -1), why)
    if (case.transit < _VISIBLE).any():
        why = f"The transit reaches below {_VISIBLE:g} µm, where a haze gives it a slope."
        yield line("cloud_slope", uniform(0, 6), why)


def _interior(case: _Case) -> Iterator[str]:
    if not MASSES[0] <= case.values["mass"].value <= MASSES[1]:
        why = f"There is no interior, whose model needs {MASSES[0]:g} to {MASSES[1]:g} M_Jup."
        yield "\n" + comment(why)
        return
    yield "\n" + comment("The interior ties T_int to the mass and the radius.") + "[interior]\n"
    if age := case.values.get("age"):
        why = f"In Gyr. {age.origin} It sets a lower limit on T_int."
        yield line("age", _measured(age, OLDEST), why)
    else:
        yield comment("No age is known, so nothing sets a lower limit on T_int.")


def _offsets(spectrum: DataFile, spectra: Sequence[DataFile]) -> Iterator[str]:
    """Yield an offset for each spectrograph in a file, but not for the bluest of its kind.

    In an eclipse, an offset of the bluest would imitate reflected light.
    """
    spectrographs = sorted(
        (x.wavelength[rows].min(), x.name, label)
        for x in spectra
        for label in set(x.table["instrument"].tolist())
        if x.kind == spectrum.kind and (rows := x.table["instrument"] == label).sum() >= _FEWEST
    )
    prior: Setting = {"prior": "normal", "mean": 0, "sigma": _OFFSETS[spectrum.kind]}
    for rank, (_, name, label) in enumerate(spectrographs):
        if name != spectrum.name or len(spectrographs) == 1:
            continue
        if rank == 0:
            yield comment(f"{label or name} is the bluest spectrum, so it takes no offset.")
        elif label or not any(spectrum.table["instrument"]):
            key = f"instruments.{quoted(label)}.offset_ppm" if label else "offset_ppm"
            yield line(key, prior, "Each instrument and visit has a zero point of its own.")


def _data(spectra: Sequence[DataFile], columns: ColumnNames) -> Iterator[str]:
    for spectrum in spectra:
        low, high = spectrum.wavelength.min(), spectrum.wavelength.max()
        yield "\n[[data]]\n"
        yield line("kind", spectrum.kind, spectrum.instrument)
        yield line("name", spectrum.name, "") if len(spectra) > 1 else ""
        why = f"{spectrum.wavelength.size} points from {low:.3g} to {high:.3g} µm."
        yield line("file", str(spectrum.path.resolve()), why)
        if columns:
            yield line("columns", column_names(columns), "You named them.")
        yield line("rebin", True, "Points that are finer than the opacity are binned to its bands.")
        yield from _offsets(spectrum, spectra)


def _sampler() -> Iterator[str]:
    yield "\n[sampler]\n"
    yield line("target_accept", 0.9, "Shorter steps keep the chains from diverging.")


def config_for(system: KnownPlanet, spectra: Sequence[DataFile], columns: ColumnNames) -> str:
    """Return the text of the config that the recipe chooses, with a comment on each choice."""
    central = {name: x.value for name, x in system.values.items()}
    eccentricity = central.get("eccentricity", 0.0)
    eccentricity = eccentricity if eccentricity >= ECCENTRIC else 0.0
    t_eq = float(jaxpt.equilibrium_temperature(**{name: central[name] for name in ORBIT}))
    t_eq *= (1 - eccentricity**2) ** -0.125
    eclipse, transit = (
        np.concatenate([[], *(x.wavelength for x in spectra if x.kind == kind)])
        for kind in ("eclipse", "transit")
    )
    case = _Case(system.values, t_eq, eccentricity, eclipse, transit)
    title = comment(
        f"{system.name or 'A giant planet'}, with T_eq = {t_eq:.0f} K. `jaxpt fit --data` chose "
        "this model from the system and the data. The profile's offsets and each data set's "
        "model-error term are fitted too, under their default priors."
    )
    sections = [section(case) for section in (_planet, _gases, _cloud, _interior)]
    sections += [_data(spectra, columns), _sampler()]
    return title + "".join(text for section in sections for text in section)
