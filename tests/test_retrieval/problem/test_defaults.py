"""A fit that states nothing gets the right model, and one that states a setting is obeyed."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval
from retrieval import Emission, InputError
from retrieval.problem.model import Model
from support import worst

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
SYSTEM = {"t_eq": 1400.0, "t_star": 4520.0, "r_star": 0.667, "r_planet": 1.0, "gravity": 47.0}
BINS = {"wavelength": [1.4, 4.5], "half_width": 0.05}
ECLIPSE = retrieval.EclipseData(**BINS, depth=[500.0, 3500], error=40)
POINTS = retrieval.ProfileData(pressure=[0.1, 1], temperature=[1400, 1600], error=30)


def fit(data=ECLIPSE, planet=(), **sections):
    given = SYSTEM | {"t_int": dist.Uniform(100.0, 600.0)} | dict(planet)
    offsets = retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.0)
    return retrieval.Retrieval(
        planet=retrieval.Planet(**given), data=data, offsets=offsets, **sections
    )


def test_every_spectrum_has_the_same_model_and_points_keep_the_papers():
    plain, stated = (fit(**x).model.forward for x in ({}, {"chemistry": retrieval.Chemistry()}))
    for ours, theirs in zip(*map(jax.tree.leaves, (plain, stated)), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert (plain.column.profile.name, plain.column.chemistry) == ("G", "equilibrium")
    assert plain.column.broadband and plain.disc.star_series is not None
    assert fit(POINTS).model.forward.column.profile.name == "D"


def test_the_earlier_defaults_can_be_stated():
    emission = Emission(opacity="solar", star_model="blackbody", conserve_energy=False)
    forward = fit(emission=emission, model="D").model.forward
    assert forward.column.profile.name == "D" and len(forward.column.gases) == 0
    assert forward.column.broadband is None and forward.disc.star_series is None


def test_gases_with_no_chemistry_are_ambiguous_unless_the_opacity_is_stated():
    gases = {"log10_abundances": {"H2O": -3.0}}
    with pytest.raises(InputError, match=r"needs \[chemistry\]"):
        fit(emission=Emission(**gases))
    assert fit(emission=Emission(opacity="molecular", **gases)).model.forward.column.gases == (
        "H2O",
    )


def test_an_eclipse_infers_the_heating_of_the_day():
    prior = fit().model.priors["redistribution"]
    assert (prior.low, prior.high) == pytest.approx((0.25, 2 / 3))
    assert fit(planet={"redistribution": 0.25}).model.fixed["redistribution"] == 0.25
    assert "redistribution" not in fit(POINTS).parameter_names


def test_fine_eclipse_points_are_binned():
    fine = {"wavelength": np.linspace(4.0, 4.2, 200), "half_width": 0.0005, "error": 400}
    for options, counts in (({}, range(4, 8)), ({"rebin": False}, [200])):
        data = retrieval.EclipseData(**fine, depth=np.full(200, 3000), **options)
        assert fit(data).points.point.size in counts


@pytest.mark.parametrize(("cuts", "width"), [((5.0, 10.5), 0.03), ((0.9, 2.8), 0.01)])
def test_the_brightness_error_is_wider_where_the_data_cover_little(cuts, width):
    bins = {"wavelength": np.mean(cuts), "half_width": np.ptp(cuts) / 2}
    data = retrieval.PhaseCurveData(**bins, phase=[0.2, 0.4], depth=[900, 2000], error=40)
    priors = fit(data, circulation=retrieval.Circulation(0.3)).model.priors
    assert priors["brightness_error"].scale == pytest.approx(width)
    assert (priors["day_exponent"].low, priors["terminator_share"].high) == (0, 1)


def test_a_cloudy_dwarf_has_wider_errors_and_any_cloud_heats():
    free = {"gravity": dist.Uniform(100.0, 900.0), "metallicity": dist.Uniform(-1.0, 1.0)}
    model = retrieval.Retrieval(
        planet=retrieval.Planet(t_int=1200, r_planet=1, distance=10, **free),
        data=retrieval.FluxData(**BINS, flux=[1e-15, 1e-15], error=1e-17),
        cloud=retrieval.Cloud(log10_cloud_kappa=-1.0),
    ).model
    assert (model.priors["gravity_error"].scale, model.priors["metallicity_error"].scale) == (
        0.8,
        0.5,
    )
    assert model.forward.column.cloud_heating


def test_blue_light_is_reflected_when_only_t_eq_gives_the_distance():
    data = retrieval.EclipseData(wavelength=[0.6], half_width=0.1, depth=[30.0], error=10)
    assert fit(data).model.forward.bond_albedo


def test_model_g_fits_c_to_o_to_temperatures():
    chemistry = retrieval.Chemistry(c_to_o=dist.Uniform(0.2, 1.2))
    assert "c_to_o" in fit(POINTS, chemistry=chemistry).parameter_names
    with pytest.raises(InputError, match="nothing in this fit depends"):
        fit(POINTS, chemistry=chemistry, model="D")


def test_other_observed_values_outlast_another_setting():
    problem = fit(POINTS).with_observed(np.array([1300.0, 1500])).replace(tio=False)
    assert (
        problem.points.observed.values.tolist() == problem.model.observed.tolist() == [1300, 1500]
    )


@pytest.mark.integration
def test_a_cloud_warms_the_gas_that_a_measured_abundance_comes_from():
    clear = retrieval.load_config(retrieval.example_config("wasp107b")).retrieval
    cloudy = clear.replace(cloud=retrieval.Cloud(log10_cloud_kappa=0.0, log10_cloud_base=-2.0))
    values = {name: np.median(x, 0) for name, x in clear.prior.items()} | {"t_int": 300.0}
    assert cloudy.predict(values | {"cloud_error": 0.0})[0] < clear.predict(values)[0] - 0.3


@pytest.mark.integration
def test_the_limb_and_direct_measurements_have_the_planets_mean():
    transit = retrieval.TransitData(**BINS, depth=[24000.0, 24000], error=40)
    cheap = {"emission": Emission(opacity="solar", conserve_energy=False, levels=12), "model": "D"}
    model = fit([ECLIPSE, transit, POINTS], {"mu": 1.0, "albedo": 0.1}, **cheap).model
    values = dict.fromkeys(model.names, 0.02) | {"t_int": 200.0, "redistribution": 0.6}
    mean = jaxpt.temperature_profile([0.1, 1], t_eq=1400, t_int=200, gravity=47, albedo=0.1)
    assert worst(jax.jit(Model.predict)(model, values).signal[0, -2:], mean.temperature) < 1e-6
