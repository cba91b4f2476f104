"""The gases whose opacity is computed line by line.

- CO: Li et al. 2015, with ExoMol's widths in H2 and He.
- FeH: Dulick et al. 2003 and Hargreaves et al. 2010, with the partition function of Barklem &
  Collet 2016. Its widths have not been measured, so it takes those of CO.
- Na and K: the line profile of Burrows, Marley & Sharp 2000, with the widths of Iro et al. 2005.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import constants, signal, special

import jaxpt
from jaxpt.chemistry.gases import HELIUM, molar_mass
from jaxpt.opacity.ktable import quantiles
from tools.opacity_grid import EDGES, FLOOR, NODES, PRESSURE, TEMPERATURE, WEIGHTS, within

SECOND = 1.438777  # hc/k in cm K
_CLASSICAL = 8.8528e-17  # πe²/mc² in m²/cm: the integral of a line's cross section, for f = 1
_SAMPLES = 10_000  # samples in each band, which gives a resolving power of a million
_REACH = 25.0  # 1/cm: a molecule's line wings are cut off here, as in ExoMolOP.
_TEMPERATURES = np.array([75, 150, 250, 400, 600, 850, 1150, 1500, 2000, 2700, 4000.0])
_PRESSURES = np.geomspace(1e-5, 1e3, 9)


class Lines(NamedTuple):
    """A molecule's lines. Wavenumbers and energies are in 1/cm."""

    formula: str
    wavenumber: np.ndarray
    energy: np.ndarray  # of the lower state
    gf: np.ndarray
    partition: Callable[[float], float]

    def strengths(self, temperature: float) -> np.ndarray:
        """Return each line's integral over wavenumber, in m²/cm for each molecule."""
        share = np.exp(-SECOND * self.energy / temperature) / self.partition(temperature)
        return _CLASSICAL * self.gf * share * -np.expm1(-SECOND * self.wavenumber / temperature)


def carbon_monoxide(folder: Path) -> Lines:
    """Read ExoMol's states and transitions."""
    energy, weight = np.loadtxt(folder / "12C-16O__Li2015.states.bz2", usecols=(1, 2)).T
    upper, lower, rate, wavenumber = np.loadtxt(folder / "12C-16O__Li2015.trans.bz2").T
    gf = 1.49919 * weight[upper.astype(int) - 1] * rate / wavenumber**2
    lower_energy = energy[lower.astype(int) - 1]
    return Lines(
        "CO", wavenumber, lower_energy, gf, lambda t: weight @ np.exp(-SECOND * energy / t)
    )


def iron_hydride(folder: Path) -> Lines:
    """Read linemake's list, whose wavelengths are in air."""
    angstroms, volts, log_gf = np.loadtxt(folder / "FeH.txt.gz", usecols=(0, 2, 3)).T
    rows = (folder / "barklem2016_table6.dat").read_text().splitlines()
    temperature, values = (
        np.log(np.array(next(x for x in rows if key in x).split(key)[1].split(), float))
        for key in ("T [K]", " FeH ")
    )

    def partition(t: float) -> float:
        return np.exp(np.interp(np.log(t), temperature, values))

    return Lines("FeH", 1e8 / (1.000274 * angstroms), 8065.544 * volts, 10**log_gf, partition)


def _half_width(folder: Path) -> Callable[[float], float]:
    """Return CO's Lorentz half width at 1 bar of solar gas. It hardly varies above J = 10."""
    rows = [np.loadtxt(folder / f"12C-16O__{x}.broad", usecols=(1, 2)) for x in ("H2", "He")]
    width, power = np.transpose([x[:40].mean(0) for x in rows])
    return lambda t: (width * (296 / t) ** power) @ [1 - HELIUM, HELIUM]


def line_by_line(lines: Lines, folder: Path, edges: np.ndarray) -> jaxpt.KTable:
    """Return the k-distributions of a sum of Voigt profiles."""
    values = np.zeros((_PRESSURES.size, _TEMPERATURES.size, len(edges), NODES.size))
    half_width, mass = _half_width(folder), molar_mass(lines.formula) * constants.atomic_mass
    for t, temperature in enumerate(_TEMPERATURES):
        strengths = lines.strengths(temperature)
        for band, (high, low) in enumerate(1e4 / edges):
            step = (high - low) / _SAMPLES
            wing = int(np.ceil(_REACH / step))
            span = (low - wing * step, high + wing * step)
            sticks = np.histogram(lines.wavenumber, _SAMPLES + 2 * wing, span, weights=strengths)[0]
            if sticks.sum() < FLOOR * (high - low):
                continue
            doppler = high * np.sqrt(constants.k * temperature / mass) / constants.c
            for p, pressure in enumerate(_PRESSURES):
                lorentz = pressure * half_width(temperature)
                shape = special.voigt_profile(
                    step * np.arange(wing + 1), max(doppler, step / 2), lorentz
                )
                shape = np.r_[shape[:0:-1], shape]
                section = signal.fftconvolve(sticks, shape / shape.sum() / step, "valid")
                values[p, t, band] = np.quantile(section, NODES).clip(0)
    return jaxpt.KTable(_PRESSURES, _TEMPERATURES, edges, WEIGHTS, values)


# Each line has its wavenumber and lower-state energy in 1/cm, its gf, and its width relative to a
# resonance line's. The lines from the first excited state are NIST's. Their widths follow Unsöld's
# scaling.
_ALKALI_LINES = {
    "Na": [
        (16956.17, 0, 0.655, 1), (16973.37, 0, 1.309, 1),
        (12216.72, 16956.17, 1.74, 1.6), (12199.48, 16973.37, 3.44, 1.6),
        (8783.83, 16956.17, 0.34, 1.8), (8766.63, 16973.37, 0.68, 1.8),
    ],
    "K": [
        (12985.19, 0, 0.701, 1), (13042.90, 0, 1.409, 1),
        (8551.82, 12985.19, 1.78, 1.3), (8491.80, 13042.90, 3.59, 1.3),
        (8041.37, 12985.19, 0.36, 1.8), (7983.66, 13042.90, 0.72, 1.8),
    ],
}  # fmt: skip
# In 1/cm, these are the line width at 2000 K and 1 atm, and the detuning at which the wings begin
# at 500 K.
_ALKALI_WIDTHS = {"Na": (0.071, 30.0), "K": (0.14, 20.0)}


def alkali_section(gas: str, wavenumber: np.ndarray) -> np.ndarray:
    """Return an alkali's cross section in m², by (P, T, wavenumber).

    The line cores are Lorentzian, and the wings fall as Δν^−3/2.
    """
    t, p = TEMPERATURE[None, :, None], PRESSURE[:, None, None] / 1.01325
    width, detuning = _ALKALI_WIDTHS[gas]
    edge, total = detuning * (t / 500) ** 0.6, 0 * p * t
    for line, energy, gf, widening in _ALKALI_LINES[gas]:
        away, gamma = np.abs(wavenumber - line), widening * width * p * (t / 2000) ** -0.7
        core = gamma / np.pi / (np.minimum(away, edge) ** 2 + gamma**2)
        wing = np.maximum(away / edge, 1) ** -1.5 * np.exp(-SECOND * np.maximum(away - edge, 0) / t)
        total = (
            total + _CLASSICAL * gf / 2 * np.exp(-SECOND * energy / t) * wing * (away < 4500) * core
        )
    return total


def alkali(gas: str) -> np.ndarray:
    """Return ln k of Na or K, with k in m², by (P, T, band, term)."""
    values = np.zeros((PRESSURE.size, TEMPERATURE.size, len(EDGES), NODES.size))
    lines = 1e4 / np.array(_ALKALI_LINES[gas])[:, 0]
    for band in np.flatnonzero(within(0.41, 1.5)):
        count = 1500 if np.abs(lines / EDGES[band].mean() - 1).min() < 0.01 else 40
        section = alkali_section(gas, np.linspace(*1e4 / EDGES[band], 2 * count + 1)[1::2])
        values[:, :, band] = quantiles(section, np.ones(count), NODES)
    return np.log(values + FLOOR)
