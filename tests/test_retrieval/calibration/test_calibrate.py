import numpy as np
import pandas as pd
import pytest

import jaxpt
import retrieval
from retrieval import InputError
from retrieval.calibration.grids import PRESSURE, read_grid
from retrieval.command import main
from support import worst


def write_grid(path):
    """Another code's profiles: model D's, with a tenth of its opacity."""
    t_eq, t_int = np.random.default_rng(0).uniform([600, 100], [1000, 400], (40, 2)).T
    planets = {
        "t_eq": t_eq,
        "t_int": t_int,
        "gravity": np.full(40, 20.0),
        "albedo": np.full(40, 0.1),
    }
    profile = jaxpt.temperature_profile(
        PRESSURE, **planets, offsets=jaxpt.Offsets(log10_kappa=-1.0)
    )
    table = pd.DataFrame({name: np.repeat(x, PRESSURE.size) for name, x in planets.items()})
    table.assign(pressure=np.tile(PRESSURE, 40), temperature=profile.temperature.ravel()).to_csv(
        path, index=False
    )


@pytest.mark.integration
def test_a_users_grid_gives_a_model_that_follows_it(tmp_path, capsys):
    write_grid(tmp_path / "grid.csv")
    assert (
        main(["calibrate", str(tmp_path / "grid.csv"), "--output", str(tmp_path), "--steps", "300"])
        == 0
    )
    assert pd.read_csv(tmp_path / "errors.csv").G_mean[0] < 1.5
    planet = {"t_eq": 800, "t_int": 250, "gravity": 20}
    truth = jaxpt.temperature_profile(
        PRESSURE, **planet, albedo=0.1, offsets=jaxpt.Offsets(log10_kappa=-1.0)
    )
    ours, shipped = (
        jaxpt.temperature_profile(PRESSURE, **planet, model=x)
        for x in (retrieval.load_calibration(tmp_path), "G")
    )
    assert (
        worst(ours.temperature, truth.temperature)
        < 0.06
        < worst(shipped.temperature, truth.temperature)
    )
    assert (
        main(f"profile --t-eq 2000 --t-int 250 --gravity 20 --calibration {tmp_path}".split()) == 0
    )
    assert "outside model G's calibration" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t_eq,t_int,pressure,temperature\n1,1,1,1", "no column is named gravity"),
        (
            "t_eq,t_int,gravity,metalicity,pressure,temperature\n1,1,1,1,1,1",
            "Did you mean 'metallicity'",
        ),
        ("t_eq,t_int,gravity,pressure,temperature\n1,1,1,1,hot", "line 2: temperature = hot"),
        ("t_eq,t_int,gravity,pressure,temperature,\n1,1,#DIV/0!,1,9,", "gravity = #DIV/0!"),
        ("t_eq,t_int,gravity,pressure,temperature\n", "no rows"),
        ("", "no rows"),
        ("t_eq,t_int,gravity,,pressure,temperature\n1,1,1,5,1,900", "the column '' is not known"),
        ("t_eq,t_int,gravity,pressure (K),temperature\n1,1,1,1,1", "not in a unit of pressure"),
        ("t_eq,t_int,gravity,pressure,temperature\n1,1,1,1,1,5", "line 2: there should be 5"),
        ("t_eq,t_int,gravity,pressure,temperature\n1,1,-1,1,900", "gravity.* is impossible"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, text, message):
    (tmp_path / "grid.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid(tmp_path / "grid.csv")
    with pytest.raises(InputError, match="not a calibration"):
        retrieval.load_calibration(tmp_path / "grid.csv")


def test_a_grid_reads_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "grid.csv").write_text(
        "My grid\nname;T_eq;T_int;gravity (cm/s2);TiO;Pressure (Pa);Temperature (K)\n"
        "b;800,5;100;2000;FALSE;1000;700\nb;800,5;100;2000;FALSE;100000;1200,5\n"
    )
    planet = read_grid(tmp_path / "grid.csv").isel(planet=0)
    assert [planet[x].item() for x in ("t_eq", "gravity", "tio")] == pytest.approx([800.5, 20, 0])
    assert (
        worst(
            planet.temperature.sel(pressure=[0.01, 1], method="nearest").values,
            np.array([700, 1200.5]),
        )
        < 1e-6
    )
