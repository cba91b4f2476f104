"""A user's program against release 275e838. It uses every public name, key and flag of that release.

Never edit it. `numbers.json` holds what each function returned under the release.
"""

import contextlib
import io
import shutil
import warnings
from pathlib import Path

import h5py
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr

import jaxpt
import retrieval
import retrieval.plots
from retrieval.command import main

HERE = Path(__file__).parent
PRESSURE = np.geomspace(1e-5, 1e3, 17)
PLANET = {"t_eq": 1400, "t_int": 100, "gravity": 25}
BANDS = jaxpt.Coefficients(gamma_v=[3.0, 0.1], beta=0.8, gamma_p=20.0, beta_v=[0.4, 0.6])


def profiles(folder):
    plain = jaxpt.temperature_profile(PRESSURE, **PLANET)
    assert isinstance(plain, jaxpt.Profile)
    temperature, tau, convective, p_rcb, t_eff, t_mu, albedo, coefficients, status = plain
    full = jaxpt.temperature_profile(
        PRESSURE, **PLANET, albedo=0.1, redistribution=0.5, mu=0.5, metallicity=0.3, tio=False,
        convection="paper", offsets=jaxpt.Offsets([0.1, 0, -0.1], 0.1, 0.2, -0.1),
        coefficients=None, opacity=jaxpt.freedman2014, closure="eddington", model="E", refinement=2,
    )  # fmt: skip
    budget = jaxpt.energy_budget(**PLANET, albedo=None, redistribution=0.3)
    assert isinstance(budget, jaxpt.EnergyBudget)
    inverse = jaxpt.internal_temperature(temperature[-1], pressure=1e3, t_eq=1400, gravity=25)
    assert isinstance(inverse, jaxpt.Inversion)
    heat = {"t_int": 100, "t_mu": 1000, "mu": 0.5}
    squares = jaxpt.shard_planets(lambda columns: columns["x"] ** 2, per_device=4)
    return {
        "plain": [temperature, tau, convective, p_rcb, t_eff, t_mu, albedo, status],
        "coefficients": [coefficients[:3], jaxpt.fitted_coefficients(900, tio=False)[:3]],
        "full": full.temperature,
        "budget": [budget, jaxpt.bond_albedo(500, gravity=25)],
        "t_eq": jaxpt.equilibrium_temperature(t_star=5772, r_star=1, a=0.05),
        "rosseland": [jaxpt.valencia2013(1, 900, 0.5), jaxpt.freedman2014(1, 900, metallicity=1)],
        "flags": [int(jaxpt.Status.UNRESOLVED), len(jaxpt.describe_status(9))],
        "inverse": inverse,
        "radiative": jaxpt.radiative_temperature([0, 1, 9], **heat, coefficients=BANDS),
        "exact": jaxpt.exact_temperature([0, 1, 9], **heat, coefficients=BANDS),
        "guillot": jaxpt.guillot_temperature([0, 1, 9], **heat, gamma_v=0.3, f_h=0.5),
        "eddington": jaxpt.eddington_temperature([0, 1, 9], t_eff=500),
        "chandrasekhar": jaxpt.chandrasekhar_temperature([0, 1, 9], t_eff=500, order=3),
        "sharded": squares({"x": np.arange(3.0)}),
    }


def write_inputs(folder):
    """Small tables of our own making, beside the configs that name them."""
    for path in HERE.glob("*.toml"):
        shutil.copy(path, folder)
    for seed, gas in enumerate(("H2O", "CO")):
        with h5py.File(folder / f"{gas}.h5", "w") as file:
            file["p"], file["t"] = [1e-6, 1.0, 1e3], [300.0, 1500, 4000]
            file["bin_edges"], file["weights"] = [1500.0, 2500, 4000, 7000, 10000], [0.7, 0.3]
            values = 2 + np.sin(seed + np.arange(72.0)).reshape(3, 3, 4, 2)
            file["kcoeff"] = 1e-26 * np.cumsum(values**4, -1)
            file["p"].attrs["units"], file["kcoeff"].attrs["units"] = "bar", "m^2/molecule"
    block = "H2-He 1000.0 11000.0 2 {}\n1000 {}e-45\n11000 1e-46\n"
    texts = {
        "pair.cia": block.format(300.0, 2) + block.format(4000.0, 9),
        "star.txt": "0.3 9e6\n1 1.4e7\n2 2.7e6\n3 7e5\n6 6e4\n30 140\n",
        "filter.txt": "2.0 0\n2.1 1\n2.3 0.8\n2.4 0\n",
        "profile.txt": "0.001 1200\n0.1 1400\n1 1700\n9000 5000\n",
        "covariance.txt": "900 100 0 0\n100 900 100 0\n0 100 900 0\n0 0 0 900\n",
        "eclipse.txt": "1.2,430,38,40,A\n1.5,450,35,36,A\n2.2,1700,90,95,K\n"
        "4.5,3800,84,84,IRAC2\n9,1,1,1,Z\n",
        "brightness.csv": "wavelength_um,half_width_um,temperature_K\n1.3,0.1,1700\n5,0.2,1500\n",
        "planets.csv": "name,t_eq,t_int,gravity\nb,900,100,10\nc,1800,300,30\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)


def spectra(folder):
    profile = jaxpt.temperature_profile(PRESSURE, **PLANET)
    curve = jaxpt.Passband(np.array([2, 2.2, 2.4]), np.array([0, 1, 0.0]))
    from_file = retrieval.read_bandpass(folder / "filter.txt", "wavelength_um,response")
    bands = [*jaxpt.bins([1.2, 1.6], 0.05), curve, from_file, retrieval.bandpass("IRAC2")]
    tables = {gas: retrieval.read_ktable(folder / f"{gas}.h5", (1, 7)) for gas in ("H2O", "CO")}
    pairs = retrieval.read_cia(folder / "pair.cia", wavenumber_step=10)
    assert isinstance(tables["CO"], jaxpt.KTable) and isinstance(pairs[0], jaxpt.CollisionTable)
    pressure, temperature, edges, weights, cross_section, wavelength = tables["CO"]
    ratios = {"H2O": 1e-3, "CO": 1e-4}
    opacities = {
        "solar": jaxpt.solar_opacity(tio=False),
        "fence": jaxpt.picket_fence(profile),
        "tables": jaxpt.table_opacity(tables, abundances=ratios, cia=pairs, channels=False),
    }
    found = {
        name: jaxpt.emission_spectrum(
            PRESSURE, profile.temperature, gravity=25, opacity=x, passbands=bands, angles=2
        )
        for name, x in opacities.items()
    }
    assert isinstance(found["solar"], jaxpt.Spectrum)
    wavelength, flux = retrieval.read_star(folder / "star.txt", "wavelength_um,flux_W_m2_um")
    star = jaxpt.tabulated_star(bands, wavelength=wavelength, flux=flux)
    system = {"r_planet": 1.0, "r_star": 0.7, "geometric_albedo": 0.1, "a": 0.02}
    whole = jaxpt.emission_spectrum(PRESSURE, profile.temperature, gravity=25)
    return {name: [*x[:5], x.contribution.max(-1), x.status] for name, x in found.items()} | {
        "depth": jaxpt.eclipse_depth(found["solar"], star=star, **system),
        "emitted": jaxpt.emitted_temperature(whole),
        "blackbody": [jaxpt.blackbody_star(bands, t_star=5000), jaxpt.blackbody_flux(2, 900)],
    }


def numerical(folder):
    pressure = np.geomspace(1e-7, 1e3, 41)
    profile = jaxpt.numerical_profile(
        pressure, **PLANET, redistribution=0.25, t_star=5000, mu=0.6, tio=False, opacity=None,
        rosseland=None, convection=True, adiabat_scale=1.0, refinement=1,
    )  # fmt: skip
    assert isinstance(profile, jaxpt.NumericalProfile)
    fits = [
        jaxpt.model_a(pressure, profile.temperature, t_int=100, t_mu=profile.t_mu, gravity=25),
        jaxpt.model_b(pressure, profile, t_int=100, opacity=jaxpt.solar_opacity(False), mu=0.6),
        jaxpt.model_c(pressure, profile, t_int=100, tio=False, bands=3, mu=0.6),
    ]
    assert all(isinstance(fit, jaxpt.Calibration) for fit in fits)
    return {
        "profile": [profile.temperature, profile.albedo, profile.t_eff, profile.status],
        "rough: models": [fit.temperature for fit in fits],
        "rough: bands": jaxpt.visible_bands(profile, bands=2, mu=0.6),
    }


def _density(problem):
    """The log density at the middle of the priors, by NumPyro's own handlers."""
    trace = numpyro.handlers.trace(numpyro.handlers.seed(problem.model, 0)).get_trace()
    priors = {name: trace[name]["fn"] for name in problem.model.names}
    values = {name: np.array(x.mean) + 0.01 for name, x in priors.items()}
    return numpyro.infer.util.log_density(problem.model, (), {}, values)[0]


def configs(folder):
    found = {}
    for path in sorted(folder.glob("*.toml")):
        problem, sampler = retrieval.load_config(path)
        found[path.stem] = [_density(problem), len(problem.model.names), sampler.draws]
    return found


def classes(folder):
    eclipse = retrieval.read_eclipse(
        folder / "eclipse.txt",
        "wavelength_um,depth_ppm,error_low_ppm,error_high_ppm,instrument",
        wavelength_range=(1, 2),
    )
    brightness = retrieval.read_brightness(folder / "brightness.csv")
    profile = retrieval.read_profile(folder / "profile.txt", "pressure_bar,temperature_K", (0, 5))
    data = [
        retrieval.ProfileData(
            pressure=profile["pressure"], temperature=profile["temperature"], error=30,
            relative_error=None, model_error=0.02, correlation_length=2, covariance=None,
            name="probe", places=None,
        ),
        retrieval.EclipseData(
            wavelength=eclipse["wavelength"], half_width=0.02, depth=eclipse["depth"],
            error_low=eclipse["error_low"], error_high=eclipse["error_high"], instrument="A",
            instruments={"A": retrieval.Instrument(dist.Normal(0, 9), 1.1, None)}, offset=5.0,
        ),
        retrieval.BrightnessData(
            wavelength=brightness["wavelength"], half_width=brightness["half_width"],
            temperature=brightness["temperature"], error=50, error_inflation=1.2,
        ),
        retrieval.EffectiveTemperatureData(value=1500, error=90),
    ]  # fmt: skip
    planet = retrieval.Planet(
        dist.Uniform(50, 500), 47, None, 0.1, 0.4, 0.5, None, 4520, 0.667, 0.015, 1.0, 0.05
    )
    emission = retrieval.Emission(
        opacity="solar", cia=(), channels=False, log10_abundances={}, star=None,
        pressure_range=(1e-5, 100), levels=20, angles=2,
    )  # fmt: skip
    problem = retrieval.Retrieval(
        planet=planet, data=data, offsets=retrieval.OffsetPriors(0.0, 0.0, None, 0.1, "default"),
        emission=emission, tio=False, convection="local", opacity=jaxpt.valencia2013,
        closure="eddington", model="D", refinement=1,
    )  # fmt: skip
    assert issubclass(retrieval.InputError, ValueError)
    assert issubclass(retrieval.RetrievalWarning, UserWarning)
    assert retrieval.example_config("wasp43b").with_name("star.csv").is_file()
    return {"density": _density(problem), "observed": problem.model.observed}


def fits(folder):
    problem, _ = retrieval.load_config(HERE.parents[1] / "stored" / "v1" / "fit.toml")
    sampler = retrieval.Sampler(
        chains=2, warmup=150, draws=300, seed=1, target_accept=0.9, max_tree_depth=10
    )
    sampled = retrieval.sample(problem, sampler, checkpoint=folder / "state.npz", progress=False)
    best = retrieval.optimize(problem, starts=2, seed=0)
    prior = retrieval.sample_prior(problem, seed=0)
    flags = {"method": "optimize", "resume": False, "overwrite": False, "progress": False}
    retrieval.fit(problem, folder / "fit", sampler, **flags)
    loaded = retrieval.load_result(folder / "fit")
    assert isinstance(loaded, retrieval.Result) and loaded.report() and loaded.to_arviz()
    loaded.save(folder / "again.nc", overwrite=False)
    mapped = retrieval.best_fit(problem, problem.model.observed, starts=2, seed=0)
    assert isinstance(mapped, retrieval.BestFit)
    ranks = retrieval.simulation_ranks(problem, 2, sampler, progress=False)
    names = ("plot_profile", "plot_spectrum", "plot_corner", "plot_traces")
    return {
        "rough: medians": [x.summary["median"]["t_eff"] for x in (sampled, prior)],
        "rough: best": [best.summary.best_fit["t_int"], mapped.values["t_int"], loaded.chi_squared],
        "shapes": [sampled.posterior.t_int.shape, ranks.shape, len(best.doubts)],
        "figures": [getattr(retrieval.plots, name)(sampled) is None for name in names],
    }


def commands(folder):
    planet = "--t-eq 1400 --t-int 100 --gravity 25 --albedo 0.1 --redistribution 0.3 --mu 0.5"
    model = "--no-tio --convection local --rosseland valencia2013 --refinement 1 --levels 9"
    model += " --p-min 1e-4 --p-max 100"
    lines = {
        "profile": f"profile {planet} --metallicity 0.2 {model}",
        "spectrum": f"spectrum {planet} {model} --opacity picket-fence",
        "read": f"read {folder}/profile.txt --kind profile --columns pressure_hPa temperature_K",
    }
    found = {}
    for name, line in lines.items():
        with contextlib.redirect_stdout(io.StringIO()) as text:
            assert main(line.split()) == 0
        cells = np.genfromtxt(text.getvalue().splitlines(), delimiter=",", skip_header=1)
        found[name] = cells[:: 1 + len(cells) // 10, :3][:, [0, 2 if name == "spectrum" else 1]]
    assert main(["example", "jupiter", "--output", str(folder / "jupiter"), "--overwrite"]) == 0
    report = retrieval.run_batch(
        folder / "planets.csv", folder / "batch.nc", pressure=PRESSURE, tio=True,
        convection="local", opacity=jaxpt.valencia2013, refinement=1, chunk_size=2, resume=False,
        overwrite=False, progress=False,
    )  # fmt: skip
    return found | {"batch": [report.planets, xr.load_dataset(folder / "batch.nc").temperature.data]}


PARTS = (profiles, spectra, numerical, configs, classes, fits, commands)


def run(part, folder):
    """One part's numbers, each entry as a flat list."""
    write_inputs(folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retrieval.RetrievalWarning)
        found = part(folder)
    leaves = {name: jax.tree.leaves(value) for name, value in found.items()}
    return {k: np.hstack([np.ravel(x) for x in v]).astype(float).tolist() for k, v in leaves.items()}
