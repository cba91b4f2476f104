"""The temperatures, pressures, bands and k-terms on which the built-in opacity is fitted."""

import numpy as np
from scipy.interpolate import make_interp_spline

import jaxpt
from jaxpt.opacity import fitted
from jaxpt.opacity.ktable import quadrature

TEMPERATURE = np.geomspace(*fitted.TEMPERATURES, 41)
PRESSURE = np.geomspace(*fitted.PRESSURES, 19)
NODES, WEIGHTS = quadrature(fitted.TERMS)
FLOOR = 1e-33  # m²: weaker than hydrogen's own continuum
_DOUBLETS = (0.58946, 0.76819)  # µm in a vacuum, midway between the lines of Na and those of K


def _cuts() -> np.ndarray:
    """Return the band edges in µm. From 0.54 to 12.4 µm they continue the G395 tables' grid."""
    fine = np.r_[
        2.8622 * 1.01005 ** np.arange(-166, 27), 3.749, 3.786, 3.8234 * 1.01005 ** np.arange(119)
    ]
    for middle in _DOUBLETS:
        narrow = middle * np.exp([-0.012, -0.007, -0.004, 0, 0.004, 0.007, 0.012])
        low, high = fine[fine < narrow[0]][-1], fine[fine > narrow[-1]][0]
        fine = np.r_[fine[fine <= low], narrow, fine[fine >= high]]
    far = [13.1, 13.889, 14.43, 14.993, 15.59, 16.207, 17.24, 18.349, 20.202, 22.727, 26.316]
    return np.r_[0.2, 0.33, 0.41, 0.5, fine, far, 30.303, 35.714, 45.455, 62.5, 100, 250, 1000]


def edges_of(cuts: np.ndarray) -> np.ndarray:
    """Return the (low, high) edges of the bands between consecutive cuts."""
    return np.transpose([cuts[:-1], cuts[1:]])


CUTS = _cuts()
EDGES, CENTRES = edges_of(CUTS), np.sqrt(CUTS[:-1] * CUTS[1:])


def within(low: float, high: float) -> np.ndarray:
    """Return a mask of the bands whose centres lie between two wavelengths in µm."""
    return (low < CENTRES) & (high > CENTRES)


def linear(x: np.ndarray, y: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate along one axis, and extrapolate beyond its ends."""
    order = np.argsort(x)
    return make_interp_spline(x[order], np.take(y, order, axis), 1, axis=axis)(wanted)


def on_grid(table: jaxpt.KTable, hottest: float = np.inf) -> np.ndarray:
    """Return a table's ln k on the fitting grid, by (P, T, band, term).

    It is extrapolated linearly in 1/T up to the temperature `hottest`, and is constant above that.
    """
    table = table.rebinned(EDGES, WEIGHTS)
    logs = np.log(table.cross_section + FLOOR)
    logs = linear(np.log(table.pressure), logs, np.log(PRESSURE.clip(*table.pressure[[0, -1]])), 0)
    wanted = TEMPERATURE.clip(table.temperature[0], hottest)
    return linear(1 / table.temperature, logs, 1 / wanted, 1)
