"""Members whose likelihoods are normal, so that their posteriors are known exactly."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.command import main
from support import ROOT
from tools.studies.population import member

PRIORS = (stats.uniform(10, 890), stats.loguniform(10, 900), stats.norm(150, 150))
GRID = np.linspace(10, 900, 8901)


def sample(seed, count=60, error=70.0, priors=PRIORS, scatter=50.0):
    rng = np.random.default_rng(seed)
    t_eq = 10 ** rng.uniform(2.8, 3.4, count)
    x = np.log10(t_eq / np.median(t_eq))
    measured = rng.normal(400 + 300 * x, np.hypot(scatter, error))
    members = [
        member(y, error, priors[i % len(priors)], t_eq[i], rng) for i, y in enumerate(measured)
    ]
    return members, x, measured


@pytest.mark.integration
def test_the_command_matches_the_regression_whatever_the_priors(tmp_path, capsys):
    members, x, measured = sample(0)
    for index, result in enumerate(members):
        result.save(tmp_path / f"{index}.nc")
    arguments = [
        *map(str, tmp_path.iterdir()),
        "--parameter",
        "t_int",
        "--against",
        "t_eq",
        "--quiet",
    ]
    assert main(["population", *arguments, "--output", str(tmp_path / "out")]) == 0
    found, line = (
        xr.load_dataset(tmp_path / "out" / "posterior.nc", group="posterior"),
        stats.linregress(x, measured),
    )
    assert found["mean"].mean() == pytest.approx(line.intercept, abs=0.4 * line.intercept_stderr)
    assert found.slope.mean() == pytest.approx(line.slope, abs=0.4 * line.stderr)
    assert found.slope.std() == pytest.approx(line.stderr, rel=0.2)
    assert (tmp_path / "out" / "population.png").exists()
    assert main(["population", *arguments, "--output", str(tmp_path / "out")]) == 2


@pytest.mark.integration
def test_it_warns_when_it_is_only_the_hyperprior():
    rng = np.random.default_rng(0)
    with pytest.warns(RetrievalWarning, match="mostly the hyperprior"):
        retrieval.population(
            [member(400, 1e5, PRIORS[0], 1.0, rng) for _ in range(9)], "t_int", progress=False
        )


@pytest.mark.filterwarnings("error::retrieval.errors.RetrievalWarning")
def test_it_warns_of_t_eff_over_t_eq_on_an_eccentric_orbit():
    rng = np.random.default_rng(0)

    def planet(eccentricity):
        result = member(600, 5, PRIORS[0], 1.0, rng)
        groups = {name: x.rename(t_int="t_eff") for name, x in result.groups.items()}
        fixed = json.dumps({"t_eq": 600.0, "eccentricity": eccentricity})
        return retrieval.Result(groups, result.attrs | {"fixed": fixed})

    with pytest.raises(RetrievalWarning, match=r"^oval has an eccentric orbit"):
        retrieval.population(
            {"round": planet(0), "oval": planet(0.5)}, "t_eff/t_eq", progress=False
        )


@pytest.mark.integration
def test_it_warns_of_a_planet_with_few_effective_draws():
    rng = np.random.default_rng(0)
    members = {f"good {i}": member(rng.normal(600, 6), 5, PRIORS[0], 1.0, rng) for i in range(8)}
    members["far"] = member(400, 300, stats.norm(300, 100), 1.0, rng)
    with pytest.warns(RetrievalWarning, match=r"effective draws \(far\)"):
        retrieval.population(members, "t_int", progress=False)


def test_a_released_results_prior_comes_from_its_config():
    old = retrieval.load_result(ROOT / "tests" / "stored" / "v1" / "posterior_arviz0.nc")
    found = retrieval.analysis.reweighting.member_of(old, "t_int")
    assert (found.low, found.high) == (30, 200) and np.allclose(found.log_weights, np.log(170))
    with pytest.raises(InputError, match="result 1: gravity is fixed"):
        retrieval.population([old] * 3, "gravity")
