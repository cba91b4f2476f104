"""Transits as files, and as data."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval
from retrieval import InputError
from retrieval.command import main
from retrieval.data.base import Context
from retrieval.inference.unbounded import prior_points
from retrieval.results.describer import Describer

SYSTEM = {"t_star": 4520.0, "r_star": 0.667, "a": 0.01526, "r_planet": 1.036, "mass": 2.034}
BINS = {"wavelength": np.array([1.2, 1.4, 4.3]), "half_width": 0.02}


def read(folder, heading, values, reader=retrieval.read_transit):
    path = folder / "transit.csv"
    path.write_text(f"wavelength_um,half_width_um,{heading}\n1.4,0.1,{values}\n", "utf-8")
    return reader(path)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("depth_ppm,error_ppm", "22500,30"),
        ("Transit depth (%),error (%)", "2.25,0.003"),
        ("(Rp/Rs)^2,error", "0.0225,0.00003"),
        ("Rp/Rs,error", "0.15,0.0001"),
        ("Rp/R★,error", "0.15,0.0001"),
        ("Rp/Rs (%),error (%)", "15,0.01"),
        ("(Rp/Rs)^2 (ppm),error (ppm)", "22500,30"),
    ],
)
def test_every_form_gives_the_same_depth(heading, values, tmp_path):
    table = read(tmp_path, heading, values)
    np.testing.assert_allclose([table[x].value[0] for x in ("depth", "error_low")], [22500, 30])


@pytest.mark.parametrize(
    ("heading", "values", "cause"),
    [
        ("(Rp/Rs)^2 (%),error", "2.25,0.003", "'error' has no unit"),
        ("Rp/Rs (%),error", "15,0.01", "'error' has no unit"),
        ("(Rp/Rs)^2,Rp/Rs,error", "0.0225,0.15,0.0001", "'error' could be the error of"),
        ("Rp/Rs,error", "-0.15,0.0001", "line 2: a radius ratio must be above 0"),
    ],
)
def test_an_error_of_doubtful_size_is_refused(heading, values, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, heading, values)


def test_of_two_forms_the_one_with_errors_is_read(tmp_path):
    with pytest.warns(retrieval.RetrievalWarning, match="ignored the columns 'depth_ppm'"):
        table = read(tmp_path, "depth_ppm,Rp/Rs,Rp/Rs_err", "22000,0.15,0.0001")
    np.testing.assert_allclose([table[x].value[0] for x in ("depth", "error_low")], [22500, 30])


@pytest.mark.parametrize(
    ("meaning", "reader", "other", "kind"),
    [
        ("(Rp/R*)^2", retrieval.read_transit, retrieval.read_eclipse, "a transit"),
        ("(Fp/F*)", retrieval.read_eclipse, retrieval.read_transit, "an eclipse"),
    ],
)
def test_exotedrfs_comment_says_which_kind_it_is(meaning, reader, other, kind, tmp_path):
    (path := tmp_path / "spectrum.csv").write_text(
        "# Column wave_err: Wavelength bin halfwidth (micron)\n"
        f"# Column dppm: {meaning} (ppm)\n#\n"
        "wave,wave_err,dppm,dppm_err,order\n0.8,0.01,2100,90,2\n0.9,0.02,2200,80,1\n"
    )
    table = reader(path)
    names = ("wavelength", "half_width", "depth", "error_high")
    assert [table[x].value[1] for x in names] == pytest.approx([0.9, 0.02, 2200, 80])
    assert table["instrument"].tolist() == ["2", "1"]
    with pytest.raises(InputError, match=f"this is {kind} spectrum"):
        other(path)


def test_prose_above_unknown_headings_is_not_taken_for_them(tmp_path):
    (path := tmp_path / "spectrum.csv").write_text("# wavelength and error\nx,y,z\n1.4,22500,30\n")
    table = retrieval.read_transit(path, "wavelength_um,depth_ppm,error_ppm")
    assert table["depth"].value.tolist() == [22500]


def test_a_file_of_the_other_kind_is_refused(tmp_path):
    with pytest.raises(InputError, match='Its kind is "eclipse"'):
        read(tmp_path, "eclipse_depth_ppm,error_ppm", "500,30")
    with pytest.raises(InputError, match="transit"):
        read(tmp_path, "transit_depth_ppm,error_ppm", "22500,30", retrieval.read_eclipse)


def model(kind=retrieval.TransitData, depth=25400, **planet):
    planet = SYSTEM | {"t_int": dist.Uniform(50.0, 500.0), "albedo": 0.1} | planet
    data = kind(**BINS, depth=np.full(3, depth), error=30)
    return retrieval.Retrieval(planet=retrieval.Planet(**planet), data=data).model


def test_depths_of_the_other_kind_are_refused():
    with pytest.raises(InputError, match='kind = "eclipse"'):
        model(depth=500)
    with pytest.raises(InputError, match='kind = "transit"'):
        model(retrieval.EclipseData)


def test_spots_and_faculae_cannot_cover_more_than_the_star():
    with pytest.raises(InputError, match="more than the whole star"):
        model(spot_fraction=0.7, t_spot=3500.0, facula_fraction=0.6, t_facula=4800.0)


@pytest.mark.integration
def test_spots_deepen_a_transit_by_the_light_that_they_take():
    spotted = model(spot_fraction=dist.Uniform(0.0, 0.3), t_spot=3500.0)
    free = {name: spotted.priors[name].mean for name in spotted.names}
    depth = jax.jit(lambda x: spotted.predict(free | {"spot_fraction": x}).signal[0])
    bins = jaxpt.bins(*BINS.values())
    spot, star = (np.asarray(jaxpt.model_star(bins, t_star=x)) for x in (3500, 4520))
    np.testing.assert_allclose(depth(0.2) / depth(0.0), 1 / (0.8 + 0.2 * spot / star), rtol=2e-3)


@pytest.mark.integration
def test_a_gas_adds_what_a_transparent_one_of_its_weight_does_not():
    def describer(heavy):
        problem = retrieval.Retrieval(
            planet=retrieval.Planet(**SYSTEM, t_int=dist.Uniform(50.0, 500.0), albedo=0.1),
            data=retrieval.TransitData(
                wavelength=np.array([2.0, 3.3, 4.7]), half_width=0.1, depth=[25400] * 3, error=30
            ),
            emission=retrieval.Emission(
                opacity="molecular",
                log10_abundances={"H2O": -3.0, heavy: -1.5},
                conserve_energy=False,
            ),
        )
        return Describer(problem, 0), prior_points(problem.target, 1, 0)

    (carbon, point), (nitrogen, _) = describer("CO"), describer("N2")
    with_co, with_n2 = (x(point[None]).curves.transit.values[0] for x in (carbon, nitrogen))
    effect = carbon.gas_effects(point[0])["gas_effect"][1][carbon.gases.index("CO")]
    assert effect.max() > 100
    np.testing.assert_allclose(effect, with_co - with_n2, atol=0.5)


def test_the_example_asks_for_its_spectrum(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", "--example", "wasp107b_transit"]) != 0
    assert "WASP-107b_JWST_trans.txt" in capsys.readouterr().err
    assert main(["example", "wasp107b_transit"]) == 0
    assert "First put WASP-107b_JWST_trans.txt" in capsys.readouterr().err


def test_the_example_keeps_a_config_that_was_edited(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "WASP-107b_JWST_trans.txt").touch()
    (config := tmp_path / "wasp107b_transit" / "retrieval.toml").parent.mkdir()
    config.write_text("# mine")
    assert main(["fit", "--example", "wasp107b_transit", "--overwrite"]) != 0
    assert "retrieval.toml in place of --example" in capsys.readouterr().err
    assert config.read_text() == "# mine"


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 2),
        ({"model_error": dist.HalfNormal(0.1)}, 2),
        ({"rebin": False}, 10),
        ({"model_error": 0}, 2),
    ],
)
def test_points_in_one_band_are_binned_by_default(options, count):
    data = retrieval.TransitData(
        wavelength=1.01 + 0.02 * np.arange(10),
        half_width=0.01,
        depth=25000 + 10 * np.arange(10),
        error=30,
        **options,
    )
    edges = np.array([[1.0, 1.1], [1.1, 1.2]])
    term = data.prepare(Context("", 0.05, 0.015, edges)).term
    assert term.observed.size == count
    assert term.observed.mean() == pytest.approx(25045)
