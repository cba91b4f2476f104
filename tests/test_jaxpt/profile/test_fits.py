import numpy as np
import pytest
from astropy import units

import jaxpt
from jaxpt._cpu import elementary
from support import reference, worst


def test_coefficients_are_the_tables_away_from_their_edges():
    cool, hot = (jaxpt.fitted_coefficients([1000.0, 2500.0], tio) for tio in (True, False))
    x = np.log10(2500)
    np.testing.assert_allclose(np.log10(cool.gamma_v[0]), [0.03, -0.48, -1.15], atol=1e-12)
    np.testing.assert_allclose(cool.beta, [0.84, 6.21 - 1.63 * x])
    np.testing.assert_allclose(hot.beta, [0.84, 3 - 0.69 * x])
    np.testing.assert_allclose(np.log10(hot.gamma_p[1]), -12.45 * x * x + 82.25 * x - 134.42)


@pytest.mark.parametrize("tio", [True, False])
def test_coefficients_have_no_steps(tio):
    fitted = jaxpt.fitted_coefficients(np.geomspace(60, 6000, 20000), tio)
    for values in (*fitted.gamma_v.T, fitted.beta, fitted.gamma_p):
        assert np.abs(np.diff(np.log10(values))).max() < 2e-3
    assert fitted.gamma_p.min() == 1
    assert fitted.beta[-1] == fitted.beta[-100]


def test_budget_matches_the_reference():
    cases = [case for case in reference("profiles")["cases"] if "albedo" not in case["inputs"]]
    names = {"t_eq": None, "t_int": None, "gravity": None, "redistribution": 0.25}
    inputs = {k: [case["inputs"].get(k, default) for case in cases] for k, default in names.items()}
    budget = jaxpt.energy_budget(**inputs)
    assert worst(budget.albedo, [case["albedo"] for case in cases]) < 1e-5
    assert worst(budget.t_eff, [case["t_eff"] for case in cases]) < 1e-5
    assert worst(jaxpt.bond_albedo(budget.t_eff0, gravity=inputs["gravity"]), budget.albedo) < 1e-12


def test_equilibrium_temperature_of_the_earth():
    earth = jaxpt.equilibrium_temperature(t_star=5772, r_star=695700 * units.km, a=1)
    assert earth == pytest.approx(278.3, abs=0.05)
    with pytest.raises(ValueError, match="larger than r_star"):
        jaxpt.equilibrium_temperature(t_star=5772, r_star=1, a=0.001)


@pytest.mark.parametrize("fit", [jaxpt.valencia2013, jaxpt.freedman2014])
def test_opacity_fits_follow_the_table(fit, data):
    for metallicity in (0.0, 1.0):
        path = data / "opacity" / "freedman2014" / f"freedman_{metallicity}.txt"
        temperature, pressure, _, kappa = np.loadtxt(path, skiprows=38, usecols=range(4)).T
        error = np.log10(10 * fit(pressure / 1e6, temperature, metallicity) / kappa)
        assert np.median(np.abs(error)) < 0.2


def test_freedman_has_no_pole():
    kappa = jaxpt.freedman2014(np.geomspace(1e-10, 1e-5, 200), 1500.0)
    assert np.abs(np.diff(np.log(kappa))).max() < 0.05


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.linspace(-20, 20, 4001)),
        ("expm1", -np.geomspace(1e-30, 1e30, 4001)),
        ("log", np.geomspace(1e-30, 1e30, 4000)),
        ("arctan", np.sinh(np.linspace(-9, 9, 4000))),
    ],
)
def test_elementary_functions(name, x, precision):
    x = x.astype(precision)
    error = worst(getattr(elementary, name)(x), getattr(np, name)(x.astype(float)))
    assert error < 30 * np.finfo(precision).eps
