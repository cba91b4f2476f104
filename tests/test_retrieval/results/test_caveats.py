"""What the report knows reaches tables, plots and predictions, and each number is what it says."""

import warnings

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.analysis.prediction import even_bins
from retrieval.command import main
from retrieval.errors import silenced
from retrieval.plots import plot_profile
from support import ROOT, STORED, line_fit, report_of, worst

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")


def flat(pressure, t_mean):
    return t_mean + 0 * jnp.log(pressure)


@pytest.fixture(scope="module")
def misfit():
    """One temperature, fitted to many close points at 1000 K and a few far ones at 1200 K."""
    pressure = np.append(np.geomspace(1, 1.2, 30), np.geomspace(1e-6, 1e-3, 4))
    data = retrieval.ProfileData(
        pressure=pressure,
        temperature=np.repeat([1000, 1200], [30, 4]),
        error=10,
        model_error=0.05,
        correlation_length=1.0,
    )
    profile = retrieval.TemperatureProfile(flat, t_mean=dist.Uniform(500.0, 1500.0))
    with silenced():
        problem = retrieval.Retrieval(planet=retrieval.Planet(), data=data, profile=profile)
        return retrieval.sample(problem, retrieval.Sampler(warmup=100, draws=400), progress=False)


@pytest.mark.integration
def test_the_report_says_when_the_model_error_term_moves_a_parameter(misfit):
    without = (30 * 1000 + 4 * 1200) / 34
    assert misfit.groups["peaks"].t_mean.sel(model_error_term="without") == pytest.approx(
        without, abs=1
    )
    assert "It moves t_mean from 1.02e+03 to 1.1" in report_of(misfit)
    assert "nan" not in misfit.report() and "albedo  " not in misfit.report()


@pytest.mark.integration
def test_a_plot_shows_the_model_error_term_and_the_caveats(misfit):
    figure = plot_profile(misfit)
    (line,) = (x for x in figure.axes[0].lines if "model-error" in x.get_label())
    assert worst(line.get_xdata(), np.repeat([1200, 1000], [4, 30])) < 0.01
    assert "a poor fit" in " ".join(figure.get_supxlabel().split())


@pytest.mark.integration
def test_a_table_marks_a_poor_fit(misfit):
    with pytest.warns(RetrievalWarning, match="does not fit within"):
        text = retrieval.table(misfit, "latex")
    assert r"Posterior${}^\ddagger$" in text and r"$\chi$$^2$ is" in text
    assert text.isascii() and "U+" not in text and "nan" not in text


@pytest.mark.integration
def test_a_good_fit_has_no_mark():
    result = retrieval.sample(line_fit()[0], retrieval.Sampler(warmup=100), progress=False)
    with warnings.catch_warnings(action="error"):
        assert "ddagger" not in retrieval.table(result)


def test_each_column_of_a_table_has_its_own_prior_and_each_fixed_value_its_unit():
    fits = {"free": STORED / "v4" / "dayside.nc", "own": STORED / "v3" / "transit.nc"}
    fits = {name: retrieval.load_result(x) for name, x in fits.items()}
    assert "albedo" in fits["free"].free and "albedo" not in fits["own"].free
    albedo, star = retrieval.table(fits, parameters=["albedo", "t_star"]).splitlines()[4:6]
    assert "in free" in albedo and ("dagger" in albedo.split("|")[4] or "fixed" in albedo)
    assert r"($\mathrm{K}$)" in star


@pytest.mark.integration
def test_a_diluted_planets_budget_is_that_of_its_whole_disc(few_prior_draws):
    system = {"t_eq": 1400, "t_star": 4520, "r_star": 0.667, "r_planet": 1, "gravity": 47}
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(**system, t_int=100, albedo=0.1, dilution=0.7),
        data=retrieval.EclipseData(wavelength=[4.5], half_width=0.1, depth=[3000], error=40),
        offsets=retrieval.OffsetPriors(0, 0, 0, 0),
        emission=retrieval.Emission(levels=16),
    )
    draws = retrieval.sample_prior(problem).groups["prior"]
    assert worst(draws.absorbed_f, 0.7 * 0.9 * draws.redistribution) < 1e-9
    assert worst(draws.t_eff**4, 4 * draws.absorbed_f * 1400.0**4 + 0.7e8) < 1e-9
    assert worst(draws.t_eff_emitted, draws.t_eff) < 0.003
    # Rock takes a fifth of the oxygen, so the gas that is left has more carbon for each oxygen.
    assert 0.6 < draws.gas_c_to_o.median() < 0.72


@pytest.mark.integration
def test_a_prediction_has_the_usual_spectrum_and_reports_its_flags(tmp_path, few_prior_draws):
    config = str(ROOT / "tests" / "typed" / "puff.toml")
    assert main(["fit", config, "--method", "optimize", "--output", str(tmp_path)]) == 0
    bins, fixed = even_bins(1.1, 1.7, 20), {"r_planet": 0.8, "r_star": 0.9}
    with pytest.warns(RetrievalWarning, match="not gravitationally bound"):
        table = retrieval.predict(tmp_path, "transit", bins, fixed=fixed, draws=4)
    assert table.caveats.str.contains("UNBOUND").all() and table.best_fit.nunique() == len(bins)
    with pytest.raises(InputError, match="made without .*eccentricity"):
        retrieval.predict(
            tmp_path, "transit", bins, fixed=fixed | {"eccentricity": 0.9, "omega_deg": 90}, draws=4
        )
