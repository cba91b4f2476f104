"""Phase curves as files, and as data."""

import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval import InputError, RetrievalWarning
from retrieval.command import main
from retrieval.problem.model import Model
from support import worst

LONG = """phase,wavelength_um,half_width_um,depth_ppm,error_ppm
0.25,1.5,0.1,200,20
0.25,4.5,0.1,2000,50
0.5,1.5,0.1,500,30
0.5,4.5,0.1,3800,60
"""
FORMS = {
    "degrees": LONG.replace("phase", "phase_deg")
    .replace("0.25,", "90,")
    .replace("\n0.5,", "\n180,"),
    "wide": "wavelength_um,half_width_um,depth_ppm_0.25,error_ppm_0.25,depth_ppm_0.5,"
    "error_ppm_0.5\n1.5,0.1,200,20,500,30\n4.5,0.1,2000,50,3800,60\n",
    "wide in degrees": "wavelength_um;half_width_um;Depth 90° (ppm);Depth 180° (ppm);"
    "Error 90° (ppm);Error 180° (ppm)\n1,5;0,1;200;500;20;30\n4,5;0,1;2000;3800;50;60\n",
    "wide with words": "wavelength_um half_width_um depth_phase0.25_ppm error_phase0.25_ppm "
    "depth_phase0.5_ppm error_phase0.5_ppm\n1.5 0.1 200 20 500 30\n4.5 0.1 2000 50 3800 60\n",
}
EXPECTED = np.loadtxt(LONG.splitlines(), delimiter=",", skiprows=1)


def numbers(table):
    names = ("phase", "wavelength", "half_width", "depth", "error_low")
    return np.transpose([table[name].value for name in names])


def read(folder, text):
    (folder / "curve.csv").write_text(text, encoding="utf-8")
    return retrieval.read_phase_curve(folder / "curve.csv")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(form, tmp_path):
    np.testing.assert_allclose(numbers(read(tmp_path, FORMS[form])), EXPECTED)


def test_one_file_for_each_phase(tmp_path, capsys):
    for name, rows in {"a.txt": EXPECTED[:2], "b.txt": EXPECTED[2:]}.items():
        np.savetxt(tmp_path / name, rows[:, 1:], header=LONG.split()[0][6:].replace(",", " "))
    (tmp_path / "fit.toml").write_text(
        retrieval.example_config("wasp43b_orbit")
        .read_text("utf-8")
        .replace('"phase_curves.csv"', '["b.txt", "a.txt"]\nphase_deg = [180, 90]'),
        encoding="utf-8",
    )
    problem = retrieval.load_config(tmp_path / "fit.toml").retrieval
    np.testing.assert_allclose(
        problem.points[["phase", "observed"]].to_dataarray().T, EXPECTED[:, [0, 3]]
    )
    assert len(problem.passbands) == 2 and problem.places[0].endswith("a.txt, line 2")
    assert main(["read", str(tmp_path / "a.txt"), "--kind", "phase_curve"]) == 2
    assert "no column gives the phase" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FORMS["degrees"].replace("phase_deg", "phase"), "degrees.*phase_deg"),
        (LONG.replace("\n0.", "\n2459900."), "date.*period"),
        (LONG.replace("\n0.", "\n900."), "date.*period"),
        (
            "phase,wavelength_um,flux_fraction\n0.2,4.5,1.001\n0.4,4.5,1.003\n",
            "star's own.*subtract 1",
        ),
    ],
)
def test_slips_are_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_transit_and_an_eclipse_are_dropped_and_a_clean_curve_is_kept(tmp_path):
    phase = np.arange(-100, 401) / 400
    clean = (
        2000
        - 1800 * np.cos(2 * np.pi * phase)
        + np.random.default_rng(0).normal(0, 300, phase.size)
    )
    cover = [np.clip((0.03 - abs((phase - x + 0.5) % 1 - 0.5)) / 0.008, 0, 1) for x in (0, 0.5)]

    def table(flux):
        rows = "".join(f"{x},4.5,{y},300\n" for x, y in zip(phase, flux, strict=True))
        return read(tmp_path, "phase,wavelength_um,depth_ppm,error_ppm\n" + rows)

    assert len(table(clean)) == phase.size
    with pytest.warns(RetrievalWarning) as caught:
        kept = table(clean - 25000 * cover[0] - 3800 * cover[1])["phase"]
    assert ["in transit" in str(x.message) for x in caught] == [True, False]
    assert not np.isin(phase[sum(cover) > 0], kept).any()
    assert len(kept) > 0.75 * phase.size


@pytest.fixture(scope="module")
def example():
    return retrieval.load_config(retrieval.example_config("wasp43b_orbit")).retrieval


def planet(data, zones=None, **options):
    system = {"t_star": 4520.0, "r_star": 0.667, "a": 0.01526, "r_planet": 1.036, "mass": 2.034}
    return retrieval.Retrieval(
        planet=retrieval.Planet(**system, t_int=200.0, albedo=dist.Uniform(0.0, 0.6), **options),
        circulation=retrieval.Circulation(dist.Uniform(0.05, 0.9), offset_deg=15.0, zones=zones),
        chemistry=retrieval.Chemistry(),
        night_cloud=retrieval.Cloud(log10_cloud_kappa=-2.0),
        data=data,
        tio=False,
    )


CURVE = retrieval.read_phase_curve(
    retrieval.example_config("wasp43b_orbit").with_name("phase_curves.csv")
)
DATA = retrieval.PhaseCurveData(
    **{name: CURVE[name] for name in ("phase", "wavelength", "half_width", "depth", "instrument")},
    error=CURVE["error_low"],
)


def test_a_circulation_and_a_redistribution_exclude_each_other():
    with pytest.raises(InputError, match="takes the place of redistribution"):
        planet(DATA, redistribution=0.5)
    with pytest.raises(InputError, match=r"needs \[circulation\]"):
        retrieval.Retrieval(
            planet=retrieval.Planet(
                t_int=dist.Uniform(99, 200),
                gravity=25,
                t_eq=1400,
                t_star=5000,
                r_star=1,
                r_planet=1,
            ),
            data=DATA,
        )


@pytest.mark.integration
def test_twice_the_columns_change_no_point_and_an_eclipse_is_phase_one_half():
    noon = DATA.phase == 0.5
    eclipse = retrieval.EclipseData(
        **{
            x: getattr(DATA, x)[noon]
            for x in ("wavelength", "half_width", "depth", "error", "instrument")
        }
    )
    fits = [planet([DATA, eclipse], zones) for zones in (None, 16)]
    changes = []
    for index in range(12):
        values = {name: x[index] for name, x in fits[0].prior.items()}
        coarse, fine = (jax.jit(Model.predict)(x.model, values).signal[0] for x in fits)
        changes.append(np.max((np.abs(coarse - fine) - 0.3) / fine))  # A night can be under 1 ppm.
        assert worst(coarse[:255][noon], coarse[255:]) < 1e-9
    # A warm terminator spreads the zones over the onset of methane, which is a kink in the flux.
    assert np.median(changes) < 0.005 and max(changes) < 0.02


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
def test_the_example_conserves_energy(example, few_prior_draws, tmp_path):
    result = retrieval.sample_prior(example)
    prior = result.groups["prior"]
    absorbed = (1 - prior.albedo) * prior.t_eq**4
    assert worst(prior.t_eff_emitted**4, prior.t_int**4 + absorbed) < 0.01
    # The tides stretch this planet by 2%, which adds about as much to its surface.
    area = 2 * prior.t_eff**4 / (prior.t_day**4 + prior.t_night**4)
    assert (area >= 1).all() and (area < prior.elongation).all()
    assert {"prior_phase_curves", "prior_map"} <= {x.stem for x in result.plot(tmp_path)}


@pytest.mark.integration
def test_the_gradient_is_right_in_float32():
    with jax.enable_x64(False):
        problem = planet(dataclasses.replace(DATA, model_error=0), zones=4)
        # `test_public_atmosphere.py` has the gradient through the chemistry and the balance.
        cheap = retrieval.Emission(opacity="solar", conserve_energy=False)
        problem = problem.replace(emission=cheap, chemistry=None)
        values = {name: x[0] for name, x in problem.prior.items()}
        slope = jax.jit(jax.grad(Model.log_density, 1))
        found = slope(problem.model, values)
        assert all(np.isfinite(x).all() for x in found.values())
        ends = (
            jax.jit(Model.log_density)(
                problem.model, values | {"efficiency": values["efficiency"] + x}
            )
            for x in (3e-3, -3e-3)
        )
        assert found["efficiency"] == pytest.approx(np.subtract(*ends) / 6e-3, rel=0.03)
