import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxpt
from retrieval.command import main

PLANET = ["--t-eq", "1400", "--t-int", "100", "--gravity", "25"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JAXPT_TRACEBACK", raising=False)


def printed(capsys, *arguments):
    assert main(arguments) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_profile(capsys, tmp_path):
    table = printed(capsys, "profile", *PLANET, "--plot", "profile.pdf")
    pressure = np.geomspace(1e-5, 1e3, 100)
    expected = jaxpt.temperature_profile(pressure, t_eq=1400, t_int=100, gravity=25)
    assert list(table)[:2] == ["pressure_bar", "temperature_K"]
    np.testing.assert_allclose(table.pressure_bar, pressure, rtol=1e-9)
    np.testing.assert_allclose(table.temperature_K, expected.temperature, rtol=1e-9)
    assert (tmp_path / "profile.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.integration
def test_a_flag_is_printed_and_refinement_is_passed_on(capsys):
    sharp = "profile --t-eq 2300 --t-int 100 --gravity 5 --metallicity 2 --rosseland freedman2014"
    assert main(sharp.split()) == 0
    assert 'Use model="G"' in capsys.readouterr().err
    usual, fine = (
        printed(capsys, *sharp.split(), *x).temperature_K for x in ((), ("--refinement", "4"))
    )
    assert 0 < abs(usual / fine - 1).max() < 0.01


@pytest.mark.integration
def test_a_picket_fence_spectrum_carries_the_planets_flux(capsys):
    table = printed(
        capsys, "spectrum", *PLANET, "--opacity", "picket-fence", "--model", "D", "--plot", "s.png"
    )
    assert list(table) == ["wavelength_um", "half_width_um", "flux_W_m2_um", "brightness_K"]
    t_eff = float(jaxpt.energy_budget(t_eq=1400, t_int=100, gravity=25).t_eff)
    power = 2 * table.half_width_um @ table.flux_W_m2_um
    assert power == pytest.approx(5.670374e-8 * t_eff**4, rel=5e-3)


def test_example_and_read(capsys, tmp_path):
    assert main(["example", "wasp43b"]) == 0
    table = printed(capsys, "read", "wasp43b/eclipses.csv", "--kind", "eclipse")
    assert table.equals(pd.read_csv("wasp43b/eclipses.csv", comment="#"))
    (tmp_path / "wasp43b" / "retrieval.toml").write_text("# my work")
    assert main(["example", "wasp43b"]) == 2
    assert (tmp_path / "wasp43b" / "retrieval.toml").read_text() == "# my work"


def test_a_label_is_no_formula(capsys, tmp_path):
    (tmp_path / "data.txt").write_text("1.5 0.02 0.001 =1+1\n")
    columns = "wavelength_um,depth_percent,error_percent,instrument"
    table = printed(capsys, "read", "data.txt", "--kind", "eclipse", "--columns", columns)
    assert (table.depth_ppm[0], table.instrument[0]) == (200, "'=1+1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["profile", *PLANET, "--albedo", "2"], "albedo = 2"),
        (["profile", *PLANET, "--rosseland", "freedman"], "Did you mean 'freedman2014'"),
        (["profile", *PLANET, "--plot", "nowhere/plot.png"], "no folder nowhere"),
        (["profile", *PLANET, "--refinement", "0"], "refinement = 0 must be a whole number"),
        (["fit", "missing.toml"], "missing.toml: no such file"),
        (["fit", "--example", "jupyter"], "Did you mean 'jupiter'"),
        (["plot", "."], "posterior.nc: no such file"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(capsys, arguments, message):
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert message in output.err
    assert output.err.count("\n") == 1


@pytest.mark.integration
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "import jaxpt, jax; assert not jax.config.jax_enable_x64",
            "numpyro arviz astropy matplotlib retrieval taurex",
        ),
        ("from retrieval.command import parser; parser().format_help()", "jax numpy"),
    ],
)
def test_imports_stay_light(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not set(absent.split()) & set(loaded)
