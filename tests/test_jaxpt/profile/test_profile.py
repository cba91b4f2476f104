import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units
from scipy.integrate import cumulative_trapezoid

import jaxpt
from jaxpt import Status
from support import NAMES, TYPICAL, check_shapes, profile_of, reference, strict, worst

LEVELS = np.geomspace(1e-6, 1e3, 37)
PLANET = {"t_eq": 1400.0, "t_int": 100.0, "gravity": 25.0}


def as_vector(case):
    inputs, x = {"albedo": case["albedo"], **case["inputs"]}, TYPICAL.copy()
    x[:7] = [inputs.get(name, default) for name, default in zip(NAMES, x, strict=False)]
    if "offsets" in inputs:
        x[7:] = np.hstack([inputs["offsets"][name] for name in jaxpt.Offsets._fields])
    return x


@pytest.mark.parametrize("convection", ["local", "paper", "none"])
def test_matches_the_reference(convection, precision):
    table, compared = reference("profiles"), 0
    for case in table["cases"]:
        if case["inputs"]["convection"] == convection:
            choices = {"tio": case["inputs"]["tio"], "convection": convection}
            profile = profile_of(as_vector(case), table["pressure_bar"], **choices)
            assert profile.temperature.dtype == precision
            assert worst(profile.temperature, case["temperature"]) < 2e-3, case["inputs"]
            compared += 1
    assert compared == 50


def test_solar_system():
    planets = [(122, 99, 24.8, 0.343), (90, 77, 10.4, 0.342), (63.6, 29.4, 8.9, 0.3)]
    planets.append((50.8, 52.6, 11.15, 0.29))
    for planet, expected in zip(planets, [152.7, 129.3, 84.8, 77.0], strict=True):
        profile = profile_of(np.append(planet, TYPICAL[4:]), LEVELS, convection="paper")
        assert profile.temperature[24] == pytest.approx(expected, abs=0.1)


@pytest.mark.integration
def test_a_level_does_not_depend_on_the_others():
    whole = jaxpt.temperature_profile(LEVELS, **PLANET).temperature
    chosen = np.random.default_rng(0).integers(0, 37, 37)
    np.testing.assert_array_equal(
        jaxpt.temperature_profile(LEVELS[chosen], **PLANET).temperature, whole[chosen]
    )
    assert worst(jaxpt.temperature_profile([1.0], **PLANET).temperature, whole[24:25]) < 1e-13


@pytest.mark.integration
@pytest.mark.parametrize("convection", ["local", "paper"])
def test_optical_depth_and_zones_follow_the_temperatures(convection):
    pressure = np.geomspace(1e-10, 1e4, 4000)
    profile = jaxpt.temperature_profile(
        pressure, t_eq=600, t_int=300, gravity=10, convection=convection
    )
    kappa = jaxpt.valencia2013(pressure, profile.temperature)
    tau = profile.optical_depth[0] + cumulative_trapezoid(kappa * 1e4, pressure, initial=0)
    assert worst(profile.optical_depth[1200:], tau[1200:]) < 5e-3
    excess = np.gradient(np.log(profile.temperature), np.log(pressure))
    excess -= 0.32 - profile.temperature / 30000
    assert np.median(np.abs(excess[profile.convective])) < 1e-4
    assert convection == "paper" or excess.max() < 3e-3
    assert pressure[np.argmax(profile.convective)] == pytest.approx(float(profile.p_rcb), rel=0.01)


def test_constant_opacity_gives_the_closed_form():
    bands = jaxpt.Coefficients([0.1, 5.0], 0.7, 8.0, [0.4, 0.6])
    profile = jaxpt.temperature_profile(LEVELS, **PLANET, coefficients=bands, opacity=2e-3)
    tau = 2e-3 * LEVELS * 1e5 / 25
    truth = jaxpt.radiative_temperature(tau, t_int=100, t_mu=profile.t_mu, coefficients=bands)
    assert worst(profile.optical_depth, tau) < 1e-10
    assert worst(profile.temperature, truth) < 1e-4
    assert profile.p_rcb == np.inf


@pytest.mark.integration
def test_a_users_opacity_may_change_between_calls():
    scale = [1.0]

    def opacity(pressure, temperature, metallicity):
        return scale[0] * jaxpt.valencia2013(pressure, temperature, metallicity)

    for scale[0] in (1.0, 10.0):
        x = np.append(TYPICAL[:-1], np.log10(scale[0]))
        given = jaxpt.temperature_profile(LEVELS, **PLANET, albedo=0.1, opacity=opacity)
        assert worst(given.temperature, profile_of(x, LEVELS).temperature) < 1e-9


@pytest.mark.integration
def test_every_way_to_batch_agrees():
    t_eq = np.linspace(100, 2500, 1030)

    def at(t_eq):
        return jaxpt.temperature_profile(LEVELS, **PLANET | {"t_eq": t_eq})

    with strict():
        spread, mapped, small = at(t_eq.reshape(2, -1)), jax.vmap(at)(t_eq), at(t_eq[:3])
    check_shapes(spread)
    assert spread.temperature.shape == (2, 515, 37)
    assert worst(spread.temperature.reshape(-1, 37), mapped.temperature) < 1e-11
    assert worst(small.temperature, mapped.temperature[:3]) < 1e-11
    assert worst(at(t_eq[-1]).temperature, mapped.temperature[-1]) < 1e-11
    np.testing.assert_array_equal(spread.status.ravel(), mapped.status)


def test_new_values_compile_nothing(caplog):
    jaxpt.temperature_profile(LEVELS, **PLANET)
    with jax.log_compiles():
        for t_eq in (216, 900.0, np.float32(500), np.array(700)):
            jaxpt.temperature_profile(LEVELS * 0.5, t_eq=t_eq, t_int=216, gravity=10)
    assert not caplog.records


def test_quantities_are_converted():
    given = jaxpt.temperature_profile(
        LEVELS * 1e5 * units.Pa, t_eq=1400 * units.K, t_int=100, gravity=2500 * units.Unit("cm/s2")
    )
    assert worst(given.temperature, jaxpt.temperature_profile(LEVELS, **PLANET).temperature) < 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t_eq": -5}, "t_eq = -5 K"),
        ({"gravity": [10, 0]}, r"gravity\[1\] = 0 m/s2"),
        ({"albedo": 1.2}, "albedo = 1.2"),
        ({"mu": np.nan}, "mu = nan"),
        ({"t_eq": 0, "t_int": 0}, "no starlight"),
        ({"gravity": 3 * units.K}, "cannot be converted"),
        ({"convection": "yes"}, "must be one of"),
        ({"tio": "false"}, "True or False"),
        ({"t_eq": [1, 2], "t_int": [1, 2, 3]}, "do not broadcast"),
        ({"pressure": [1e5]}, r"pressure\[0\] = 100000 bar"),
        ({"opacity": lambda p, t, m: np.log(t)}, "jax.numpy"),
        ({"opacity": "freedman2014"}, "Pass the function itself"),
    ],
)
def test_impossible_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        jaxpt.temperature_profile(**{"pressure": LEVELS, **PLANET, **change})


@pytest.mark.integration
def test_traced_impossible_input_spoils_one_planet_only():
    def total(t_int):
        profile = jaxpt.temperature_profile(LEVELS, t_eq=900, t_int=t_int, gravity=jnp.array(9.0))
        return profile.temperature[::2].sum(), profile

    gradient, profile = jax.grad(total, has_aux=True)(jnp.array([100.0, -1.0, 100.0]))
    assert np.isnan(profile.temperature[1]).all()
    assert list(profile.status) == [0, Status.INVALID_INPUT, 0]
    assert gradient[0] == gradient[2] > 0


def test_uncalibrated_regimes_are_flagged():
    for change, bit in [
        ({"t_eq": 3500}, Status.T_EFF_UNCALIBRATED),
        ({"gravity": 2500}, Status.GRAVITY_UNCALIBRATED),
        ({"t_eq": 100, "t_int": 900}, Status.INTERIOR_DOMINATED),
        ({"t_eq": 0, "t_int": 60}, Status.SHALLOW_CONVECTION),
    ]:
        status = jaxpt.temperature_profile(LEVELS, **PLANET | change).status
        assert status & bit
        assert jaxpt.describe_status(int(bit))[0] in jaxpt.describe_status(status)
    assert jaxpt.describe_status(jaxpt.temperature_profile(LEVELS, **PLANET).status) == []


def test_a_runaway_is_flagged_and_spares_the_levels_above():
    profile = profile_of(np.append([1400, 800], TYPICAL[2:]), LEVELS, convection="none")
    assert profile.status & Status.RUNAWAY
    finite = np.isfinite(profile.temperature)
    assert [value for value, _ in itertools.groupby(finite)] == [True, False]


@pytest.mark.integration
def test_extreme_offsets_give_positive_temperatures_or_a_flag():
    rng, count = np.random.default_rng(0), 40_000
    x = np.tile(TYPICAL, (count, 1))
    x[:, :3] = rng.uniform([0, 1, 1], [4000, 500, 300], (count, 3))
    x[:, 7:] = rng.uniform(-1, 1, (count, 6))
    profile = profile_of(x, np.geomspace(1e-5, 1e3, 100))
    coolest = np.min(profile.temperature, axis=1) / profile.t_eff
    collapsed = profile.status & Status.COLLAPSED > 0
    assert coolest.min() > 0.1
    assert np.min(profile.optical_depth) > 0
    assert 0 < collapsed.sum() < count / 200
    assert coolest[collapsed].max() < 0.45
    assert coolest[~collapsed].min() > 0.17


def test_constant_arrays_inside_a_compiled_map():
    """XLA aborts the process if it can fold such an argument into a kernel."""

    def top(t_eq):
        offsets = jaxpt.Offsets(jax.numpy.zeros(3))
        profile = jaxpt.temperature_profile(1.0, t_eq=t_eq, t_int=100, gravity=25, offsets=offsets)
        return profile.temperature

    assert np.isfinite(jax.jit(jax.vmap(top))(np.array([500.0, 1000]))).all()
