"""The default levels, zones and bands give what far finer ones give."""

import jax
import numpy as np
import pytest

import jaxpt
from jaxpt import Status
from support import worst
from tools.studies import levels

pytestmark = pytest.mark.integration
CLOUDY = {"t_eq": 1376.31, "t_int": 406.53, "gravity": 4.63, "metallicity": 0.47, "t_star": 4783.1}
CLOUDY |= {"log10_kzz": 9.32, "material": "MgSiO3", "log10_cloud_kappa": 0.22, "f_sed": 5.63}
CLOUDY |= {"log10_particle_radius": -0.87}


def test_methane_under_a_thick_cloud_is_converged_and_does_not_ripple():
    methane, brightness, _ = levels.observed(
        CLOUDY | {"log10_cloud_base": np.linspace(-1.41, -1.01, 21)}
    )
    assert methane[0] == pytest.approx(-8.94, abs=0.03)  # `levels.observed` on 640 levels
    assert np.abs(np.diff(methane, 2)).max() < 0.02
    assert np.abs(np.diff(np.log(brightness), 2, 0)).max() < 5e-4


def test_random_planets_under_decks_are_converged():
    planets = levels.planets("deck", 21, seed=2)
    found = levels.errors(planets, levels.observed(planets, 320))
    assert len(found) == 21
    assert found.methane_dex.max() < 0.1 and found.brightness_percent.max() < 0.5


def test_an_eccentric_planet_is_at_each_moment_as_on_a_circular_orbit():
    bins, phase = jaxpt.bins([3.6, 8.0], [0.03, 0.1]), np.linspace(0, 1, 12, endpoint=False)
    planet = {"efficiency": 0.4, "t_int": 150, "gravity": 65, "t_star": 6080, "r_star": 1.5}
    planet |= {"r_planet": 1.1, "albedo": 0.1, "zones": 8}
    orbit = {"eccentricity": 0.67, "omega_deg": 122}
    place = jaxpt.orbit_position(phase, **orbit)
    circular = jaxpt.phase_curve(bins, place.angle, **planet, a=0.163 * place.separation).depth
    found = jaxpt.phase_curve(bins, phase, **planet, a=0.163, **orbit).depth
    np.testing.assert_allclose(found, np.einsum("ppb->pb", circular), rtol=0.005, atol=0.3e-6)


def test_a_planet_that_the_tides_would_tear_apart_is_flagged():
    planet = {"t_star": 6000, "r_star": 1, "a": 0.02, "r_planet": 1.8, "mass": 1, "t_int": 100}
    cheap = {"opacity": "solar", "model": "D", "conserve_energy": False, "zones": 4}
    curve = jaxpt.phase_curve(
        jaxpt.bins(4.0, 0.1), 0.3, efficiency=0.3, **planet, **cheap, period=[0.45, 2]
    )
    assert (curve.status & Status.TOO_ELONGATED > 0).tolist() == [True, False]


def test_planets_and_dwarfs_conserve_energy_on_the_same_bands():
    rng = np.random.default_rng(3)
    t_eq = np.repeat([0, 300, 1500], 7)
    air = jaxpt.atmosphere(t_eq=t_eq, t_int=rng.uniform(300, 1500, 21), gravity=300, log10_kzz=7)
    assert worst(jaxpt.emitted_temperature(air.emission()) ** 4, air.profile.t_eff**4) < 0.012


def test_quenching_converges_for_every_c_to_o():
    rng, pressure = np.random.default_rng(0), np.geomspace(1e-6, 1e4, 50)
    planet = {"gravity": 10, "metallicity": rng.uniform(-1, 2, 400), "log10_kzz": 9}
    planet["c_to_o"] = rng.uniform(0.75, 1, 400)
    profile = jaxpt.temperature_profile(
        pressure, t_eq=rng.uniform(500, 2200, 400), t_int=150, gravity=10
    )
    gases = jaxpt.quenched_abundances(pressure, np.minimum(profile.temperature, 5900), **planet)
    assert not np.any(gases.status & Status.OUTSIDE_CHEMISTRY)


def test_a_track_has_the_radius_of_the_structure_or_a_flag():
    uniform = np.random.default_rng(0).uniform
    dwarfs = {"mass": uniform(10, 60, 16), "metallicity": uniform(0, 2, 16)}
    track = jaxpt.cooling_track([0.03, 0.1, 0.3, 1], **dwarfs)
    direct = jaxpt.structure(t_int=track.t_int, **{k: x[:, None] for k, x in dwarfs.items()})
    sound = np.asarray(track.status & Status.OUTSIDE_INTERIOR == 0)
    assert sound[track.t_int < 1500].all() and sound.mean() > 0.25
    assert worst(track.radius[sound], direct.radius[sound]) < 0.015


def test_a_profile_follows_the_atmospheres_tio_and_offsets_are_given_once():
    planet = {"t_eq": 2200, "t_int": 200, "gravity": 10, "conserve_energy": False, "tio": False}
    air = jaxpt.atmosphere(**planet, opacity="solar", profile=jaxpt.ParmentierProfile("D"))
    assert air.temperature[0] == pytest.approx(1606, abs=1)
    with pytest.raises(ValueError, match="offsets takes the place of log10_gamma_p"):
        jaxpt.atmosphere(**planet, offsets=jaxpt.Offsets(log10_kappa=0.1), log10_gamma_p=0.3)


def test_a_spectrum_with_no_opacity_given_has_the_bands_of_water():
    pressure, bins = np.geomspace(1e-5, 100, 30), jaxpt.bins([1.4, 1.62], 0.02)
    temperature = jax.jit(lambda: 900 * (1 + 3 * pressure) ** 0.15)()
    band, window = jaxpt.emission_spectrum(
        pressure, temperature, gravity=10, passbands=bins
    ).brightness_temperature
    assert window > 1.02 * band  # eleven bands give both the same opacity


def test_a_faint_night_beside_a_bright_crescent_has_a_positive_flux():
    planet = {"t_int": 336, "gravity": 37, "t_star": 5500, "r_star": 1, "a": 0.07, "r_planet": 1.1}
    winds = {"efficiency": 0.065, "offset_deg": 7, "day_exponent": 0.43, "terminator_share": 0.48}
    orbit = {"eccentricity": 0.1, "omega_deg": 90, "albedo": 0.1}
    curve = jaxpt.phase_curve(jaxpt.bins(1.4, 0.0175), [0, 0.958], **planet, **winds, **orbit)
    assert (curve.depth > 0).all() and (curve.depth < 3e-7).all()
