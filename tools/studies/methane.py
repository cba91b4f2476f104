"""Test when a spectrum like WASP-80b's recovers T_int, by fitting data simulated in its bins."""

import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

from retrieval.analysis.sbc import simulate
from retrieval.data.eclipse import EclipseData, read_eclipse
from retrieval.errors import RetrievalWarning
from retrieval.inference.sampler import Sampler
from retrieval.inference.unbounded import unconstrained
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Chemistry, Planet
from retrieval.results.running import infer
from retrieval.studies.output import Study

_COLUMNS = "wavelength_um,half_width_um,depth_fraction,error_high_fraction,error_low_fraction,..."
_TRUTH = {"redistribution": 0.27, "metallicity": 0.7, "c_to_o": 0.4}
_CASES = ((100.0, 9.0), (300.0, 9.0), (500.0, 9.0), (500.0, 11.5))  # T_int and log10 K_zz
_SAMPLER = Sampler(warmup=50, draws=400, target_accept=0.8, max_tree_depth=6)


def _retrieval(data: Path) -> Retrieval:
    table = read_eclipse(data / "eclipses" / "WASP-80b_JWST_em_1.txt", _COLUMNS)
    names = ("wavelength", "half_width", "depth", "error_low", "error_high")
    system: dict = {"t_star": 4143.0, "r_star": 0.586, "a": 0.0344, "r_planet": 1.0, "mass": 0.54}
    planet = Planet(
        t_int=dist.Uniform(50.0, 700.0),
        albedo=0.1,
        redistribution=dist.Uniform(0.15, 0.667),
        metallicity=dist.Uniform(-1.0, 2.0),
        **system,
    )
    chemistry = Chemistry("quenched", dist.Uniform(0.1, 0.75), dist.Uniform(6.0, 12.0))
    return Retrieval(
        planet=planet, data=EclipseData(**{x: table[x] for x in names}), chemistry=chemistry
    )


def run(study: Study, data: Path) -> None:
    """Write methane.csv."""
    warnings.simplefilter("ignore", RetrievalWarning)  # The table reports R-hat.
    problem, rows = _retrieval(data), []
    for seed, (t_int, log10_kzz) in enumerate(_CASES[: 1 if study.quick else None]):
        given = _TRUTH | {"t_int": t_int, "log10_kzz": log10_kzz}
        truth = {
            k: np.full_like(x[:1], given.get(k, np.median(x))) for k, x in problem.prior.items()
        }
        observed = simulate(
            problem.model, unconstrained(problem.model, truth)[0], jax.random.PRNGKey(seed)
        )
        simulated = problem.with_observed(np.asarray(observed))
        summary = infer(simulated, "nuts", _SAMPLER, starts=2).summary
        columns = ["median", "eti90_low", "eti90_high", "shrinkage", "r_hat"]
        rows.append({"t_int": t_int, "log10_kzz": log10_kzz, **summary.loc["t_int", columns]})
    study.table("methane", pd.DataFrame(rows))
