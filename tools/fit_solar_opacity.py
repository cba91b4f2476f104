"""Fit jaxpt's built-in opacity to the k-coefficients of Lupu et al. 2021.

    python -m tools.fit_solar_opacity FOLDER

FOLDER holds the 11-band tables that RM-GCM (Kennedy and Rauscher, MIT licence) distributes.
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxpt
from jaxpt.opacity import solar

SHAPE, RANK = (40, 11), 32
FLOOR = 1e-10  # m²/kg: anything weaker is transparent


def read_table(folder: Path, tio: bool, lines_only: bool = False) -> jaxpt.KTable:
    """Read the full k-table, by default with collision-induced and H⁻ absorption added."""
    temperature, pressure, cuts = (
        np.loadtxt(folder / f"{name}.txt") for name in ("Tpts", "Ppts", "wno_edges")
    )
    shape = (temperature.size, pressure.size, cuts.size - 1, -1)
    lines = np.loadtxt(folder / f"feh+000_co_100_{'wi' if tio else 'no'}tiovo.txt")
    continuum = np.loadtxt(folder / "cia+hmin_feh+000_co_100_witiovo.txt")
    continuum = continuum.reshape(shape)
    # The file has no continuum below 200 K, where hydrogen's is a cold giant's main opacity. We
    # keep the coefficient of a pair at its 200 K value, so that it scales with the density.
    cold = temperature < 200
    continuum[cold] = continuum[temperature == 200] * (200 / temperature[cold])[:, None, None, None]
    total = 1e-4 * np.exp(lines.reshape(shape)) + (0 if lines_only else continuum)
    gauss = np.polynomial.legendre.leggauss(4)[1] / 2
    cuts = 1e4 / cuts[::-1]
    return jaxpt.KTable(
        pressure,
        temperature,
        np.transpose([cuts[:-1], cuts[1:]]),
        np.append(0.95 * gauss, 0.05 * gauss),
        total.swapaxes(0, 1)[:, :, ::-1],
    )


def fit(folder: Path) -> dict[str, np.ndarray]:
    """Fit ln κ with splines in T and P by least squares, and truncate the fit to low rank."""
    tables = [read_table(folder, tio) for tio in (False, True)]
    table = tables[0]
    # The samples are evenly spaced, so that every spline is constrained. They come from the table's
    # own interpolation.
    temperature = np.union1d(np.geomspace(75, 1000, 60), np.linspace(1000, 4000, 91))
    pressure = np.geomspace(*solar.PRESSURES, 39)
    pressure, temperature = (jax.numpy.ravel(x) for x in np.meshgrid(pressure, temperature))
    kappa = [jaxpt.table_opacity(x).absorption(pressure, temperature).premixed for x in tables]
    target = np.log(np.stack(kappa, 1) + FLOOR).reshape(pressure.size, -1)

    index, weight = solar.spline_stencil(pressure, temperature, SHAPE)
    design = np.zeros((pressure.size, np.prod(SHAPE)))
    np.put_along_axis(design, np.asarray(index), np.asarray(weight), axis=1)
    # Photospheres lie between these pressures, and broad terms carry most of the flux.
    rows = np.where((pressure > 1e-4) & (pressure < 100), 1, 0.4)[:, None]
    columns = np.tile(table.weights**0.25, 2 * len(table.edges))
    basis, triangle = np.linalg.qr(rows * design)
    left, strength, right = np.linalg.svd(basis.T @ (rows * target * columns), full_matrices=False)
    surfaces = np.linalg.solve(triangle, left[:, :RANK] * strength[:RANK])
    loadings = right[:RANK] / columns
    error = np.median(np.abs(design @ surfaces @ loadings - target)) / np.log(10)
    print(f"{surfaces.size + loadings.size} coefficients, median error {error:.3f} dex")
    return {
        "format_version": np.array(solar.FORMAT_VERSION),
        "surfaces": surfaces.reshape(*SHAPE, RANK).astype(np.float32),
        "loadings": loadings.reshape(RANK, 2, len(table.edges), -1).astype(np.float32),
        "weights": table.weights,
        "edges": np.append(table.edges[:, 0], table.edges[-1, 1]),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    np.savez_compressed(Path(solar.__file__).with_name("solar.npz"), **fit(Path(sys.argv[1])))
