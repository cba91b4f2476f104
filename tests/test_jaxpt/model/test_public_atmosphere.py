"""`atmosphere` and `phase_curve` as JAX functions, and the energy that they conserve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpt
from jaxpt import Status
from support import flat_table, worst

BINS = jaxpt.bins([1.4, 3.3, 4.3], 0.05)
PLANET = {"t_eq": 900.0, "t_int": 300.0, "gravity": 12.0}
SIZES = {"r_planet": 1.0, "r_star": 0.7}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (PLANET | {"metalicity": 1}, "'metalicity' is not a parameter.*Did you mean 'metallicity'"),
        (PLANET | {"log10_Kzz": 9}, "Did you mean 'log10_kzz'"),
        (PLANET | {"t_iso": 900}, "'t_iso' is not a parameter"),
        ({"profile": "isothermal", "t_iso": 900, **PLANET}, "'t_eq' is not a parameter"),
        ({"profile": "isothermal", "gravity": 10}, "t_iso is missing"),
        ({"t_eq": 900, "t_int": 100}, "gravity is missing: give it, or else mass and r_planet"),
        (PLANET | {"mass": 1, "r_planet": 1}, "remove mass or gravity"),
        (PLANET | {"albedo": [0.1, 2]}, r"albedo\[1\] = 2 is impossible"),
        (PLANET | {"log10_H2O": 1}, "log10_H2O = 1 is impossible"),
        (PLANET | {"t_eq": 0, "t_int": 0}, "t_int = 0 K is impossible"),
        (PLANET | {"t_eq": [1, 2], "t_int": [1, 2, 3]}, "do not broadcast"),
        (PLANET | {"opacity": "solar", "log10_H2O": -3}, "no effect on a premixed opacity"),
        (PLANET | {"opacity": jaxpt.molecular_opacity({"H2O": 1e-3})}, "opacity must be 0"),
        (PLANET | {"log10_gamma_v": 0, "log10_gamma_v2": 0}, "give either log10_gamma_v"),
        (PLANET | {"f_sed": 2}, "f_sed needs log10_cloud_base"),
        (PLANET | {"pressure": [1, 0.1]}, "increasing levels"),
        (PLANET | {"chemistry": "quenched"}, "log10_kzz go together"),
        (
            {"profile": "isothermal", "t_iso": 900, "gravity": 10, "conserve_energy": True},
            "needs an energy budget",
        ),
    ],
)
def test_an_input_error_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        jaxpt.atmosphere(**arguments)


def isothermal(t_iso):
    grey = jaxpt.table_opacity(flat_table([0.01], [1.0]))
    return jaxpt.atmosphere(profile="isothermal", t_iso=t_iso, gravity=10.0, opacity=grey)


@pytest.mark.integration
def test_an_isothermal_atmosphere_is_a_blackbody_and_broadcasts():
    temperatures = np.array([[600.0, 900.0, 1500.0]])
    air = isothermal(temperatures)
    assert air.temperature.shape == (1, 3, air.pressure.size)
    np.testing.assert_array_equal(air.energy_scale, np.ones((1, 3)))
    found = air.emission(BINS)
    assert found.wavelength.shape == (3,)
    assert worst(found.brightness_temperature, temperatures[..., None]) < 1e-8
    transit = air.transit(BINS, r_planet=np.array([[0.9], [1.0]]), r_star=0.7)
    assert transit.depth.shape == (2, 3, 3)
    np.testing.assert_allclose(transit.contribution.sum(-1), 1, atol=1e-6)
    assert (np.diff(transit.depth, axis=0) > 0).all() and (np.diff(transit.depth, axis=1) > 0).all()


def test_it_passes_through_jit_and_vmap_and_an_impossible_planet_spoils_no_other():
    air = jax.jit(jax.vmap(isothermal))(jnp.array([900.0, -5.0]))
    found = air.emission(BINS)
    assert worst(found.brightness_temperature[0], 900) < 1e-8
    assert np.isnan(found.flux[1]).all() and np.isnan(air.temperature[1]).all()
    assert found.status.tolist() == [0, Status.INVALID_INPUT]


def test_a_function_of_the_users_is_a_profile():
    def power_law(pressure, t_1bar, beta, gravity):
        return t_1bar * pressure**beta * gravity / 10

    grey = jaxpt.table_opacity(flat_table([0.01], [1.0]))
    air = jaxpt.atmosphere(profile=power_law, t_1bar=1000, beta=-0.02, gravity=10, opacity=grey)
    assert worst(air.temperature, 1000 * air.pressure**-0.02) < 1e-12


@pytest.mark.integration
def test_the_gradients_are_right_in_float32():
    def spectra(x):
        air = jaxpt.atmosphere(
            **PLANET | {"t_int": 300 * x[0]}, metallicity=x[1], log10_kzz=9 * x[2]
        )
        emitted = air.emission(BINS).brightness_temperature[1] / 1000
        return emitted + 100 * air.transit(BINS, **SIZES).depth[1] + air.reflection(BINS)[2][0]

    with jax.enable_x64(False):
        x, both = jnp.ones(3), jax.jit(jax.value_and_grad(spectra))
        slopes = both(x)[1]
        differences = [(both(x + h)[0] - both(x - h)[0]) / 0.02 for h in 0.01 * jnp.eye(3)]
    assert slopes.dtype == np.float32
    np.testing.assert_allclose(slopes, differences, rtol=0.02, atol=2e-4)


@pytest.mark.integration
def test_a_phase_curve_has_its_gradient():
    system = {"t_star": 4520, "r_star": 0.667, "a": 0.01526, "r_planet": 1.036, "mass": 2.034}

    def night(efficiency):
        curve = jaxpt.phase_curve(
            BINS, [0.1, 0.5], **system, t_int=100, efficiency=efficiency, opacity="solar", zones=4
        )
        return 1e3 * curve.depth[0, 2]

    with jax.enable_x64(False):
        both = jax.jit(jax.value_and_grad(night))
        assert worst(both(0.3)[1], (both(0.31)[0] - both(0.29)[0]) / 0.02) < 0.02


def emitted_share(air):
    return (jaxpt.emitted_temperature(air.emission()) / air.profile.t_eff) ** 4


@pytest.mark.integration
def test_a_spectrum_that_cannot_carry_its_heat_is_flagged():
    air = jaxpt.atmosphere(
        t_eq=0, t_int=400, gravity=300, log10_cloud_pressure=[-4.0, 1.0], cloud_heating=False
    )
    unbalanced = np.asarray(air.emission().status) & Status.ENERGY_NOT_CONSERVED > 0
    np.testing.assert_array_equal(unbalanced, np.abs(emitted_share(air) - 1) > 0.02)
    assert unbalanced.tolist() == [True, False]


@pytest.mark.integration
def test_free_gases_reflect_the_blue_starlight_too():
    gases = {"log10_H2O": -3.3, "log10_CO": -3.3, "log10_Na": -5.5, "log10_K": -6.7}
    planet = {"t_eq": 1450, "t_int": 100, "gravity": 9.4, "t_star": 6065}
    air = jaxpt.atmosphere(**planet, **gases, chemistry="free", albedo="cloud")
    opacity = jaxpt.molecular_opacity({name[6:]: 10**x for name, x in gases.items()}, terms=4)
    seen = jaxpt.reflection_spectrum(air.pressure, air.temperature, gravity=9.4, opacity=opacity)
    assert abs(air.profile.albedo - jaxpt.reflected_share(seen, t_star=6065)) < 0.002
    assert air.profile.albedo > 0.04 and not air.status & Status.ALBEDO_NOT_CONVERGED
