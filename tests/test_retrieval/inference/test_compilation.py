"""How often a fit compiles its model."""

import shutil

import jax
import numpy as np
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


@pytest.mark.integration
def test_nuts_adds_one_gradient(traced):
    problem, _ = retrieval.load_config(ROOT / "tests" / "stored" / "v1" / "fit.toml")
    retrieval.sample(problem, retrieval.Sampler(warmup=10, draws=10), progress=False)
    assert traced == ["profile"] * 2
