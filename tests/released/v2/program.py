"""A user's program against release 4dc94aa, with the names, keys and flags that it added.

Never edit it. `numbers.json` holds what each function returned under the release.
"""

import contextlib
import io
import warnings
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist

import jaxpt
import retrieval
import retrieval.plots
from retrieval.command import main

STORED = Path(__file__).parents[2] / "stored" / "v2"
PRESSURE = np.geomspace(1e-5, 1e3, 33)
PLANET = {"gravity": 14, "metallicity": 0.5}
WAVELENGTH = np.array([1.4, 2.3, 3.3, 4.3, 9.0])


def gases(folder):
    profile = jaxpt.temperature_profile(PRESSURE, t_eq=900, t_int=300, model="G", t_star=4200, **PLANET)
    balanced = jaxpt.equilibrium_abundances(PRESSURE, profile.temperature, metallicity=0.5, c_to_o=0.4, tio=False)
    mixed = jaxpt.quenched_abundances(PRESSURE, profile.temperature, log10_kzz=9, **PLANET)
    assert isinstance(mixed, jaxpt.Abundances)
    bands = jaxpt.bins(WAVELENGTH, 0.05)
    spectrum = jaxpt.emission_spectrum(
        PRESSURE, profile.temperature, gravity=14, passbands=bands, log10_cloud_kappa=-3.5,
        log10_cloud_pressure=0.0, opacity=jaxpt.molecular_opacity(mixed | {"SO2": 1e-6}, terms=6),
    )
    own = jaxpt.temperature_profile(
        PRESSURE, t_eq=900, t_int=300, model=retrieval.load_calibration(STORED / "model_g.npz"), **PLANET
    )
    return {
        "profile": [profile.temperature, profile.albedo, own.temperature],
        "gases": [balanced["H2O"], mixed["CH4"], mixed.quench_pressure, mixed.status],
        "spectrum": [spectrum.flux, spectrum.brightness_temperature, spectrum.status],
        "star": jaxpt.model_star(bands, t_star=4200),
    }


def chemical_fits(folder):
    planet = retrieval.Planet(
        t_int=dist.Uniform(100.0, 500.0), t_star=4200.0, r_star=0.6, a=0.03, r_planet=1.0, mass=0.5,
        metallicity=0.5, dilution=0.9, distance=50.0,
    )
    bins = {"wavelength": WAVELENGTH, "half_width": 0.05}
    problem = retrieval.Retrieval(
        planet=planet,
        data=[
            retrieval.EclipseData(**bins, depth=np.ones(5), error=30),
            retrieval.FluxData(**bins, flux=np.full(5, 1e-17), error=1e-18),
            retrieval.AbundanceData(gas="CH4", pressure=1e-3, log10_value=-5, log10_error=0.3),
        ],
        chemistry=retrieval.Chemistry("quenched", c_to_o=0.5, log10_kzz=9.0),
        cloud=retrieval.Cloud(-4.0, 1.0),
        emission=retrieval.Emission(star_model="bt-settl", conserve_energy=True, terms=4),
    )
    prior = retrieval.sample_prior(problem)
    assert retrieval.plots.plot_gases(prior) is not None
    model = prior.groups["prior_predictive"].model[0, :3].values
    return {"rough: model": model, "rough: scale": prior.groups["prior"].energy_scale[0, :3].values}


def spectrum_command(folder):
    line = "spectrum --t-eq 900 --t-int 200 --gravity 14 --opacity molecular --model G --t-star 5000"
    line += " --c-to-o 0.4 --log10-kzz 8 --log10-cloud-kappa -4 --conserve-energy --levels 50"
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert main(line.split()) == 0
    cells = np.genfromtxt(text.getvalue().splitlines(), delimiter=",", skip_header=1)
    return {"rough: brightness": cells[(cells[:, 0] > 1) & (cells[:, 0] < 20)][::12, 3]}


PARTS = (gases, chemical_fits, spectrum_command)


def run(part, folder):
    """One part's numbers, each entry as a flat list."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retrieval.RetrievalWarning)
        found = part(folder)
    leaves = {name: jax.tree.leaves(value) for name, value in found.items()}
    return {k: np.hstack([np.ravel(x) for x in v]).astype(float).tolist() for k, v in leaves.items()}
