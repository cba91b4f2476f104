"""Filter curves, by name or from a file, and stellar spectra."""

import difflib
import functools
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np
from astropy import units

from jaxpt import Passband
from jaxpt.arrays import load_fit
from retrieval.errors import InputError, listed, shown, warn
from retrieval.files.columns import Columns, read_columns
from retrieval.files.formats import open_table
from retrieval.files.headings import Role
from retrieval.files.text import PathLike, existing_file

# Each of our band names maps to astro-sedpy's name and to the other spellings in use.
_BANDS = {
    "IRAC1": ("spitzer_irac_ch1", "iraci1 iracc1 i1 ch1 iracch1 irac36 spz3"),
    "IRAC2": ("spitzer_irac_ch2", "iraci2 iracc2 i2 ch2 iracch2 irac45 spz4"),
    "IRAC3": ("spitzer_irac_ch3", "iraci3 iracc3 i3 ch3 iracch3 irac58 spz5"),
    "IRAC4": ("spitzer_irac_ch4", "iraci4 iracc4 i4 ch4 iracch4 irac80 irac8 spz8"),
    "IRS16": ("spitzer_irs_16", "irsblue spz16"),
    "MIPS24": ("spitzer_mips_24", "spz24 mips24mu"),
    "MIPS70": ("spitzer_mips_70", ""),
    "MIPS160": ("spitzer_mips_160", ""),
    "2MASS_J": ("twomass_J", "twomassj j2mass"),
    "2MASS_H": ("twomass_H", "twomassh h2mass"),
    "2MASS_Ks": ("twomass_Ks", "twomassks 2massk ks2mass k2mass"),
}
FORMAT_VERSION = 1
_WAVELENGTH = Role(units.um, "wl wave lambda λ", required=True)
_RESPONSES = {
    "wavelength": _WAVELENGTH,
    "response": Role(None, "throughput transmission"),
    "photon_response": Role(None),
    "energy_response": Role(None),
}
# Older files of the Spanish Virtual Observatory have a filterID, but do not say whether their
# response is per photon or per unit energy.
_OF_ENERGY = re.compile(r"per (?:unit )?energy|energy[ -]count|filterID", re.I)


def _key(label: str) -> str:
    """Return a filter's name in a normal form, so that its different spellings match.

    The Spanish Virtual Observatory's names begin with the facility, as in 2MASS/2MASS.J.
    """
    label = re.sub(r"^(\w+)/(?=\1\W)", "", label.lower())
    label = re.sub(r"['′’]|prime", "p", label).replace("allwise", "wise")
    label = re.sub(r"nsfcam(?!\W*[lm]$)", "", label)  # its L and M are not the MKO filters
    return re.sub(r"[^a-z0-9]", "", label).removeprefix("spitzer").removesuffix("sa")


_NAMES = {_key(x): name for name, (_, others) in _BANDS.items() for x in (name, *others.split())}


def _fitted() -> dict[str, np.ndarray]:
    """Return the filter curves that astro-sedpy lacks. `tools/fit_filters.py` makes them."""
    return {k: x for k, x in load_fit(__package__, "filters", FORMAT_VERSION).items() if x.ndim}


@functools.cache
def _all_filters() -> dict[str, str]:
    """Return every filter's name by its `_key`. JWST's may be given with or without the camera."""
    folder = Path(str(metadata.distribution("astro-sedpy").locate_file("sedpy")))
    names = {_key(path.stem): path.stem for path in sorted(folder.glob("data/filters/*.par"))}
    names |= {_key(name): name for name in _fitted()}
    for band in "1234":
        names |= dict.fromkeys((f"w{band}", f"wise{band}"), f"wise_w{band}")
    names |= {
        "mkol": "MKO_Lp",
        "mkom": "MKO_Mp",
        "lp": "MKO_Lp",
        "mp": "MKO_Mp",
        "cheops": "CHEOPS",
    }
    names |= {
        f"{band.lower()}mko": f"MKO_{band}" for band in ("Y", "J", "H", "K", "Ks", "Lp", "Mp")
    }
    for name in [x for x in names.values() if re.fullmatch(r"jwst_f\d+[a-z]\d?", x)]:
        short = name.removeprefix("jwst_")
        camera = "miri" if int(re.findall(r"\d+", short)[0]) >= 560 else "nircam"
        names |= dict.fromkeys((short, camera + short, f"jwst{camera}{short}"), name)
    return names


def known_bandpass(label: str, only_photometric: bool = False) -> str | None:
    """Return the name of the filter curve that a label stands for, or None.

    `only_photometric` accepts only the Spitzer and 2MASS bands, whose names cannot also mean a
    spectrograph's mode.
    """
    if name := _NAMES.get(_key(label)):
        return _BANDS[name][0]
    return None if only_photometric or not label else _all_filters().get(_key(label))


def unknown_band(label: str) -> str:
    """Return the error message for a label that names no known filter, with the nearest names."""
    names = _NAMES | _all_filters()
    close = difflib.get_close_matches(_key(label[:100]), names, n=12, cutoff=0.4)
    nearest = listed([*dict.fromkeys(names[key] for key in close)][:4])
    hint = f"The nearest names are {nearest}. " if close else ""
    return (
        f"the band {shown(label)} is not known. {hint}"
        "Under its name in `instruments`, give a `bandpass` file of wavelength and response, or "
        "set skip = true"
    )


@functools.cache
def bandpass(name: str) -> Passband:
    """Return a filter's response curve by name, as a `jaxpt.Passband` with wavelengths in µm.

    Examples are "IRAC1", "2MASS_Ks", "MKO_Lp", "JWST/MIRI.F1500W" and "TESS".
    """
    from sedpy.observate import Filter

    known = known_bandpass(name)
    if known is None:
        raise InputError(unknown_band(name))
    if known in _fitted():
        return Passband(*_fitted()[known])
    if known == "CHEOPS":
        warn(
            "Gaia's G band stands in for CHEOPS's, which is much like it. "
            "To use the true curve, give a `bandpass` file"
        )
        known = "gaia_g"
    if known.startswith("spherex"):  # astro-sedpy would give only the first of a band's channels
        channels = [Filter(known, trans_colname=f"ch{i:02}") for i in range(1, 18)]
        grid = np.unique(np.concatenate([x.wavelength for x in channels]))
        total = sum(np.interp(grid, x.wavelength, x.transmission, 0, 0) for x in channels)
        return Passband(grid * 1e-4, np.maximum(total, 0))
    curve = Filter(known)
    return Passband(curve.wavelength * 1e-4, np.maximum(curve.transmission, 0))


def _curve(source: Columns, name: str) -> tuple[np.ndarray, np.ndarray]:
    wavelength, values = source.positive("wavelength"), source.numbers(name)
    # Measured curves dip a little below zero in their wings.
    source.refuse(name, values < -0.01 * np.nanmax(values, initial=0), "must not be negative")
    keep = source.kept({"with empty cells": np.isnan(wavelength + values)})
    return wavelength[keep], np.maximum(values[keep], 0)


def read_bandpass(path: PathLike, columns: str | Sequence[str] | None = None) -> Passband:
    """Read a filter curve from the columns `wavelength` and `response`, as a `jaxpt.Passband`.

    The response may have any normalisation. It is taken to be per photon, unless its column is
    named `energy_response` or the file has the Spanish Virtual Observatory's `DetectorType` of 0.
    Naming the column `photon_response` overrides the `DetectorType`.
    """
    table = open_table(existing_file(path), _RESPONSES)
    source = read_columns(table, _RESPONSES, columns)
    names = sorted(source.places.keys() - {"wavelength"})
    if len(names) != 1:
        raise InputError(
            f"{path}: one column must give the response. With `columns`, name it response if it is "
            "per photon, or energy_response if it is per unit energy"
        )
    wavelength, response = _curve(source, names[0])
    notes = "\n".join(table.preamble)
    detector = re.findall(r"DetectorType\W*([01])\b", notes)
    if names == ["energy_response"] or names == ["response"] and detector == ["0"]:
        return Passband(wavelength, response / wavelength)
    if names == ["response"] and not detector and _OF_ENERGY.search(notes):
        warn(
            f"{path}: the response is read as per photon, but it may be per unit energy. With "
            "`columns`, name it energy_response or photon_response"
        )
    return Passband(wavelength, response)


def read_star(
    path: PathLike, columns: str | Sequence[str] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a stellar spectrum from the columns `wavelength` and `flux`.

    The result is the wavelengths in µm, and the flux at the star's surface in W/m²/µm.
    """
    flux = Role(units.Unit("W/(m2 um)"), "surface_flux", required=True)
    roles = {"wavelength": _WAVELENGTH, "flux": flux}
    return _curve(read_columns(open_table(existing_file(path), roles), roles, columns), "flux")
