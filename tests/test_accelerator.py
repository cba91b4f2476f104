"""The branches that a GPU takes, run on whichever device is here, and exported for CUDA."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxpt
import retrieval
from retrieval.batch import run
from retrieval.inference import chains, emulation, guided
from support import STORED, assert_pinned, line_fit, worst
from tools.pin_numbers import BINS

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning"),
]
PLANET = {"t_eq": 900.0, "gravity": 12.0}
SYSTEM = {"t_star": 4520, "r_star": 0.667, "a": 0.01526, "r_planet": 1.036, "mass": 2.034}


@pytest.fixture(scope="module", autouse=True)
def accelerator():
    jax.clear_caches()
    with mock.patch("jax.default_backend", lambda: "gpu"):
        yield
    jax.clear_caches()


@pytest.mark.parametrize("case", ["profiles", "atmosphere", "interior", "wasp43b"])
def test_the_numbers_are_the_cpus(case):
    assert_pinned(case)


def profile(t_int):
    return jaxpt.temperature_profile([0.1, 10], **PLANET, t_int=t_int).temperature.sum()


def spectra(t_int):
    air = jaxpt.atmosphere(**PLANET, t_int=t_int, log10_kzz=9)
    transit = air.transit(BINS, r_planet=1.0, r_star=0.7).depth
    return (air.emission(BINS).flux + transit + air.reflection(BINS).geometric_albedo).sum()


def phase_curve(t_int):
    return jaxpt.phase_curve(BINS, 0.1, **SYSTEM, t_int=t_int, efficiency=0.3).depth.sum()


def interior(t_eq):
    return jaxpt.cooling_track(1.0, mass=1, t_eq=t_eq).radius


def likelihood():
    problem = retrieval.load_config(STORED / "v4" / "orbit.toml").retrieval
    values = {name: x[0] for name, x in problem.prior.items()}
    return lambda x: problem.log_likelihood(values | {"log10_kappa": x})


@pytest.mark.parametrize("function", [profile, spectra, phase_curve, interior, likelihood])
def test_a_mapped_gradient_exports_for_cuda_in_float32(function):
    with jax.enable_x64(False):
        function = function() if function is likelihood else function
        mapped = jax.jit(jax.vmap(jax.value_and_grad(function)))
        text = jax.export.export(mapped, platforms=["cuda"])(jnp.ones(100)).mlir_module()
    assert "f32>" in text
    assert not [x for x in ("f64>", "callback", "xla_cpu") if x in text]


def test_the_gradient_through_the_chemistry_and_the_balance_matches_differences():
    def deep(t_int):
        levels = np.geomspace(1e-5, 1e3, 12)
        return jaxpt.atmosphere(**PLANET, t_int=t_int, pressure=levels).abundances["CH4"][-4] ** 0.1

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(deep)))(np.array([297.0, 300, 303]))
    assert worst(slopes[1], (values[2] - values[0]) / 6) < 0.01


def test_a_batch_of_spectra_has_the_values_of_a_script(tmp_path, monkeypatch):
    (tmp_path / "planets.csv").write_text("t_eq,t_int,gravity\n1400,200,10\n1400,200,-1\n")
    bins = jaxpt.bins([1.4, 2.2, 4.3], 0.02)
    options = {"spectrum": "emission", "bins": bins, "progress": False}
    sizes, shard = [], run.shard_planets
    monkeypatch.setattr(run, "_GIGABYTE", 2**23)
    monkeypatch.setattr(run, "shard_planets", lambda f, n: sizes.append(n) or shard(f, n))
    retrieval.run_batch(tmp_path / "planets.csv", tmp_path / "a.nc", **options)
    found = xr.load_dataset(tmp_path / "a.nc")
    gases = jaxpt.equilibrium_abundances(found.pressure.values, found.temperature.values[0])
    given = {"gravity": 10, "opacity": jaxpt.molecular_opacity(gases), "passbands": bins}
    expected = jaxpt.emission_spectrum(found.pressure.values, found.temperature.values[0], **given)
    assert worst(found.flux[0], expected.flux) < 0.02
    assert 2 <= sizes[0] <= 128  # A spectrum in three bins needs a few hundred kB of these 8 MB.
    assert found.status[1] == jaxpt.Status.INVALID_INPUT


@pytest.mark.parametrize("emulate", [False, True])
def test_chains_run_as_one_program(emulate, monkeypatch):
    (problem, mean, sd), programs = line_fit(), []

    def recorded(program, step=chains.side_by_side):
        return step(lambda states: programs.append((program, states)) or program(states))

    for module in (chains, guided):
        monkeypatch.setattr(module, "side_by_side", recorded)
    monkeypatch.setattr(emulation, "STEPS", 500)
    sampler = retrieval.Sampler(warmup=50, draws=250, emulate=emulate)
    summary = retrieval.sample(problem, sampler, progress=False).summary.iloc[:2]
    np.testing.assert_allclose((summary["mean"] - mean) / sd, 0, atol=0.2)
    assert worst(summary.sd, sd) < 0.15
    program, states = programs[-1]
    assert (states if emulate else states.nuts).z.shape == (4, 2)
    assert "callback" not in program.lower(states).as_text()


def test_best_fits_are_mapped_side_by_side():
    problem, mean, _ = line_fit()
    observed = np.outer([1.0, 1.1], problem.model.observed)
    fits = jax.vmap(lambda x: retrieval.best_fit(problem, x, starts=2))(observed)
    assert worst(fits.values["t_1bar"], mean[0] * np.array([1, 1.1])) < 1e-4
