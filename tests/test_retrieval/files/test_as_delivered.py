"""Spectra as telescopes and journals deliver them."""

import gzip
import shutil

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.io import fits

import jaxpt
import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.command import main
from retrieval.files.magnitudes import zero_point
from support import ROOT

TYPED = ROOT / "tests" / "typed"
JANSKY = 1e-26 * 2.99792458e14  # W/m²/µm at 1 µm
pytestmark = pytest.mark.filterwarnings("ignore:.*dropped")


def test_masked_pixels_are_counted_and_the_mode_is_the_instrument():
    with pytest.warns(RetrievalWarning, match=r"dropped 2 of 6 rows with NaN.*\(lines 4, 7\)"):
        table = retrieval.read_flux(TYPED / "nan_rows.csv")
    np.testing.assert_allclose(table["flux"].value, [4.1e-16, 4.16e-16, 2.52e-16, 2.55e-16])
    assert table["instrument"].tolist() == ["NIRSpec g140h"] * 2 + ["NIRSpec g395h"] * 2


def test_the_pipelines_table_loses_only_what_must_not_be_used():
    with pytest.warns(RetrievalWarning, match=r"2 of 9 rows flagged DO_NOT_USE .*\(rows 3, 5\)"):
        table = retrieval.read_flux(TYPED / "pipeline_x1d.fits")
    np.testing.assert_allclose(table["wavelength"].value, [3.8, 3.85, 3.95, 4.05, 4.1, 4.15, 4.2])
    assert table["flux"].value[0] == pytest.approx(0.0029 * JANSKY / 3.8**2, abs=0, rel=1e-9)


def test_several_spectra_in_one_file_are_refused(tmp_path):
    with fits.open(TYPED / "pipeline_x1d.fits") as parts:
        fits.HDUList([*parts, parts[1].copy()]).writeto(tmp_path / "two.fits")
    with pytest.raises(InputError, match="several spectra"):
        retrieval.read_flux(tmp_path / "two.fits")


@pytest.mark.parametrize("turned", [False, True])
def test_an_image_of_three_rows(tmp_path, turned):
    rows = np.array([np.linspace(1, 2, 20), np.full(20, 3e-17), np.full(20, 1e-18)])
    image = fits.PrimaryHDU(rows.T if turned else rows)
    image.writeto(tmp_path / "bare.fits.gz")
    with pytest.raises(InputError, match="no unit that suits"):
        retrieval.read_flux(tmp_path / "bare.fits.gz")
    named = retrieval.read_flux(
        tmp_path / "bare.fits.gz", "wavelength_um,flux_erg_s_cm2_aa,error_erg_s_cm2_aa"
    )
    image.header.update(XUNITS="Microns", YUNITS="ergss-1cm-2A-1")
    image.writeto(tmp_path / "stated.fits")
    for table in (named, retrieval.read_flux(tmp_path / "stated.fits")):
        np.testing.assert_allclose(table["flux"].value, 3e-16)


def test_an_image_along_its_headers_axis(tmp_path):
    cards = {
        "CRVAL1": 1e4,
        "CDELT1": 100.0,
        "CRPIX1": 1,
        "CUNIT1": "Angstrom",
        "BUNIT": "1e-17 erg/s/cm2/A",
    }
    fits.writeto(tmp_path / "one.fits", np.full(11, 2.0), fits.Header(cards))
    table = retrieval.read_flux(tmp_path / "one.fits")
    np.testing.assert_allclose(table["wavelength"].value, np.linspace(1, 1.1, 11))
    np.testing.assert_allclose(table["flux"].value, 2e-16)


def test_a_journals_table_is_in_its_headers_units(tmp_path):
    text = (TYPED / "journal.mrt").read_text()
    (tmp_path / "loose.txt").write_text("From the journal\n\n" + text.replace("\n1.6", "\n\n1.6"))
    for path in (TYPED / "journal.mrt", tmp_path / "loose.txt"):
        table = retrieval.read_flux(path)
        np.testing.assert_allclose(table["flux"].value, [3.1e-15, 1.4e-15, 4e-16])
        np.testing.assert_allclose(table["error_low"].value, [1.5e-16, 7e-17, 2e-17])


@pytest.mark.parametrize(
    "name", ["nan_rows.csv", "journal.mrt", "magnitudes.txt", "normalised.txt"]
)
def test_a_packed_file_prints_the_same(name, tmp_path, capsys):
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress((TYPED / name).read_bytes()))
    printed = []
    for path in (TYPED / name, tmp_path / f"{name}.gz"):
        assert main(["read", str(path), "--kind", "flux"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert ("flux_normalised" in printed[0]) == (name == "normalised.txt")


def test_the_limit_counts_unpacked_bytes(tmp_path):
    packed = gzip.compress(b"1 2 3\n" * 1_000_000)
    (tmp_path / "large.gz").write_bytes(packed * 20)
    (tmp_path / "cut.gz").write_bytes(packed[:2000])
    with pytest.raises(InputError, match="unpacked, it is over the limit of 100 MB"):
        retrieval.read_flux(tmp_path / "large.gz")
    with pytest.raises(InputError, match="cut short"):
        retrieval.read_flux(tmp_path / "cut.gz")


# In Jy: Cohen et al. 2003, Tokunaga & Vacca 2005, Jarrett et al. 2011 and Reach et al. 2005.
ZERO_POINTS = {
    "2MASS/2MASS.J": 1594,
    "2mass h": 1024,
    "2MASS_Ks": 666.7,
    "MKO_J": 1560,
    "MKO/NSFCam.H": 1040,
    "mko k": 645,
    "MKO_L'": 249,
    "MKO.Mp": 163,
    "WISE/WISE.W1": 309.5,
    "W2": 171.8,
    "wise_w4": 8.363,
    "Spitzer/IRAC.I1": 280.9,
    "IRAC ch2": 179.7,
    "IRAC3": 115.0,
    "irac 8.0": 64.9,
}


@pytest.mark.parametrize("name", ZERO_POINTS)
def test_zero_points_are_the_published_ones(name):
    curve = retrieval.bandpass(name)
    found = zero_point(curve, "vega") * curve.pivot**2 / JANSKY
    assert found == pytest.approx(ZERO_POINTS[name], rel=0.03)


def test_magnitudes_become_fluxes_through_their_filters(tmp_path):
    table = retrieval.read_flux(TYPED / "magnitudes.txt")
    assert table["flux"].value[0] == pytest.approx(3.129e-9 * 10 ** (-0.4 * 15.7), abs=0, rel=0.03)
    assert float(table["error_low"][0] / table["flux"][0]) == pytest.approx(0.06 / 1.0857, rel=1e-3)
    (tmp_path / "ab.csv").write_text(
        "Filter;MAG_AB;error_mag\nNIRCam F444W;16,4;0,1\nmine;16,4;0,1\n"
    )
    with pytest.raises(InputError, match="'mine' is not known.*nearest names.*`bandpass` file"):
        retrieval.read_flux(tmp_path / "ab.csv")
    table = retrieval.read_flux(tmp_path / "ab.csv", bandpasses={"mine": jaxpt.bins(2.0, 0.01)[0]})
    pivots = np.array([2.0, 4.402])
    np.testing.assert_allclose(table["flux"].value, 1e-3 * JANSKY / pivots**2, rtol=0.01)


def test_a_boxed_table_must_name_its_system(tmp_path):
    rule = "+---------------+------+-------+\n"
    rows = "| 2MASS/2MASS.J | 15.7 | 0.06 |\n| WISE/WISE.W4 | 8.2 | 0.0 |\n"
    (tmp_path / "box.dat").write_text(f"{rule}| filters | phot | ephot |\n{rule}{rows}{rule}")
    with pytest.raises(InputError, match='Vega or AB(?s:.*)"filter,mag_vega,error_mag"'):
        retrieval.read_flux(tmp_path / "box.dat")
    with pytest.warns(RetrievalWarning, match="1 of 2 rows with a zero error"):
        table = retrieval.read_flux(tmp_path / "box.dat", "filter,mag_vega,error_mag")
    assert table["flux"][0] == retrieval.read_flux(TYPED / "magnitudes.txt")["flux"][0]


def test_a_normalised_f_nu_takes_the_shape_of_f_lambda(tmp_path):
    (tmp_path / "a.txt").write_text("wavelength (um), F_nu (normalized)\n1,1\n2,1\n4,1\n")
    np.testing.assert_allclose(retrieval.read_flux(tmp_path / "a.txt")["flux"].value, [4, 1, 0.25])


@pytest.mark.integration
def test_collisions_from_petitradtrans_and_exo_k(tmp_path):
    (table,) = retrieval.read_cia(TYPED / "H2--H2.ciatable.petitRADTRANS.h5")
    assert table.pair == ("H2", "H2")
    assert table.coefficient[0, 0] == pytest.approx(4e-4 / 2.68678e25**2, abs=0, rel=1e-6)
    with h5py.File(tmp_path / "exo_k.h5", "w") as file:
        file["bin_centers"], file["t"], file["cia_pair"] = (
            table.wavenumber,
            table.temperature,
            "H2-He",
        )
        file["abs_coeff"] = 1e10 * table.coefficient
        file["abs_coeff"].attrs["units"] = "cm^5"
    (theirs,) = retrieval.read_cia(tmp_path / "exo_k.h5")
    assert theirs.pair == ("H2", "He")
    np.testing.assert_allclose(theirs.coefficient, table.coefficient)


def test_every_block_of_a_hitran_file_holds_where_it_is_given(tmp_path):
    text = (
        (TYPED / "two_ranges.cia")
        .read_text()
        .replace(" 16000.000 1.000E-45", " 16000.000 7.000E-45")
    )
    (tmp_path / "two.cia").write_text(
        text.replace(
            "400.0 1.000E-45 -.999\n    20.000 1.0", "400.0 1.000E-45 -.999\n    20.000 3.0"
        )
    )
    with pytest.warns(RetrievalWarning, match="nearest temperature"):
        (table,) = retrieval.read_cia(tmp_path / "two.cia")
    assert table.temperature.tolist() == [200, 400, 1000]
    found = [np.interp([20, 13000], table.wavenumber, row) for row in 1e55 * table.coefficient]
    np.testing.assert_allclose(found, [[1, 4], [3, 4], [3, 4]], rtol=1e-6)


@pytest.mark.integration
def test_real_files(data, tmp_path):
    folder = data / "dwarfs"
    companion = retrieval.read_flux(folder / "VHS1256b_V2.txt")
    plain = np.genfromtxt(folder / "VHS1256b_V2.txt", delimiter=",", usecols=(1, 2))
    assert len(companion) == (np.isfinite(plain).all(1) & (plain[:, 1] > 0)).sum()
    assert len(set(companion["instrument"])) == 13
    journal = retrieval.read_flux(folder / "Gliese_229B_emission_original.txt")
    assert journal["flux"][0].to_value(units.Unit("erg/(s cm2 AA)")) == pytest.approx(
        1.31e-18, abs=0, rel=1e-9
    )
    for path in (*folder.glob("0415*"), ROOT / "docs" / "configs" / "j0415.toml"):
        shutil.copy(path, tmp_path)
    with pytest.warns(RetrievalWarning, match="1 of 3231 points stand apart"):
        problem = retrieval.load_config(tmp_path / "j0415.toml").retrieval
    assert set(problem.points.dataset.values) == {"spex", "nirspec", "irs", "photometry"}
    assert 250 < problem.points.point.size < 300 and len(problem.notes) == 4
