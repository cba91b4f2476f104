"""Compare the chemistry and molecular opacity with ScCHIMERA, in forward models and in fits."""

import re
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from tqdm.auto import tqdm

import jaxpt
from jaxpt.constants import FIRST_CONSTANT, SECOND_CONSTANT
from jaxpt.opacity import fitted
from retrieval.data.brightness import BrightnessData
from retrieval.errors import RetrievalWarning
from retrieval.plots.style import BLUE, new_figure, plain_log_axis, tidy
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Chemistry, Planet
from retrieval.results.running import optimize
from retrieval.studies.output import Study
from tools.studies.dwarfs import Dwarf, dwarfs, simulated

CUTS = np.geomspace(1.1, 12, 49)  # λ/Δλ = 20
CENTRES, HALVES = (CUTS[1:] + CUTS[:-1]) / 2, np.diff(CUTS) / 2
_FINE_CUTS = np.geomspace(1.1, 12, 192)  # λ/Δλ = 80
_THEIR_NAMES = {"e-": "e", "H-": "Hm"}
_COMPARED = (
    "H2O",
    "CO",
    "CO2",
    "CH4",
    "NH3",
    "H2S",
    "HCN",
    "Na",
    "K",
    "TiO",
    "VO",
    "FeH",
    "PH3",
    "H",
    "e-",
    "H-",
)


def binned_flux(path: Path, cuts: np.ndarray = CUTS) -> np.ndarray:
    """Return a ScCHIMERA spectrum's mean flux in each bin, in W/m²/µm."""
    wavelength, flux, _ = np.loadtxt(path).T
    running = np.append(0, np.cumsum(np.diff(wavelength) * (flux[1:] + flux[:-1]) / 2))
    return 1e-6 * np.diff(np.interp(cuts, wavelength, running)) / np.diff(cuts)


def brightness(flux: np.ndarray, centres: np.ndarray = CENTRES) -> np.ndarray:
    """Return the brightness temperature in K of a flux in W/m²/µm, at the bins' centres."""
    return SECOND_CONSTANT / centres / np.log1p(FIRST_CONSTANT / centres**5 / flux)


def _residuals(folder: Path, t_eff: int, cuts: np.ndarray) -> np.ndarray:
    """Return the errors of our brightness temperatures in per cent, on a ScCHIMERA profile."""
    theirs = np.genfromtxt(folder / f"profile_{t_eff}.txt", names=True)
    column, centres = (theirs["P"], theirs["T"]), (cuts[1:] + cuts[:-1]) / 2
    spectrum = jaxpt.emission_spectrum(
        *column,
        gravity=10,
        opacity=jaxpt.molecular_opacity(jaxpt.equilibrium_abundances(*column)),
        passbands=jaxpt.bins(centres, np.diff(cuts) / 2),
    )
    truth = binned_flux(folder / f"spectrum_{t_eff}.txt", cuts)
    return 100 * (brightness(np.asarray(spectrum.flux), centres) / brightness(truth, centres) - 1)


def forward_errors(folder: Path, t_eff: int) -> dict[str, float]:
    """Return the errors of our spectrum and abundances on a ScCHIMERA profile.

    The spectrum's are rms errors in per cent, and each gas has the 90th percentile of its error in
    dex. The fine structure is the residual at λ/Δλ = 80, minus its running mean over five bins.
    """
    theirs = np.genfromtxt(folder / f"profile_{t_eff}.txt", names=True)
    ours = jaxpt.equilibrium_abundances(theirs["P"], theirs["T"])
    coarse, fine = (_residuals(folder, t_eff, cuts) for cuts in (CUTS, _FINE_CUTS))
    row = {
        "spectrum_rms_percent": np.sqrt(np.mean(coarse**2)),
        "fine_structure_percent": np.sqrt(np.mean((fine - uniform_filter1d(fine, 5)) ** 2)),
    }
    seen = (theirs["P"] > 1e-3) & (theirs["P"] < 10)
    for gas in _COMPARED:
        truth = theirs[_THEIR_NAMES.get(gas, gas)]
        error = np.abs(np.log10(np.asarray(ours[gas]) / truth))[seen & (truth > 1e-9)]
        row[gas] = np.quantile(error, 0.9) if error.size else np.nan
    return row


def _changed(path: Path, name: str, usual: float) -> float:
    found = re.search(rf"{name}_([-+.\d]+)", path.stem)
    return float(found[1]) if found else usual


def _fit(path: Path, tio: bool) -> dict[str, float]:
    """Return the errors of a best fit to a ScCHIMERA spectrum with 1% error bars.

    Only the gravity, the star and T_int are treated as known.
    """
    t_eff, measured = _changed(path, "spectrum", np.nan), brightness(binned_flux(path))
    planet = Planet(
        t_int=150.0,
        gravity=_changed(path, "gravity", 10.0),
        t_eq=t_eff,
        t_star=5300.0,
        albedo=0.0,
        redistribution=dist.Uniform(0.08, 0.667),
        metallicity=dist.Uniform(-2.0, 2.4),
    )
    data = BrightnessData(
        wavelength=CENTRES, half_width=HALVES, temperature=measured, error=0.01 * measured
    )
    chemistry = Chemistry(c_to_o=dist.Uniform(0.1, 1.0))
    result = optimize(Retrieval(planet=planet, data=data, chemistry=chemistry, tio=tio), starts=3)
    best = result.summary.best_fit
    return {
        "t_eff_error_percent": 100 * (best.t_eff / t_eff - 1),
        "metallicity_error_dex": best.metallicity - _changed(path, "metallicity", 0.0),
        "c_to_o": best.c_to_o,
        "chi_squared": result.chi_squared,
        "tio": tio,
    }


def _fit_alone(dwarf: Dwarf) -> dict[str, float]:
    result = optimize(simulated(dwarf), starts=3)
    best = result.summary.best_fit
    return {
        "t_int_error_percent": 100 * (best.t_int / dwarf.t_int - 1),
        **best[["r_planet", "gravity", "metallicity"]],
        "chi_squared": result.chi_squared,
    }


def plot_resolving_power() -> Figure:
    """Plot the built-in opacity's resolving power, and the wavelengths covered for each gas."""
    edges, known = fitted.coverage()
    figure, cuts = new_figure(8.5, 5), np.append(edges[:, 0], edges[-1, 1])
    top, bottom = figure.subplots(2, sharex=True)
    top.stairs(1 / np.diff(np.log(cuts)), cuts, color=BLUE, lw=2)
    top.set(yscale="log", ylim=(3, 200))
    for row, bands in enumerate(known.values()):
        bottom.broken_barh(
            [(low, high - low) for low, high in edges[bands]], (row - 0.3, 0.6), color=BLUE
        )
    bottom.set(
        yticks=range(len(known)), yticklabels=list(known), xlim=(0.5, 30), ylim=(len(known), -1)
    )
    plain_log_axis(bottom)
    tidy(top, y="Resolving power")
    tidy(bottom, "Wavelength (µm)", "A source covers")
    bottom.tick_params("y", labelsize=8)
    return figure


def run(study: Study, data: Path) -> None:
    """Write resolving_power.png, forward.csv, irradiated.csv and self_luminous.csv."""
    warnings.simplefilter("ignore", RetrievalWarning)
    folder = data / "scchimera"
    study.figure("resolving_power", plot_resolving_power())
    study.table(
        "forward", pd.DataFrame({x: forward_errors(folder, x) for x in (1000, 1500, 2000, 2500)}).T
    )
    if study.quick:
        return
    rows = {}
    for path in tqdm(sorted(folder.rglob("spectrum_*.txt")), "Fits"):
        # That grid has only some of its TiO at 2000 K, so there the better fit decides.
        fits = [_fit(path, tio) for tio in (True, False)[: 1 + ("2000" in path.stem)]]
        rows[path.stem.removeprefix("spectrum_")] = min(fits, key=lambda row: row["chi_squared"])
    study.table("irradiated", pd.DataFrame(rows).T.infer_objects())
    alone = {name: _fit_alone(x) for name, x in dwarfs(folder.parent).items() if "CHIMERA" in name}
    study.table("self_luminous", pd.DataFrame(alone).T)
