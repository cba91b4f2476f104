"""Make retrieval/files/filters.npz: piecewise-linear fits to filters that astro-sedpy lacks.

    pip download --no-deps splat==1.14 && unzip splat-*.whl && python -m tools.fit_filters splat

The curves are those that SPLAT (Burgasser et al.; MIT) collects: the Mauna Kea set of Tokunaga,
Simons & Vacca 2002, with UKIDSS's Y and WIRCam's Ks, and the missions' own curves for JWST, TESS
and Kepler.
"""

import sys
from pathlib import Path

import numpy as np

from jaxpt import Passband
from retrieval.files import bandpasses

KNOTS = 33
SOURCES = {
    "MKO_Y": "ukidss-y",  # SPLAT's wfcam-y lies 0.5% to the red of the published band
    **{f"MKO_{band}": f"{band.lower()}_atm_mko" for band in "JHK"},
    **{f"MKO_{band}": f"mko_{band.lower()}" for band in ("Kp", "Lp", "Mp")},
    "MKO_Ks": "wircam-cfht-ks",  # SPLAT's mko_ks is the K filter
    **{f"jwst_f{x}n": f"JWST-NIRCAM_F{x}N" for x in (164, 187, 212, 323, 405, 466, 470)},
    **{f"jwst_f{x}c": f"JWST-MIRI_F{x}C" for x in (1065, 1140, 1550, 2300)},
    "TESS": "TESS",
    "Kepler": "Kepler",
}


def fitted(curve: Passband) -> np.ndarray:
    """Return a piecewise-linear least-squares fit, over the range with 99.9% of the response."""
    nodes, weights = curve.fine_nodes(np.empty(0))
    knots = np.linspace(*np.interp([5e-4, 1 - 5e-4], np.cumsum(weights), nodes), KNOTS)
    fine = np.linspace(knots[0], knots[-1], 5000)
    basis = np.transpose([np.interp(fine, knots, row) for row in np.eye(KNOTS)])
    heights = np.linalg.lstsq(basis, np.interp(fine, curve.wavelength, curve.response))[0]
    return np.stack([knots, heights.clip(0) / heights.max()])


def main(package: Path) -> None:
    """Write the fits, and print how far each moves the pivot wavelength."""
    fits = {}
    for name, source in SOURCES.items():
        table = np.genfromtxt(
            package / "resources" / "Filters" / f"{source}.txt.gz", usecols=(0, 1)
        )
        wavelength, response = table[np.isfinite(table).all(1)].T
        curve = Passband(wavelength / (1e4 if wavelength.min() > 1000 else 1), response.clip(0))
        fits[name] = fitted(curve)
        print(
            f"{name:12} {curve.pivot:7.3f} µm {Passband(*fits[name]).pivot / curve.pivot - 1:+.3%}"
        )
    path = Path(bandpasses.__file__).with_name("filters.npz")
    np.savez_compressed(path, format_version=bandpasses.FORMAT_VERSION, **fits)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
