"""A fit with no config: the planet's name, its system, the recipe's choices and the saved file."""

import tomllib

import numpy as np
import pytest

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.command import main
from retrieval.config import parse_config
from retrieval.files.planet_names import find_planet, same_planet
from retrieval.recipe import writing
from retrieval.recipe.fitting import save_config

CATALOGUE = """\
name,mass,mass_error_min,radius,radius_error_min,star_teff,star_teff_error_min,star_radius,\
star_radius_error_min,semi_major_axis,star_age,eccentricity,omega,alternate_names,detection_type
WARM-1 b,0.5,0.04,1.0,0.03,4200,90,0.6,0.02,0.035,,0.02,,,Transit
HOT-2 Ab,10,,1.2,0.05,6400,100,1.25,0.04,0.02,1.0,0,,"HD 10 b, TOI-5.01",Transit
TWIN-3 Ab,1,0.1,1.1,0.05,5800,50,1,0.02,0.05,,,,,Transit
TWIN-3 B b,1,0.1,1.2,0.05,5800,50,1,0.02,0.05,,,,,Transit
GJ 44  b,0.002,0.0002,0.06,0.002,3500,70,0.45,0.01,0.007,,,,,Transit
BARE-5 b,1,0.1,1.1,0.05,,,1,0.02,0.05,,,,,Transit
OVAL-6 b,4,0.1,1.0,0.02,5600,50,1,0.02,0.45,,0.9,300,,Transit
OVAL-7 b,4,0.1,1.0,0.02,5600,50,1,0.02,0.45,,0.9,,,Transit
K2-18 b,0.027,0.004,0.23,0.01,3450,40,0.44,0.01,0.15,,,,,Transit
"""
SYSTEM = {"t_star": 4200, "r_star": 0.6, "a": 0.035, "mass": 0.5, "r_planet": 1.0}


@pytest.fixture
def catalogue(tmp_path):
    (path := tmp_path / "planets.csv").write_text(CATALOGUE)
    return path


@pytest.fixture
def spectrum(tmp_path):
    """Return a function that writes a file of eight depths, with a header like the Archive's."""

    def write(planet="WARM-1 b", kind="Eclipse", start=3.0, instrument="NIRCam", depth=500):
        stated = {"PL_NAME": planet, "SPEC_TYPE": kind, "INSTRUMENT": instrument}
        lines = [f"# {key} = '{x}'" for key, x in stated.items() if x]
        lines += ["wavelength_um,half_width_um,depth_ppm,error_ppm"]
        lines += [f"{start + 0.2 * i:.2f},0.1,{depth + 10 * i},40" for i in range(8)]
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.csv"
        path.write_text("\n".join(lines) + "\n")
        return path

    return write


def chosen(*arguments, **keywords):
    parse_config(text := retrieval.planet_config(*arguments, **keywords))
    return tomllib.loads(text)


@pytest.mark.parametrize("name", ["HOT-2 b", "hot2b", "Hot–002_A_b", "HD10b", "TOI 5.01"])
def test_a_planet_is_found_under_its_usual_names(catalogue, name):
    assert find_planet(catalogue, name).name == "HOT-2 Ab"


def test_names_match_in_any_spelling_and_never_another_planets():
    random = np.random.default_rng(0)

    def spelt(number, star, letter):
        first, second, third = random.choice(["", " ", "-", "_", "\u00a0"], 3)
        name = f"WASP{first}{number:0{random.integers(1, 5)}}{second}{star}{third}{letter}"
        return random.choice([name, name.lower(), name.upper()])

    for _ in range(500):
        one, other = (
            (random.choice([1, 10, 11]), *map(random.choice, (["", "A", "B"], [*"bc"])))
            for _ in "12"
        )
        alike = one[::2] == other[::2] and {one[1], other[1]} != {"A", "B"}
        assert same_planet(spelt(*one), spelt(*other)) == alike, (one, other)
    assert not same_planet("K2-18 b", "K-218 b") and same_planet("55 Cnc e", "55 Cnc Ae")


@pytest.mark.parametrize(
    ("planet", "cause"),
    [
        ("TWIN-3 b", "ambiguous.*'TWIN-3 Ab'.*'TWIN-3 B b'"),
        ("Gliese 44b", "GJ 44 b is rocky"),
        ("BARE-5 b", r"no value of t_star \(in K\).*--set t_star="),
        ("OVAL-7 b", "no argument of periastron"),
        ("WARM-1", "no planet 'WARM-1'. Did you mean 'WARM-1 b'"),
        ("", "does not name its planet. Give --planet"),
    ],
)
def test_a_planet_that_cannot_be_fitted_gets_its_cause(spectrum, catalogue, planet, cause):
    with pytest.raises(InputError, match=cause):
        retrieval.planet_config(spectrum(planet), catalogue)


def test_files_that_do_not_go_together_get_their_cause(spectrum, catalogue):
    with pytest.raises(InputError, match="different planets"):
        retrieval.planet_config([spectrum(), spectrum("HOT-2 b")], catalogue)
    with pytest.raises(InputError, match="the same data"):
        retrieval.planet_config([spectrum(), spectrum()], catalogue)
    with pytest.warns(RetrievalWarning, match="two reductions"):
        retrieval.planet_config([spectrum(), spectrum(depth=510)], catalogue)
    with pytest.raises(InputError, match="Give --kind"):
        retrieval.planet_config(spectrum(kind=""), catalogue)
    with pytest.raises(InputError, match="its kind is eclipse"):
        retrieval.planet_config(spectrum(), catalogue, kind="transit")


def test_errors_become_priors_and_a_set_value_comes_first(spectrum, catalogue):
    values = {"mass": 0.6, "r_star": "0.58+-0.01", "age": (2, 0.25)}
    config = chosen(spectrum(), catalogue, values=values)
    priors = config["planet"] | config["interior"]
    expected = {"t_star": (4200, 90), "r_planet": (1, 0.03), "r_star": (0.58, 0.01)}
    expected |= {"a": (0.035, 0.0007), "age": (2, 0.25)}
    assert {k: (priors[k]["mean"], priors[k]["sigma"]) for k in expected} == expected
    assert priors["mass"] == 0.6
    alone = chosen(spectrum("", ""), kind="eclipse", values=SYSTEM)["planet"]
    assert {k: alone[k] for k in SYSTEM} == SYSTEM
    for wrong in ({"mass": "heavy"}, {"mass": -1}, {"mass": "1+-"}, {"tstar": 4000}):
        with pytest.raises(InputError, match="--set: "):
            retrieval.planet_config(spectrum(), catalogue, values=wrong)


def test_the_archives_default_row_gives_the_system(spectrum, tmp_path):
    (path := tmp_path / "archive.csv").write_text(
        "pl_name,default_flag,pl_bmasse,pl_rade,st_teff,st_tefferr1,st_tefferr2,st_rad,st_mass,"
        "pl_orbper\nWARM-1 b,0,100,9,4000,50,-50,0.6,1,365.25\n"
        "WARM-1 b,1,317.83,11.209,4300,80,-60,0.6,1,365.25\n"
    )
    planet = chosen(spectrum(), path)["planet"]
    assert (planet["t_star"]["mean"], planet["t_star"]["sigma"]) == (4300, 70)
    means = [planet[x]["mean"] for x in ("mass", "r_planet", "a")]
    assert means == pytest.approx([1, 1, 1], 1e-3)


def test_the_model_follows_the_planet_and_the_data(spectrum, catalogue):
    warm, hot = (chosen(spectrum(x), catalogue) for x in ("WARM-1 b", "HOT-2 b"))
    assert (warm["chemistry"]["kind"], warm["model"]["tio"], "cloud" in warm) == (
        "quenched",
        False,
        True,
    )
    assert (hot["chemistry"]["kind"], hot["model"]["tio"], "cloud" in hot) == (
        "equilibrium",
        True,
        False,
    )
    assert "age" in hot["interior"] and warm["interior"] == {}
    assert "eccentricity" not in warm["planet"]
    assert chosen(spectrum("OVAL-6 b"), catalogue)["planet"]["omega_deg"] == 300
    assert "interior" not in chosen(spectrum("K2-18 b"), catalogue)

    files = [spectrum(start=6, instrument="MIRI"), spectrum(start=0.7, instrument="NIRISS")]
    both = chosen(files, catalogue)
    assert both == chosen(files[::-1], catalogue)
    assert {x["name"]: "offset_ppm" in x for x in both["data"]} == {"NIRISS": False, "MIRI": True}
    assert "geometric_albedo" in both["planet"] and "geometric_albedo" not in warm["planet"]
    # At 2400 K the dayside is as bright as a cloud at 0.9 µm, but far fainter at 0.5 µm.
    for start, reflects in ((0.9, False), (0.5, True)):
        planet = chosen(spectrum("HOT-2 b", start=start), catalogue)["planet"]
        assert ("geometric_albedo" in planet, "albedo" in planet) == (reflects, not reflects)

    transit = chosen(spectrum(kind="Transmission", depth=10_000), catalogue)
    radius = transit["planet"]["r_planet"]  # A tenth of 0.6 R_sun is 0.58 R_Jup.
    assert radius["low"] < 0.58 < radius["high"] < 1 and "log10_SO2" in transit["abundances"]


def test_any_text_stays_text_in_the_config():
    random, letters = np.random.default_rng(1), [*"a \"'\\\n\r\t\0\x7f#=[]é字\u2028😀"]
    for _ in range(200):
        text = "".join(random.choice(np.array(letters, object), 12))
        assert tomllib.loads(writing.line(writing.quoted(text), text, text)) == {text: text}


def test_an_edited_config_is_kept(spectrum, catalogue, tmp_path):
    text = retrieval.planet_config(spectrum(), catalogue)
    path = save_config(text, tmp_path / "fit", False)
    assert save_config(text, tmp_path / "fit", False).read_text("utf-8") == text
    path.write_text(edited := text + "seed = 1\n", "utf-8")
    with pytest.raises(InputError, match="was edited"):
        save_config(text, tmp_path / "fit", False)
    with pytest.raises(InputError):
        save_config(text.replace("high = 0.6 ", "high = 7 "), tmp_path / "fit", True)
    assert path.read_text("utf-8") == edited


def test_the_command_fits_the_file_that_it_saves(spectrum, catalogue, tmp_path, monkeypatch):
    fitted = []

    def fit(problem, output, sampler, **flags):
        fitted.append((problem.provenance, sampler))
        raise InputError("stopped before sampling")

    monkeypatch.setattr("retrieval.results.folder.fit", fit)
    data, folder = spectrum(), tmp_path / "fit"
    words = ["--data", data, "--catalogue", catalogue, "--set", "t_star=4143", "--output", folder]
    main(["fit", *map(str, words)])
    main(["fit", str(folder / "retrieval.toml")])
    with pytest.raises(InputError, match="stopped"):
        retrieval.fit_planet(data, catalogue, output=folder, values={"t_star": 4143})
    assert len(fitted) == 3 and fitted[0] == fitted[1] == fitted[2]
    assert "t_star = 4143.0\n" in fitted[0][0]["config"]


def test_every_giant_of_the_archive_gets_a_config(data):
    files = sorted((data / "archive").iterdir())
    planets = {x.name.partition("_3.")[0] for x in files} - {"GJ_367_b"}
    assert len(planets) == 9
    for planet in planets:
        own = [x for x in files if x.name.startswith(planet)]
        config = chosen(own, data / "interiors" / "exoplanet_eu.csv")
        kind = "transit" if planet == "WASP_39_b" else "eclipse"
        assert [x["kind"] for x in config["data"]] == [kind] * len(own) and "interior" in config


@pytest.mark.parametrize(
    ("changes", "highest"),
    [
        ({}, 640),  # T_eq is 839 K, and a third of that starlight would give 637 K.
        ({"a": 0.2}, 600),
        ({"a": 0.01}, 1000),
        ({"mass": 5}, 1000),
        ({"age": 0.02}, 1000),
    ],
)
def test_an_old_light_planet_is_no_hotter_inside_than_heating_allows(spectrum, changes, highest):
    assert chosen(spectrum(), values=SYSTEM | changes)["planet"]["t_int"]["high"] == highest
