"""Time spectra and their gradients, in units of one profile from baseline.c in the same run.

    python benchmarks/spectra.py DATA

DATA is the validation data.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from speed import LOOP, build_baseline, seconds

import jaxpt
import retrieval
from jaxpt.opacity.ktable import quadrature

BASELINE = build_baseline()
GASES = ("H2O", "CO", "CO2", "CH4", "NH3", "SO2")


def report(name: str, function: Callable, points: np.ndarray) -> None:
    """Time a value and gradient in a compiled loop, as a sampler runs it."""
    work = jax.jit(lambda x: jax.lax.map(jax.value_and_grad(function), x)).lower(points).compile()
    work(points)
    ratios = [seconds(lambda: work(points)) / seconds(BASELINE) for _ in range(9)]
    memory = work.memory_analysis().temp_size_in_bytes / 1e6
    print(f"{name:52}{np.median(ratios) * LOOP / len(points):10.0f}{memory:10.1f}", flush=True)


def spectrum(
    opacity: Callable, levels: int, bins: int, planets: int = 1, **cloud: object
) -> Callable:
    """Return a function that sums a spectrum from 3.9 to 5.1 µm.

    Its argument holds a temperature, followed by log10 of each mixing ratio.
    """
    pressure, cuts = np.geomspace(1e-5, 100, levels), np.geomspace(3.9, 5.1, bins + 1)
    passbands = jaxpt.bins((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2)
    shape = (1 + pressure / 0.03) ** 0.13 * np.linspace(1, 1.1, planets)[:, None]

    def total(x: jax.Array) -> jax.Array:
        ratios = dict(zip(GASES, 10 ** x[1:], strict=True))
        return jaxpt.emission_spectrum(
            pressure,
            x[0] * shape,
            gravity=14,
            opacity=opacity(ratios),
            passbands=passbands,
            angles=2,
            **cloud,
            **({"log10_cloud_kappa": x[1] + 2} if cloud else {}),
        ).flux.sum()

    return total


def main(data: Path) -> None:
    """Print the table."""
    jax.config.update("jax_enable_x64", True)
    print(f"{'value and gradient of':52}{'profiles':>10}{'MB':>10}")
    paths = {gas: data / "opacity" / "exomol" / f"{gas}_g395.kta" for gas in GASES}
    tables = {gas: retrieval.read_ktable(path, resolving_power=100) for gas, path in paths.items()}
    tables = {gas: x.rebinned(x.edges, quadrature(8)[1]) for gas, x in tables.items()}
    points = np.tile([800.0, *[-4] * len(GASES)], (8, 1))
    report(
        "six k-tables of 8 terms, 40 levels, 100 bins",
        spectrum(lambda x: jaxpt.table_opacity(tables, abundances=x), 40, 100),
        points,
    )
    for sizes in ((40, 100, 1), (40, 1000, 1), (400, 100, 1), (40, 100, 10), (40, 100, 100)):
        report(
            "built-in, {} levels, {} bins, {} planets".format(*sizes),
            spectrum(jaxpt.molecular_opacity, *sizes),
            points,
        )
    silicate = {"material": "MgSiO3", "log10_particle_radius": 0.0, "log10_cloud_base": 0.0}
    report(
        "built-in, 40 levels, 100 bins, a scattering cloud",
        spectrum(jaxpt.molecular_opacity, 40, 100, **silicate, f_sed=2.0),
        points,
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
