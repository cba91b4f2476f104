"""Profiles too sharp for the solver's grid."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxpt
from jaxpt import Status
from support import TYPICAL, profile_of, worst

LEVELS = np.geomspace(1e-6, 0.1, 200)
ENRICHED = Status.METALLICITY_UNCALIBRATED
INVERTED = {
    "t_eq": 2000.0,
    "t_int": 100.0,
    "gravity": 5.0,
    "metallicity": 1.5,
    "offsets": jaxpt.Offsets(log10_gamma_v=0.6),
}


def adaptive(profile):
    """The same radiative atmosphere, by SciPy's integrator."""

    @jax.jit
    def temperature(tau):
        given = {"t_int": 100.0, "t_mu": profile.t_mu, "coefficients": profile.coefficients}
        return jaxpt.radiative_temperature(tau, **given)

    @jax.jit
    def slope(log_p, log_tau):
        pressure, tau = jax.numpy.exp(log_p), jax.numpy.exp(log_tau)
        return 1e5 * pressure * jaxpt.valencia2013(pressure, temperature(tau), 1.5) / (5 * tau)

    span, levels = np.log([1e-12, 0.2]), np.log(LEVELS)
    solution = solve_ivp(slope, span, [-30.0], t_eval=levels, rtol=1e-9, atol=1e-9)
    return temperature(np.exp(solution.y[0]))


@pytest.mark.integration
def test_a_sharp_inversion_is_flagged_and_refinement_cures_it():
    coarse, fine = (jaxpt.temperature_profile(LEVELS, **INVERTED, refinement=n) for n in (1, 4))
    expected = adaptive(fine)
    assert coarse.status == Status.UNRESOLVED | ENRICHED
    assert worst(coarse.temperature, expected) > 2e-3
    assert fine.status == ENRICHED
    assert worst(fine.temperature, expected) < 2e-4

    above = jaxpt.temperature_profile(np.full(200, LEVELS[0]), **INVERTED)
    assert above.status == ENRICHED
    assert worst(above.temperature, expected[:1].repeat(200)) < 2e-4


@pytest.mark.integration
@pytest.mark.parametrize("convection", ["local", "paper"])
def test_only_extreme_planets_are_flagged_and_none_overshoots(convection):
    # The paper's rule solves a flagged batch again, on eight times the steps.
    rng, count = np.random.default_rng(0), 40_000 if convection == "local" else 4000
    x = np.tile(TYPICAL, (count, 1))
    x[:, :3] = rng.uniform([60, 30, 2.5], [3000, 1000, 50], (count, 3))
    pressure = np.geomspace(1e-5, 1e3, 100)
    flagged = profile_of(x, pressure, convection=convection).status & Status.UNRESOLVED > 0
    assert flagged.mean() <= (1e-3 if convection == "paper" else 0)  # those on that rule's jump

    x[:, 6:] = rng.uniform([0] + [-1] * 6, [2] + [1] * 6, (count, 7))
    extreme = profile_of(x, pressure, convection=convection)
    assert np.any(extreme.status & Status.UNRESOLVED)
    assert np.nanmin(extreme.temperature) > 0


@pytest.mark.integration
def test_half_the_steps_are_good_to_half_a_per_cent():
    t_eq, t_int, gravity = (
        np.random.default_rng(0).uniform([60, 30, 2.5], [3000, 1000, 250], (500, 3)).T
    )
    planets, pressure = (
        {"t_eq": t_eq, "t_int": t_int, "gravity": gravity},
        np.geomspace(1e-6, 1e3, 50),
    )
    half, fine = (jaxpt.temperature_profile(pressure, **planets, refinement=n) for n in (0.5, 4))
    assert 5e-4 < worst(half.temperature, fine.temperature) < 0.005


@pytest.mark.integration
@pytest.mark.parametrize("choice", [{"convection": "paper"}, {"opacity": jaxpt.freedman2014}])
def test_each_result_is_right_or_flagged_and_few_are_flagged(choice):
    rng, count = np.random.default_rng(0), 1000
    t_int, gravity = np.exp(rng.uniform(*np.log([[30, 2.5], [1000, 250]]), (count, 2))).T
    planets = {"t_eq": rng.uniform(60, 3000, count), "t_int": t_int, "gravity": gravity}
    planets |= {"metallicity": rng.uniform(-0.5, 2, count), **choice}
    pressure = np.geomspace(1e-6, 1e3, 50)
    usual, fine = (jaxpt.temperature_profile(pressure, **planets, refinement=n) for n in (1, 12))
    flagged = np.asarray(usual.status & Status.UNRESOLVED > 0)
    assert flagged.mean() < 0.01
    assert worst(usual.temperature[~flagged], fine.temperature[~flagged]) < 0.01
