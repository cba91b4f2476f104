"""Output on a full disk, which a limit on a file's size stands in for, and in a spreadsheet."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import retrieval
from retrieval.batch.store import Store, Variable
from retrieval.command import main
from retrieval.command.runtime import _remove_cut_programs
from retrieval.files.atomic import append
from retrieval.files.cells import as_csv
from support import COMMAND, ROOT, cheap_config, command

resource = pytest.importorskip("resource")
STORED = ROOT / "tests" / "stored" / "v1"


@contextlib.contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def cramped(size, *arguments):
    """Run the command with little room. It may not leave cut programs in the other tests' cache."""
    env = os.environ | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1e9"}
    with room_for(size):
        done = command(*arguments, "--quiet", check=False, env=env)
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    return done.stderr


def test_a_result_that_does_not_fit_leaves_the_old_one(tmp_path):
    result = retrieval.load_result(STORED / "posterior_arviz0.nc")
    result.save(path := tmp_path / "a.nc")
    before = path.read_bytes()
    with pytest.raises(OSError, match="cannot write .*a.nc: File too large"), room_for(5000):
        result.save(path, overwrite=True)
    with pytest.raises(OSError, match="cannot write .*png"), room_for(5000):
        result.plot(tmp_path)
    assert os.listdir(tmp_path) == ["a.nc"] and path.read_bytes() == before
    xr.testing.assert_identical(retrieval.load_result(path).posterior, result.posterior)


@pytest.mark.parametrize("size", [0, 100, 3000, 20_000, 500_000])
def test_a_batch_that_does_not_fit_leaves_nothing(size, tmp_path):
    store, variables = Store(tmp_path / "a.nc"), {"x": Variable(np.dtype(float), {})}
    with pytest.raises(OSError, match="cannot write .*a.nc.partial"), room_for(size):
        store.create(100_000, {}, variables, {"fingerprint": "f"})
    assert not os.listdir(tmp_path)


def test_a_batch_goes_on_from_where_the_disk_filled(tmp_path):
    store, values = Store(tmp_path / "a.nc"), np.arange(100_000.0)
    store.create(values.size, {}, {"x": Variable(values.dtype, {})}, {"fingerprint": "f"})
    store.append({"x": values[:1000]})
    store.commit()
    with pytest.raises(OSError, match="cannot write .*a.nc.partial"), room_for(100_000):
        store.append({"x": values[1000:]})
    (store := Store(tmp_path / "a.nc")).reopen("f")
    store.append({"x": values[store.done :]})
    store.finish()
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "a.nc").x, values)
    assert os.listdir(tmp_path) == ["a.nc"]


def test_a_table_never_ends_in_half_a_row(tmp_path):
    append(tmp_path / "a.csv", "1,2\n")
    with pytest.raises(OSError, match="cannot write .*a.csv"), room_for(6):
        append(tmp_path / "a.csv", "3,456\n")
    assert (tmp_path / "a.csv").read_text() == "1,2\n"


def test_a_table_is_binned_though_its_cache_does_not_fit(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    path = shutil.copy(ROOT / "tests" / "typed" / "far_infrared.kta", tmp_path / "a.um.kta")
    with room_for(500):
        table = retrieval.read_ktable(path, resolving_power=3, progress=False)
    assert table.cross_section.size and not os.listdir(tmp_path / "jaxpt" / "tables")


def test_a_compiled_program_that_was_cut_short_is_removed(tmp_path):
    for name in ("whole-cache", "whole-atime", "cut-cache"):
        (tmp_path / name).touch()
    _remove_cut_programs(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["whole-atime", "whole-cache"]


def test_names_do_not_run_as_formulas(tmp_path, capsys, monkeypatch):
    table = pd.DataFrame({"source": ["@a"], "+b": [-1.5]}, pd.Index(["=1+1"], name="result"))
    assert as_csv(table, "%.1f") == "result,source,'+b\n'=1+1,'@a,-1.5\n"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "retrieval.analysis.compare.leave_one_out",
        lambda groups: (-groups["observed_data"].observed.values, 0),
    )
    for name in ("=1+1", "b"):
        shutil.copy(STORED / "posterior_arviz0.nc", name)
    assert main(["compare", "=1+1", "b"]) == 0
    assert [x.split(",")[0] for x in capsys.readouterr().out.split()] == ["result", "'=1+1", "b"]


@pytest.mark.integration
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk():
    arguments = ["read", str(ROOT / "tests" / "typed" / "edges.txt"), "--kind", "eclipse"]
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2 and b"cannot write the standard output" in done.stderr


@pytest.mark.integration
def test_a_batch_on_a_full_disk(tmp_path):
    (tmp_path / "a.csv").write_text("t_eq,t_int,gravity\n" + "1400,100,25\n" * 500)
    message = cramped(50_000, "batch", tmp_path / "a.csv", "--output", tmp_path / "a.nc")
    assert "a.nc.partial: File too large" in message and os.listdir(tmp_path) == ["a.csv"]


@pytest.mark.integration
def test_a_fit_on_a_full_disk_keeps_its_checkpoint(tmp_path, tmp_path_factory):
    arguments = ("fit", cheap_config(tmp_path_factory.mktemp("inputs")), "--output", tmp_path)
    message = cramped(300_000, *arguments)
    assert "posterior.nc: File too large" in message and "--resume" in message
    assert os.listdir(tmp_path) == ["checkpoint.npz"]
    assert main([*map(str, arguments), "--resume", "--quiet"]) == 0
    assert (tmp_path / "summary.csv").exists()


@pytest.mark.integration
def test_nested_sampling_on_a_full_disk(tmp_path):
    message = cramped(
        20_000, "fit", STORED / "fit.toml", "--method", "nested", "--output", tmp_path
    )
    assert "state.h5: File too large" in message and not os.listdir(tmp_path)
