"""Filter curves, by name or from a file, and stellar spectra."""

import functools
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy import units

from retrieval.errors import InputError, suggestion
from retrieval.files.columns import read_columns
from retrieval.files.formats import open_table
from retrieval.files.headings import Role
from retrieval.files.text import PathLike, existing_file

if TYPE_CHECKING:
    from jaxpt import Passband

# Our name, sedpy's, and the other spellings in use.
_BANDS = {
    "IRAC1": ("spitzer_irac_ch1", "iracch1 irac36 spz3"),
    "IRAC2": ("spitzer_irac_ch2", "iracch2 irac45 spz4"),
    "IRAC3": ("spitzer_irac_ch3", "iracch3 irac58 spz5"),
    "IRAC4": ("spitzer_irac_ch4", "iracch4 irac80 irac8 spz8"),
    "IRS16": ("spitzer_irs_16", "irsblue spz16"),
    "MIPS24": ("spitzer_mips_24", "spz24"),
    "MIPS70": ("spitzer_mips_70", ""),
    "MIPS160": ("spitzer_mips_160", ""),
    "2MASS_J": ("twomass_J", "twomassj"),
    "2MASS_H": ("twomass_H", "twomassh"),
    "2MASS_Ks": ("twomass_Ks", "twomassks 2massk"),
}
_WAVELENGTH = Role(units.um, "wl wave lambda λ", required=True)


def _key(label: str) -> str:
    return re.sub(r"[^a-z0-9]", "", label.lower()).removeprefix("spitzer").removesuffix("sa")


_NAMES = {_key(x): name for name, (_, others) in _BANDS.items() for x in (name, *others.split())}


@functools.cache
def _all_filters() -> dict[str, str]:
    """Every filter of astro-sedpy by its key. JWST's also go by their instrument, or by none."""
    folder = Path(str(metadata.distribution("astro-sedpy").locate_file("sedpy")))
    names = {_key(path.stem): path.stem for path in sorted(folder.glob("data/filters/*.par"))}
    for name in [x for x in names.values() if re.fullmatch(r"jwst_f\d+[a-z]\d?", x)]:
        short = name.removeprefix("jwst_")
        camera = "miri" if int(re.findall(r"\d+", short)[0]) >= 560 else "nircam"
        names |= dict.fromkeys((short, camera + short, f"jwst{camera}{short}"), name)
    return names


def known_bandpass(label: str, only_photometric: bool = False) -> str | None:
    """astro-sedpy's name for the band that a label stands for, if it has the curve.

    `only_photometric` keeps to the Spitzer and 2MASS bands, whose names can mean nothing else.
    """
    if name := _NAMES.get(_key(label)):
        return _BANDS[name][0]
    return None if only_photometric or not label else _all_filters().get(_key(label))


@functools.cache
def bandpass(name: str) -> "Passband":
    """Any filter of astro-sedpy, such as "IRAC1", "2MASS_Ks", "jwst_f1500w" or "wise_w2"."""
    from sedpy.observate import Filter

    from jaxpt import Passband

    known = known_bandpass(name)
    if known is None:
        hint = suggestion(name, [*_BANDS, *_all_filters().values()])
        raise InputError(f"the bandpass {name!r} is not known. {hint}")
    curve = Filter(known)
    return Passband(curve.wavelength * 1e-4, np.maximum(curve.transmission, 0))


def _read_curve(
    path: PathLike, name: str, role: Role, columns: str | Sequence[str] | None
) -> tuple[np.ndarray, np.ndarray]:
    roles = {"wavelength": _WAVELENGTH, name: role}
    table = open_table(existing_file(path), roles)
    source = read_columns(table, roles, columns)
    wavelength, values = source.positive("wavelength"), source.numbers(name)
    # Measured curves dip a little below zero in their wings.
    source.refuse(name, values < -0.01 * np.nanmax(values, initial=0), "must not be negative")
    keep = source.kept({"with empty cells": np.isnan(wavelength + values)})
    return wavelength[keep], np.maximum(values[keep], 0)


def read_bandpass(path: PathLike, columns: str | Sequence[str] | None = None) -> "Passband":
    """A filter curve from the columns `wavelength` and `response`, per photon and on any scale."""
    from jaxpt import Passband

    role = Role(None, "throughput transmission", required=True)
    return Passband(*_read_curve(path, "response", role, columns))


def read_star(
    path: PathLike, columns: str | Sequence[str] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths in µm and the flux at a star's surface in W/m²/µm, from columns so named."""
    role = Role(units.Unit("W/(m2 um)"), "surface_flux", required=True)
    return _read_curve(path, "flux", role, columns)
