import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import constants, units
from astropy.modeling.models import BlackBody
from PythonicDISORT import pydisort
from scipy.integrate import quad

import jaxpt
from jaxpt import Status
from support import check_shapes, flat_table, worst
from tools.fit_solar_opacity import read_table

LEVELS = np.geomspace(1e-6, 1e3, 73)
SIGMA = constants.sigma_sb.value
BINS = jaxpt.bins([1.0, 2.0, 4.5, 10.0], [0.001, 0.3, 0.5, 4.0])
NARROW = jaxpt.bins([1.0, 4.0, 20.0], 1e-4)


def planck(wavelength, temperature):
    """πB in W/m²/µm, by astropy."""
    body = BlackBody(temperature * units.K, scale=1 * units.Unit("W/(m2 um sr)"))
    return np.pi * body(wavelength * units.um).value


def bin_mean(passband, temperature, power=0):
    low, high = passband.wavelength
    total = quad(lambda x: x**power * planck(x, temperature), low, high)[0]
    return total / quad(lambda x: x**power, low, high)[0]


@pytest.mark.integration
def test_an_isothermal_atmosphere_is_a_blackbody():
    spectrum = jaxpt.emission_spectrum(LEVELS, np.full(73, 1200), gravity=25, passbands=BINS)
    check_shapes(spectrum)
    assert worst(spectrum.flux, [bin_mean(x, 1200) for x in BINS]) < 1e-5
    assert worst(spectrum.brightness_temperature, [1200] * 4) < 1e-9
    assert worst(spectrum.contribution.sum(1), [1] * 4) < 1e-9
    assert spectrum.status == 0

    # Photon weighting, which for the wide bin differs from energy weighting by several per cent.
    star, radii = jaxpt.blackbody_star(BINS, t_star=5000), {"r_planet": 1.2, "r_star": 0.8}
    area = float(1.2 * constants.R_jup / (0.8 * constants.R_sun)) ** 2
    expected = [area * bin_mean(x, 1200, 1) / bin_mean(x, 5000, 1) for x in BINS]
    assert worst(jaxpt.eclipse_depth(spectrum, star=star, **radii), expected) < 1e-5
    bright = jaxpt.eclipse_depth(spectrum, star=star, **radii, geometric_albedo=0.3, a=0.02)
    reflected = 0.3 * float(1.2 * constants.R_jup / (0.02 * constants.au)) ** 2
    assert worst(bright, np.array(expected) + reflected) < 1e-5


def test_a_tabulated_star_is_averaged_and_never_extrapolated():
    wavelength = np.geomspace(0.5, 15, 5000)
    star = {"wavelength": wavelength, "flux": planck(wavelength, 5000)}
    assert worst(jaxpt.tabulated_star(BINS, **star), [bin_mean(x, 5000, 1) for x in BINS]) < 1e-5
    with pytest.raises(ValueError, match="outside the stellar spectrum"):
        jaxpt.tabulated_star(NARROW, **star)


def wavy(pressure):
    return 1300 + 250 * np.sin(np.log(pressure) / 2)


def by_disort(kappa, wavelength):
    """The flux of `wavy` at gravity 10, in 250 isothermal layers and 32 streams."""
    faces = np.geomspace(1e-6, 1e3, 251)
    source = planck(wavelength, wavy(np.sqrt(faces[1:] * faces[:-1]))) / np.pi
    tau = kappa * faces[1:] * 1e4
    source, tau = source[tau < 200], tau[tau < 200]
    phase = np.eye(32)[np.zeros(tau.size, int)]
    options = {"b_pos": source[-1], "only_flux": True, "s_poly_coeffs": source[:, None]}
    return pydisort(tau, 0 * tau, 32, phase, 0, 0, 0, **options)[1](0)


@pytest.mark.integration
def test_converges_to_disort_with_layers_and_angles():
    opacity = jaxpt.table_opacity(flat_table([1e-3, 0.1], [0.7, 0.3]))
    truth = [0.7 * by_disort(1e-3, x.centre) + 0.3 * by_disort(0.1, x.centre) for x in NARROW]

    def error(levels, angles):
        pressure = np.geomspace(1e-6, 1e3, levels)
        options = {"gravity": 10, "opacity": opacity, "passbands": NARROW, "angles": angles}
        return worst(jaxpt.emission_spectrum(pressure, wavy(pressure), **options).flux, truth)

    coarse, default, fine, one_angle = error(37, 4), error(73, 4), error(289, 8), error(289, 1)
    assert fine < 5e-4
    assert fine < default < coarse / 3 < 0.01
    assert one_angle > 10 * fine


@pytest.mark.integration
def test_the_picket_fence_conserves_flux():
    rng = np.random.default_rng(0)
    bands = jaxpt.Coefficients(
        10 ** rng.uniform(-2, 2, (40, 3)), rng.uniform(0.1, 0.95, 40), 10 ** rng.uniform(0, 3, 40)
    )
    planet = {"t_eq": np.geomspace(60, 3000, 40), "t_int": 100, "gravity": 25}
    profile = jaxpt.temperature_profile(LEVELS, **planet, coefficients=bands)
    spectrum = jaxpt.emission_spectrum(
        LEVELS, profile.temperature, gravity=25, opacity=jaxpt.picket_fence(profile)
    )
    power = (spectrum.flux * 2 * spectrum.half_width[None]).sum(1)
    assert worst(power, SIGMA * profile.t_eff**4) < 5e-4
    assert worst(jaxpt.emitted_temperature(spectrum), profile.t_eff) < 2e-4


@pytest.mark.integration
def test_gradients_are_finite_in_the_wien_tail_and_right_elsewhere(precision):
    passbands = jaxpt.bins([0.3, 1.0, 4.0, 20.0], 0.01)

    def brightness(scale):
        temperature = scale * jnp.asarray(wavy(LEVELS)) / 1300
        spectrum = jaxpt.emission_spectrum(LEVELS, temperature, gravity=25, passbands=passbands)
        return spectrum.brightness_temperature.sum() + jnp.log(spectrum.flux).sum()

    function = jax.jit(jax.value_and_grad(brightness))
    assert np.isfinite([function(x) for x in (30.0, 100.0, 300.0, 3000.0)]).all()
    finite = (function(1001.0)[0] - function(999.0)[0]) / 2
    assert function(1000.0)[1] == pytest.approx(float(finite), rel=2e-3)


def test_the_order_of_levels_is_free():
    order = np.random.default_rng(0).permutation(73)
    plain, mixed = (
        jaxpt.emission_spectrum(x, wavy(x), gravity=25, passbands=BINS)
        for x in (LEVELS, LEVELS[order])
    )
    assert worst(mixed.flux, plain.flux) < 1e-12
    np.testing.assert_allclose(mixed.contribution, plain.contribution[:, order], atol=1e-12)


def test_leaving_the_table_is_reported():
    def status(pressure, temperature):
        temperature = np.full(73, temperature)
        return jaxpt.emission_spectrum(pressure, temperature, gravity=25, passbands=BINS).status

    assert status(LEVELS, 5000) == Status.OUTSIDE_TABLE
    assert status(np.geomspace(1e-6, 1e-3, 73), 1000) & Status.TRANSPARENT
    with pytest.raises(ValueError, match="outside the opacity's"):
        jaxpt.emission_spectrum(LEVELS, wavy(LEVELS), gravity=25, passbands=jaxpt.bins(0.2, 0.01))


def test_gases_overlap_at_random():
    """Two gases equal one premixed table with a term for every pair of theirs."""
    water, oxide = np.array([0.01, 30.0]), np.array([0.1, 500.0])
    weights, ratios = np.array([0.7, 0.3]), {"H2O": 1e-3, "CO": 2e-3}
    mass = 1e-3 * 18.015 + 2e-3 * 28.01 + 0.997 * (0.838 * 2.016 + 0.162 * 4.0026)
    mixed = np.add.outer(1e-3 * water, 2e-3 * oxide).ravel() * 2.33 / mass
    tables = {"H2O": flat_table(water, weights), "CO": flat_table(oxide, weights)}
    separate, premixed = (
        jaxpt.emission_spectrum(LEVELS, wavy(LEVELS), gravity=10, opacity=x, passbands=NARROW)
        for x in (
            jaxpt.table_opacity(tables, abundances=ratios),
            jaxpt.table_opacity(flat_table(mixed, np.outer(weights, weights).ravel())),
        )
    )
    assert worst(separate.flux, premixed.flux) < 2e-3


def test_collision_induced_absorption_goes_as_density_squared():
    pair = jaxpt.CollisionTable(
        ("H2", "He"), np.array([100.0, 3000]), np.array([1.0, 1e5]), np.full((2, 2), 1e-55)
    )
    opacity = jaxpt.table_opacity(flat_table([0.0], [1.0]), cia=[pair])
    kappa = opacity.absorption(jnp.array([0.1, 10]), jnp.array([500.0, 1000])).premixed
    number = np.array([0.1e5 / 500, 10e5 / 1000]) / constants.k_B.value
    expected = 1e-55 * 0.838 * 0.162 * number / (2.338 * constants.u.value)
    assert worst(kappa[:, 0, 0], expected) < 1e-3


@pytest.mark.integration
@pytest.mark.parametrize("tio", [True, False])
def test_the_solar_fit_follows_the_full_table(data, tio):
    table, fit = read_table(data / "opacity" / "lupu11", tio), jaxpt.solar_opacity(tio)
    assert fit.surfaces.size + 2 * fit.loadings.size <= 20_000
    t_eq, gravity = (x.ravel() for x in np.meshgrid(np.linspace(500, 2500, 21), [2.5, 25, 250]))
    profile = jaxpt.temperature_profile(LEVELS, t_eq=t_eq, t_int=100, gravity=gravity, tio=tio)
    bands = [jaxpt.Passband(x, np.ones(2)) for x in table.edges]
    ours, full = (
        jaxpt.emission_spectrum(
            LEVELS, profile.temperature, gravity=gravity, opacity=x, passbands=bands
        ).brightness_temperature
        for x in (fit, jaxpt.table_opacity(table))
    )
    assert worst(ours, full) < 0.01


@pytest.mark.parametrize("t_eff", [1000, 1500, 2000, 2500])
def test_the_solar_fit_follows_scchimeras_spectra(data, t_eff):
    pressure, temperature = np.loadtxt(data / f"scchimera/profile_{t_eff}.txt", usecols=(0, 1)).T
    wavelength, flux, _ = np.loadtxt(data / f"scchimera/spectrum_{t_eff}.txt").T
    opacity = jaxpt.solar_opacity(t_eff > 1700)
    bands = [jaxpt.Passband(x, np.ones(2)) for x in opacity.edges if x[0] > 0.84 and x[1] < 20.1]
    ours = jaxpt.emission_spectrum(
        pressure, temperature, gravity=10, opacity=opacity, passbands=bands
    ).brightness_temperature
    grid = np.arange(500.0, 3500)
    for band, value in zip(bands, ours, strict=True):
        nodes = np.linspace(*band.wavelength, 2000)
        mean = 1e-6 * np.interp(nodes, wavelength, flux).mean()
        theirs = np.interp(mean, planck(nodes[10::20], grid[:, None]).mean(1), grid)
        assert abs(value - theirs) < 70
    assert len(bands) >= 7


@pytest.mark.integration
def test_second_derivatives_agree_with_finite_differences():
    def brightness(scale):
        temperature = scale * jnp.asarray(wavy(LEVELS))
        spectrum = jaxpt.emission_spectrum(LEVELS, temperature, gravity=25, passbands=BINS)
        return spectrum.brightness_temperature.sum()

    slopes = jax.jit(lambda x: jax.jvp(jax.grad(brightness), (x,), (1.0,)))
    finite = (slopes(1 + 1e-6)[0] - slopes(1 - 1e-6)[0]) / 2e-6
    assert slopes(1.0)[1] == pytest.approx(float(finite), rel=1e-5)
