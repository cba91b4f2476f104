"""Make the equation of state of `jaxpt.structure`.

    pip install --no-deps --target DATA atmodeller==1.0.2
    python -m tools.fit_interior DATA/atmodeller/eos/data/chabrier/TABLEEOS_2021_TP_Y0275_v1 QEOS

The first file is the hydrogen and helium of Chabrier & Debras 2021. QEOS is the table of half water
and half silica that tinyeos distributes (More et al. 1988). Neither is copied: we compute adiabats
from them, and smooth those. The printed errors are on adiabats midway between the tabulated ones.

The source's entropy has spikes near 1e8 bar, so an adiabat starts from the entropy at 100 bar and
then follows the tabulated gradient.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import interpolate, ndimage

from jaxpt.constants import ATOMIC_MASS, BOLTZMANN
from jaxpt.interior import eos

Source = Callable[[np.ndarray, np.ndarray], np.ndarray]

GAS_CONSTANT = BOLTZMANN / ATOMIC_MASS  # J/kg/K, for an entropy of one k_B per baryon
DISSOCIATION = 54000.0  # K: the slope of ln K against 1/T for H2
FINE = 10  # steps of an adiabat between two knots
LN10 = np.log(10)


def _source(rows: np.ndarray, to_bar: float) -> Source:
    """Return a table's columns as a function of log10 T and log10 P in bar."""
    axes = np.unique(rows[:, 0]), np.unique(rows[:, 1]) + to_bar
    table = interpolate.RegularGridInterpolator(axes, rows.reshape(*map(len, axes), -1))

    def at(*place: np.ndarray) -> np.ndarray:
        return table(tuple(np.clip(x, *axis[[0, -1]]) for x, axis in zip(place, axes, strict=True)))

    return at


def _heavy_volume(heavy: Source, log_t: np.ndarray, log_p: np.ndarray) -> np.ndarray:
    """Return ln of the heavy elements' specific volume in cm³/g.

    In the outer layers they are treated as a vapour with the molecular weight of water.
    """
    vapour = np.log(GAS_CONSTANT * 10 ** (log_t - log_p - 2) / 18 + 0.5)
    share = np.clip((log_p - 4) / 1.5, 0, 1)
    share = share**2 * (3 - 2 * share)
    return (1 - share) * vapour - share * LN10 * heavy(log_t, log_p)[..., 2]


def outer_table(gas: Source, heavy: Source) -> np.ndarray:
    """Return the table of the outer layers, by (knot, temperature, field of `eos.OuterGas`).

    Its specific volumes are divided by the temperature.
    """
    log_p, log_t = np.meshgrid(
        *map(np.log10, (eos.KNOTS[eos.OUTER], eos.TEMPERATURES)), indexing="ij"
    )
    # The source table is ragged below 1 bar, so the gas there is replaced by gas at 1 bar that is
    # equally dissociated. That pressure is also too high for gas under 200 K to be tabulated well.
    thin = np.minimum(log_p, 0)
    alike = -np.log10(np.maximum(10**-log_t + LN10 * thin / DISSOCIATION, 1 / 6000))
    alike = np.where(thin < 0, alike, log_t)
    volume = -LN10 * (gas(alike, log_p - thin)[..., 2] + alike + thin)
    found = gas(log_t, log_p - thin)
    fields = (
        volume,
        _heavy_volume(heavy, log_t, log_p) - LN10 * log_t,
        10 ** found[..., 4] * 1e6 / GAS_CONSTANT,
        found[..., 9].clip(0.05, 0.45),
    )
    return _smoothed(np.stack(fields, -1), (0, 0.7))


def adiabats(gas: Source, heavy: Source, entropies: np.ndarray) -> np.ndarray:
    """Return the adiabats, by (fine step in pressure, entropy, field of `eos.Depths`)."""
    log_p = np.linspace(
        *np.log10(eos.KNOTS[eos.DEEP][[0, -1]]), FINE * (len(eos.KNOTS[eos.DEEP]) - 1) + 1
    )
    step, trial = log_p[1] - log_p[0], np.linspace(2, 4.3, 1000)
    start = 10 ** gas(trial, 0 * trial + log_p[0])[:, 4] * 1e6 / GAS_CONSTANT
    rows = [np.interp(entropies, np.maximum.accumulate(start), trial)]
    for here in log_p[:-1, None] + 0 * entropies:
        middle = rows[-1] + step / 2 * gas(rows[-1], here)[:, 9]
        rows.append(rows[-1] + step * gas(middle, here + step / 2)[:, 9])
    log_t, log_p = np.array(rows), log_p[:, None] + 0 * entropies
    volume, heavy_volume = -LN10 * gas(log_t, log_p)[..., 2], _heavy_volume(heavy, log_t, log_p)
    warmer, cooler = (10 ** heavy(log_t + x, log_p)[..., 4] * 1e-4 for x in (0.05, -0.05))
    response = (warmer - cooler) / 0.1 * np.gradient(log_t, entropies, axis=1) / GAS_CONSTANT
    # QEOS ends at 100 g/cm³ and 1e6 K. Further in, both are ionised, and the ratio of their
    # densities tends to that of their masses per electron.
    last = ((heavy_volume > -np.log(60)) & (log_t < 5.95)).cumprod(0).sum(0) - 1
    edge = last, np.arange(len(entropies))
    beyond = log_p - log_p[edge]
    ratio = 1.72 + (np.exp(volume - heavy_volume)[edge] - 1.72) * 10 ** (-0.25 * beyond)
    heavy_volume[beyond > 0] = (volume - np.log(np.abs(ratio)))[beyond > 0]
    response = np.where(beyond > 0, response[edge], response).clip(0.02, 1)
    return np.stack([volume, heavy_volume, LN10 * log_t, response], -1)


def _smoothed(table: np.ndarray, widths: tuple[float, float]) -> np.ndarray:
    """Smooth the first two axes. The second pass restores the curvature that the first removes."""

    def blurred(values: np.ndarray) -> np.ndarray:
        pad = [(int(5 * x),) * 2 for x in (*widths, 0)]
        wide = ndimage.gaussian_filter(
            np.pad(values, pad, "reflect", reflect_type="odd"), (*widths, 0)
        )
        return wide[tuple(slice(x, len(wide.swapaxes(0, i)) - x) for i, (x, _) in enumerate(pad))]

    first = blurred(table)
    return first + blurred(table - first)


def main(hydrogen: Path, qeos: Path) -> None:
    """Write the tables beside `jaxpt/interior/eos.py`, and print their errors."""
    gas, heavy = _source(np.loadtxt(hydrogen), 4), _source(np.loadtxt(qeos), -6)
    deep = _smoothed(adiabats(gas, heavy, eos.ENTROPIES), (0.7 * FINE, 0.8))[::FINE]
    np.savez_compressed(
        Path(eos.__file__).with_name("eos.npz"),
        format_version=eos.FORMAT_VERSION,
        outer=outer_table(gas, heavy).astype(np.float32),
        deep=deep.astype(np.float32),
    )
    midway = (eos.ENTROPIES[1:] + eos.ENTROPIES[:-1]) / 2
    truth = adiabats(gas, heavy, midway)[::FINE]
    ours = np.array([eos.at_entropies(np.full(len(deep), x, np.float32)) for x in midway])
    errors = ours.transpose(2, 0, 1) - truth
    for index, name in enumerate(eos.Depths._fields[:3]):
        error = errors[..., index]
        print(f"{name}: {error.std():.2%} rms, and at most {np.abs(error).max():.1%}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
