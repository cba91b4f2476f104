"""A population study of 14 hot Jupiters' Hubble and Spitzer eclipses (Changeat et al. 2022)."""

import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from retrieval.analysis.population import population
from retrieval.data.eclipse import EclipseData, read_eclipse
from retrieval.errors import RetrievalWarning
from retrieval.files.atomic import claimed
from retrieval.inference.sampler import Sampler
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Chemistry, Emission, OffsetPriors, Planet
from retrieval.results.result import POSTERIOR, load_result
from retrieval.results.running import infer
from retrieval.studies.output import Study

_SAMPLER = Sampler(warmup=50, draws=600, target_accept=0.7, max_tree_depth=5)
_COLUMNS = "wavelength_um,depth_fraction,error_fraction,width_um"
_BIN = ["wavelength", "half_width", "instrument"]
_UNSEEN = 1e7  # ppm: the error of a bin in which a planet was not observed
_ORBITS = {"HAT-P-2 b": {"eccentricity": 0.517, "omega_deg": 185.0}}  # Pál et al. 2010
_OFFSETS = (
    "log10_gamma_v[1]",
    "log10_gamma_v[2]",
    "log10_gamma_v[3]",
    "log10_gamma_p",
    "logit_beta",
    "log10_kappa",
)


def _data(folder: Path, names: list[str]) -> dict[str, EclipseData]:
    """Return each planet's eclipses on a common set of bins, so the fits share one compilation."""
    tables = [
        read_eclipse(folder / f"{name}.txt", _COLUMNS).to_pandas().fillna(0) for name in names
    ]
    tables = [x.round({"wavelength": 3, "half_width": 3}).set_index(_BIN) for x in tables]
    bins = pd.concat(tables).index.unique().sort_values()
    wavelength, half_width, instrument = (bins.get_level_values(name).to_numpy() for name in _BIN)
    return {
        name: EclipseData(
            wavelength=wavelength,
            half_width=np.where(half_width > 0, half_width, np.nan),
            instrument=instrument.tolist(),
            depth=table.depth.reindex(bins, fill_value=0).to_numpy(),
            error=table.error_low.reindex(bins, fill_value=_UNSEEN).to_numpy(),
        )
        for name, table in zip(names, tables, strict=True)
    }


def _retrieval(system: pd.Series, data: EclipseData) -> Retrieval:
    """Return a retrieval with model D, since the study tests the paper's own coefficients."""
    planet = Planet(
        t_int=200.0,
        mass=system.mass_jup,
        r_planet=system.r_planet_jup,
        a=system.a_au,
        t_star=system.t_star_K,
        r_star=system.r_star_sun,
        albedo=0.0,
        redistribution=dist.Uniform(0.1, 1.0),
        metallicity=dist.Uniform(-2.0, 2.0),
        **_ORBITS.get(str(system.name), {}),
    )
    return Retrieval(
        planet=planet,
        data=data,
        chemistry=Chemistry(c_to_o=dist.Uniform(0.1, 1.5)),
        offsets=OffsetPriors(priors="calibrated"),
        emission=Emission(levels=28, terms=3),
        model="D",
    )


def run(study: Study, data: Path) -> None:
    """Write daysides.csv, trends.csv and daysides.png. Fits that are already saved are reused."""
    # The tables report R-hat and effective draws.
    warnings.simplefilter("ignore", RetrievalWarning)
    folder = data / "population"
    systems = pd.read_csv(folder / "planets.csv", index_col="name")[: 3 if study.quick else None]
    results = {}
    for name, data in _data(folder, list(systems.index)).items():
        with claimed(path := study.folder / "planets" / name / POSTERIOR):
            if not path.exists():
                infer(_retrieval(systems.loc[name], data), "nuts", _SAMPLER, starts=4).save(path)
        results[name] = load_result(path)
    table = pd.DataFrame(
        {
            name: dict(x.summary["median"][["t_eq", "t_eff"]])
            | {
                "chi_squared": x.chi_squared,
                "r_hat": x.summary.r_hat.max(),
                "ess_bulk": x.summary.ess_bulk.min(),
            }
            for name, x in results.items()
        }
    ).T.join(systems[["points", "taurex_chi2_equilibrium"]])
    table.loc["total"] = table[["chi_squared", "points", "taurex_chi2_equilibrium"]].sum()
    study.table("daysides", table)

    # An eccentric planet's t_eff is that at its eclipse, but its t_eq is the mean over its orbit.
    circular = {name: x for name, x in results.items() if name not in _ORBITS}
    found = {"t_eff/t_eq": population(circular, "t_eff/t_eq", against="t_eq", progress=False)}
    study.figure("daysides", found["t_eff/t_eq"].figure())
    found |= {name: population(results, name, progress=False) for name in _OFFSETS}
    columns = ["median", "eti90_low", "eti90_high", "shrinkage"]
    trends = {
        name: x.summary[columns].assign(
            fewest_draws=float(x.groups["planets"].effective_draws.min())
        )
        for name, x in found.items()
    }
    study.table("trends", pd.concat(trends))
