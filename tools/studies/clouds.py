"""Compare model G with the numerical model, with quenching, varied C/O and clouds."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

import jaxpt
from jaxpt._cpu import worker_threads
from jaxpt.opacity.cloud import KEYS
from retrieval.studies.output import Study, zone_errors

PRESSURE = np.geomspace(1e-6, 1e3, 55)
_MATERIAL = "MgSiO3"


def planets(count: int) -> list[dict[str, float]]:
    """Return brown dwarfs and irradiated planets in turn, with cloud optical depths of 0.1 to 30.

    The optical depths are at 1 µm.
    """
    u = qmc.Halton(10, seed=1).random(count).T
    alone = u[0] < 0.5
    gravity = np.where(alone, 30 * 100 ** u[2], 4 * 15 ** u[2])
    base, f_sed = np.log10(gravity / 100) - 1 + 2 * u[6], 4 * u[7]
    depth = 0.1 * 300 ** u[8]
    columns = {
        "t_eq": np.where(alone, 0, 2400 * u[0] - 600),
        "t_int": np.where(alone, 500 + 1500 * u[1], 100 + 500 * u[1]),
        "gravity": gravity,
        "metallicity": np.where(alone, -0.5 + u[3], -0.5 + 2 * u[3]),
        "c_to_o": 0.2 + 0.6 * u[4],
        "log10_kzz": 2 + 9 * u[5],
        "log10_cloud_base": base,
        "f_sed": f_sed,
        "log10_cloud_kappa": np.log10(depth * (1 + f_sed) * gravity / 1e5) - base,
        "log10_particle_radius": -1 + 2 * u[9],
    }
    return pd.DataFrame(columns).to_dict("records")


def compared(planet: dict, material: str | None) -> dict[str, float]:
    """Return model G's temperature error, and the size of its energy correction, in per cent."""
    truth = jaxpt.numerical_profile(PRESSURE, **planet, material=material)
    values = planet | {"albedo": float(np.nan_to_num(truth.albedo))}
    air = jaxpt.atmosphere(**values, pressure=PRESSURE, material=material, energy_bands=(4, np.inf))
    scale = float(air.energy_scale)
    error = zone_errors(PRESSURE, air.temperature, truth.temperature)["all"]
    return {"profile_percent": error, "scale_percent": 100 * abs(scale - 1)}


def run(study: Study, data: Path) -> None:
    """Write clouds.csv, and the mean and largest errors to cloud_errors.csv."""
    cases = [
        ({k: x for k, x in planet.items() if material or k not in KEYS}, material)
        for material in (None, _MATERIAL)
        for planet in planets(2 if study.quick else 40)
    ]
    with worker_threads() as pool:
        errors = list(pool.map(compared, *zip(*cases, strict=True)))
    table = pd.DataFrame([x | found for (x, _), found in zip(cases, errors, strict=True)])
    table["sky"] = [material or "clear" for _, material in cases]
    table["kind"] = np.where(table.t_eq > 0, "irradiated", "no star")
    study.table("clouds", table, show=False)
    groups = table.dropna(subset="profile_percent").groupby(["sky", "kind"])
    study.table("cloud_errors", groups[list(errors[0])].agg(["count", "mean", "max"]))
