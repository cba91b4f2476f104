import jax
import numpy as np
import pytest

import jaxpt
from support import against_depth, reference, worst

TAU = np.array([0, 0.1, 2 / 3, 1, 30])


def hopf(temperature):
    return 4 / 3 * (np.asarray(temperature) / 1000) ** 4 - TAU


def test_exact_matches_the_reference(precision):
    table = reference("exact_angle")
    for case in table["cases"]:
        temperature = against_depth(jaxpt.exact_temperature, table["tau"], case["inputs"])
        assert worst(temperature, case["temperature"]) < 1e-4, case["inputs"]


@pytest.mark.integration
def test_exact_is_hopfs_when_grey_and_has_gradients_there():
    def exact(x):
        bands = jaxpt.Coefficients(x[None, 0], x[1], x[2])
        return jaxpt.exact_temperature(TAU, t_int=1000, t_mu=x[3], coefficients=bands)

    function, slope = jax.jit(jax.vmap(exact)), jax.jit(jax.jacrev(exact))
    grey, point = np.array([1.0, 0.5, 1, 0]), np.array([0.3, 0.8, 20, 1200])
    q = hopf(function(np.tile(grey, (4, 1)))[0])
    assert q[[0, -1]] == pytest.approx([3**-0.5, 0.710446], abs=2e-5)
    assert np.isfinite(slope(grey)).all()
    steps = 1e-5 * np.diag(point)
    finite = (function(point + steps) - function(point - steps)) / 2
    np.testing.assert_allclose(slope(point) @ steps, finite.T, rtol=1e-4, atol=1e-9)


def test_profiles_take_the_exact_closure():
    pressure, bands = np.geomspace(1e-6, 10, 15), jaxpt.Coefficients([0.2], 0.86, 50.0)
    options = {"coefficients": bands, "opacity": 1e-3, "closure": "exact"}
    profile = jaxpt.temperature_profile(pressure, t_eq=1200, t_int=300, gravity=25, **options)
    truth = jaxpt.exact_temperature(4 * pressure, t_int=300, t_mu=profile.t_mu, coefficients=bands)
    assert worst(profile.temperature, truth) < 2e-4


def test_chandrasekhars_published_solutions():
    """Radiative Transfer (1960), section 25."""
    published = {
        1: 3**-0.5 + 0 * TAU,
        2: 0.694025 - 0.116675 * np.exp(-1.97203 * TAU),
        3: 0.703899 - 0.101245 * np.exp(-3.20295 * TAU) - 0.025304 * np.exp(-1.22521 * TAU),
    }
    for order, q in published.items():
        temperature = jaxpt.chandrasekhar_temperature(TAU, t_eff=1000, order=order)
        assert hopf(temperature) == pytest.approx(q, abs=2e-5)


def test_eddington():
    assert hopf(jaxpt.eddington_temperature(TAU, t_eff=1000)) == pytest.approx([2 / 3] * 5)


@pytest.mark.parametrize("f_h", [0.5, 3**-0.5])
def test_guillot_is_the_published_formula(f_h):
    v, top = 0.4 / 0.6, 1 / (3 * f_h)
    heat = 300**4 * (TAU + top) + 1200.0**4 * (top + 1 / v + (v / 3 - 1 / v) * np.exp(-v * TAU))
    ours = jaxpt.guillot_temperature(TAU, t_int=300, t_mu=1200, mu=0.6, gamma_v=0.4, f_h=f_h)
    assert worst(ours, (0.75 * heat) ** 0.25) < 1e-12


@pytest.mark.integration
@pytest.mark.parametrize("model", ["E", "F"])
def test_models_e_and_f(model):
    pressure = np.geomspace(1e-6, 10, 15)
    planet = {"t_eq": 1500, "t_int": 100, "gravity": 25, "albedo": 0, "opacity": 1e-3}
    profile = jaxpt.temperature_profile(pressure, **planet, model=model)
    heat = {"t_int": 100, "t_mu": 1500}
    if model == "E":
        bands = jaxpt.fitted_coefficients(profile.t_eff)._replace(gamma_p=1.0)
        truth = jaxpt.radiative_temperature(4 * pressure, **heat, coefficients=bands)
    else:
        gamma_v = 0.6 * np.sqrt(1500 * 3**0.125 / 2000)
        truth = jaxpt.guillot_temperature(4 * pressure, **heat, gamma_v=gamma_v)
    assert worst(profile.temperature, truth) < 2e-4
