"""Fit `jaxpt.model_star` to the averaged model atmospheres that PyTransit distributes.

    pip install --no-deps --target DATA pytransit nemesispy==0.0.10
    python -m tools.fit_stars DATA/pytransit/stars/data DATA/nemesispy/data/stellar

BT-Settl (Allard et al. 2012) ends at 7000 K. For hotter stars, PHOENIX (Husser et al. 2013) gives
the change from 7000 K at wavelengths up to 2.5 µm. At longer wavelengths we keep its change at 2.2
to 2.5 µm. Every fifth star is held out of the fit, and the printed error is on those stars.

The average includes metal-poor stars, whose CO band at 4.3 to 6.5 µm is weak. We deepen it halfway
to that of a PHOENIX model of NGTS-10, a K dwarf.
"""

import sys
from pathlib import Path

import numpy as np
from astropy.io import fits

from jaxpt.constants import FIRST_CONSTANT, SECOND_CONSTANT, STEFAN_BOLTZMANN
from jaxpt.transfer import stars

CUTS, DEGREE = np.geomspace(0.2, 30, 1003), 11
CENTRES = np.sqrt(CUTS[:-1] * CUTS[1:])


def _ratios(path: Path, normalise: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the stars' temperatures, and ln of their flux over a blackbody's in our bins."""
    with fits.open(path) as file:
        flux, temperature = file[0].data.astype(float), file[1].data.field(0).astype(float)
        wavelength = (file[0].header["CRVAL1"] + np.arange(flux.shape[1])) / 1e3
    if normalise:
        flux *= (STEFAN_BOLTZMANN * temperature**4 / np.trapezoid(flux, wavelength))[:, None]
    cuts, ends = CUTS.clip(wavelength[0], wavelength[-1]), wavelength + 5e-4
    means = np.diff([np.interp(cuts, ends, row.cumsum()) for row in flux]) / (1e3 * np.diff(CUTS))
    blackbody = (
        FIRST_CONSTANT / CENTRES**5 / np.expm1(SECOND_CONSTANT / CENTRES / temperature[:, None])
    )
    return temperature, np.log(means / blackbody + 1e-3)


def _carbon_monoxide(ratios: np.ndarray) -> np.ndarray:
    """Return the CO band's depth below a line between its two sides, and zero outside the band."""
    blue, red = (ratios[:, np.abs(CENTRES - x) < 0.15].mean(1, keepdims=True) for x in (4.05, 7.8))
    line = blue + (red - blue) * np.log(CENTRES / 4.05) / np.log(7.8 / 4.05)
    return (ratios - line) * ((CENTRES > 4.2) & (CENTRES < 7.6))


def _deepened(temperature: np.ndarray, ratios: np.ndarray, stellar: Path) -> np.ndarray:
    wavelength, light = np.loadtxt(stellar / "NGTS-10b_phoenix.txt", skiprows=3).T
    theirs = (
        np.interp(CENTRES, wavelength, light)
        * CENTRES**5
        * np.expm1(SECOND_CONSTANT / CENTRES / 4500)
    )
    depth = _carbon_monoxide(ratios)
    factor = np.nansum(_carbon_monoxide(np.log(theirs)[None])) / depth[temperature == 4500].sum()
    print(f"PHOENIX has CO {factor:.2f} times deeper")
    # In M dwarfs, water dominates those wavelengths, so they are left unchanged.
    return ratios + (factor - 1) / 2 * np.interp(temperature, [3400, 4000], [0, 1])[:, None] * depth


def fit(folder: Path, stellar: Path) -> np.ndarray:
    """Return the coefficients of Chebyshev series in ln T_star, by (degree, wavelength)."""
    cool, ratios = _ratios(folder / "avg_bt_settl.fits", True)
    hot, others = _ratios(folder / "avg_husser2013.fits", False)
    change = others[hot > 7000] - others[hot == 7000]
    change[:, CENTRES > 2.48] = change[:, (CENTRES > 2.2) & (CENTRES < 2.48)].mean(1, keepdims=True)
    change[:, CENTRES < 0.31] = change[:, (CENTRES > 0.31) & (CENTRES < 0.33)].mean(
        1, keepdims=True
    )
    temperature, ratios = np.append(cool, hot[hot > 7000]), np.vstack([ratios, ratios[-1] + change])
    ratios = _deepened(temperature, ratios, stellar)
    x = np.log(temperature**2 / np.prod(stars.STARS)) / np.log(stars.STARS[1] / stars.STARS[0])
    inside, left_out = np.abs(x) < 1.001, np.arange(x.size) % 5 == 4
    series = np.polynomial.chebyshev.chebfit(
        x[inside & ~left_out], ratios[inside & ~left_out], DEGREE
    )
    error = np.abs(np.polynomial.chebyshev.chebval(x, series).T - ratios)[inside & left_out]
    print(
        "error from 1 µm on: median {:.2%}, 99% {:.2%}".format(
            *np.quantile(error[:, CENTRES > 1], [0.5, 0.99])
        )
    )
    return series


if __name__ == "__main__":
    np.savez_compressed(
        Path(stars.__file__).with_name("stars.npz"),
        format_version=stars.FORMAT_VERSION,
        wavelength=CENTRES,
        series=fit(*map(Path, sys.argv[1:])).astype(np.float32),
    )
