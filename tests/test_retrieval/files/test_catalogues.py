"""Planet catalogues: each source's columns, and which of their values count as measured."""

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from retrieval import InputError, RetrievalWarning
from retrieval.files.catalogues import read_catalogue
from support import ROOT

TYPED, NO_AGE = ROOT / "tests" / "typed", (np.nan,) * 3
# Each is a mass, a radius and an age with their lower and upper errors, and T_eq.
AA, BB = ((0.8, 0.04, 0.05), (1.31, 0.03, 0.04)), ((3.1, 0.2, 0.2), (1.12, 0.05, 0.05))
AA_ASSUMED = (0.8, 0.08, 0.08), (1.31, 0.0655, 0.0655)
AA_JOURNAL = (1.3025, 0.0357, 0.0357), (3.2, 0.9, 0.9), 1462
PLANETS = [(*AA, (3.2, 1.6, 1.6), 1462.6), (*BB, (5, 2.5, 2.5), 1229.2)]
TEPCAT = [(*AA, NO_AGE, 1462), (*BB, NO_AGE, 1229.2)]
RIGHT = {
    "archive_composite.csv": [
        (*AA, NO_AGE, 1462.6),
        *["may be calculated"] * 3,
        ((1.1, 0.06, 0.06), (1.14, 0.03, 0.03), NO_AGE, 1195.6),
    ],
    "archive_zero_insolation.csv": [((2.1, 0.2, 0.2), (1.02, 0.04, 0.04), NO_AGE, 60.5)],
    "tepcat_form.csv": TEPCAT,
    "minus_one_missing.csv": [*TEPCAT, ((2.4, 0.24, 0.24), (1.1, 0.05, 0.05), NO_AGE, 1156)],
    "oec_form.csv": [
        (*AA_ASSUMED, (3.2, 1.6, 1.6), 1462.6),
        ((3.1, 0.31, 0.31), (1.12, 0.056, 0.056), (5, 2.5, 2.5), 1229.2),
    ],
    "planets_form.csv": PLANETS,
    "journal_catalogue.mrt": [((0.799, 0.0472, 0.0472), *AA_JOURNAL), "mass is only a limit"],
    "journal_asymmetric.mrt": [((0.799, 0.0472, 0.0692), *AA_JOURNAL), "mass is only a limit"],
    "age_range.csv": [(*AA_ASSUMED, (3.2, 0.9, 1.2), 1462)],
    "age_range_only.csv": [(*AA_ASSUMED, (3.35, 1.05, 1.05), 1462)],
    "units_row_earth.csv": [
        ((0.1416, 0.01416, 0.01416), (0.7226, 0.03613, 0.03613), (0.012, 0.006, 0.006), 900)
    ],
    "a_over_rs.csv": [(*AA_ASSUMED, (3.2, 1.6, 1.6), 1462)],
}

ARCHIVE = """# This file was produced by the NASA Exoplanet Archive
# COLUMN pl_name:        Planet Name
# COLUMN pl_radj:        Planet Radius [Jupiter Radius]
#
pl_name,default_flag,tran_flag,pl_orbper,pl_orbsmax,pl_rade,pl_radj,pl_radjerr1,pl_radjerr2,\
pl_bmasse,pl_bmasseerr1,pl_bmasseerr2,pl_bmasselim,pl_bmassprov,st_teff,st_rad,st_mass,st_age,\
st_ageerr1,st_ageerr2
a b,1,1,365.25,,11.2,1.0,0.03,-0.02,317.83,31.783,-15.89,0,Mass,5772,1,1,4.6,1.0,-0.5
a b,0,1,365.25,,11.2,1.0,0.03,-0.02,300,30,-15,0,Mass,5772,1,1,,,
c b,1,1,3,0.04,11.2,1.0,0.03,-0.02,300,,,1,Mass,5772,1,1,,,
d b,1,1,3,0.04,11.2,1.0,0.03,-0.02,300,,,0,M-R relationship,5772,1,1,,,
e b,1,0,3,0.04,13.0,1.2,,,300,30,-30,0,Msini,5772,1,1,,,
"""


def read(tmp_path, text, columns=None):
    (tmp_path / "planets.csv").write_text(text, "utf-8")
    return read_catalogue(tmp_path / "planets.csv", columns)


def check(entries, expected):
    for entry, right in zip(entries, expected, strict=True):
        if isinstance(right, str):
            assert right in entry.reason
        else:
            assert entry.reason == ""
            np.testing.assert_allclose(np.hstack(entry[1:5]), np.hstack(right), rtol=1e-3)


@pytest.mark.parametrize("name", RIGHT)
def test_catalogues_as_users_have_them(name):
    check(read_catalogue(TYPED / name), RIGHT[name])


@pytest.mark.filterwarnings("ignore::astropy.io.votable.exceptions.W03")
def test_planets_as_a_votable_with_several_values_of_a_quantity(tmp_path):
    table = Table.read(TYPED / "planets_form.csv")
    table["Discovery Method"] = ["Transit", "Radial Velocity"]
    table["Stellar Age [Gyr] (Gaia DR3)"] = [9.0, 9.0]
    table["Equilibrium Temperature [K] - Computation"] = [900.0, 900.0]
    table["Planet Mass [Mearth]"] = [254.3, 985.3]
    table.write(tmp_path / "PLANETS.vot", format="votable")
    check(read_catalogue(tmp_path / "PLANETS.vot"), PLANETS)


def test_tepcats_limits_and_eccentricities(tmp_path):
    head = "System, e, errup, errdown, M_b, errup, errdn, R_b, errup, errdn, Teq, err, err\n"
    rows = "a, 0.8, 0.1, 0.1, 0.8, 0.05, 0.04, 1.31, 0.04, 0.03, 1000, 9, 9\n"
    rows += "b, -1, -1, -1, 0.0, 0.15, 0.0, 1.31, 0.04, 0.03, 1000, 9, 9\n"
    rows += "c, 0.0, 0.3, 0.0, -1, -1, -1, 1.31, 0.04, 0.03, 1000, 9, 9\n"
    check(read(tmp_path, head + rows), [(*AA, NO_AGE, 1136.2), "only a limit", "no mass"])


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(e=st.floats(0, 0.95), source=st.sampled_from(["t_eq", "a/Rs", "pl_insol"]))
def test_t_eq_is_that_of_the_orbits_mean_flux(tmp_path_factory, e, source):
    value = {"t_eq": 278.33, "a/Rs": 215.03, "pl_insol": 1}[source]  # the Earth's
    text = f"mass,radius,tran_flag,t_star,{source},eccentricity\n1,1,1,5772,{value},{e!r}\n"
    (entry,) = read(tmp_path_factory.getbasetemp(), text)
    distance = 1 - e * np.cos(np.linspace(0, 2 * np.pi, 400, endpoint=False))
    flux = np.average(distance**-2, weights=distance)  # The time in a step goes as the distance.
    assert entry.t_eq == pytest.approx(278.33 * flux**0.25, rel=1e-4)


@pytest.mark.parametrize(
    ("headings", "cells", "reason"),
    [
        ("mass,radius,t_eq,age,age_error", "1,1,900,150,100", "exceeds the universe's"),
        ("mass,radius,t_eq,age,age_error", "1,1,900,14.5,0.1", "exceeds the universe's"),
        ("mass,radius,t_eq,age,age_error", "1,1,900,14.5,3", ""),
        ("mass,radius,t_eq,age,age_min,age_max", "1,1,900,3,0.5,0.7", "is not between"),
        ("mass,radius,t_eq", "<0.4,1,900", "mass is only a limit"),
        ("mass,radius,t_eq", "-999,1,900", "no mass"),
        ("mass,radius,t_eq,eccentricity", "1,1,900,1.2", "eccentricity of 1.2 is impossible"),
        ("mass,radius,t_star,r_star,a", "1,1,5000,1,0.001", "inside its star"),
        ("mass,radius,t_eq,planet_status", "1,1,900,Retracted", "retracted"),
        ("mass,radius,t_eq,discoverymethod", "1,1,900,RV", "may be calculated"),
        ("mass,mass_error,radius,t_eq,detection_type", "1,,1,900,Transit", "mass has no error"),
        ("pl_bmassj,pl_radj,pl_eqt,tran_flag", "1,1,900,1", "download the mass's errors"),
        ("pl_bmassj,pl_bmassjerr1,pl_radj,pl_eqt", "1,0.1,1,900", "may be calculated"),
        ("pl_massj,pl_radj,pl_radjerr1,pl_eqt,discoverymethod", "5,1,0.1,90,Imaging", "calculated"),
        ("pl_massj,pl_radj,pl_eqt,discoverymethod", "1,1,900,Transit Timing Variations", "calcul"),
        ("pl_massj,pl_radj,pl_eqt,tran_flag", "1,1,900,0.0", "does not transit"),
    ],
)
def test_only_what_was_measured_is_fitted(headings, cells, reason, tmp_path):
    (entry,) = read(tmp_path, f"{headings}\n{cells}\n")
    assert reason in entry.reason and bool(entry.reason) == bool(reason)


def test_a_limit_on_the_age_or_the_eccentricity_is_no_value(tmp_path):
    head = "pl_massj,pl_radj,tran_flag,pl_eqt,pl_orbeccen,pl_orbeccenlim,st_age,st_agelim\n"
    (entry,) = read(tmp_path, head + "1,1,1,900,0.7,1,5,1\n")
    assert entry.t_eq == 900 and np.isnan(entry.age.value)


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("", "name,mass_mearth,radius,skip,t_eq,age_myr"),
        ("Obj,Mp,Rp,V,T,tau\n", ["name", "mass_mearth,radius_rjup", "skip,t_eq,age [Myr]"]),
        ("planet,mass [M_E],radius,V,T,tau (Myr)\n", "name,mass,radius_rjup,skip,t_eq,age"),
    ],
    ids=["no headings", "unknown headings", "the file's units"],
)
def test_columns_name_what_the_headings_do_not(head, columns, tmp_path):
    rows = "a,254.26,1.31,9,1462,\n" + "b,254.26,1.31,9,1462,3200\n" * 2
    dated = (*AA_ASSUMED, (3.2, 1.6, 1.6), 1462)
    check(read(tmp_path, head + rows, columns), [(*AA_ASSUMED, NO_AGE, 1462), dated, dated])


def test_the_archives_table(tmp_path):
    first, *others = read(tmp_path, ARCHIVE)
    np.testing.assert_allclose(first.mass, [1, 0.05, 0.1], rtol=1e-3)
    assert (first.radius, first.age) == ((1, 0.02, 0.03), (4.6, 0.5, 1))
    assert first.t_eq == pytest.approx(278.3, abs=0.1)
    for entry, why in zip(others, ("default row", "a limit", "a model", "transit"), strict=True):
        assert why in entry.reason


def test_the_encyclopaedia_keeps_every_row(data):
    entries = read_catalogue(data / "interiors" / "exoplanet_eu.csv")
    named = {x.name: x for x in entries}
    assert len(entries) == 7317
    assert "model" in named["109 Psc b"].reason
    assert named["HD 209458 b"][1:3] == ((0.69, 0.017, 0.017), (1.38, 0.018, 0.018))
    assert named["HD 209458 b"].t_eq == pytest.approx(1450, rel=0.03)
    assert named["HD 80606 b"].t_eq == pytest.approx(512, abs=0.5)
    assert "mass has no error" in named["Kepler-63 b"].reason  # It is an upper limit.
    assert "calculated" in named["GJ 414 Ac"].reason  # It does not transit, but has an error.
    assert named["Kepler-76 b"].reason == ""
    assert not any("the mass has no error" in note for x in entries for note in x.notes)
    assert sum(not x.reason and x.age.value > 0 for x in entries) > 550


def test_a_plain_table_with_units(tmp_path):
    head = "name;mass [M_earth];mass_error;radius (Rjup);t_eq;age [Myr];age_error\n"
    rows = "#7 b;317,83;3,1783;1,1;900;500;100\nb;heavy;1;1;900;;\nc;300;3;1;-5;;\nd;300;3;1;0;;\n"
    first, wrong, cold, ageless = read(tmp_path, head + rows)
    np.testing.assert_allclose([first.mass, first.age], [[1, 0.01, 0.01], [0.5, 0.1, 0.1]], 1e-4)
    assert first.notes == ("the radius has no error, so 5% is assumed",)
    assert "'heavy', which is not a number" in wrong.reason
    assert "impossible" in cold.reason
    assert (ageless.reason, ageless.t_eq) == ("", 0)
    assert "no age" in ageless.notes[-1]


def test_a_table_that_cannot_be_read_says_why(tmp_path):
    with pytest.raises(InputError, match="no column gives the radius"):
        read(tmp_path, "name,mass,t_eq\na,1,900\n")
    with pytest.raises(InputError, match="cannot be converted"):
        read(tmp_path, "name,mass [K],radius,t_eq\na,1,1,900\n")
    with pytest.warns(RetrievalWarning, match="not used: 'agee'. Did you mean 'age'"):
        read(tmp_path, "name,mass,radius,t_eq,agee\na,1,1,900,3\n")
    with pytest.warns(RetrievalWarning, match="not used: 'mass_min', 'period_min', 'a/Rp'"):
        read(tmp_path, "mass,radius,t_eq,mass_min,period_min,a/Rp\n1,1,900,0.9,3,80\n")
    with pytest.raises(InputError, match="line 2: .* row of units, but 'Erdmassen'"):
        read(tmp_path, "name,mass,radius,t_eq\n,Erdmassen,R_E,K\na,45,8,900\n")
    with pytest.raises(InputError, match="3 columns are named, but it has 4"):
        read(tmp_path, "a,1,1,900\n", "name,mass,radius")
    with pytest.raises(InputError, match="give 'mass' its unit"):
        read(tmp_path, "Obj,Mp (M_E),Rp,T\na,45,1,900\n", "name,mass,radius,t_eq")
    with pytest.raises(InputError, match="errup and errdn right after the mass"):
        read(tmp_path, "System,errdn,errup,M_b,errdn,errup,R_b,Teq\na,1,1,9,0.1,0.1,1,900\n")
