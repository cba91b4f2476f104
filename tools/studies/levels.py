"""Measure the errors of the default levels under clouds, against 640 levels."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxpt
from retrieval.studies.output import Study

BINS = jaxpt.bins([1.1, 1.4, 2.2, 3.3, 4.0, 4.3, 6.3, 9.0], [0.01, 0.01, 0.02, *[0.04] * 5])
KINDS = ("clear", "deck", "well mixed", "with a base", "silicate")


def planets(kind: str, count: int, seed: int) -> dict:
    """Return random planets, a quarter with no star, whose clouds have depths of 0.3 to 1000."""
    u = np.random.default_rng(seed).uniform(size=(12, count))
    alone = u[0] < 0.25
    gravity = np.where(alone, 30 * 30 ** u[1], 3 * 15 ** u[1])
    found: dict = {
        "t_eq": np.where(alone, 0, 500 + 1700 * u[2]),
        "t_int": np.where(alone, 500 + 1000 * u[3], 100 + 600 * u[3]),
        "gravity": gravity,
        "metallicity": -0.5 + 2 * u[4],
        "log10_kzz": 5 + 6 * u[5],
    }
    level, f_sed, depth = np.log10(gravity / 10) - 3.5 + 4 * u[6], 10 * u[7], 0.3 * 3000 ** u[8]
    if kind == "deck":
        found["log10_cloud_pressure"] = level
    elif kind == "well mixed":
        found["log10_cloud_kappa"] = np.log10(gravity / 1e5) - level
    elif kind != "clear":
        found |= {"log10_cloud_base": level, "f_sed": f_sed}
        found["log10_cloud_kappa"] = np.log10(depth * (1 + f_sed) * gravity / 1e5) - level
    if kind == "silicate":
        found |= {"material": "MgSiO3", "log10_particle_radius": -1.5 + 2.5 * u[9]}
    return found


def observed(planet: dict, levels: int | None = None) -> tuple[np.ndarray, ...]:
    """Return log10 of the methane at 1 mbar, the brightness temperatures and the status."""
    air = jaxpt.atmosphere(**planet, pressure=jaxpt.pressure_levels(levels=levels))
    along = jax.vmap(lambda x: jax.numpy.interp(np.log(1e-3), np.log(air.pressure), x))
    methane = along(jax.numpy.log10(air.abundances["CH4"]))
    light = air.emission(BINS)
    return np.asarray(methane), np.asarray(light.brightness_temperature), np.asarray(light.status)


def errors(planet: dict, truth: tuple[np.ndarray, ...]) -> pd.DataFrame:
    """Return each planet's error in methane, and its worst in brightness temperature."""
    methane, brightness, status = observed(planet)
    table = {
        "methane_dex": np.abs(methane - truth[0]) * (np.maximum(methane, truth[0]) > -9),
        "brightness_percent": 100 * np.abs(brightness / truth[1] - 1).max(1),
    }
    return pd.DataFrame(table)[(status | truth[2]) & jaxpt.Status.ENERGY_NOT_CONSERVED == 0]


def run(study: Study, data: Path) -> None:
    """Write the table `levels`. It leaves out methane below 1e-9, which no spectrum shows."""
    rows = {}
    for kind in KINDS:
        planet = planets(kind, 20 if study.quick else 300, seed=1)
        table = errors(planet, observed(planet, 640))
        rows[kind] = table.quantile([0.5, 0.99, 1]).T.stack()
        rows[kind]["planets", ""] = len(table)
    study.table("levels", pd.DataFrame(rows).T)
