"""Trace our errors on other codes' self-luminous spectra, and measure their effect on fits."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr

import jaxpt
from jaxpt.constants import PARSEC, R_JUPITER, SECOND_CONSTANT, SOLAR_C_TO_O
from jaxpt.opacity import fitted
from jaxpt.transfer.planck import planck_exponent
from retrieval.data.flux import FluxData
from retrieval.errors import RetrievalWarning
from retrieval.inference.sampler import Sampler
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Chemistry, Planet
from retrieval.results.running import infer
from retrieval.studies.output import Study

PRESSURE = np.geomspace(1e-6, 1e4, 81)
_ELF_OWL = "spectra_logzz_4.0_teff_1200.0_grav_1000.0_mh_0.0_co_0.5.nc"
_COMPARED = (1.05, 14.0)  # µm
_NOISE = 0.03  # the fractional noise in each bin of λ/Δλ = 300


class Dwarf(NamedTuple):
    """Another code's surface spectrum (µm and W/m²/µm), and its solar-metallicity object."""

    wavelength: np.ndarray
    flux: np.ndarray
    t_int: float
    gravity: float
    log10_kzz: float | None = None
    c_to_o: float = SOLAR_C_TO_O

    def binned(self, edges: np.ndarray) -> np.ndarray:
        """Return the mean flux in each bin, given the bins' (low, high) edges in µm."""
        strips = np.diff(self.wavelength) * (self.flux[1:] + self.flux[:-1]) / 2
        running = np.interp(edges, self.wavelength, np.append(0, np.cumsum(strips)))
        return (np.diff(running) / np.diff(edges))[:, 0]

    def gases(self, pressure: np.ndarray, temperature: np.ndarray) -> jaxpt.Abundances:
        """Return jaxpt's quenched abundances for this dwarf, on the given profile."""
        assert self.log10_kzz is not None
        return jaxpt.quenched_abundances(
            pressure,
            temperature,
            gravity=self.gravity,
            log10_kzz=self.log10_kzz,
            c_to_o=self.c_to_o,
        )

    @property
    def planet(self) -> dict:
        """The dwarf's parameters, as keyword arguments for a profile function."""
        return {"t_eq": 0.0} | {name: getattr(self, name) for name in self._fields[2:]}


def dwarfs(data: Path) -> dict[str, Dwarf]:
    """Return the spectra of Sonora Elf Owl and Cholla, of ATMO 2020, and two of ScCHIMERA."""
    owl = xr.load_dataset(data / "dwarfs" / _ELF_OWL).sortby("wavelength")
    wavelength, flux = np.loadtxt(data / "dwarfs" / "spec_T1000_lg4.0_NEQ_weak.txt").T
    found = {
        "Elf Owl": Dwarf(owl.wavelength.values, 1e-7 * owl.flux.values, 1200.0, 1000.0, 4.0, 0.229),
        "ATMO": Dwarf(wavelength, flux, 1000.0, 100.0, 6.0),
    }
    low, high, flux = np.loadtxt(data / "dwarfs" / "cholla_1000K.csv", delimiter=",", skiprows=1).T
    steps = np.transpose([low * (1 + 1e-7), high]).ravel()
    found["Cholla"] = Dwarf(steps, np.repeat(flux, 2), 1000.0, 1000.0, 2.0)
    for t_int in (1000, 2000):
        path = data / "scchimera" / "varied" / f"self_luminous_{t_int}_gravity_100.txt"
        wavelength, flux, _ = np.loadtxt(path).T
        found[f"ScCHIMERA {t_int} K"] = Dwarf(wavelength, 1e-6 * flux, t_int, 100.0)
    return found


def errors(
    dwarf: Dwarf, pressure: np.ndarray, temperature: np.ndarray, gases: Mapping
) -> dict[str, float]:
    """Return the errors of our spectrum, in per cent.

    They are the rms error in brightness temperature, averaged over ln λ, and the excess of the
    emitted flux over σT_int⁴.
    """
    spectrum = jaxpt.emission_spectrum(
        pressure,
        temperature,
        gravity=dwarf.gravity,
        opacity=jaxpt.molecular_opacity(gases),
        passbands=jaxpt.bins((edges := fitted.coverage()[0]).mean(1), np.diff(edges)[:, 0] / 2),
    )
    inside = (edges[:, 0] > _COMPARED[0]) & (edges[:, 1] < _COMPARED[1])
    ours, theirs = (
        SECOND_CONSTANT / np.asarray(planck_exponent(spectrum.wavelength[inside], jnp.array(flux)))
        for flux in (spectrum.flux[inside], dwarf.binned(edges[inside]))
    )
    square = np.average((ours / theirs - 1) ** 2, weights=np.diff(np.log(edges[inside]))[:, 0])
    excess = float(jaxpt.emitted_temperature(spectrum) / dwarf.t_int) ** 4 - 1
    return {"rms_percent": 100 * np.sqrt(square), "flux_percent": 100 * excess}


def error_budget(data: Path) -> pd.DataFrame:
    """Return the errors as our opacity, gases and profile replace Elf Owl's, one at a time.

    ATMO's file has no profile or gases, so it is compared only with all three of ours.
    """
    cases, owl = dwarfs(data), xr.load_dataset(data / "dwarfs" / _ELF_OWL)
    dwarf, own = cases["Elf Owl"], (owl.pressure.values, owl.temperature.values)
    ours = dwarf.gases(*own)
    theirs = jaxpt.Abundances({x: owl[x].values if x in owl else ours[x] for x in ours})
    rows = {
        "Elf Owl, our opacity": errors(dwarf, *own, theirs),
        "Elf Owl, our gases too": errors(dwarf, *own, ours),
    }
    for name in ("Elf Owl", "ATMO"):
        dwarf = cases[name]
        unquenched = {key: x for key, x in dwarf.planet.items() if key != "log10_kzz"}
        profiles: dict[str, jaxpt.NumericalProfile | jaxpt.Profile] = {
            "numerical, unquenched": jaxpt.numerical_profile(PRESSURE, **unquenched),
            "numerical": jaxpt.numerical_profile(PRESSURE, **dwarf.planet),
            "model G": jaxpt.temperature_profile(PRESSURE, **dwarf.planet, model="G"),
        }
        for kind, profile in profiles.items():
            column = (PRESSURE, np.asarray(profile.temperature))
            rows[f"{name}, {kind}"] = errors(dwarf, *column, dwarf.gases(*column))
    return pd.DataFrame(rows).T


def simulated(dwarf: Dwarf) -> Retrieval:
    """Return a retrieval with wide priors on a dwarf's noisy spectrum, at 1 R_Jup and 10 pc."""
    cuts = np.geomspace(*_COMPARED, 789)
    flux = dwarf.binned(np.transpose([cuts[:-1], cuts[1:]])) * (R_JUPITER / (10 * PARSEC)) ** 2
    data = FluxData(
        wavelength=(cuts[1:] + cuts[:-1]) / 2,
        half_width=np.diff(cuts) / 2,
        flux=np.random.default_rng(0).normal(flux, _NOISE * flux),
        error=_NOISE * flux,
    )
    planet = Planet(
        t_int=dist.Uniform(400.0, 2500.0),
        gravity=dist.LogUniform(10.0, 3200.0),
        metallicity=dist.Uniform(-1.5, 1.5),
        r_planet=dist.Uniform(0.5, 2.0),
        distance=10.0,
    )
    mixing = {} if dwarf.log10_kzz is None else {"log10_kzz": dist.Uniform(0.0, 10.0)}
    chemistry = Chemistry("quenched" if mixing else "equilibrium", dist.Uniform(0.1, 0.9), **mixing)
    return Retrieval(planet=planet, data=data, chemistry=chemistry)


def run(study: Study, data: Path) -> None:
    """Write error_budget.csv and dwarf_fits.csv. With `--quick`, best fits replace NUTS."""
    warnings.simplefilter("ignore", RetrievalWarning)
    study.table("error_budget", error_budget(data))
    rows = {}
    for name, dwarf in dwarfs(data).items():
        result = infer(simulated(dwarf), "optimize" if study.quick else "nuts", Sampler(), starts=4)
        truths = {"t_int": dwarf.t_int, "gravity": dwarf.gravity, "metallicity": 0, "r_planet": 1}
        for key, truth in truths.items():
            found = result.summary.loc[
                key, ["best_fit", "median", "eti90_low", "eti90_high", "r_hat"]
            ]
            rows[name, key] = {"truth": truth, **found}
    study.table("dwarf_fits", pd.DataFrame(rows).T)
