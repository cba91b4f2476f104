"""One two-parameter retrieval, so that all these tests share its compiled programs."""

import dataclasses
import json
import signal

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import jaxpt
import retrieval
from retrieval import InputError, RetrievalWarning, plots
from retrieval.analysis.sbc import plot_ranks, uniformity
from retrieval.command import main
from retrieval.inference import diagnostics, emulation, guided, nuts, optimize
from retrieval.inference.sampler import CHEAP, Schedule
from retrieval.results import describer
from retrieval.results.checkpoint import CheckpointFile
from retrieval.results.running import identity_of
from support import cheap_config, kill_when, report_of

GALILEO = retrieval.example_config("jupiter").with_name("galileo.csv")
PRESSURE, TEMPERATURE = np.loadtxt(GALILEO, delimiter=",", skiprows=2).T
CONFIG = """
[planet]
t_eq = 122.0
gravity = 23.1
albedo = 0.343
t_int = { prior = "uniform", low = 85, high = 200 }

[offsets]
log10_gamma_v = 0.0
log10_gamma_p = 0.0
logit_beta = 0.0

[[data]]
kind = "profile"
file = "galileo.csv"
relative_error = 0.02
model_error = 0

[sampler]
# The posterior is a thin, bent ridge. With less, its checks would pass or fail by the seed.
warmup = 300
draws = 1800
target_accept = 0.98
"""
# Draws differ between CPUs, so a run this short may or may not be warned of.
pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning"),
]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitting")
    (folder / "galileo.csv").write_bytes(GALILEO.read_bytes())
    (folder / "fit.toml").write_text(CONFIG)
    return folder / "fit.toml"


@pytest.fixture(scope="module")
def problem(config):
    return retrieval.load_config(config).retrieval


@pytest.fixture(scope="module")
def sampler(config):
    return retrieval.load_config(config).sampler


@pytest.fixture(scope="module")
def result(config, problem, sampler):
    return retrieval.fit(problem, config.with_name("out"), sampler, progress=False)


def jupiter(t_int, temperature=TEMPERATURE, log10_kappa=None, **choices):
    return retrieval.Retrieval(
        planet=retrieval.Planet(t_eq=122, gravity=23.1, albedo=0.343, t_int=t_int),
        offsets=retrieval.OffsetPriors(0.0, 0.0, 0.0, log10_kappa),
        data=retrieval.ProfileData(
            pressure=PRESSURE, temperature=temperature, error=0.02 * TEMPERATURE, model_error=0
        ),
        **choices,
    )


def by_hand(t_int, log10_kappa):
    """The log posterior, from the forward model and SciPy alone."""
    planet = {"t_eq": 122, "gravity": 23.1, "albedo": 0.343, "t_int": t_int}
    offsets = jaxpt.Offsets(log10_kappa=log10_kappa)
    model = jaxpt.temperature_profile(PRESSURE, offsets=offsets, **planet).temperature
    prior = stats.norm(0, 0.2).logpdf(log10_kappa) - np.log(115)
    return prior + stats.norm(model, 0.02 * TEMPERATURE).logpdf(TEMPERATURE).sum(-1)


@pytest.fixture(scope="module")
def quadrature():
    grid = np.meshgrid(np.arange(85.25, 200, 0.5), np.linspace(-1, 1, 101))
    return np.reshape(grid, (2, -1)), by_hand(*grid).ravel()


def apart(draws, quadrature):
    """The largest difference of a cumulative marginal from that of quadrature."""
    points, density = quadrature
    weights, gaps = np.exp(density - density.max()), []
    for axis, name in zip(points, ("t_int", "log10_kappa"), strict=True):
        values, index = np.unique(axis, return_inverse=True)
        shares = np.cumsum(np.bincount(index, weights)) / weights.sum()
        edges = values + (values[1] - values[0]) / 2
        gaps.append(
            np.abs((np.reshape(np.array(draws[name]), (-1, 1)) < edges).mean(0) - shares).max()
        )
    return max(gaps)


def test_the_posterior_matches_direct_quadrature(result, quadrature):
    assert apart(result.posterior, quadrature) < 0.07
    assert result.summary.r_hat.max() < 1.03
    assert "emulator" not in report_of(result)


EMULATED = retrieval.Sampler(warmup=20, draws=500, target_accept=0.95, emulate=True)


@pytest.fixture(scope="module")
def emulated(problem, tmp_path_factory):
    """A run, and the checkpoint that it leaves."""
    path = tmp_path_factory.mktemp("emulated") / "checkpoint.npz"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(emulation, "STEPS", 1500)
        return retrieval.sample(problem, EMULATED, checkpoint=path, progress=False), path


def test_an_emulator_gives_the_same_posterior(emulated, quadrature):
    result = emulated[0]
    assert apart(result.posterior, quadrature) < 0.07
    assert 0.7 < result.attrs["emulator_acceptance"] <= 1
    assert "An emulator proposed the moves" in report_of(result)


def test_a_poor_emulator_draws_more_points_and_is_fitted_to_all(problem, quadrature, monkeypatch):
    sizes, fit = [], emulation.fitted_network
    monkeypatch.setattr(emulation, "fitted_network", lambda *x: sizes.append(len(x[2])) or fit(*x))
    for name, value in {"STEPS": 300, "ROUNDS": range(2, 3), "_GOOD": 1, "_POOR": 1}.items():
        monkeypatch.setattr(emulation, name, value)
    monkeypatch.setattr(emulation, "_MOST_MENDINGS", 2)
    result = retrieval.sample(problem, EMULATED, progress=False)
    assert sizes == pytest.approx([1000, 2000, 3000, 6000, 9000], abs=30)
    assert result.attrs["emulator_acceptance"] > 0.7
    assert apart(result.posterior, quadrature) < 0.07


def test_an_emulated_run_resumes_with_the_same_draws(problem, emulated, tmp_path, monkeypatch):
    best, walk = restored(problem, emulated[1])
    longer = dataclasses.replace(EMULATED, draws=520)

    def resumed(name, stored, sampler):
        identity = identity_of(problem, "nuts", sampler)
        CheckpointFile(tmp_path / name, identity, problem, 0).save(stored, {}, [best])
        retrieval.sample(problem, sampler, checkpoint=tmp_path / name, progress=False)
        return dict(np.load(tmp_path / name))

    monkeypatch.setattr(nuts, "_begin", None)
    resumed("a.npz", nuts._stored(best, walk), dataclasses.replace(longer, draws=507))
    broken = resumed("b.npz", nuts._stored(*restored(problem, tmp_path / "a.npz")), longer)
    whole = resumed("c.npz", nuts._stored(best, walk), longer)
    assert len(whole["3:history"]) == 540
    assert np.array_equal(broken["3:history"], whole["3:history"])


def test_a_useless_emulator_leaves_the_work_to_nuts(problem, sampler, result, monkeypatch):
    monkeypatch.setattr(emulation, "STEPS", 1)
    monkeypatch.setattr(emulation, "ROUNDS", range(1, 2))
    settings = dataclasses.replace(sampler, draws=10, emulate=True)
    plain = retrieval.sample(problem, settings, progress=False)
    assert "emulator_acceptance" not in plain.attrs
    assert np.array_equal(plain.posterior.t_int, result.posterior.t_int[:, :10])


def test_the_optimum_matches_the_grid(problem, quadrature, result):
    found = retrieval.optimize(problem)
    best, error = found.summary, float(found.groups["laplace_error"].t_int)
    points, density = quadrature
    assert best.best_fit["t_int"] == pytest.approx(points[0, density.argmax()], abs=1.5)
    quartiles = np.quantile(result.posterior.t_int, [0.25, 0.75])
    assert error == pytest.approx(np.ptp(quartiles) / 1.349, rel=0.25)
    assert best.best_fit["t_int"] == pytest.approx(result.summary.best_fit["t_int"], rel=1e-3)


@pytest.fixture(scope="module")
def nearly_normal():
    """A narrow prior on the opacity leaves only a short, straight piece of the ridge."""
    return jupiter(dist.Uniform(30.0, 200.0), log10_kappa=dist.Normal(0.0, 0.05))


def test_a_nearly_normal_posterior_keeps_laplaces_intervals(nearly_normal):
    found = retrieval.optimize(nearly_normal)
    t_int, kappa = np.meshgrid(np.linspace(85, 135, 201), np.linspace(-0.25, 0.25, 51))
    density = by_hand(t_int, kappa) + (kappa / 0.2) ** 2 / 2 - (kappa / 0.05) ** 2 / 2
    shares = np.cumsum(np.exp(density - density.max()).sum(0))
    low, high = np.interp([0.05, 0.95], shares / shares[-1], t_int[0] + 0.125)
    row = found.summary.loc["t_int"]
    assert not found.withheld and "passed its test" in report_of(found)
    assert [row.eti90_low, row.eti90_high] == pytest.approx([low, high], abs=1)
    assert row.laplace_sd == pytest.approx((high - low) / 3.29, rel=0.1)
    assert row.source == "data"


def test_a_bent_ridge_gets_its_best_fit_and_no_interval(tmp_path):
    with pytest.warns(RetrievalWarning, match="cannot be trusted for this posterior"):
        retrieval.fit(jupiter(dist.Uniform(30.0, 200.0)), tmp_path, method="optimize")
    found, table = retrieval.load_result(tmp_path), pd.read_csv(tmp_path / "summary.csv")
    row = table.set_index("parameter").loc["t_int"]
    assert row.dropna().index.tolist() == ["unit", "best_fit", "source"]
    assert row.source == "unclear"
    assert found.posterior.t_int.item() == pytest.approx(row.best_fit, rel=1e-5)
    assert found.groups["rejected_draws"].t_int.size == 1000
    assert [path.name for path in tmp_path.glob("*.png")] == ["profile.png"]
    assert "no intervals" in report_of(found)


def test_a_tail_is_found_where_no_draw_reaches(monkeypatch):
    for name in ("faults_of_draws", "faults_of_errors"):
        monkeypatch.setattr(optimize, name, lambda *_: [])
    assert (
        "t_int has a long tail" in retrieval.optimize(jupiter(dist.Uniform(30.0, 200.0))).withheld
    )


@pytest.mark.parametrize(
    "albedo", [dist.Uniform(0.0, 0.9), dist.TruncatedNormal(0.4, 0.2, low=0.0, high=0.9)]
)
def test_jupiter_with_a_free_albedo_gets_no_laplace_interval(albedo):
    """The first optimum is on a bound. The second is not, and its Pareto shape is below 0.7."""
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(t_eq=122, gravity=23.1, albedo=albedo, t_int=dist.Uniform(30, 200)),
        offsets=retrieval.OffsetPriors(0.0, 0.0, 0.0),
        data=retrieval.ProfileData(pressure=PRESSURE, temperature=TEMPERATURE, relative_error=0.02),
    )
    found = retrieval.optimize(problem)
    assert found.summary.loc["t_int", ["laplace_sd", "eti90_low", "eti90_high"]].isna().all()
    assert "is measured" not in report_of(found)


def test_chains_go_on_until_they_agree_and_resume_to_the_same_end(
    nearly_normal, sampler, tmp_path, monkeypatch
):
    monkeypatch.setitem(CHEAP, "draws", 75)
    settings = dataclasses.replace(sampler, draws=None)
    whole = retrieval.sample(nearly_normal, settings, progress=False)
    count = whole.posterior.draw.size
    assert 75 < count < 750 and not whole.warnings
    assert f"took {count} draws, of the 750" in report_of(whole)

    # Stated draws are kept to. This run also leaves chains that are past the place to stop.
    path, stated = tmp_path / "state.npz", dataclasses.replace(sampler, draws=count + 50)
    longer = retrieval.sample(nearly_normal, stated, checkpoint=path, progress=False)
    assert longer.posterior.draw.size == count + 50
    before = longer.posterior.isel(draw=slice(count - 15))
    shorter = dataclasses.replace(longer, groups=longer.groups | {"posterior": before})
    assert shorter.warnings
    np.savez(path, **dict(np.load(path)) | {"fingerprint": whole.attrs["fingerprint"]})
    monkeypatch.setattr(nuts, "_begin", None)
    resumed = retrieval.sample(nearly_normal, settings, checkpoint=path, progress=False)
    assert resumed.posterior.equals(whole.posterior)


def test_chains_that_never_agree_stop_at_the_limit_with_a_warning(problem, sampler, monkeypatch):
    monkeypatch.setitem(CHEAP, "draws", 5)
    with pytest.warns(RetrievalWarning, match="below 400"):
        found = retrieval.sample(problem, dataclasses.replace(sampler, draws=None), progress=False)
    assert found.posterior.draw.size == found.attrs["most_draws"] == 50


def test_a_single_chain_needs_only_its_effective_draws(problem):
    points = np.random.default_rng(0).normal(size=(2, 1000, 2)) + [[[0]], [[1]]]
    assert diagnostics.has_converged(problem.model, points[:1])
    assert not diagnostics.has_converged(problem.model, points[:1, :200])
    assert not diagnostics.has_converged(problem.model, points)


def test_large_arrays_are_thinned_and_still_compare(
    problem, sampler, result, tmp_path, monkeypatch
):
    most = {"model": 12 * 40, "simulated": 12 * 40, "log_likelihood": 12 * 800}
    monkeypatch.setattr(describer, "MOST_VALUES", most)
    short = dataclasses.replace(sampler, draws=600)
    retrieval.sample(problem, short, progress=False).save(tmp_path / "thin.nc")
    thin = retrieval.load_result(tmp_path / "thin.nc")
    assert thin.posterior.t_int.shape == (4, 600)
    for group, count in {"posterior_predictive": 10, "log_likelihood": 200}.items():
        assert thin.groups[group].observed.shape == (4, count, 12)
    for group, name in {"posterior_predictive": "model", "log_likelihood": "observed"}.items():
        kept = thin.groups[group][name]
        np.testing.assert_allclose(kept, result.groups[group][name].sel(draw=kept.draw), rtol=1e-6)
    assert "for 40 of the 2400 draws" in report_of(thin)
    assert np.ptp(retrieval.compare([result, thin]).elpd_loo) < 0.3
    assert plots.plot_profile(thin)
    few = {"log_likelihood": thin.groups["log_likelihood"].isel(draw=slice(50))}
    with pytest.warns(RetrievalWarning, match="likelihoods of only 200 draws"):
        retrieval.compare([result, dataclasses.replace(thin, groups=thin.groups | few)])


def test_a_search_that_runs_out_of_steps_is_warned_of(problem, monkeypatch):
    monkeypatch.setattr("retrieval.inference.gauss_newton.MOST_STEPS", 1)
    with pytest.warns(RetrievalWarning, match="ran out of steps"):
        retrieval.optimize(problem, starts=1)


def test_an_optimum_on_a_bound_is_warned_of():
    with pytest.warns(RetrievalWarning, match="on a bound of the prior for t_int"):
        summary = retrieval.optimize(jupiter(dist.Uniform(30.0, 60.0))).summary
    assert summary.best_fit["t_int"] == pytest.approx(60, abs=0.1)
    assert np.isnan(summary.laplace_sd["t_int"])
    assert summary.source["t_int"] == "unclear"


def test_the_numpyro_model_works_inside_a_larger_one(problem, quadrature):
    def larger():
        numpyro.sample("flux", dist.Normal(problem.model()["t_int"], 5), obs=99.0)

    points, density = quadrature
    values = dict(zip(("t_int", "log10_kappa"), points[:, density.argmax()], strict=True))
    expected = density.max() + stats.norm(values["t_int"], 5).logpdf(99)
    assert log_density(larger, (), {}, values)[0] == pytest.approx(expected, rel=1e-9)
    assert problem.model.log_density(values) == pytest.approx(density.max(), rel=1e-9)


def test_the_folder_holds_what_the_docs_promise(config, result):
    folder = config.with_name("out")
    names = {"posterior.nc", "summary.csv", "profile.png", "corner.png", "traces.png"}
    assert {path.name for path in folder.iterdir()} == names | {"report.txt"}
    assert {"eti90_low", "eti90_high", "unit"} <= set(pd.read_csv(folder / "summary.csv"))
    theirs = arviz.from_netcdf(str(folder / "posterior.nc"))
    for group in ("prior", "sample_stats", "posterior_predictive", "observed_data"):
        assert len(theirs[group].data_vars)
    assert np.array_equal(theirs["posterior"]["t_int"], result.posterior.t_int)
    assert result.attrs["config"] == CONFIG
    assert len(json.loads(result.attrs["data_checksums"])["galileo.csv"]) == 64
    assert ("diagnostics are good" in report_of(result)) == (not result.warnings)


def test_finished_results_are_kept(config, problem, sampler, result):
    folder = config.with_name("out")
    with pytest.raises(InputError, match="exists already"):
        retrieval.fit(problem, folder, sampler)
    with pytest.raises(InputError, match="other data or another config"):
        retrieval.fit(problem, folder, dataclasses.replace(sampler, seed=1), resume=True)
    with pytest.raises(InputError, match="cannot write to the folder"):
        retrieval.fit(problem, config / "beneath_a_file", sampler)
    assert retrieval.load_result(folder).posterior.equals(result.posterior)


def test_an_interrupted_run_resumes_with_the_same_draws(
    problem, sampler, result, tmp_path, monkeypatch
):
    finish = nuts.finish_chains

    def interrupted(step, settings, chains, watch):
        finish(step, dataclasses.replace(settings, draws=50), chains[:1] + chains[2:], watch)
        shorter = [chains[1]]
        finish(step, dataclasses.replace(settings, draws=20), shorter)
        chains[1] = shorter[0]
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(nuts, "finish_chains", interrupted)
        retrieval.fit(problem, tmp_path, sampler, progress=False)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    with pytest.raises(InputError, match="unfinished"):
        retrieval.fit(problem, tmp_path, sampler)
    with pytest.raises(InputError, match="other data"):
        changed = jupiter(dist.Uniform(85.0, 200.0), TEMPERATURE + 1)
        retrieval.fit(changed, tmp_path, sampler, resume=True)

    def broken(result):
        raise RuntimeError("no ink")

    monkeypatch.setattr(plots, "PLOTS", {"profile": broken})
    monkeypatch.setattr(nuts, "_begin", None)  # it must not start again
    with pytest.warns(RetrievalWarning, match="could not draw"):
        retrieval.fit(problem, tmp_path, sampler, resume=True, progress=False)
    assert retrieval.load_result(tmp_path).posterior.equals(result.posterior)


def test_a_short_run_is_called_bad_and_seeds_matter(problem, sampler, result):
    short = dataclasses.replace(sampler, draws=10, seed=1)
    with pytest.warns(RetrievalWarning, match="chains have not been shown|below 400"):
        other = retrieval.sample(problem, short, progress=False)
    assert "WARNING: The effective sample size is below 400" in report_of(other)
    assert not np.isin(other.posterior.t_int, result.posterior.t_int).any()


def test_a_density_that_is_not_finite_names_the_point():
    temperature = np.where(np.arange(12) == 3, 1e200, TEMPERATURE)
    with pytest.raises(InputError, match="point 3: this point's likelihood is not finite at t_int"):
        retrieval.optimize(jupiter(dist.Uniform(85.0, 200.0), temperature))


def test_prior_predictive_plots(problem, tmp_path):
    prior = retrieval.fit(problem, tmp_path, method="prior")
    assert {x.name for x in tmp_path.iterdir()} == {
        "prior.nc",
        "prior_report.txt",
        "prior_summary.csv",
        "prior_profile.png",
    }
    assert prior.summary["mean"]["t_int"] == pytest.approx(142.5, abs=5)


def test_leave_one_out_prefers_the_right_model(result, sampler):
    short = dataclasses.replace(sampler, draws=300)
    wrong = retrieval.sample(jupiter(dist.Uniform(30.0, 50.0)), short, progress=False)
    table = arviz.compare({"wrong": wrong.to_arviz(), "right": result.to_arviz()})
    assert list(table.index) == ["right", "wrong"]
    assert arviz.loo(result.to_arviz()).n_data_points == 12


def test_ranks_of_simulated_truths_are_uniform(problem, sampler):
    settings = dataclasses.replace(sampler, chains=1, draws=100)
    ranks = retrieval.simulation_ranks(problem, 20, settings, progress=False)
    assert uniformity(ranks).min() > 0.005
    assert uniformity(ranks // 4).max() < 1e-3  # the test can tell
    assert len(plot_ranks(ranks).axes) == 2


@pytest.mark.parametrize("sign", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes_in_another_process(tmp_path, sign):
    config = cheap_config(tmp_path, draws=5000)
    arguments = ["fit", str(config), "--output", str(tmp_path), "--quiet"]
    assert kill_when((tmp_path / "checkpoint.npz").exists, *arguments, sign=sign) in (-9, 130)
    assert not (tmp_path / "posterior.nc").exists()
    assert main([*arguments, "--resume"]) == 0
    whole = retrieval.sample(*retrieval.load_config(config), progress=False)
    assert retrieval.load_result(tmp_path).posterior.equals(whole.posterior)


def test_best_fits_can_be_mapped(problem, result):
    observed = np.outer([1.0, 1.1, np.nan], TEMPERATURE)
    fits = jax.vmap(lambda x: retrieval.best_fit(problem, x, starts=2))(observed)
    assert fits.values["t_int"][0] == pytest.approx(result.summary.best_fit["t_int"], rel=0.01)
    assert fits.values["t_int"][1] > fits.values["t_int"][0] + 5
    assert fits.converged.tolist() == [True, True, False]
    assert fits.unique[:2].all()
    assert not fits.on_bound[:2].any()


def restored(problem, path):
    return nuts.restored(dict(np.load(path)), Schedule.of(EMULATED, problem.model))


def test_the_emulators_step_does_not_depend_on_the_seed(problem, emulated):
    _, modes, network = restored(problem, emulated[1])[1]
    samplers = (
        Schedule.of(dataclasses.replace(EMULATED, seed=x), problem.model) for x in range(12)
    )
    tuned = (guided.guided_chains(problem.model, network, modes, x) for x in samplers)
    steps = [found[0].state.step_size for found in tuned]
    assert max(steps) < 1.5 * min(steps)
