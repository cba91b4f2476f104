"""Fit ten cloudy Sonora Diamondback spectra (Morley et al. 2024) with VHS 1256b's config.

    python -m tools.check_diamondback FOLDER

FOLDER is splat/resources/SpectralModels/dback24/SPEX-PRISM, from the splat wheel. Each spectrum is
put at 1.1 Jupiter radii and the config's distance, with 2% noise.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np

import retrieval
from jaxpt.constants import PARSEC, R_JUPITER

CONFIG = Path(__file__).parents[1] / "docs" / "configs" / "vhs1256b.toml"
CASES = zip(range(900, 1900, 100), (8, 2, 4, 1, 3, 8, 2, 4, 1, 3), strict=True)  # T_eff and f_sed


def main(source: Path, folder: Path) -> None:
    """Print the result of each fit.

    The fits have no parameters for the model's systematic errors, since those are what is measured.
    """
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", retrieval.RetrievalWarning)
    rng, config = np.random.default_rng(0), folder / "fit.toml"
    config.write_text(CONFIG.read_text("utf-8").replace("VHS1256b_V2.txt", "flux.txt"), "utf-8")
    config.write_text(config.read_text("utf-8") + "\n[emission]\nsystematics = false\n", "utf-8")
    for t_eff, f_sed in CASES:
        name = f"dback24_t{t_eff}_g4.50_z-0.00_f{f_sed}.00_SPEX-PRISM.txt.gz"
        wavelength, flux = np.loadtxt(source / name, skiprows=1).T
        flux *= 1e-3 * (1.1 * R_JUPITER / 21.15 / PARSEC) ** 2  # from erg/s/cm²/µm at the surface
        rows = np.transpose([wavelength, rng.normal(flux, 0.02 * flux), 0.02 * flux])
        np.savetxt(folder / "flux.txt", rows, header="wavelength_um flux[W/m2/um] error[W/m2/um]")
        best = retrieval.optimize(retrieval.load_config(config).retrieval, starts=3).summary[
            "best_fit"
        ]
        print(
            f"{t_eff} K, f_sed {f_sed}: {best.t_int:.0f} K ({best.t_int / t_eff - 1:+.1%}), "
            f"{best.r_planet:.2f} R_Jup, error in log g {np.log10(best.gravity) - 2.5:+.2f}, "
            f"[M/H] {best.metallicity:+.2f}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
