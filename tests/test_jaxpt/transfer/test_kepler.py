"""Orbits against jaxoplanet's solver, and tides against limits in closed form."""

import jax
import numpy as np
import pytest

import jaxpt
from jaxpt.transfer.kepler import Orbit
from support import optional, worst


@pytest.mark.integration
@pytest.mark.parametrize("eccentricity", [0.0, 0.5, 0.97])
def test_the_position_is_jaxoplanets(eccentricity):
    phase = np.linspace(-1.2, 1.2, 2001)
    # At ω = 90° the transit is at periastron, so the phase is the mean anomaly.
    sine, cosine = optional("jaxoplanet.core").kepler(2 * np.pi * phase, eccentricity + 0 * phase)
    found = jaxpt.orbit_position(phase, eccentricity=eccentricity, omega_deg=90)
    np.testing.assert_allclose(np.exp(2j * np.pi * found.angle), cosine + 1j * sine, atol=1e-9)
    assert worst(found.separation, (1 - eccentricity**2) / (1 + eccentricity * cosine)) < 1e-8


def test_hat_p_2b_is_eclipsed_when_spitzer_saw_it():
    """Lewis et al. 2013 give e = 0.5091 and ω = 188.09°, and an eclipse at about phase 0.19."""
    phase = np.linspace(0, 1, 2001)[:-1]
    found = jaxpt.orbit_position(phase, eccentricity=0.5091, omega_deg=188.09)
    assert np.interp(0.5, found.angle[1:], phase[1:]) == pytest.approx(0.19, abs=0.005)
    assert worst(Orbit(0.5091, 188.09).flux(found.angle).mean(), 1) < 1e-6


@pytest.mark.integration
def test_the_slopes_are_right(precision):
    orbit = Orbit(0.4, 30.0)
    slope = jax.grad(lambda x: jax.numpy.log(orbit.flux(orbit.angle(x))))(0.3)
    assert worst(slope, orbit.flux_rate(orbit.angle(0.3))) < 1e-4


def test_tides_at_a_small_eccentricity_and_in_huts_form():
    radius, motion = 7.1492e7, 2 * np.pi / (3 * 86400)
    power = 0.01 * 4 * np.pi * radius**2 * 5.670374e-8 * 1000.0**4
    unit = 63 / 4 * (motion * radius) ** 5 / 6.6743e-11 / power
    x = 0.5**2
    first = 1 + 31 / 2 * x + 255 / 8 * x**2 + 185 / 16 * x**3 + 25 / 64 * x**4
    second, third = 1 + 15 / 2 * x + 45 / 8 * x**2 + 5 / 16 * x**3, 1 + 3 * x + 3 / 8 * x**2
    found = jaxpt.tidal_quality(0.01, t_eq=1000, r_planet=1, period=3, eccentricity=[1e-3, 0.5])
    assert worst(found / unit, [1e-6, 2 / 7 * (first - second**2 / third) / (1 - x) ** 7.5]) < 1e-4


def test_the_shape_is_a_uniform_fluids_in_proportion_to_the_love_number():
    """That has h₂ = 5/2, and axes that differ by 15q/4 and by 5q/4 (Murray & Dermott 1999)."""
    q = (2 * np.pi / 86400) ** 2 * 7.1492e7**3 / 1.2668653e17
    found = jaxpt.tidal_elongation(period=1, mass=1, r_planet=1)
    assert worst(found - 1, (15 / 4 + 5 / 8) * q * 1.4 / 2.5) < 1e-9
