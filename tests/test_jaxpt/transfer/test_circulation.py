"""The map and its disc, against sums over a fine grid and limits in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpt.transfer.circulation import Surface, Winds, Zones, lambert_phase
from jaxpt.transfer.planck import planck_flux
from jaxpt.transfer.thermal import rays
from support import worst

ZONES, WAVELENGTH = Zones(6, 3), jnp.array([1.5, 8.0])
PHASES = np.linspace(0, 1, 9)
LONGITUDE = np.deg2rad(np.arange(0.25, 360, 0.5))[:, None]
LATITUDE = np.deg2rad(np.arange(0.25, 90, 0.5))[None]


def surface(*values):
    return Surface(Winds(*map(jnp.asarray, (*values, 0.5))), ZONES, 300.0, 1400.0)


@jax.jit
def curves(values):
    """Of blackbodies that darken towards the limb as √μ."""
    planet = surface(*values)
    t_eff = planet.t_eff(planet.circulation.irradiations(ZONES))
    darkening = (1.25 * rays(2)[0] ** 0.5)[None, :, None]
    intensity = planck_flux(WAVELENGTH[None], t_eff[:, None])[:, None] * darkening
    return planet.disc(intensity, WAVELENGTH, PHASES), planet.emitted(t_eff)


@pytest.mark.parametrize("values", [(0.2, 25.0, 1.0, 0.0), (0.7, -10.0, 0.5, 1.5)])
def test_the_disc_is_the_sum_over_the_globe(values):
    efficiency, offset, m, n = values
    cosine = np.cos(LATITUDE)
    lit = np.maximum(np.cos(LONGITUDE - np.deg2rad(offset)) * cosine, 0) ** m
    spread = cosine**n / np.average(cosine**n, weights=cosine)
    absorbed = (1 - efficiency) * (m + 1) / 2 * lit + efficiency / 4 * spread
    flux = planck_flux(WAVELENGTH[:, None, None], (300**4 + 4 * absorbed * 1400.0**4) ** 0.25)
    mu = np.maximum(np.cos(LONGITUDE - 2 * np.pi * (0.5 - PHASES[:, None, None])) * cosine, 0)
    expected = np.einsum("pxy,bxy->pb", 1.25 * mu**1.5 * cosine, flux)
    found, emitted = curves(values)
    assert worst(found, expected / (mu * cosine).sum((1, 2))[:, None]) < 0.015
    assert worst(emitted**4, 300**4 + 1400.0**4) < 0.003
    assert (found[3, 1] > found[5, 1]) == (offset > 0)  # an eastern hot spot peaks early


def test_a_uniform_planet_is_its_column():
    assert (
        worst(
            curves((1.0, 0.0, 1.0, 0.0))[0], planck_flux(WAVELENGTH, (300**4 + 1400.0**4) ** 0.25)
        )
        < 1e-4
    )


@pytest.mark.integration
@pytest.mark.parametrize("efficiency", [0.0, 1.0])
def test_slopes_are_finite_at_the_ends(efficiency, precision):
    slopes = jax.grad(lambda x: curves(x)[0].sum())(jnp.array([efficiency, 0.0, 0.3, 0.0]))
    assert np.isfinite(slopes).all()


def test_a_matte_sphere():
    np.testing.assert_allclose(
        lambert_phase(jnp.array([0, 0.25, 0.5])), [0, 1 / np.pi, 1], atol=1e-12
    )


@jax.jit
def blackbodies(winds, t_mu=1400.0, **orbit):
    planet = Surface(Winds(**winds), Zones(6, 5), 0.0, t_mu)
    t_eff = planet.t_eff(planet.circulation.irradiations(planet.zones))
    intensity = jnp.repeat(planck_flux(WAVELENGTH[None], t_eff[:, None])[:, None], 2, 1)
    return planet.disc(intensity, WAVELENGTH, PHASES, **orbit), planet.emitted(t_eff)


MAP = {"efficiency": 0.3, "offset_deg": 20.0, "day_exponent": 0.8, "polar_exponent": 1.0}
MAP |= {"deep_share": 0.0}


def test_a_stretched_and_tilted_planet_is_the_sum_over_its_facets():
    """The facets are those of an ellipsoid in space, which the code never makes."""
    stretch, share, tilt = 1.2, 0.6, np.deg2rad(60)
    longitude, latitude = np.meshgrid(LONGITUDE[::2], np.deg2rad(np.arange(-89.5, 90)))
    ring = np.cos(latitude)
    points = np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    facets = points * np.array([1, stretch, stretch])[:, None, None] * ring / ring.sum()
    area = np.linalg.norm(facets, axis=0)
    x, y, z = facets / area
    overhead, polar = x * np.cos(np.deg2rad(20)) + y * np.sin(np.deg2rad(20)), np.sqrt(1 - z**2)
    band = np.exp(-np.abs(overhead) / 0.2)
    # The winds' two parts have a mean of 1 over the directions of the vertical.
    on_sphere = np.average(ring * np.exp(-np.abs(points[0]) / 0.2), weights=ring)
    winds = polar * ((1 - share) / (np.pi / 4) + share * band / on_sphere)
    absorbed = 0.7 * 0.9 * overhead.clip(0) ** 0.8 + 0.3 / 4 * winds
    absorbed /= 4 * (absorbed * area).sum()  # it intercepts what its shadow does
    flux = planck_flux(WAVELENGTH[:, None, None], 1400 * (4 * absorbed) ** 0.25)
    turn = 2 * np.pi * (0.5 - PHASES)
    views = [np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt) + 0 * turn]
    seen = 4 * np.einsum("ip,ixy->pxy", views, facets).clip(0)
    given = MAP | {"terminator_share": share, "elongation": stretch}
    found, emitted = blackbodies(given, inclination_deg=60.0)
    assert worst(found, np.einsum("pxy,bxy->pb", seen, flux)) < 0.015
    assert worst(emitted, 1400) < 1e-3


def test_the_terminators_share_leaves_the_night_its_heat():
    winds = Winds(**MAP, terminator_share=0.8)
    absorbed = winds.absorbed(LONGITUDE, np.cos(LATITUDE)) * np.cos(LATITUDE)
    night = absorbed[np.cos(LONGITUDE[:, 0]) < 0].sum() / absorbed.sum()
    assert worst(2 * night, MAP["efficiency"]) < 0.005
