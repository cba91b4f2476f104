import shutil
from pathlib import Path

import pytest

from retrieval.command import jobs, main
from retrieval.results import folder
from support import ROOT


@pytest.mark.integration
def test_many_fits_go_on_past_a_failure_and_skip_what_is_done(tmp_path, capsys, monkeypatch):
    stored = ROOT / "tests" / "stored" / "v1"
    shutil.copy(stored / "galileo.csv", tmp_path)
    text = (stored / "fit.toml").read_text()
    for name, config in {
        "a": text,
        "b": text.replace("galileo", "lost"),
        "c": text.replace("23.1", "24.0"),
    }.items():
        (tmp_path / f"{name}.toml").write_text(config)
    arguments = ["fit", *(str(tmp_path / f"{x}.toml") for x in "abc"), "--method", "optimize"]
    arguments += ["--output", str(tmp_path / "out")]
    assert main(arguments) == 2
    assert "1 of 3 fits failed" in capsys.readouterr().err
    assert sorted(x.parent.name for x in tmp_path.glob("out/*/posterior.nc")) == ["a", "c"]
    monkeypatch.setattr(folder, "infer", None)
    assert main([*arguments, "--resume"]) == 2
    assert "1 of 3 fits failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variables", "share"),
    [
        ({}, range(7)),
        ({"JOB_ID": 5, "PROCID": 0, "NTASKS": 3}, range(7)),  # the batch script itself
        ({"JOB_ID": 5, "STEP_ID": 0, "PROCID": 1, "NTASKS": 3}, [1, 4]),
        ({"ARRAY_TASK_ID": 3, "ARRAY_TASK_MIN": 1, "ARRAY_TASK_COUNT": 3}, [2, 5]),
    ],
)
def test_each_slurm_task_takes_its_share(variables, share, monkeypatch):
    monkeypatch.setattr("os.environ", {f"SLURM_{name}": str(x) for name, x in variables.items()})
    assert list(jobs.own_share(7)) == list(share)


def test_configs_of_one_name_get_folders_of_their_own():
    configs = [Path("x/b/fit.toml"), Path("x/c/fit.toml")]
    assert jobs.folders(configs, Path("out")) == [Path("out/b_fit"), Path("out/c_fit")]
