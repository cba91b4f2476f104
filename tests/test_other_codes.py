import subprocess
import sys

import h5py
import numpy as np
import pytest

import jaxpt
from support import ROOT, optional, worst

pytestmark = pytest.mark.integration
PARAMETERS = ROOT / "docs" / "configs" / "taurex.par"


def test_guillot_agrees_with_exojax():
    theirs = optional("exojax.atm.atmprof").atmprof_Guillot
    pressure, t_eq = np.geomspace(1e-6, 100, 30), 1200.0
    expected = theirs(pressure, 2500.0, 0.01, 0.4, 300.0, 2**0.5 * t_eq, 0.25)
    tau = 1e-3 * pressure * 1e5 / 25
    assert worst(jaxpt.guillot_temperature(tau, t_int=300, t_mu=t_eq, gamma_v=0.4), expected) < 1e-9


def ours(pascals, gravity, **changes):
    planet = {"t_eq": 1400, "t_int": 200, "redistribution": 0.5, "tio": False} | changes
    return jaxpt.temperature_profile(pascals / 1e5, gravity=gravity, **planet).temperature


@pytest.fixture
def _grey_water(tmp_path, monkeypatch):
    """TauREx will not run without an absorber."""
    optional("taurex")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "xsec").mkdir()
    with h5py.File(tmp_path / "xsec" / "H2O.h5", "w") as file:
        file.update({"mol_name": [b"H2O"], "t": [100.0, 5000], "p": [1e-8, 1e3]})
        file.update({"bin_edges": np.linspace(1e3, 1e4, 20), "xsecarr": np.full((2, 2, 20), 1e-22)})
        file["p"].attrs["units"] = "bar"


@pytest.mark.usefixtures("_grey_water")
def test_taurex_runs_a_par_file(tmp_path):
    arguments = ["-i", PARAMETERS, "-o", "out.h5", "-S", "spectrum.dat"]
    subprocess.run([sys.executable, "-m", "taurex.taurex", *arguments], cwd=tmp_path, check=True)
    with h5py.File(tmp_path / "out.h5") as file:
        profiles = file["Output/Profiles"]
        pressure, temperature = profiles["pressure_profile"][:], profiles["temp_profile"][:]
        gravity = profiles["gravity_profile"][0]
    assert pressure[0] > 1e6 > pressure[-1]
    assert worst(temperature, ours(pressure, gravity)) < 1e-9
    assert (np.loadtxt(tmp_path / "spectrum.dat")[:, 1] > 0).any()


@pytest.mark.usefixtures("_grey_water")
def test_taurex_reads_a_refinement(tmp_path):
    refined = tmp_path / "refined.par"
    refined.write_text(PARAMETERS.read_text().replace("t_eq =", "refinement = 2\nt_eq ="))
    parser = optional("taurex.parameter").ParameterParser()
    parser.read(str(refined))
    model = parser.generate_appropriate_model()
    model.build()
    model.initialize_profiles()
    coarse, fine = (ours(model.pressureProfile, model.planet.gravity, refinement=n) for n in (1, 2))
    assert worst(model.temperatureProfile, fine) < 1e-9 < worst(model.temperatureProfile, coarse)


@pytest.mark.usefixtures("_grey_water")
def test_taurex_can_fit_our_parameters():
    parser = optional("taurex.parameter").ParameterParser()
    parser.read(str(PARAMETERS))
    model = parser.generate_appropriate_model()
    model.build()
    model["t_int"], model["albedo"], model["log10_kappa"] = 400, 0.3, 0.2
    model.initialize_profiles()
    changes = {"t_int": 400, "albedo": 0.3, "offsets": jaxpt.Offsets(log10_kappa=0.2)}
    expected = ours(model.pressureProfile, model.planet.gravity, **changes)
    assert worst(model.temperatureProfile, expected) < 1e-9
    model["albedo"] = 2
    with pytest.raises(optional("taurex.exceptions").InvalidModelException, match="albedo"):
        model.initialize_profiles()
        _ = model.temperatureProfile
