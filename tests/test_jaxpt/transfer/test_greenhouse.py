from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpt
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.transfer import greenhouse
from support import worst

LEVELS = np.geomspace(1e-6, 1, 61).tolist()


@jax.jit
def grey(t_eq, kappa, cloud):
    """A grey gas's temperatures, and those under a grey cloud of this log10 κ."""
    planet = {"t_eq": t_eq, "t_int": 500, "gravity": 100.0, "albedo": 0, "convection": "none"}
    bands = jaxpt.Coefficients([1.0], 0.5, 1.0)
    profile = jaxpt.temperature_profile(LEVELS, **planet, coefficients=bands, opacity=kappa)
    cloud = CloudLayer(log10_cloud_kappa=cloud)
    with mock.patch.object(greenhouse, "_FADING", 0):  # This gas's opacity ignores its temperature.
        heating = greenhouse.warming(jnp.array(LEVELS), profile, 100.0, 3**-0.5, cloud)
    return profile.temperature, jnp.exp(heating.log_factor) * profile.temperature


@pytest.mark.integration
def test_a_grey_cloud_in_a_grey_gas_is_more_of_that_gas(precision):
    # The two close the equations at the top differently. That parts them by 0.99% with no star,
    # and by 1.62% with one.
    for t_eq, tolerance in ((0.0, 0.01), (1000.0, 0.017)):
        clear, cloudy = grey(t_eq, 1e-3, np.log10(4e-3))
        thicker, unchanged = grey(t_eq, 5e-3, -30.0)
        assert worst(clear, thicker) > 0.03
        assert worst(cloudy, thicker) < tolerance
        assert worst(cloudy[:10], cloudy[0]) < 2e-4  # rounding leaves the thin layers alone
        assert worst(unchanged, thicker) < 1e-5


@pytest.mark.integration
def test_its_slope_is_finite_from_no_cloud_to_an_opaque_one(precision):
    slope = jax.jit(jax.grad(lambda x: grey(800.0, 1e-3, x)[1].sum()))
    assert np.isfinite([slope(x) for x in (-30.0, -8.0, -2.0, 4.0)]).all()


@pytest.mark.integration
def test_the_layers_under_a_thick_cloud_match_radiative_equilibrium():
    """These temperatures set the quenched methane, and so T_int."""
    rng, levels = np.random.default_rng(0), np.geomspace(1e-6, 1e4, 101)
    ends = {"t_eq": (500, 1000), "t_int": (300, 700), "gravity": (5, 30), "metallicity": (0, 1.5)}
    ends["log10_cloud_kappa"] = (-2.5, -1)
    given = {name: rng.uniform(*x, 8) for name, x in ends.items()}
    given |= {"pressure": levels, "log10_kzz": 9.0}
    truth = jaxpt.atmosphere(model="numerical", **given)
    ours = jaxpt.atmosphere(albedo=truth.profile.albedo, **given)
    at = np.searchsorted(levels, truth.abundances.quench_pressure)
    errors = np.log(ours.temperature / truth.temperature)[np.arange(8), at]
    assert abs(errors.mean()) < 0.04
    assert errors.std() < 0.07  # This is the width of a fit's `cloud_error`.
