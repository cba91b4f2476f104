"""Spectra and profiles in forms that users have: netCDF, units in words, and filters' paths."""

import h5py
import numpy as np
import pytest
import xarray as xr

import retrieval
from retrieval import InputError
from support import ROOT

TYPED = ROOT / "tests" / "typed"


def rows_of(table):
    return np.transpose(
        [table[x].value for x in ("wavelength", "half_width", "depth", "error_low")]
    )


@pytest.mark.parametrize("folder", ["{FILTERS}", "{FILTERS}/", "{ROOT}data/filters/", "C:\\f\\"])
def test_pyrat_bays_filters_are_known_behind_any_folder(folder, tmp_path):
    text = (TYPED / "pyratbay_filters.dat").read_text().replace("{FILTERS}", folder)
    (tmp_path / "a.dat").write_text(text)
    table, nan = retrieval.read_eclipse(tmp_path / "a.dat"), np.nan
    bins = [[1.3, 0.05, 410, 40], [1.4, 0.05, 520, 45]]
    np.testing.assert_allclose(rows_of(table), [*bins, [nan, nan, 2100, 70], [nan, nan, 2600, 90]])
    centres = [retrieval.bandpass(x).centre for x in table["instrument"][2:]]
    assert centres == pytest.approx([3.56, 4.5], rel=0.02)


def test_units_may_be_spelt_out_in_a_row_of_their_own():
    rows = rows_of(retrieval.read_transit(TYPED / "units_row_meters.dat"))
    np.testing.assert_allclose(rows[:, ::2], [[1.1, 12310], [1.2, 12290], [1.3, 12350]])
    assert np.isnan(rows[:, 3]).all()


@pytest.mark.parametrize(
    ("heading", "bar"),
    [("P (Mbar)", 1e6), ("p_Mb", 1e6), ("P [megabar]", 1e6), ("P (mbar)", 1e-3), ("P_MBAR", 1e-3)],
)
def test_a_capital_m_is_mega_unless_all_are_capitals(heading, bar, tmp_path):
    (tmp_path / "a.csv").write_text(f"{heading},T_K\n0.002,1500\n")
    pressure = retrieval.read_profile(tmp_path / "a.csv")["pressure"]
    assert pressure.to_value("bar") == pytest.approx([0.002 * bar])


@pytest.mark.parametrize("version", [3, 4])
def test_the_early_release_teams_netcdf(version):
    path = TYPED / f"ers_transit_netcdf{version}.nc"
    expected = [[5.25, 0.25, 12100, 60], [5.75, 0.25, 12180, 70], [6.25, 0.25, 12050, 80]]
    np.testing.assert_allclose(rows_of(retrieval.read_transit(path)), expected)
    with pytest.raises(InputError, match="this is a transit spectrum"):
        retrieval.read_eclipse(path)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(("unit", "ppm"), [("(F_p/F_s)", 1e6), ("Fp/Fs(ppm)", 1), ("%", 1e4)])
def test_an_eclipse_that_xarray_saved(engine, unit, ppm, tmp_path):
    depth = ("bin", np.array([400.0, 500]) / ppm, {"units": unit})
    arrays = {"eclipse_depth": depth, "eclipse_depth_error": depth, "cov": (("a", "b"), np.eye(2))}
    arrays |= {"wavelength": ("bin", [3e3, 4e3], {"units": "nm"}), "mode": ("bin", ["a", "bc"])}
    xr.Dataset(arrays).to_netcdf(tmp_path / "a.nc", engine=engine)
    table = retrieval.read_eclipse(tmp_path / "a.nc")
    np.testing.assert_allclose(rows_of(table), [[3, np.nan, 400, 400], [4, np.nan, 500, 500]])
    assert table["instrument"].tolist() == ["a", "bc"]


def test_a_cube_may_be_netcdf_3(tmp_path):
    depth = (("wavelength", "phase"), [[100.0, 200], [300, 400]], {"units": "ppm"})
    cube = xr.Dataset({"depth": depth}, {"phase": [0.2, 0.3], "wavelength": [3.0, 4.0]})
    cube.to_netcdf(tmp_path / "a.nc", engine="scipy")
    table = retrieval.read_phase_curve(tmp_path / "a.nc")
    assert table["depth"].value.tolist() == [100, 300, 200, 400]


@pytest.mark.parametrize(
    ("unit", "size", "cause"),
    [("R_p/R_s", 2, "no unit that suits"), ("", 2, "no unit"), ("ppm", 3, "has 3")],
)
def test_arrays_that_are_unclear_are_refused(unit, size, cause, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"wavelength": [3.0, 4.0], "transit_depth": np.full(size, 0.1)})
        file["transit_depth"].attrs["units"] = unit
    with pytest.raises(InputError, match=cause):
        retrieval.read_transit(tmp_path / "a.h5")


@pytest.mark.parametrize("version", [3, 4])
def test_a_netcdf_file_that_is_cut_short_is_named(version, tmp_path):
    (tmp_path / "a.nc").write_bytes((TYPED / f"ers_transit_netcdf{version}.nc").read_bytes()[:600])
    with pytest.raises(InputError, match="a.nc is damaged"):
        retrieval.read_transit(tmp_path / "a.nc")
