"""Phase curves as cubes, as matrices of temperatures, and as times."""

import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from astropy import units

import jaxpt
import retrieval
from retrieval import InputError, RetrievalWarning
from support import ROOT, worst

PHASE, WAVELENGTH = np.array([0.1, 0.3, 0.7]), np.array([3.0, 4.0, 5.0])
DEPTH = 1000.0 + 100 * np.arange(9.0).reshape(3, 3)


def test_a_square_cube_is_read_by_its_dimensions(tmp_path):
    axes = ("wavelength", "phase")
    arrays = {"depth": (axes, DEPTH.T, {"units": "ppm"}), "error": (axes, 0 * DEPTH + 0.005)}
    cube = xr.Dataset(arrays, {"phase": PHASE, "wavelength": 1e3 * WAVELENGTH})
    cube.error.attrs["units"], cube.wavelength.attrs["units"] = "percent", "nm"
    packed = {"depth": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}}
    cube.to_netcdf(tmp_path / "cube.nc", engine="h5netcdf", encoding=packed)
    table = retrieval.read_phase_curve(tmp_path / "cube.nc")
    np.testing.assert_allclose(table["depth"].value, DEPTH.ravel())
    np.testing.assert_allclose(
        [*table["wavelength"].value[:3], table["error_low"][0].value], [3, 4, 5, 50]
    )


def test_a_unit_of_1_is_a_pure_number(tmp_path):
    depth = (("phase", "wavelength"), DEPTH / 1e6, {"units": "1"})
    axes = {"phase": ("phase", PHASE, {"units": "1"}), "wavelength": WAVELENGTH}
    xr.Dataset({"depth": depth, "error": depth}, axes).to_netcdf(
        tmp_path / "a.nc", engine="h5netcdf"
    )
    table = retrieval.read_phase_curve(tmp_path / "a.nc")
    np.testing.assert_allclose(
        [table[x].value for x in ("depth", "error_low")], [DEPTH.ravel()] * 2
    )
    np.testing.assert_allclose(table["phase"].value[::3], PHASE)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"phase": PHASE, "wavelength": WAVELENGTH, "fp_fs": DEPTH}, "along which axis"),
        ({"phase": PHASE[:2], "wavelength": WAVELENGTH, "fp_fs": DEPTH[:2]}, "unit"),
        ({"phase": PHASE[:2], "wavelength": WAVELENGTH[:2], "fp_fs": DEPTH[:2]}, "3 wavelengths"),
        ({"wavelength": WAVELENGTH, "spectra": DEPTH}, "2-D array.*spectra"),
    ],
)
def test_a_cube_that_is_unclear_is_refused(arrays, cause, tmp_path):
    with h5py.File(tmp_path / "cube.h5", "w") as file:
        file.update(arrays)
    with pytest.raises(InputError, match=cause):
        retrieval.read_phase_curve(tmp_path / "cube.h5")


def test_wasp_43bs_cube(data):
    path = data / "phase_curves" / "wasp43b_miri.h5"
    with h5py.File(path) as file:
        np.testing.assert_allclose(
            retrieval.read_phase_curve(path)["depth"].value, np.ravel(file["fp_fs"])
        )


@pytest.mark.integration
def test_wasp_121bs_matrices_give_the_trials_bins(data, tmp_path):
    for path in (data / "phase_curves" / "wasp121b").iterdir():
        (tmp_path / path.name).symlink_to(path)
    config = tmp_path / "fit.toml"
    config.write_bytes((ROOT / "docs" / "configs" / "wasp121b.toml").read_bytes())
    with pytest.warns(RetrievalWarning, match="19 of 12564"):
        problem = retrieval.load_config(config).retrieval
    points = problem.points
    assert (points.point.size, np.unique(points.phase).size, len(problem.passbands)) == (
        378,
        18,
        21,
    )
    # The first bin is the mean of two phases and sixteen or seventeen channels.
    kelvin = np.loadtxt(tmp_path / "emspec_tbright_vals.txt")[:2, :17].mean()
    planet = jaxpt.blackbody_star(problem.passbands[:1], t_star=kelvin)
    star = jaxpt.model_star(problem.passbands[:1], t_star=6459)
    assert worst(points.observed[0], 1e6 * 0.1225**2 * planet / star) < 0.005


def test_times_become_phases(tmp_path):
    path, time = tmp_path / "curve.csv", 2459000.5 + 2.5 * np.array([100.1, 100.3, 101.7])
    np.savetxt(path, np.c_[time, DEPTH[0], [50] * 3], header="BJD depth_ppm error_ppm")
    table = retrieval.read_phase_curve(
        path, band="IRAC2", ephemeris=retrieval.Ephemeris(2459000.5, 2.5)
    )
    np.testing.assert_allclose(table["phase"], PHASE, atol=1e-8)
    with pytest.raises(InputError, match="give transit_time and period"):
        retrieval.read_phase_curve(path, band="IRAC2")
    with pytest.raises(InputError, match="both as BJD"):
        retrieval.read_phase_curve(path, band="IRAC2", ephemeris=retrieval.Ephemeris(59000.0, 2.5))


def test_a_planet_as_hot_as_its_star_has_the_depth_of_its_area():
    hot = {"depth": [5000, 5000] * units.K, "error": [50, 50] * units.K}
    system = {"t_star": 5000, "r_star": 1, "a": 0.02, "r_planet": 1, "mass": 1, "t_int": 100}
    with pytest.raises(InputError, match=r"depth of 1056[01] ppm is near .* 10560 ppm"):
        retrieval.Retrieval(
            planet=retrieval.Planet(**system),
            data=retrieval.PhaseCurveData(phase=[0.3, 0.4], wavelength=4.0, half_width=0.1, **hot),
            circulation=retrieval.Circulation(dist.Uniform(0, 1)),
            emission=retrieval.Emission(star_model="blackbody"),
        )
