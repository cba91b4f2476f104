"""Files as each release wrote them. Add to `stored/`, but never write one of its files again."""

import dataclasses
import json
import shutil

import arviz
import numpy as np
import pytest
import xarray as xr

import jaxpt
import retrieval
from retrieval import migration
from retrieval.command import main
from retrieval.inference.sampler import Schedule
from retrieval.results.checkpoint import CheckpointFile
from retrieval.results.result import FORMAT_VERSION
from support import STORED, report_of, worst

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
RESULTS = [
    "v1/posterior_arviz0",
    "v1/posterior_arviz1",
    "v2/posterior",
    "v2/eclipse",
    "v3/posterior",
    "v3/transit",
    "v3/orbit",
    "v3/best_fit",
    "v4/posterior",
    "v4/eclipse",
    "v4/dayside",
    "v4/orbit",
]


def netcdf(path):
    return xr.load_dataset(path, engine="h5netcdf")


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_in_todays_format(name):
    result = retrieval.load_result(STORED / f"{name}.nc")
    assert result.attrs["format_version"] == FORMAT_VERSION
    assert result.version == {"v1": "0.1.0", "v2": "0.1.0", "v3": "0.3.0", "v4": "0.4.0"}[name[:2]]
    renamed = {"posterior": "rejected_draws"} if result.withheld else {}
    with xr.open_datatree(STORED / f"{name}.nc", engine="h5netcdf") as tree:
        for group, node in tree.children.items():
            if not (result.withheld and group == "posterior_curves"):
                found, stored = result.groups[renamed.get(group, group)], node.to_dataset()
                xr.testing.assert_equal(found.drop_vars({*found} - {*stored}), stored)
    assert "T_int" in report_of(result)


def test_a_migrated_result_is_saved_and_read_again_as_it_is(tmp_path):
    result = retrieval.load_result(STORED / "v1" / "posterior_arviz1.nc")
    np.testing.assert_allclose(result.groups["log_prior"].t_int, -np.log(200 - 30))
    result.save(tmp_path / "again.nc")
    assert retrieval.load_result(tmp_path / "again.nc").report() == result.report()
    theirs = arviz.from_netcdf(str(tmp_path / "again.nc"))
    assert np.array_equal(theirs["posterior"]["t_int"], result.posterior.t_int)


def test_an_untested_best_fit_loses_only_its_intervals():
    result = retrieval.load_result(STORED / "v3" / "best_fit.nc")
    assert "did not test it" in result.withheld
    assert result.posterior.t_int.item() == result.groups["best_fit"].t_int
    assert np.isnan(result.summary.eti90_low["t_int"]) and result.curves.sizes["curve"] == 1


@pytest.mark.parametrize(
    ("name", "plots"),
    [
        ("v1/posterior_arviz0", "profile corner traces"),
        ("v3/best_fit", "profile"),
        *(
            pytest.param(*case, marks=pytest.mark.integration)
            for case in [
                ("v2/eclipse", "profile spectrum gases corner traces"),
                ("v3/transit", "profile spectrum gases corner traces"),
                ("v3/orbit", "profile phase_curves map gases"),
            ]
        ),
    ],
)
def test_a_result_is_drawn_again_without_its_data(name, plots, tmp_path, capsys):
    assert main(["plot", str(STORED / f"{name}.nc"), "--output", str(tmp_path)]) == 0
    assert {path.stem.removeprefix("prior_") for path in tmp_path.iterdir()} == {*plots.split()}
    assert "T_int" in capsys.readouterr().out


def test_a_later_format_or_a_damaged_file_is_refused(tmp_path):
    result = retrieval.load_result(STORED / "v1" / "posterior_arviz0.nc")
    dataclasses.replace(result, attrs=result.attrs | {"format_version": 99}).save(tmp_path / "a.nc")
    with pytest.raises(retrieval.InputError, match="version 99: upgrade"):
        retrieval.load_result(tmp_path / "a.nc")
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:5000])
    with pytest.raises(retrieval.InputError, match="damaged"):
        retrieval.load_result(tmp_path / "b.nc")


def given_up(checkpoint, config, folder, **settings):
    """Try to resume a stored checkpoint, and return the message and the draws that it gives up."""
    problem, sampler = retrieval.load_config(STORED / f"{config}.toml")
    path = folder / "checkpoint.npz"
    shutil.copy(STORED / f"{checkpoint}.npz", path)
    schedule = Schedule.of(dataclasses.replace(sampler, **settings), problem.model)
    with pytest.raises(retrieval.InputError, match="another release.*checkpoint_draws.nc") as error:
        CheckpointFile(path, "", problem, schedule.warmup).load()
    assert path.read_bytes() == (STORED / f"{checkpoint}.npz").read_bytes()
    return str(error.value), netcdf(folder / "checkpoint_draws.nc")


@pytest.mark.parametrize(
    "name",
    [
        "v4/dayside",
        *(
            pytest.param(x, marks=pytest.mark.integration)
            for x in ("v2/eclipse", "v3/transit", "v4/eclipse", "v4/orbit")
        ),
    ],
)
def test_a_checkpoint_gives_up_the_draws_that_its_release_made_of_it(name, tmp_path):
    draws = given_up(f"{name}_checkpoint", name, tmp_path)[1]
    theirs = retrieval.load_result(STORED / f"{name}.nc")
    assert {*draws} == {*theirs.free, "chain", "warmup", "lp"}
    for parameter in theirs.free:
        expected = np.concatenate(theirs.posterior[parameter].values)
        np.testing.assert_allclose(draws[parameter][~draws.warmup], expected, rtol=1e-9)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_of_checkpoint_gives_up_its_draws(version, tmp_path):
    draws = given_up(f"v{version}/checkpoint", "v1/fit", tmp_path, warmup=10)[1]
    assert draws.t_int.size == 4 * 30 and draws.warmup.sum() == 4 * 10
    assert draws.t_int.median() == pytest.approx(104, abs=10)


@pytest.mark.integration
def test_a_nested_checkpoint_gives_up_its_weighted_draws(tmp_path):
    draws = given_up("v2/nested_checkpoint", "v1/fit", tmp_path)[1]
    weights = np.exp(draws.log_weight)
    assert float(draws.t_int.weighted(weights).quantile(0.5)) == pytest.approx(104, abs=5)


@pytest.mark.integration
def test_a_dwarf_keeps_its_draws_though_its_parameters_have_changed(tmp_path):
    last = given_up("v2/dwarf_checkpoint", "v2/dwarf", tmp_path)[1].isel(draw=-1)
    theirs = {"t_int": 1025.562, "gravity": 299.6452, "model_error": 0.02138867}  # from its result
    assert {name: float(last[name]) for name in theirs} == pytest.approx(theirs, rel=1e-5)
    assert "gravity_error" not in last


def test_a_checkpoint_of_another_config_gives_up_its_coordinates(tmp_path):
    message, draws = given_up("v4/dayside_checkpoint", "v1/fit", tmp_path)
    assert "other parameters" in message and draws.coordinates.shape == (80, 8)


def test_a_finished_fit_of_another_release_is_left_alone(tmp_path):
    shutil.copy(STORED / "v4" / "posterior.nc", tmp_path)
    problem, sampler = retrieval.load_config(STORED / "v1" / "fit.toml")
    with pytest.raises(retrieval.InputError, match="another release of jaxpt. It is intact"):
        retrieval.fit(problem, tmp_path, sampler, resume=True)


def test_the_draws_given_up_today_are_those_that_release_ba67e01_gave_up(tmp_path):
    theirs = netcdf(STORED / "v3" / "checkpoint_draws.nc")
    ours = given_up("v2/eclipse_checkpoint", "v2/eclipse", tmp_path)[1]
    xr.testing.assert_allclose(ours, theirs)
    assert ours.attrs == theirs.attrs


def test_a_population_and_a_catalogues_draws_open():
    with xr.open_datatree(STORED / "v2" / "population.nc", engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        population = retrieval.Population(groups, dict(tree.attrs))
    assert 90 < population.summary["median"]["mean"] < 130
    assert population.figure().axes
    found = retrieval.load_interiors(STORED / "v4" / "catalogue_draws.nc")
    assert found.table.name.tolist() == ["Aa-1 b", "Bb-2 b", "Cc-3 b"]
    assert [name for name, _ in found.results()] == ["Aa-1 b", "Bb-2 b"]


def test_a_first_calibration_gives_the_profile_that_its_release_gave():
    model = retrieval.load_calibration(STORED / "v2" / "built_in_g.npz")
    theirs = json.loads((STORED / "v2" / "built_in_g.json").read_text())
    found = jaxpt.temperature_profile(theirs["pressure"], **theirs["planet"], model=model)
    assert worst(found.temperature, theirs["temperature"]) < 1e-6 and found.status == 0
    assert retrieval.load_calibration(STORED / "v2" / "model_g.npz").limits[0].tolist() == [
        500,
        1400,
    ]
    assert retrieval.load_calibration(STORED / "v3" / "model_g.npz").limits.shape == (7, 2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("v1/batch", {}),
        pytest.param(
            "v3/spectra", {"spectrum": "transit", "material": "KCl"}, marks=pytest.mark.integration
        ),
    ],
)
def test_an_unfinished_batch_gives_up_its_finished_rows(name, options, tmp_path):
    stored = STORED / f"{name}.nc"
    for ending in ("partial", "progress"):
        shutil.copy(f"{stored}.{ending}", tmp_path)
    planets, output = stored.with_name("planets.csv"), tmp_path / stored.name
    with pytest.raises(retrieval.InputError, match="another release.*_rows.nc"):
        retrieval.run_batch(planets, output, **options, resume=True, progress=False)
    rows = netcdf(tmp_path / f"{stored.stem}_rows.nc")
    done = json.loads(stored.with_suffix(".nc.progress").read_text())["done"]
    assert rows.sizes["planet"] == done > 0
    xr.testing.assert_allclose(rows, netcdf(stored).isel(planet=slice(done)))
    with pytest.raises(retrieval.InputError, match="unfinished batch"):
        retrieval.run_batch(planets, output, **options)


def test_an_earlier_budget_becomes_that_of_the_whole_disc():
    old = retrieval.load_result(STORED / "v4" / "dayside.nc")
    fixed = json.dumps(old.fixed | {"dilution": 0.7})
    groups = migration.result(old.groups, old.attrs | {"fixed": fixed})[0]
    for name, factor in {"absorbed_f": 0.7, "t_eff": 0.7**0.25, "t_int": 1}.items():
        if name in old.posterior:
            xr.testing.assert_allclose(groups["posterior"][name], factor * old.posterior[name])
    assert groups["posterior"].t_eff.units == "K" and old.attrs["heavy_prior"].startswith("Thorn")


def test_an_earlier_test_of_agreement_keeps_its_intervals_out_of_the_report():
    old = retrieval.load_result(STORED / "v4" / "dayside.nc")
    ends = {"without": ["", "a", "b"], "end": ["mode", "low", "high"]}
    fits = xr.Dataset({"albedo": (("without", "end"), [[0.15, 0.28, 0.07]] * 3)}, ends)
    found = migration.result(old.groups | {"agreement": fits}, old.attrs)[0]["agreement"]
    assert found.albedo.values.tolist() == [0.15] * 3 and found.albedo_laplace.shape == (3, 3)
