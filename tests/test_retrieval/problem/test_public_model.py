"""A retrieval as plain functions, the scripts that agree with it, and its free profiles."""

import collections
import re

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxpt
import retrieval
from jaxpt.arrays.parameters import SECTIONS
from retrieval import InputError, TemperatureProfile
from retrieval import config as schema
from retrieval.parameters import bounds_of
from support import ROOT, flat_table, report_of

PRESSURE, OBSERVED = np.array([0.01, 0.1, 1, 10]), np.array([905.0, 880, 910, 895])
POINTS = retrieval.ProfileData(pressure=PRESSURE, temperature=OBSERVED, error=20, model_error=0)
WAVELENGTH = np.array([0.8, 1.4, 2.3, 3.3, 4.3, 9.0])
BINS = {"wavelength": WAVELENGTH, "half_width": 0.03 * WAVELENGTH}
STAR = {"t_star": 4425.0, "r_star": 0.67, "a": 0.055, "mass": 0.2, "r_planet": 0.9}


@pytest.fixture(scope="module")
def isothermal():
    profile = TemperatureProfile("isothermal", t_iso=dist.Uniform(400.0, 1500.0))
    return retrieval.Retrieval(planet=retrieval.Planet(), data=POINTS, profile=profile)


def test_the_densities_are_scipys(isothermal):
    values = {"t_iso": np.array([[900.0, 1000.0, 1600.0]])}
    assert (isothermal.parameter_names, isothermal.dimensions) == (("t_iso",), 1)
    np.testing.assert_array_equal(isothermal.predict(values)[0, 1], np.full(4, 1000))
    expected = stats.norm(values["t_iso"][..., None], 20).logpdf(OBSERVED).sum(-1)
    np.testing.assert_allclose(isothermal.log_likelihood(values), expected)
    np.testing.assert_allclose(isothermal.log_prior(values), [[-np.log(1100)] * 2 + [-np.inf]])
    slope = jax.jit(jax.grad(isothermal.log_likelihood))({"t_iso": 900.0})["t_iso"]
    assert slope == pytest.approx((OBSERVED - 900).sum() / 400)
    assert isothermal.log_likelihood({"t_iso": -1.0}) == -np.inf


def test_an_unknown_or_a_missing_name_is_an_error(isothermal):
    with pytest.raises(InputError, match="'t_is' is not a parameter.*Did you mean 't_iso'"):
        isothermal.predict({"t_iso": 900, "t_is": 1})
    with pytest.raises(InputError, match="no value for t_iso"):
        isothermal.log_prior({})
    with pytest.raises(InputError, match="no parameter 't_innt'. Did you mean 't_int'"):
        bounds_of("t_innt")


def test_the_unit_cube_gives_each_priors_quantiles():
    planet = retrieval.Planet(
        t_eq=dist.LogUniform(100.0, 1000.0), gravity=dist.Gamma(20.0, 1.0), t_int=100.0
    )
    problem = retrieval.Retrieval(planet=planet, data=POINTS)
    cube = np.random.default_rng(0).uniform(0.1, 0.9, (5, problem.dimensions))
    values = problem.from_unit_cube(cube)
    assert (*values,) == problem.parameter_names
    np.testing.assert_allclose(values["gravity"], stats.gamma(20).ppf(cube[:, 0]), rtol=0.01)
    np.testing.assert_allclose(values["t_eq"], 100 * 10 ** cube[:, 1])
    np.testing.assert_allclose(values["log10_gamma_v"], stats.norm(0, 0.3).ppf(cube[:, 2:5]))
    with pytest.raises(InputError, match="needs 8 on its last axis"):
        problem.from_unit_cube([0.5])
    with pytest.raises(InputError, match="must lie in the unit cube"):
        problem.from_unit_cube(cube + 1)


@pytest.mark.integration
def test_another_samplers_draws_get_the_report_and_the_plots(isothermal, tmp_path):
    grid = np.linspace(800, 1000, 4000)
    weights = np.exp(isothermal.log_likelihood({"t_iso": grid}))
    result = retrieval.result_from_draws(
        isothermal, {"t_iso": grid}, weights=weights, log_evidence=-3.0, log_evidence_error=0.1
    )
    row = result.summary.loc["t_iso"]
    np.testing.assert_allclose([row["mean"], row.sd, row.best_fit], [897.5, 10, 897.5], atol=0.3)
    result.save(tmp_path / "posterior.nc")
    report = report_of(retrieval.load_result(tmp_path))
    assert "your own sampler" in report and "cannot measure T_int or the Bond albedo" in report
    assert result.summary.source[["t_int", "albedo"]].tolist() == ["unused"] * 2
    assert result.log_evidence == -3
    assert {x.stem for x in result.plot(tmp_path)} >= {"profile", "corner"}

    apart = np.random.default_rng(0).normal([[880], [920]], 10, (2, 500))
    with pytest.warns(retrieval.RetrievalWarning) as caught:
        retrieval.result_from_draws(isothermal, {"t_iso": apart})
    assert "chains do not agree" in str(caught[0].message)
    with pytest.raises(InputError, match="1 draws of t_iso lie outside its prior"):
        retrieval.result_from_draws(isothermal, {"t_iso": [900, 900, 900, 2000]})
    with pytest.raises(InputError, match="not its log"):
        retrieval.result_from_draws(isothermal, {"t_iso": grid}, weights=np.log(weights))


def config_with(tmp_path, text):
    rows = "".join(f"{p},{t},20\n" for p, t in zip(PRESSURE, OBSERVED, strict=True))
    (tmp_path / "points.csv").write_text("pressure_bar,temperature_K,error_K\n" + rows)
    data = '\n[[data]]\nkind = "profile"\nfile = "points.csv"\nmodel_error = 0\n'
    (tmp_path / "fit.toml").write_text(text + data)
    return retrieval.load_config(tmp_path / "fit.toml").retrieval


def test_knots_in_a_config_each_get_the_prior(tmp_path):
    prior = '{ prior = "uniform", low = 400, high = 1500 }'
    problem = config_with(
        tmp_path, f'[profile]\nkind = "knots"\np_knot = [0.01, 1]\nt_knot = {prior}'
    )
    assert problem.parameter_names == ("t_knot_1", "t_knot_2")
    found = problem.predict({"t_knot_1": 800, "t_knot_2": 1000})
    np.testing.assert_allclose(found, [800, 900, 1000, 1000])


FREE = '{ prior = "uniform", low = 100, high = 900 }'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[profile]\nkind = "isothermal"', "isothermal needs t_iso"),
        (
            f'[profile]\nkind = "isothermal"\nt_0 = {FREE}',
            "'t_0' is not a parameter of the profile",
        ),
        (
            f'[profile]\nkind = "isotherm"\nt_iso = {FREE}',
            "profile.kind: it should be 'isothermal'",
        ),
        (
            f'[planet]\nt_int = {FREE}\n[profile]\nkind = "isothermal"\nt_iso = 900',
            "t_int has a prior",
        ),
        (
            f'[profile]\nkind = "isothermal"\nt_iso = {FREE}\n[model]\nmodel = "G"',
            "only one of model and",
        ),
        (f'[profile]\nkind = "isothermal"\nt_iso = {FREE}\n[offsets]\nlogit_beta = 0', "belong to"),
        ('[profile]\nkind = "guillot"\nlog10_gamma = 0\nlog10_kappa_th = -3', "t_int is missing"),
        ("[planet]\nt_eq = 900\ngravity = 10", "t_int is missing"),
        (
            f"[planet]\nt_eq = 900\ngravity = 10\nt_int = {FREE}\n[model]\nrefinement = 10000000",
            "256",
        ),
    ],
)
def test_a_configs_profile_is_checked(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        config_with(tmp_path, text)


def test_a_function_of_the_users_is_fitted_with_the_planets_parameters():
    def power_law(pressure, t_eq, log10_factor, beta):
        return t_eq * 10**log10_factor * pressure**beta

    priors = {"log10_factor": dist.Uniform(-1.0, 1.0), "beta": dist.Normal(0.0, 1.0)}
    planet = retrieval.Planet(t_eq=450.0)
    problem = retrieval.Retrieval(
        planet=planet, data=POINTS, profile=TemperatureProfile(power_law, **priors)
    )
    found = problem.predict({"log10_factor": np.log10(2), "beta": -0.1})
    np.testing.assert_allclose(found, 900 * PRESSURE**-0.1)
    with pytest.raises(InputError, match=r"give it under \[planet\]"):
        profile = TemperatureProfile(power_law, **priors, t_eq=1.0)
        retrieval.Retrieval(planet=planet, data=POINTS, profile=profile)


@pytest.mark.parametrize(("stated", "top"), [({}, 1e-8), ({"pressure_range": (1e-6, 1e3)}, 1e-6)])
def test_a_transit_keeps_the_pressure_range_that_is_stated(stated, top):
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(**STAR, t_int=dist.Uniform(100.0, 500.0)),
        data=retrieval.TransitData(**BINS, depth=np.full(6, 2e4), error=40),
        emission=retrieval.Emission(opacity=flat_table([1.0], [1.0]), **stated),
    )
    assert problem.model.forward.column.levels.radiative[0] == pytest.approx(top)


def test_each_section_has_the_declared_parameters():
    classes = {"planet": retrieval.Planet, "offsets": retrieval.OffsetPriors}
    classes |= {"chemistry": retrieval.Chemistry, "cloud": retrieval.Cloud}
    for name, record in (classes | {"circulation": retrieval.Circulation}).items():
        keys = getattr(schema, f"{name.title()}Section").model_fields
        assert {*SECTIONS[name]} <= {*record.__dataclass_fields__} <= {*keys}
    assert {*jaxpt.CloudOptions.__annotations__} == {*retrieval.Cloud.__dataclass_fields__}


def test_no_two_classes_share_a_name():
    sources = (
        x.read_text("utf-8") for y in ("jaxpt", "retrieval") for x in (ROOT / y).rglob("*.py")
    )
    names = collections.Counter(
        x for text in sources for x in re.findall(r"^class (\w+)", text, re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []


CLOUD = {"material": "SiO2", "log10_particle_radius": -1.0, "log10_cloud_kappa": -2.0}


def fit_of(data, errors={}, **sections):  # noqa: B006
    return retrieval.Retrieval(
        planet=retrieval.Planet(
            **STAR,
            t_int=dist.Uniform(100.0, 600.0),
            metallicity=1.0,
            redistribution=None if "circulation" in sections else 0.25,
        ),
        data=data,
        offsets=retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.1),
        **{"chemistry": retrieval.Chemistry("quenched", 0.4, 9.0)} | sections,
    ).predict({"t_int": 450.0} | errors)


SCRIPT = {**STAR, "t_int": 450, "metallicity": 1, "c_to_o": 0.4, "log10_kappa": 0.1}


@pytest.mark.integration
@pytest.mark.parametrize("kind", ["transit", "eclipse"])
def test_a_script_agrees_with_a_fit(kind):
    errors, passbands = {"cloud_error": 0.02}, jaxpt.bins(**BINS)
    air = jaxpt.atmosphere(**SCRIPT, log10_kzz=9, **CLOUD, **errors)
    if kind == "transit":
        data = retrieval.TransitData(**BINS, depth=np.full(6, 2e4), error=40, model_error=0)
        depth = air.transit(passbands).depth
    else:
        data = retrieval.EclipseData(**BINS, depth=np.full(6, 500), error=40, model_error=0)
        star = jaxpt.model_star(passbands, t_star=4425)
        depth = jaxpt.eclipse_depth(air.emission(passbands), star=star, r_planet=0.9, r_star=0.67)
        depth += (
            air.reflection(passbands).geometric_albedo * (0.9 * 7.1492e7 / 0.055 / 1.495979e11) ** 2
        )
    fit = fit_of(data, errors, cloud=retrieval.Cloud(**CLOUD))
    np.testing.assert_allclose(fit, 1e6 * depth, 0, 0.05)


@pytest.mark.integration
def test_a_scripts_phase_curve_agrees_with_a_fits():
    phase, bins = np.array([0.2, 0.4, 0.7]), {"wavelength": 4.3, "half_width": 0.1}
    data = retrieval.PhaseCurveData(
        **bins, phase=phase, depth=[300, 500, 400], error=40, model_error=0
    )
    fit = fit_of(
        data,
        chemistry=retrieval.Chemistry(c_to_o=0.4),
        circulation=retrieval.Circulation(
            0.4,
            offset_deg=15,
            day_exponent=1,
            polar_exponent=1,
            deep_share=0.5,
            brightness_error=0,
            terminator_share=0,
        ),
        night_cloud=retrieval.Cloud(log10_cloud_kappa=-2.0),
    )
    winds = {"efficiency": 0.4, "offset_deg": 15, "night_cloud": {"log10_cloud_kappa": -2}}
    curve = jaxpt.phase_curve(jaxpt.bins(**bins), phase, **SCRIPT, **winds)
    np.testing.assert_allclose(fit, 1e6 * curve.depth[:, 0], 0, 0.05)
