"""Predictions against the public forward functions, and forecasts against a real fit."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxpt
import retrieval
from retrieval import InputError
from retrieval.command import main
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
SYSTEM = {"t_star": 4520.0, "r_star": 0.667, "a": 0.01526}
CONFIG = """
[planet]
t_star = 4520.0
r_star = 0.667
a = 0.01526
r_planet = 1.036
gravity = 47.0
t_int = 100.0
redistribution = 0.5
albedo = { prior = "uniform", low = 0, high = 0.9 }
[offsets]
log10_gamma_v = 0.0
log10_gamma_p = 0.0
logit_beta = 0.0
log10_kappa = 0.0
[model]
model = "D"
[emission]
opacity = "solar"
star_model = "blackbody"
conserve_energy = false
pressure_range = [1e-5, 100]
levels = 36
angles = 2
[sampler]
warmup = 200
draws = 400
[[data]]
kind = "eclipse"
file = "old.csv"
model_error = 0
"""
OLD, NEW = np.array([1.3, 1.7, 3.6]), np.array([4.5, 7.0, 10.0])


def depths(albedo, wavelength):
    """Eclipse depths in ppm, with no part of `retrieval`."""
    levels, bins = jaxpt.pressure_levels((1e-5, 100), 36), jaxpt.bins(wavelength, 0.05)
    planet = {"t_int": 100.0, "gravity": 47.0, "redistribution": 0.5, "albedo": albedo}
    t_eq = jaxpt.equilibrium_temperature(**SYSTEM)
    temperature = jaxpt.temperature_profile(levels, t_eq=t_eq, **planet).temperature
    spectrum = jaxpt.emission_spectrum(
        levels, temperature, gravity=47, opacity=jaxpt.solar_opacity(), passbands=bins, angles=2
    )
    star = jaxpt.blackbody_star(bins, t_star=4520)
    return 1e6 * np.asarray(jaxpt.eclipse_depth(spectrum, star=star, r_planet=1.036, r_star=0.667))


def write(path, wavelength, **columns):
    table = pd.DataFrame({"wavelength_um": wavelength, "half_width_um": 0.05, **columns})
    table.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A result whose config and data file no longer exist."""
    inputs, output = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("output") / "fit"
    write(inputs / "old.csv", OLD, depth_ppm=depths(0.3, OLD), error_ppm=100.0)
    (inputs / "fit.toml").write_text(CONFIG)
    assert main(["fit", str(inputs / "fit.toml"), "--output", str(output), "--quiet"]) == 0
    shutil.rmtree(inputs)
    return output


@pytest.mark.integration
def test_a_prediction_needs_only_the_folder(fitted, tmp_path, capsys):
    bins = write(tmp_path / "bins.csv", NEW)
    capsys.readouterr()
    arguments = ["predict", str(fitted), "--kind", "eclipse", "--bins", str(bins)]
    assert main([*arguments, "--draws", "1600"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    albedo = retrieval.load_result(fitted).posterior.albedo.values
    # A depth falls with the albedo, so its quantiles are those of the albedo in reverse.
    expected = depths(np.quantile(albedo, [0.95, 0.5, 0.05]), NEW)
    np.testing.assert_allclose(table[["eti90_low", "median", "eti90_high"]].T, expected, 1e-4)
    assert table.unit.tolist() == ["ppm"] * 3


@pytest.mark.integration
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_forecast_has_the_width_of_a_real_fit(fitted, method, tmp_path):
    noisy = np.random.default_rng(1).normal(depths(0.3, NEW), 40.0)
    write(tmp_path / "old.csv", OLD, depth_ppm=depths(0.3, OLD), error_ppm=100.0)
    new = write(tmp_path / "new.csv", NEW, depth_ppm=noisy, error_ppm=40.0)
    second = '[[data]]\nkind = "eclipse"\nname = "new"\nfile = "new.csv"\nmodel_error = 0\n'
    (tmp_path / "both.toml").write_text(CONFIG + second)
    problem = retrieval.load_config(tmp_path / "both.toml").retrieval
    grid = np.linspace(0.1, 0.5, 2001)
    logs = np.asarray(problem.log_likelihood({"albedo": grid}))
    shares = np.cumsum(np.exp(logs - logs.max()))
    real = np.ptp(np.interp([0.05, 0.95], shares / shares[-1], grid))

    bins = write(new, NEW, error_ppm=40.0)
    found = retrieval.forecast(
        fitted, "eclipse", bins, simulations=3, method=method, progress=False
    )
    row = found.summary.loc["albedo"]
    assert row.width == pytest.approx(real, rel=0.1)
    assert row.width_low <= row.width <= row.width_high < 0.5 * row.width_now
    assert row.truth_inside >= 0.5 and found.simulations.truth.nunique() == 3


@pytest.mark.integration
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("high = 0.9", "high = 0.8", "priors on albedo"), ("= 100.0", "= 101.0", "values of t_int")],
)
def test_the_config_of_another_fit_is_refused(fitted, old, new, cause, tmp_path):
    write(tmp_path / "old.csv", OLD, depth_ppm=depths(0.3, OLD), error_ppm=100.0)
    (tmp_path / "fit.toml").write_text(CONFIG.replace(old, new))
    with pytest.raises(InputError, match=cause):
        retrieval.predict(fitted, "eclipse", problem=tmp_path / "fit.toml")


def test_an_older_result_says_how_to_go_on():
    with pytest.raises(InputError, match="kept no copy of .* as --config"):
        retrieval.predict(ROOT / "tests" / "stored" / "v3" / "transit.nc", "transit")


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        ("profile", {}, "kind"),
        ("eclipse", {"phases": [0.25]}, "phases go with"),
        ("eclipse", {"bins": []}, "bins must be a file"),
        ("eclipse", {"draws": 0}, "draws"),
        ("phase_curve", {"bins": jaxpt.bins([5.0, 5.0], 0.1)}, "listed twice"),
    ],
)
def test_a_bad_request_names_its_cause(kind, settings, cause):
    with pytest.raises(ValueError, match=cause):
        retrieval.predict(ROOT / "tests" / "stored" / "v2" / "eclipse.nc", kind, **settings)


def test_a_forecast_needs_errors_and_known_parameters():
    result, bins = ROOT / "tests" / "stored" / "v2" / "posterior.nc", jaxpt.bins([5.0, 6.0], 0.1)
    with pytest.raises(InputError, match="needs each bin's error"):
        retrieval.forecast(result, "brightness", bins)
    with pytest.raises(InputError, match="no interval of 't_in'.*t_int"):
        retrieval.forecast(result, "brightness", bins, error=1.0, parameters=["t_in"])
