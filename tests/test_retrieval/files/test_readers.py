import numpy as np
import pytest
from astropy import units
from astropy.table import Table

import retrieval
from retrieval import InputError, RetrievalWarning, read_eclipse, read_profile
from retrieval.files import columns as columns_module

TAUREX = "wavelength_um,depth_fraction,error_fraction,width_um"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="data.txt"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def spectrum_rows(table):
    names = ("wavelength", "half_width", "depth", "error_low", "error_high")
    return np.transpose([table[name].value for name in names])


def test_the_giants_profiles_match_numpys_reading(data):
    paths = sorted((data / "observed_profiles").iterdir())
    assert len(paths) == 4
    for path in paths:
        table, plain = read_profile(path), np.loadtxt(path, skiprows=7)
        plain = plain[np.lexsort(plain[:, 1::-1].T)]
        np.testing.assert_allclose(table["pressure"].to_value("hPa"), plain[:, 0])
        np.testing.assert_allclose(table["temperature"].value, plain[:, 1])
        assert np.isnan(table["error"]).all()


@pytest.mark.parametrize(
    ("pattern", "form"), [("WASP_43*.tbl", "ascii.ipac"), ("1_table*.tsv", "ascii.tab")]
)
def test_the_archives_tables_match_astropys_reading(data, pattern, form):
    (path,) = (data / "eclipses").glob(pattern)
    theirs = Table.read(path, format=form)
    theirs.sort("CENTRALWAVELNG")
    names = ("CENTRALWAVELNG", "BANDWIDTH", "ESPECLIPDEP", "ESPECLIPDEPERR2", "ESPECLIPDEPERR1")
    expected = np.transpose([theirs[x] for x in names]) * [1, 0.5, 1e4, -1e4, 1e4]
    np.testing.assert_allclose(spectrum_rows(read_eclipse(path)), expected)


def test_eurekas_bin_width_is_a_half_width(data):
    path = data / "eclipses" / "WASP80b_eclipse_LRS_Eureka.txt"
    expected = Table.read(path, format="ascii.ecsv").to_pandas().values * [1, 1, 1e6, 1e6, 1e6]
    np.testing.assert_allclose(spectrum_rows(read_eclipse(path)), expected)


def test_pyrat_bay_puts_the_depth_first_and_names_filters(data):
    table = read_eclipse(data / "eclipses" / "obs_wasp18b_eclipse_all.dat")
    assert len(table) == 414
    assert spectrum_rows(table)[0] == pytest.approx([0.85432, 0.00221, 486.2, 77.2, 77.2])
    assert {"NIRISS", "TESS", "spitzer_irac4_sa"} <= set(table["instrument"])


@pytest.mark.parametrize("name", ["WASP-77 A b.txt", "HD 189733 b.txt"])
def test_taurex_files_need_columns(data, name):
    path = data / "eclipses" / name
    with pytest.raises(InputError, match=r"(?s)first row.*1\.126.*columns = \["):
        read_eclipse(path)
    table, plain = read_eclipse(path, TAUREX), np.genfromtxt(path)
    plain = plain[plain[:, 0].argsort()]
    np.testing.assert_allclose(
        spectrum_rows(table), plain[:, [0, 3, 1, 2, 2]] * [1, 0.5, *[1e6] * 3]
    )
    assert all(x.startswith("Spz") for x in table["instrument"][np.isnan(plain[:, 3])])


def test_files_with_no_widths(data):
    table = read_eclipse(data / "eclipses" / "HD209458b.txt")
    assert spectrum_rows(table)[0] == pytest.approx([1.1515, 0.02625, 43, 16, 16])
    chimera = read_eclipse(data / "eclipses" / "w43b_emis.txt", TAUREX.split(",")[:3])
    shipped = read_eclipse(retrieval.example_config("wasp43b").with_name("eclipses.csv"))
    np.testing.assert_allclose(chimera["depth"], shipped["depth"][:15])


def test_a_transit_spectrum_is_refused(data, saved):
    own = saved("wavelength_um,transit_depth_ppm,error_ppm\n1.5,21000,40\n")
    for path in (*(data / "eclipses").glob("WASP_17*"), own):
        for columns in (None, "wavelength_um,depth_ppm,error_ppm,..."):
            with pytest.raises(InputError, match="transit spectrum"):
                read_eclipse(path, columns)


@pytest.mark.parametrize(
    "text",
    [
        "pressure_bar,temperature_K\n0.5,132.5\n2,207\n",
        "P (mbar);T (K)\r\n2000;207\r\n\r\n500,0;132,5\r\n",
        "Probe 7, second descent\n\np[hPa]\tT[K]\n5.0D2\t132.5\n# a gap\n2d3\t207\n",
        "# TEMPERATURE_K PRESSURE_PA\r132.5 5e4\r207 2e5\r",
        "P (µbar),T (°C)\n5e5,-140.65\n2e6,-66.15\n",
        "pressure,temperature\nkPa,K\n50,132.5\n200,207\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_one_profile_saved_in_many_ways(saved, text, encoding):
    table = read_profile(saved(text, encoding))
    assert table["pressure"].to_value(units.bar) == pytest.approx([0.5, 2])
    assert table["temperature"].to_value(units.K) == pytest.approx([132.5, 207])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of data"),
        ("1 100\n2 200\n", r"(?s)first row, on line 1, is '1  100'.*columns = "),
        ("pressure,temperature\n1,100\n", "no unit that suits a pressure"),
        ("p_bar,T_K\n1,100\n2,warm\n", r"data.txt, line 3, column 2 \(T_K\): 'warm' is not a num"),
        ("p_bar,T_K\n1,100\n#DIV/0!,200\n", "line 3, column 1"),
        ("p_bar,T_K\n1,nan\n", "line 2, column 2"),
        ("p_bar,T_K,error_K\n1,100,0\n", "line 2, column 3.*must be above 0"),
        ("p_bar,T_K\n-1,100\n", "line 2, column 1.*must be above 0"),
        ("p_bar\tT_K\n0.5\t1,200\n", "ambiguous"),
        ("p_bar,p_Pa,T_K\n1,1e5,100\n", "two columns give the pressure"),
        ("p_bar T_K error_K\n1 100 2\n2 200\n3 300 2\n", "line 3: 2 cells, but 3 columns"),
        ("# p[hPa] T[K]\n3\n1 100\n2 200\n", "cut short"),
        ("PK\x03\x04\x14\x00\x06\x00\x08\x00\x00\x00!\x00", "not a text file"),
        ("1" * 300_000, "characters long"),
    ],
    ids=lambda x: x[:20],
)
def test_a_bad_profile_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_profile(saved(text))


def test_dropped_rows_are_counted(saved):
    path = saved("wavelength_um,depth_ppm,error_ppm,limit\n1,,5\n2,30,5,1\n3,40,5\n9,50,5\n")
    with pytest.warns(RetrievalWarning) as caught:
        table = read_eclipse(path, wavelength_range=(0.5, 5))
    assert table["depth"].value.tolist() == [40]
    said = " ".join(str(x.message) for x in caught)
    for reason in ("that are limits (line 3)", "empty cells (line 2)", "wavelength_range (line 5)"):
        assert reason in said


def test_implausible_depths_get_a_hint(saved):
    with pytest.warns(RetrievalWarning, match="percent or ppm"):
        read_eclipse(saved("wavelength_um,depth_fraction,error_fraction\n4.5,0.5,0.01\n"))


def test_limits_are_enforced(saved, monkeypatch):
    huge = saved("")
    with huge.open("wb") as file:
        file.truncate(200_000_000)
    with pytest.raises(InputError, match="over the limit of 100 MB"):
        read_profile(huge)
    monkeypatch.setattr(columns_module, "MOST_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_profile(saved("p_bar,T_K\n" + "1,100\n" * 4))


def test_bandpasses_by_name_and_from_a_file(saved):
    centres = {"IRAC1": 3.56, "irac 4.5": 4.5, "IRS16": 15.8, "MIPS24": 23.7, "2MASS_Ks": 2.16}
    for name, centre in centres.items():
        assert retrieval.bandpass(name).centre == pytest.approx(centre, rel=0.02)
    with pytest.raises(InputError, match="nearest names are IRAC"):
        retrieval.bandpass("IRAC9")
    triangle = retrieval.read_bandpass(saved("wavelength (nm),response\n900,0\n1000,1\n1100,0\n"))
    assert triangle.centre == pytest.approx(1.0, rel=3e-3)


def test_a_stars_flux_is_converted(saved):
    wavelength, flux = retrieval.read_star(saved("wave [Å],flux [erg/s/cm2/Å]\n1e4,2\n2e4,1\n"))
    assert wavelength == pytest.approx([1, 2])
    assert flux == pytest.approx([20, 10])
