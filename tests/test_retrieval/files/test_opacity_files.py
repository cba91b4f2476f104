import h5py
import numpy as np
import pytest
from scipy.io import FortranFile

import jaxpt
from retrieval import InputError, read_cia, read_ktable
from support import optional

PRESSURE, TEMPERATURE = np.geomspace(1e-5, 100, 4), np.array([500.0, 1000, 2000])  # bar, K
EDGES = np.array([1000.0, 2000, 3000, 4000, 5000, 6000])  # 1/cm
CROSS_SECTION = 1e-26 * np.random.default_rng(0).lognormal(size=(4, 3, 5, 2)).cumsum(-1)  # m²


def exo_k_table():
    table = optional("exo_k").Ktable()
    table.mol, table.isotopolog_id = "H2O", 1
    table.p_unit, table.kdata_unit = "bar", "m^2/molecule"
    table.pgrid, table.logpgrid, table.tgrid = PRESSURE, np.log10(PRESSURE), TEMPERATURE
    table.wnedges, table.wns = EDGES, (EDGES[1:] + EDGES[:-1]) / 2
    table.weights, table.ggrid = np.array([0.7, 0.3]), np.array([0.35, 0.85])
    table.gedges, table.kdata = np.array([0, 0.7, 1]), CROSS_SECTION.copy()
    table.Np, table.Nt, table.Nw, table.Ng = CROSS_SECTION.shape
    return table


@pytest.mark.integration
@pytest.mark.parametrize(
    "options", [{"exomol_units": True}, {"p_unit": "Pa", "kdata_unit": "m^2/molecule"}]
)
def test_hdf5_as_exo_k_writes_it(tmp_path, options):
    exo_k_table().write_hdf5(str(tmp_path / "water.h5"), **options)
    table = read_ktable(tmp_path / "water.h5")
    np.testing.assert_allclose(table.pressure, PRESSURE)
    np.testing.assert_allclose(table.temperature, TEMPERATURE)
    np.testing.assert_allclose(table.edges[:, 0], 1e4 / EDGES[:0:-1])
    np.testing.assert_allclose(table.cross_section, CROSS_SECTION[:, :, ::-1], rtol=1e-6)
    assert len(read_ktable(tmp_path / "water.h5", (2.1, 3)).edges) == 2
    with h5py.File(tmp_path / "water.h5", "r+") as file:
        del file["p"].attrs["units"]
    with pytest.raises(InputError, match="units"):
        read_ktable(tmp_path / "water.h5")


@pytest.mark.integration
def test_kta_as_exo_k_writes_it(tmp_path):
    path = tmp_path / "water.kta"
    exo_k_table().write_nemesis(str(path))
    table = read_ktable(path)
    # exo_k writes the numbers in bar, where NEMESIS, and so our reader, takes them for atm.
    np.testing.assert_allclose(table.pressure, PRESSURE * 1.01325, rtol=1e-6)
    np.testing.assert_allclose(table.wavelength, 1e4 / (EDGES[:0:-1] - 500), rtol=1e-6)
    np.testing.assert_allclose(table.cross_section, CROSS_SECTION[:, :, ::-1], rtol=1e-6)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_ktable(path)


@pytest.mark.integration
def test_hitran_cia_as_exo_k_reads_it(tmp_path):
    path, wavenumber = tmp_path / "H2-He_2011.cia", np.arange(20.0, 60, 10)
    lines = []
    for temperature in (200.0, 400.0):
        lines.append(f"{'H2-He':>20}{20:10.3f}{50:10.3f}{4:7d}{temperature:7.1f} 1.000E-44 -.999")
        lines += [f"{x:10.3f} {1e-49 * x * temperature:10.3E}" for x in wavenumber]
    path.write_text("\n".join(lines) + "\n")
    (ours,), theirs = read_cia(path), optional("exo_k").Cia_table(filename=str(path), mks=True)
    assert ours.pair == ("H2", "He")
    np.testing.assert_allclose(ours.coefficient, theirs.abs_coeff)
    np.testing.assert_allclose(ours.wavenumber, theirs.wns)
    path.write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="cut short"):
        read_cia(path)


def test_nemesis_cia_is_per_centimetre_and_amagat_squared(tmp_path):
    values = np.zeros((5, 2, 9), "<f4")
    values[:, :, 0] = 1e-6
    with FortranFile(tmp_path / "pairs.tab", "w") as file:
        file.write_record(np.array([200.0, 3000]))
        file.write_record(values)
    (table,) = read_cia(tmp_path / "pairs.tab", wavenumber_step=1000)
    assert isinstance(table, jaxpt.CollisionTable)
    assert table.pair == ("H2", "H2")
    assert table.wavenumber[-1] == 4000
    np.testing.assert_allclose(
        table.coefficient, 1e-4 / (101325 / 1.380649e-23 / 273.15) ** 2, 1e-5
    )


@pytest.mark.parametrize("name", ["table.h5", "table.kta", "table.pickle"])
def test_other_files_are_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a table" * 20)
    with pytest.raises(InputError, match=name):
        read_ktable(tmp_path / name)
