import os
import socket
import subprocess

import jax
import numpy as np
import pytest
import xarray as xr

import jaxpt
from retrieval import InputError, run_batch
from retrieval.batch import run
from retrieval.batch.store import Store
from support import COMMAND, command, kill_when

PRESSURE = np.geomspace(1e-5, 1e3, 100)
PLANETS = np.random.default_rng(0).uniform([100, 100, 2.5], [2500, 500, 250], (37, 3)).round(2)
BAD = {4: "1000,100,-5", 20: "1000,hot,25", 36: "0,0,25"}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("batch") / "planets.csv"
    rows = [
        f'"=Kepler-{i}, é",{BAD.get(i, ",".join(map(str, x)))},{i:03},{i / 2}\n'
        for i, x in enumerate(PLANETS)
    ]
    path.write_text("Name,t_eq (K),t_int,gravity,code,mass\n" + "".join(rows), "utf-8")
    return path


def batch(table, output, **options):
    return run_batch(table, output, chunk_size=8, progress=False, **options)


def assert_same(found, expected):
    # XLA fuses a program for several devices in another way, which moves `p_rcb` by 4 ulp.
    xr.testing.assert_allclose(found.p_rcb, expected.p_rcb, rtol=1e-14, atol=0)
    xr.testing.assert_identical(found.drop_vars("p_rcb"), expected.drop_vars("p_rcb"))


@pytest.fixture(scope="module")
def whole(table):
    report = batch(table, table.with_suffix(".nc"))
    return xr.load_dataset(table.with_suffix(".nc")), report


@pytest.mark.integration
def test_every_row_has_the_librarys_values_and_its_own_columns(whole):
    found, good = whole[0], np.delete(np.arange(37), list(BAD))
    t_eq, t_int, gravity = PLANETS[good].T
    expected = jaxpt.temperature_profile(PRESSURE, t_eq=t_eq, t_int=t_int, gravity=gravity)
    assert found.temperature.dims == ("planet", "pressure")
    np.testing.assert_allclose(found.temperature[good], expected.temperature, rtol=1e-10)
    assert np.array_equal(found.status[good], expected.status)
    assert [found[x].values[7] for x in ("name", "code", "mass")] == ["=Kepler-7, é", "007", 3.5]
    assert (found.temperature.units, found.gravity.units) == ("K", "m/s2")


def test_impossible_rows_are_named(whole):
    found, report = whole
    assert np.isnan(found.temperature[list(BAD)]).all()
    assert (found.status[list(BAD)] == 1).all()
    assert "3 impossible rows" in str(report)
    assert report.faults[0].startswith("row 5 (line 6): gravity = -5 must be")
    assert report.faults[1] == "row 21 (line 22): t_int is empty or not a number"


def test_output_is_not_overwritten_unasked(table, whole):
    with pytest.raises(InputError, match="exists already"):
        batch(table, table.with_suffix(".nc"))
    with pytest.raises(InputError, match="another file"):
        batch(table, table, overwrite=True)


@pytest.mark.integration
def test_an_interrupted_run_resumes(table, whole, tmp_path, monkeypatch):
    output, append = tmp_path / "out.nc", Store.append

    def failing(store, rows):
        append(store, rows)
        if store.done > 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "append", failing)
        patch.setattr(run, "COMMIT_INTERVAL", 0)
        batch(table, output)
    assert not output.exists()
    with pytest.raises((OSError, ValueError)):
        xr.open_dataset(tmp_path / "out.nc.partial", engine="h5netcdf")
    with pytest.raises(InputError, match="unfinished"):
        batch(table, output)
    with pytest.raises(InputError, match="cannot be resumed"):
        batch(table, output, resume=True, pressure=2 * PRESSURE)
    with pytest.raises(InputError, match="another config"):
        batch(table, output, resume=True, refinement=2)
    with jax.enable_x64(False), pytest.raises(InputError, match="another config"):
        batch(table, output, resume=True)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="now come out otherwise"):
        evaluate = run._evaluate
        patch.setattr(run, "_evaluate", lambda p, *rest: evaluate(1.1 * p, *rest))
        # Levels that are rounded otherwise get as far as that check.
        batch(table, output, resume=True, pressure=np.nextafter(PRESSURE, 0))
    assert batch(table, output, resume=True) == whole[1]
    assert xr.load_dataset(output).identical(whole[0])
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_eq,gravity\n1,2\n", "no column is named t_int"),
        ("t_eq,t_int,gravity (K)\n1,2,3\n", "cannot be converted"),
        ("t_eq,t_int,gravity,tio\n1,2,3,true\n", "same for a whole batch"),
        ("t_eq,t_int,gravity\n", "no rows"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "planets.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        batch(tmp_path / "planets.csv", tmp_path / "out.nc")


@pytest.mark.integration
def test_several_devices_give_the_same_file(table, whole, tmp_path):
    options = ("--chunk-size", 8, "--cpu-devices", 3)
    done = command("batch", table, "--output", tmp_path / "out.nc", *options)
    assert "row 5 (line 6)" in done.stderr
    assert_same(xr.load_dataset(tmp_path / "out.nc"), whole[0])


@pytest.mark.integration
@pytest.mark.parametrize("slurm", [False, True])
def test_two_processes_give_the_same_file(table, whole, tmp_path, slurm):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def start(index):
        options = ["--output", tmp_path / "out.nc", "--chunk-size", "8", "--cpu-devices", "2"]
        job = {
            "JOB_ID": 1,
            "STEP_NODELIST": "127.0.0.1",
            "NTASKS": 2,
            "PROCID": index,
            "LOCALID": 0,
        }
        variables = {f"SLURM_{key}": str(value) for key, value in job.items() if slurm}
        variables |= {"JAX_COORDINATOR_BIND_ADDRESS": address}
        if slurm:
            variables["JAX_COORDINATOR_PORT"] = address.partition(":")[2]
        else:
            options += ["--coordinator", address, "--processes", "2", "--process-id", str(index)]
        return subprocess.Popen([*COMMAND, "batch", table, *options], env=os.environ | variables)

    processes = [start(0), start(1)]
    try:
        assert [process.wait(240) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert_same(xr.load_dataset(tmp_path / "out.nc"), whole[0])


@pytest.mark.integration
def test_a_killed_command_resumes(table, whole, tmp_path):
    heading, *rows = table.read_text("utf-8").splitlines(keepends=True)
    longer, output = tmp_path / "planets.csv", tmp_path / "out.nc"
    longer.write_text(heading + "".join(rows) * 100, "utf-8")
    arguments = ("batch", longer, "--output", output, "--chunk-size", 8, "--cpu-devices", 1)
    record = tmp_path / "out.nc.progress"
    kill_when(lambda: record.exists() and '"done": 0' not in record.read_text(), *arguments)
    assert not output.exists()
    assert "300 impossible rows" in command(*arguments, "--resume").stderr
    expected = np.tile(whole[0].temperature, (100, 1))
    assert np.array_equal(xr.load_dataset(output).temperature, expected, equal_nan=True)
