"""The findings that the manual reports."""

import pandas as pd
import pytest

from retrieval.command import main
from tools.studies import __main__ as studies

pytestmark = pytest.mark.integration


@pytest.fixture
def study(tmp_path):
    def run(name, table, *options, levels=1):
        arguments = [name, "--output", str(tmp_path), *map(str, options)]
        assert not (
            studies.main(arguments) if name in studies.STUDIES else main(["study", *arguments])
        )
        return pd.read_csv(tmp_path / f"{table}.csv", index_col=list(range(levels)))

    return run


def test_the_closure_costs_what_the_paper_says(study):
    errors = study("closure", "closure").largest_percent
    assert errors["grey, Chandrasekhar's first order"] == pytest.approx(2, abs=0.5)
    assert errors["semi-grey, γv = 10"] == pytest.approx(4, abs=0.5)
    assert errors["semi-grey, γv = 0.25"] == pytest.approx(2.3, abs=0.1)
    assert errors["κ1/κ2 = 100000"] == pytest.approx(4.5, abs=0.1)


def test_the_inversion_needs_tios_thermal_opacity(study):
    inversions = study("tio", "tio").inversion_K
    assert inversions["TiO"] > 400
    assert inversions["TiO in the visible only"] == inversions["no TiO"] == 0


def test_the_numerical_model_follows_three_of_other_codes_profiles(study, data):
    errors = study("accuracy", "other_codes", "--data", data, "--quick")
    assert (errors.numerical_all_percent < errors.D_all_percent).all()
    assert errors.numerical_all_percent.max() < 4.2


@pytest.mark.slow
def test_the_numerical_model_is_closer_to_other_codes(study, data):
    mean = study("accuracy", "other_codes", "--data", data).loc["mean"]
    assert mean.numerical_all_percent < 4.7 < mean.D_all_percent < 6.1


@pytest.mark.slow
def test_an_adiabat_costs_little_only_while_it_is_deep(study):
    errors = study("convection", "convection", "--quick", levels=2).deepest_percent.abs()
    assert errors[:, 1].max() < 2
    assert errors["non-grey", 0.1] > 20


@pytest.mark.slow
def test_the_grid_converges_and_ranks_the_models(study, tmp_path):
    errors = study("grid", "grid_models", levels=2).high_mean["TiO"]
    assert errors["A"] < errors["C"] < errors["D"] < errors["B"] < errors["E"]
    solver = pd.read_csv(tmp_path / "grid_solver.csv", index_col=0).value
    assert solver.converged >= 0.95 * solver.planets
    assert solver.flux_error < 1e-3
    assert solver.interior_flux_error < 0.02


@pytest.mark.slow
def test_wider_priors_cover_more(study, data):
    mean = study("priors", "priors", "--data", data).loc["mean"]
    assert mean.calibrated_covered_percent > mean.default_covered_percent


@pytest.mark.slow
def test_the_allowance_restores_coverage(study, data):
    held = study("coverage", "coverage", "--data", data, levels=2).held
    assert held["with"].mean() >= 0.8 > held["without"].mean()
