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


def test_an_adiabat_costs_little_only_while_it_is_deep(study):
    errors = study("convection", "convection", "--quick", levels=2).deepest_percent.abs()
    assert errors[:, 1].max() < 2
    assert errors["non-grey", 0.1] > 20


def test_wider_priors_cover_more(study, data):
    mean = study("priors", "priors", "--data", data).loc["mean"]
    assert mean.calibrated_covered_percent > mean.default_covered_percent
