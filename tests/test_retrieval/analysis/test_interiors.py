"""`[interior]` in a fit, and `jaxpt interior` on a catalogue."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxpt
import retrieval
from retrieval import InputError, Interior, Planet, Retrieval
from retrieval.command import main
from support import ROOT, worst

T_INT = dist.LogUniform(30.0, 1200.0)
HOT = {"t_eq": 1450.0, "t_int": T_INT, "mass": 0.69, "r_planet": 1.38}
CATALOGUE = """name,mass,mass_error,radius,radius_error,t_eq,t_star,age,age_error
HD 209458 b,0.69,0.02,1.38,0.02,1450,6065,3.5,1.4
cool,1.0,0.05,0.97,0.02,300,5772,4.5,1
=dwarf,30,1,0.88,0.03,0,,3,0.3
ageless,1.2,0.05,1.5,0.03,2000,6000,,
huge,10,0.1,3.5,0.03,500,5000,5,1
light,0.01,0.001,0.2,0.01,500,5000,5,1
"""


@pytest.mark.parametrize(
    ("planet", "interior", "message"),
    [
        ({"t_eq": 1450.0, "t_int": T_INT, "gravity": 9.0}, {}, r"r_planet is missing"),
        (HOT | {"t_eq": None, "t_star": 6000.0}, {}, "give t_eq, or else"),
        (HOT | {"redistribution": dist.Uniform(0.2, 0.5)}, {}, "nothing in this fit depends"),
        (HOT, {"core_mass": 500.0}, "whole planet has only 219"),
        (HOT, {"core_mass": 5.0, "heavy_quantile": 0.5}, "give one"),
        (HOT, {"radius_error": 3}, "between 0 and 1"),
        (HOT, {"age": dist.Normal(1.0, 1.0)}, "age: its prior reaches impossible"),
    ],
)
def test_input_errors_are_named(planet, interior, message):
    with pytest.raises(InputError, match=message):
        Retrieval(planet=Planet(**planet), interior=Interior(**interior))


def test_only_a_planet_has_the_prior_on_heavy_elements():
    for change, cored in (({}, True), ({"t_eq": None}, False), ({"mass": 20.0}, False)):
        problem = Retrieval(planet=Planet(**HOT | change), interior=Interior())
        assert ("heavy_quantile" in problem.parameter_names) == cored
        assert cored or problem.model.fixed["core_mass"] == 0


def test_an_interior_renames_no_parameter_of_the_data():
    data = retrieval.ProfileData(pressure=[1, 10], temperature=[1500, 1900], error=50)
    alone, both = (
        Retrieval(planet=Planet(**HOT), data=data, model="G", interior=x).parameter_names
        for x in (None, Interior(age=3.0))
    )
    assert set(both) - set(alone) == {"heavy_quantile"} and set(alone) < set(both)


@pytest.mark.integration
def test_a_fit_sees_the_public_track():
    """It spares the search for the gravity, which costs under 6% of a cooling time."""
    planets = {"mass": [0.3, 1, 5, 30], "t_eq": [1000, 122, 0, 0], "core_mass": [20, 10, 0, 0]}
    track = jaxpt.cooling_track(2.0, **planets)
    fixed = retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.0)
    problem = Retrieval(planet=Planet(**HOT), interior=Interior(age=2, core_mass=0), offsets=fixed)
    found = problem.predict(planets | {"t_int": track.t_int, "r_planet": track.radius})
    assert (np.abs(found).max(0) < [1e-3, 0.06]).all()
    # With a star, a hotter interior is not held to its age, and a cooler one is.
    factors = np.array([1.5, 2.5, 0.7])
    planet = {name: x[0] for name, x in planets.items()} | {"t_int": factors * track.t_int[0]}
    sized = planet | {"r_planet": jaxpt.structure(**planet).radius}
    hotter, hottest, cooler = problem.log_likelihood(sized).tolist()
    assert hotter == pytest.approx(hottest, abs=0.01)
    assert cooler < hotter - 5


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogue")
    (folder / "planets.csv").write_text(CATALOGUE)
    assert main(["interior", str(folder / "planets.csv"), "--output", str(folder / "t.csv")]) == 0
    return folder / "t.csv"


@pytest.mark.integration
def test_a_catalogue_keeps_every_row_and_says_what_each_rests_on(table, capsys):
    rows = pd.read_csv(table, index_col="name")
    assert list(rows.source[:4]) == ["radius", "radius, limit", "age", "radius"]
    assert "larger than any interior" in rows.reason["huge"]
    assert "outside the model's" in rows.reason["light"]
    assert "upper limit" in rows.note["ageless"]
    assert rows.heating["ageless"] == pytest.approx((rows.t_int["ageless"] / 2000) ** 4, rel=0.01)
    assert rows.t_int["'=dwarf"] == pytest.approx(675, rel=0.06)  # ATMO 2020
    assert table.with_suffix(".png").stat().st_size > 10_000
    assert main(["interior", str(table.with_name("planets.csv")), "--output", str(table)]) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.integration
def test_young_giants_are_as_hot_as_their_tracks(table, tmp_path):
    """Each row's name ends in the T_int that it was made with. The fixture compiles the model."""
    columns = "name,mass,mass_error,radius,radius_error,t_eq,age,age_error"
    young, output = ROOT / "tests" / "typed" / "young.csv", tmp_path / "t.csv"
    assert main(["interior", str(young), "--columns", columns, "--output", str(output)]) == 0
    rows = pd.read_csv(output)
    truth = rows.name.str[-4:].astype(float)
    assert ((rows.t_int_low < truth) & (truth < rows.t_int_high)).all()
    assert worst(rows.t_int, truth) < 0.06


@pytest.mark.integration
def test_a_planet_that_needs_more_heat_than_1200_k_gets_it(table, tmp_path):
    """`jaxpt.structure` gives this planet its radius at a T_int of 1500 K, if it has no core."""
    text = "mass,mass_error,radius,radius_error,t_eq,age,age_error\n8,0.1,1.443,0.01,1500,3,1"
    (tmp_path / "a.csv").write_text(text)
    row = retrieval.fit_interiors(tmp_path / "a.csv", progress=False).table.loc[1]
    assert 1200 < row.t_int_low < 1500 < row.t_int_high


@pytest.mark.integration
def test_the_example_agrees_with_the_catalogue(table, tmp_path, capsys):
    assert main(["fit", "--example", "hd209458b", "--output", str(tmp_path), "--quiet"]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert "T_int comes from the radius" in report
    result = retrieval.load_result(tmp_path)
    assert "Planets Encyclopaedia. Raising it by one standard deviation" in report
    moved = result.groups | {"best_fit": result.groups["best_fit"].assign(age=12.0)}
    assert (
        "The best fit has age = 12, which is"
        in dataclasses.replace(result, groups=moved).warnings[-1]
    )
    summary, row = result.summary, pd.read_csv(table).iloc[0]
    # The catalogue has about 40 effective draws of the heavy elements, which set the tails.
    for name in ("t_int", "heavy_mass"):
        ours = summary.loc[name, ["eti90_low", "median", "eti90_high"]]
        assert worst(row[[f"{name}_low", name]], ours[:2]) < 0.2
        assert worst(row[f"{name}_high"], ours["eti90_high"]) < 0.4  # the end of a long, flat tail
    assert worst(row.t_int, summary["median"]["t_int"]) < 0.05
    assert worst(row.t_int_cooling, summary["median"]["t_int_cooling"]) < 0.05


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
def test_a_population_pools_the_rows_that_are_left(table, tmp_path):
    pd.read_csv(table).query("t_eq > 0").to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "t.nc").write_bytes(table.with_suffix(".nc").read_bytes())
    pooled = retrieval.population([tmp_path / "t.csv"], "t_int", against="t_eq", progress=False)
    assert pooled.groups["planets"].planet.values.tolist() == ["HD 209458 b", "cool", "ageless"]
    assert pooled.posterior.slope.median() > 0


def test_stored_interiors_open():
    found = retrieval.load_interiors(ROOT / "tests" / "stored" / "v4" / "interiors.nc")
    names, results = zip(*found.query("t_eq > 1000").results(), strict=True)
    assert names == ("HD 209458 b", "ageless")
    assert results[0].posterior.t_int.median() == pytest.approx(found.table.t_int[1], rel=1e-5)
    assert len(found.table) == 6


@pytest.mark.parametrize(
    ("encoding", "marks"), [("utf-8-sig", ",."), ("utf-16", "\t."), ("cp1252", ";,")]
)
def test_a_table_saved_by_a_spreadsheet_still_chooses_its_rows(encoding, marks, tmp_path):
    stored = ROOT / "tests" / "stored" / "v4" / "interiors.nc"
    (tmp_path / "t.nc").write_bytes(stored.read_bytes())
    rows = retrieval.load_interiors(stored).table.loc[[4, 1, 6]].assign(name=["#7 é", "a, b", "c"])
    rows = rows.assign(row=rows.index)
    rows.to_csv(tmp_path / "t.csv", index=False, encoding=encoding, sep=marks[0], decimal=marks[1])
    assert retrieval.load_interiors(tmp_path / "t.csv").table.index.tolist() == [4, 1, 6]
