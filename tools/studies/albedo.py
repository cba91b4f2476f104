"""Do phase curves give the true Bond albedo of planets that our map cannot describe?"""

import dataclasses
import sys
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import jaxpt
from jaxpt.transfer.eclipse import area_ratio
from retrieval.data.phase_curve import PhaseCurveData
from retrieval.data.phase_files import read_phase_curve
from retrieval.errors import RetrievalWarning
from retrieval.examples import example_config
from retrieval.inference.gauss_newton import curvature, search
from retrieval.inference.sampler import Sampler
from retrieval.inference.unbounded import values_at
from retrieval.problem.retrieval import Retrieval
from retrieval.problem.sections import Chemistry, Circulation, Cloud, Emission, Planet
from retrieval.results.running import infer
from retrieval.studies.output import Study
from tools.studies import globes

SEEDS = range(100, 106)  # planets of lower seeds served to choose the priors
_NEARER = 0.9  # the circulation model emits more than WASP-43b receives, so its orbit is shrunk
_SYSTEM = {"t_star": 4520.0, "r_star": 0.667, "a": 0.01526, "r_planet": 1.036, "mass": 2.034}
_PHASES = np.arange(1, 16, 2) / 16
# The range in µm, the number of bins, and each point's error in ppm.
_JWST = {"NIRISS": (0.85, 2.8, 20, 25), "NIRSpec": (2.9, 5.1, 16, 40), "MIRI": (5, 10.5, 11, 60)}


def instruments() -> dict[str, PhaseCurveData]:
    """Return WASP-43b's own points, and those of each of JWST's instruments."""
    rows = read_phase_curve(example_config("wasp43b_orbit").with_name("phase_curves.csv"))
    names = ("phase", "wavelength", "half_width", "depth", "error_low", "error_high")
    own: dict = {name: rows[name].value for name in names}
    found = {"HST and Spitzer": PhaseCurveData(**own, instrument=rows["instrument"].tolist())}
    for name, (low, high, count, error) in _JWST.items():
        cuts = np.geomspace(low, high, count + 1)
        found[name] = PhaseCurveData(
            phase=np.repeat(_PHASES, count),
            wavelength=np.tile((cuts[1:] + cuts[:-1]) / 2, _PHASES.size),
            half_width=np.tile(np.diff(cuts) / 2, _PHASES.size),
            depth=np.full(_PHASES.size * count, 1000.0),
            error=error,
        )
    return found


def problem(data: PhaseCurveData) -> Retrieval:
    """Return a fit like the example `wasp43b_orbit`, for an exact star and an edge-on sphere."""
    priors = {"t_int": (50, 500), "albedo": (0, 0.7), "metallicity": (-2, 2)}
    return Retrieval(
        planet=Planet(**_SYSTEM, **{name: dist.Uniform(*x) for name, x in priors.items()}),
        data=data,
        circulation=Circulation(efficiency=dist.Uniform(0, 1), offset_deg=dist.Uniform(-40, 60)),
        chemistry=Chemistry("equilibrium", dist.Uniform(0.1, 0.75)),
        cloud=Cloud(log10_cloud_kappa=dist.Uniform(-7, -1)),
        night_cloud=Cloud(log10_cloud_kappa=dist.Uniform(-7, 1)),
        emission=Emission(reflection=False),  # the simulated planets reflect nothing
        tio=False,
    )


def simulated(fits: list[Retrieval], seed: int | None) -> tuple[list[Retrieval], float] | None:
    """Return the same fits for another planet, and its true albedo.

    A seed gives a windy planet with noise. None gives the circulation model without any.
    """
    rng = np.random.default_rng(seed)
    a = _SYSTEM["a"] * (_NEARER if seed is None else rng.uniform(0.75, 1.2))
    t_star, r_star, r_planet = (_SYSTEM[x] for x in ("t_star", "r_star", "r_planet"))
    t_eq = float(jaxpt.equilibrium_temperature(t_star=t_star, r_star=r_star, a=a))
    gravity = float(jaxpt.surface_gravity(*jnp.array([_SYSTEM["mass"], r_planet])))
    globe = globes.circulation_model() if seed is None else globes.windy_planet(rng, t_eq, gravity)
    if globe is None:
        return None
    passbands = [band for fit in fits for band in fit.passbands]
    phases = np.unique(np.hstack([fit.points.phase.values for fit in fits]))
    flux, t_eff = globes.observed(globe, gravity, passbands, phases)
    star = np.asarray(jaxpt.model_star(passbands, t_star=t_star))
    depths, found = 1e6 * area_ratio(r_planet, r_star) * flux / star, []
    for fit in fits:
        (term,) = fit.model.terms
        depth = depths[np.searchsorted(phases, fit.points.phase.values), term.passband]
        depths = depths[:, len(fit.passbands) :]
        found.append(fit.with_observed(depth if seed is None else rng.normal(depth, term.low)))
        found[-1].model = dataclasses.replace(
            found[-1].model, fixed=fit.model.fixed | {"a": np.asarray(a)}
        )
    return found, 1 - (t_eff / t_eq) ** 4


def _albedo(fit: Retrieval, quick: bool) -> np.ndarray:
    """Return the median and the ends of the 90% interval."""
    if quick:
        model, peak = fit.model, search(fit.target, 2, 0, jacobian=1.0).points[0]
        widths = np.sqrt(np.diag(np.linalg.pinv(curvature(model, peak), hermitian=True)))
        step = widths * (np.repeat(model.names, model.sizes) == "albedo")
        return np.asarray(values_at(model, peak + np.outer([0, -1.645, 1.645], step))["albedo"])
    result = infer(fit, "nuts", Sampler(warmup=20, draws=200, emulate=True), starts=2)
    return result.summary.loc["albedo", ["median", "eti90_low", "eti90_high"]].to_numpy(float)


def run(study: Study, data: Path) -> None:
    """Write albedo.csv. `--quick` takes the Laplace approximation in place of NUTS."""
    warnings.simplefilter("ignore", RetrievalWarning)
    if globes.circulation_model() is None:
        print("The circulation model is left out: it needs nemesispy.", file=sys.stderr)
    fits, rows = {name: problem(data) for name, data in instruments().items()}, {}
    for seed in (None, *SEEDS):
        if case := simulated([*fits.values()], seed):
            planet = "circulation model" if seed is None else f"windy {seed}"
            for name, fit in zip(fits, case[0], strict=True):
                rows[planet, name] = [case[1], *_albedo(fit, study.quick)]
    study.table("albedo", pd.DataFrame(rows, ["truth", "median", "eti90_low", "eti90_high"]).T)
