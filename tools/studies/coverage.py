"""Test how often the 90% interval contains the true T_int, with and without a model-error term."""

import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from tqdm.auto import tqdm

from retrieval.data.profile import ProfileData, read_profile
from retrieval.errors import RetrievalWarning
from retrieval.inference.sampler import Sampler
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Planet
from retrieval.results.running import sample
from retrieval.studies.output import Study
from tools.studies.accuracy import SOLAR_SYSTEM
from tools.studies.references import PRESSURE, T_INT, references

_SAMPLER = Sampler(chains=2, warmup=250, draws=500, max_tree_depth=8)
# Each planet has its file, and the range of pressure in bar where the file holds measurements and
# the model is valid.
_OBSERVED = {
    "Jupiter": ("GalileoProbeTp_Seiff.98.txt", 0.1, 22),
    "Saturn": ("t_vs_p.Saturn.Voyager", 0.1, 1),
    "Uranus": ("t_vs_p.Uranus.Voyager2", 0.1, 2.4),
    "Neptune": ("t_vs_p.Neptune.nominal", 0.1, 3),
}


def interval(retrieval: Retrieval, truth: float) -> dict[str, float]:
    """Return the 90% interval of T_int from a short run, and whether it contains the truth."""
    summary = sample(retrieval, _SAMPLER, progress=False).summary
    low, median, high = summary.loc["t_int", ["eti90_low", "median", "eti90_high"]]
    return {
        "true_K": truth,
        "low_K": low,
        "median_K": median,
        "high_K": high,
        "held": low <= truth <= high,
        "r_hat": summary.r_hat["t_int"],
    }


def run(study: Study, data: Path) -> None:
    """Write coverage.csv and giants.csv."""
    warnings.simplefilter("ignore", RetrievalWarning)  # The tables report R-hat.
    rows = {}
    cases = references(data)[:: 6 if study.quick else 1]
    for variant, model_error in (("with", None), ("without", 0.0)):
        for case in tqdm(cases, f"Fits {variant} model error"):
            # ScCHIMERA's T_eq describes the absorbed starlight, so its albedo is held near zero.
            albedo = dist.Uniform(0.0, 0.9 if case.albedo is None else 0.01)
            planet = Planet(
                t_int=dist.Uniform(30.0, 500.0), gravity=case.gravity, t_eq=case.t_eq, albedo=albedo
            )
            data = ProfileData(
                pressure=PRESSURE,
                temperature=case.temperature,
                relative_error=0.01,
                model_error=model_error,
            )
            rows[variant, case.name] = interval(
                Retrieval(planet=planet, data=data, tio=case.tio), T_INT
            )
        study.table(
            "coverage",
            pd.DataFrame(rows).T.infer_objects(),
            show=variant == "without" or study.quick,
        )

    giants = {}
    for name, (file, top, bottom) in list(_OBSERVED.items())[: 1 if study.quick else 4]:
        t_eq, t_int, gravity, *_ = SOLAR_SYSTEM[name]
        table = read_profile(data / "observed_profiles" / file, pressure_range=(top, bottom))
        # Every profile gets the same number of levels, so the fits share a compiled program.
        pressure = np.geomspace(
            table["pressure"].value[0], table["pressure"].value[-1], PRESSURE.size
        )
        temperature = np.interp(
            np.log(pressure), np.log(table["pressure"].value), table["temperature"].value
        )
        planet = Planet(
            t_int=dist.Uniform(10.0, 200.0),
            gravity=gravity,
            t_eq=t_eq,
            albedo=dist.Uniform(0.0, 0.9),
        )
        data = ProfileData(pressure=pressure, temperature=temperature, relative_error=0.02)
        giants[name] = interval(Retrieval(planet=planet, data=data), t_int)
    study.table("giants", pd.DataFrame(giants).T.infer_objects())
