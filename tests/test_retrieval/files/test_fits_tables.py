"""FITS tables: which columns are read, which rows are kept, and how many spectra they hold."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.config import load_config
from support import ROOT

TYPED = ROOT / "tests" / "typed"


def in_millijanskys(table, name="flux"):
    return table[name].value * table["wavelength"].value ** 2 / 2.99792458e-15


def spectrum(wavelength, name="EXTRACT1D", **others):
    columns = {"WAVE": wavelength, "FLUX": np.ones_like(wavelength), "ERR": 0 * wavelength + 0.1}
    part = fits.table_to_hdu(
        Table(columns | others, units={"WAVE": "um", "FLUX": "mJy", "ERR": "mJy"})
    )
    part.name = name
    return part


def written(folder, *parts):
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(folder / "a.fits", overwrite=True)
    return folder / "a.fits"


@pytest.mark.parametrize(
    "columns",
    [
        "wavelength_um,skip,flux_mJy,error_mJy,skip",
        "wavelength_um,skip,flux_mJy,error_mJy,...",
        "wavelength_um,flux_mJy,error_mJy,dq",  # only those whose names are known
    ],
)
def test_columns_count_the_unknown_ones_too(columns):
    table = retrieval.read_flux(TYPED / "extra_column.fits", columns)
    np.testing.assert_allclose(in_millijanskys(table), [1.0, 1.1, 1.2])
    np.testing.assert_allclose(in_millijanskys(table, "error_low"), 0.02)


def test_columns_that_could_mean_either_are_questioned():
    with pytest.raises(InputError, match="4 columns are named, but it has 5.*'COUNTS'"):
        retrieval.read_flux(TYPED / "extra_column.fits", "wavelength_um,skip,flux_mJy,error_mJy")
    with pytest.warns(RetrievalWarning, match="taken to mean 'WAVE', 'FLUX', 'ERR'"):
        table = retrieval.read_flux(
            TYPED / "extra_column.fits", "wavelength_um,flux_mJy,error_mJy,..."
        )
    np.testing.assert_allclose(in_millijanskys(table), [1.0, 1.1, 1.2])


def test_unknown_columns_are_named_and_can_be_chosen():
    with pytest.warns(RetrievalWarning, match="ignored the columns 'ERR_TOTAL', 'QUAL'"):
        retrieval.read_flux(TYPED / "odd_error_name.fits")
    with pytest.warns(RetrievalWarning, match=r"1 of 4 rows flagged DO_NOT_USE.*\(row 3\)"):
        odd = retrieval.read_flux(
            TYPED / "odd_error_name.fits", "wavelength_um,flux_Jy,error_Jy,dq"
        )
    defringed = retrieval.read_flux(
        TYPED / "defringed_x1d.fits", "wavelength_um,skip,error_Jy,skip,dq,flux_Jy"
    )
    for table, size in ((odd, 3), (defringed, 4)):
        np.testing.assert_allclose(in_millijanskys(table), [1] * size)
        np.testing.assert_allclose(in_millijanskys(table, "error_low"), 0.01)


def test_saturated_pixels_are_dropped():
    with pytest.warns(RetrievalWarning, match=r"DO_NOT_USE.*\(row 4\)|SATURATED.*\(row 2\)"):
        table = retrieval.read_flux(TYPED / "saturated_x1d.fits")
    np.testing.assert_allclose(in_millijanskys(table), [1, 1])


def test_two_sources_are_refused_however_they_are_stored(tmp_path):
    with pytest.raises(InputError, match="several spectra, whose SOURCEID is '1', '2'"):
        retrieval.read_flux(TYPED / "two_sources_x1d.fits")
    grid = np.linspace(3, 4, 11)
    for parts in (
        [spectrum(grid), spectrum(grid + 0.013)],
        [spectrum(np.stack([grid, grid + 0.013]))],
        [spectrum(np.stack([grid, grid + 2]), SOURCE_ID=[7, 8])],
    ):
        with pytest.raises(InputError, match="several spectra"):
            retrieval.read_flux(written(tmp_path, *parts))


def test_orders_are_joined_and_a_table_of_another_name_is_not(tmp_path):
    first, second = np.linspace(0.85, 2.8, 11), np.linspace(0.6, 1.4, 11)
    assert len(retrieval.read_flux(written(tmp_path, spectrum(first), spectrum(second)))) == 22
    with pytest.warns(RetrievalWarning, match="read the table 'A', and not 'B'"):
        table = retrieval.read_flux(written(tmp_path, spectrum(first, "A"), spectrum(second, "B")))
    assert len(table) == 11


def test_a_covariance_is_used_or_named(tmp_path):
    path = written(tmp_path, spectrum(np.linspace(2, 2.4, 5), COVARIANCE=0.01 * np.eye(5)))
    with pytest.warns(RetrievalWarning, match="'COVARIANCE' is not used.*`covariance`"):
        assert len(retrieval.read_flux(path)) == 5
    (tmp_path / "fit.toml").write_text(
        "planet = { t_int = 900, gravity = 300, r_planet = 1, distance = 10 }\n"
        '[[data]]\nkind = "flux"\nfile = "a.fits"\ncovariance = "a.fits"\n'
    )
    load_config(tmp_path / "fit.toml")  # a warning would be an error
