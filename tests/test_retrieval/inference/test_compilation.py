"""How often a fit compiles its model."""

import dataclasses
import shutil

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from jaxpt.model import column
from jaxpt.profile import models
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")


@pytest.fixture
def traced(monkeypatch):
    """A name for each time that Python runs the profile or the chemistry."""
    calls = []

    def counting(name, function):
        return lambda *x, **options: calls.append(name) or function(*x, **options)

    chemistry = counting("chemistry", column.CHEMISTRIES["equilibrium"])
    monkeypatch.setitem(column.CHEMISTRIES, "equilibrium", chemistry)
    profile = counting("profile", models.solve_profile)
    monkeypatch.setattr(models, "solve_profile", profile)
    jax.clear_caches()
    return calls


@pytest.mark.integration
def test_a_best_fit_traces_its_model_once_and_another_planet_never(
    traced, few_prior_draws, tmp_path, monkeypatch
):
    monkeypatch.setattr("retrieval.inference.gauss_newton.MOST_STEPS", 2)
    for name in ("eclipse.toml", "eclipse.csv"):
        shutil.copy(ROOT / "tests" / "stored" / "v2" / name, tmp_path)
    config = tmp_path / "eclipse.toml"
    first = retrieval.optimize(retrieval.load_config(config).retrieval, starts=2)
    assert traced == ["profile", "chemistry"]

    config.write_text(config.read_text().replace("a = 0.03", "a = 0.027"))
    other = retrieval.load_config(config).retrieval
    second = retrieval.optimize(
        other.with_observed(1.02 * np.array(other.model.observed)), starts=2
    )
    assert traced == ["profile", "chemistry"]
    assert second.summary.best_fit["t_eq"] > first.summary.best_fit["t_eq"]

    # Other priors, another free parameter and fewer bins need no new model of the planet either.
    planet = dataclasses.replace(other.parts.planet, a=dist.LogNormal(np.log(0.03), 0.1))
    rows = (tmp_path / "eclipse.csv").read_text().splitlines()
    (tmp_path / "eclipse.csv").write_text("\n".join(rows[:-2]))
    changed = retrieval.load_config(config).retrieval.replace(planet=planet)
    third = retrieval.optimize(changed, starts=2)
    assert traced == ["profile", "chemistry"]
    assert third.measured.sum() == second.measured.sum() - 2
    values = {name: third.groups["best_fit"][name].values for name in changed.parameter_names}
    np.testing.assert_allclose(third.groups["best_fit"].model, changed.predict(values), 1e-5)


@pytest.mark.integration
def test_nuts_adds_one_gradient(traced):
    problem, _ = retrieval.load_config(ROOT / "tests" / "stored" / "v1" / "fit.toml")
    retrieval.sample(problem, retrieval.Sampler(warmup=10, draws=10), progress=False)
    assert traced == ["profile"] * 2
