"""Other codes' radiative–convective profiles, with the planets that they were computed for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxpt

T_INT = 150.0
PRESSURE = np.geomspace(1e-4, 100, 61)


class Reference(NamedTuple):
    """Another code's profile on `PRESSURE`. If `albedo` is 0, `t_eq` is of the absorbed light."""

    name: str
    temperature: np.ndarray
    t_eq: float
    gravity: float
    albedo: float | None
    tio: bool
    t_star: float

    def model_d(self, offsets: jaxpt.Offsets | None = None) -> np.ndarray:
        """Return model D's temperatures for the same planet, in K."""
        planet: dict = {"t_eq": self.t_eq, "gravity": self.gravity, "albedo": self.albedo}
        profile = jaxpt.temperature_profile(
            PRESSURE, t_int=T_INT, tio=self.tio, offsets=offsets, **planet
        )
        return np.asarray(profile.temperature)


def _resampled(columns: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(np.log(PRESSURE), *np.log(columns)))


def references(folder: Path) -> list[Reference]:
    """Read the EGP grid of Batalha et al. 2018 and the ScCHIMERA grid of Mansfield et al. 2021."""
    found = []
    for path in sorted((folder / "egp").glob("g25_t150_m0.0_d*.pt"), reverse=True):
        distance = float(path.stem.rpartition("_d")[2])
        temperature = _resampled(np.loadtxt(path, skiprows=1, usecols=(1, 2)).T)
        found.append(
            Reference(
                f"EGP {distance:g} au", temperature, 278.3 / distance**0.5, 25.0, None, True, 5772.0
            )
        )
    for path in sorted((folder / "scchimera").glob("profile_*.txt")):
        t_eff = float(path.stem.rpartition("_")[2])
        temperature = _resampled(np.loadtxt(path, usecols=(0, 1)).T)
        # That grid has no TiO up to 1700 K, all of it from 2100 K, and some between.
        found.append(
            Reference(f"ScCHIMERA {t_eff:g} K", temperature, t_eff, 10.0, 0.0, t_eff > 1900, 5300.0)
        )
    return found
