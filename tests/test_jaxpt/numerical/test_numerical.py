import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpt
from jaxpt import Status
from jaxpt.numerical.fluxes import flux_slopes, radiative_fluxes
from jaxpt.numerical.media import Channels
from jaxpt.profile.planet import ProfileInputs
from retrieval.calibration.grids import COMPARED, read_grid
from support import check_shapes, flat_table, worst
from tools.fit_model_g import egp

LEVELS = np.geomspace(1e-7, 1e3, 101)
PLANET = {"t_eq": 1000.0, "t_int": 300.0, "gravity": 25.0}


@pytest.fixture(scope="module")
def solar():
    return jaxpt.numerical_profile(LEVELS, **PLANET)


def test_the_emission_code_sees_the_flux_that_the_solver_conserved(solar):
    check_shapes(solar)
    assert solar.status == 0
    assert solar.flux_error * (solar.t_eff / 300) ** 4 < 1e-4
    assert solar.t_eff**4 == pytest.approx(300**4 + (1 - solar.albedo) * 1e12)
    spectrum = jaxpt.emission_spectrum(
        LEVELS, solar.temperature, gravity=25, opacity=jaxpt.solar_opacity()
    )
    assert jaxpt.emitted_temperature(spectrum) == pytest.approx(float(solar.t_eff), rel=0.01)


def test_no_layer_is_steeper_than_the_adiabat(solar):
    temperature = np.asarray(solar.temperature)
    gradient = np.diff(np.log(temperature)) / np.diff(np.log(LEVELS))
    excess = gradient - (0.32 - (temperature[1:] + temperature[:-1]) / 60000)
    assert excess.max() < 3e-3
    assert np.abs(excess[solar.convective[1:] & solar.convective[:-1]]).max() < 0.01
    assert solar.convective[-1]


def test_a_redder_star_is_reflected_less():
    cold = PLANET | {"t_eq": 200.0, "t_int": 100.0}
    red, sun = (jaxpt.numerical_profile(LEVELS, **cold, t_star=x).albedo for x in (3000, 5772))
    assert red < sun / 2
    assert sun == pytest.approx(float(jaxpt.bond_albedo(203.0, gravity=25)), abs=0.12)


def test_failure_is_a_status():
    solar = jaxpt.solar_opacity()
    damaged = dataclasses.replace(solar, loadings=np.nan * solar.loadings)
    profile = jaxpt.numerical_profile(LEVELS, **PLANET, opacity=damaged)
    assert profile.status & Status.NOT_CONVERGED
    assert np.isnan(profile.temperature).all()
    assert jaxpt.numerical_profile(LEVELS, t_eq=1e4, t_int=100, gravity=25).status


def test_unsuitable_opacities_are_refused():
    table = flat_table([1.0], [1.0])
    with pytest.raises(ValueError, match="energy balance"):
        jaxpt.numerical_profile(
            LEVELS, **PLANET, opacity=jaxpt.table_opacity(table._replace(edges=table.edges * 10))
        )
    with pytest.raises(ValueError, match="must come from"):
        jaxpt.numerical_profile(LEVELS, **PLANET, opacity="solar")


def test_model_a_recovers_model_d():
    bands = jaxpt.Coefficients([8.0, 0.6, 0.05], 0.7, 40.0)
    profile = jaxpt.temperature_profile(LEVELS, **PLANET, albedo=0, coefficients=bands)
    fit = jaxpt.model_a(LEVELS, profile.temperature, t_int=300, t_mu=1000, gravity=25)
    assert fit.error < 3e-3
    assert worst(fit.coefficients.gamma_v, bands.gamma_v) < 0.3
    assert fit.coefficients.gamma_p == pytest.approx(40, rel=0.2)


def test_more_freedom_fits_better(solar):
    depths = {"t_mu": solar.t_mu, "optical_depth": solar.optical_depth}
    a = jaxpt.model_a(LEVELS, solar.temperature, t_int=300, **depths)
    b = jaxpt.model_b(LEVELS, solar, t_int=300, opacity=jaxpt.solar_opacity())
    c = jaxpt.model_c(LEVELS, solar, t_int=300)
    assert a.error < c.error < b.error
    assert a.error < 0.05
    errors = [jaxpt.visible_bands(solar, bands=count)[1] for count in (1, 2, 3, 4)]
    assert errors == sorted(errors, reverse=True)


def test_picket_fence_opacities_give_the_exact_solution():
    gamma_v = np.array([[0.25, 0.25], [10, 0.1], [100, 3]])
    bands = jaxpt.Coefficients(gamma_v, np.array([0.5, 0.86, 0.7]), np.array([1.0, 121, 2000]))
    profile = jaxpt.numerical_profile(
        LEVELS[20:], **PLANET, opacity=bands, rosseland=1e-3, convection=False
    )
    for index in range(3):
        own = jaxpt.Coefficients(*(x[index] for x in bands[:3]))
        exact = jaxpt.exact_temperature(4 * LEVELS[20:], t_int=300, t_mu=1000, coefficients=own)
        assert worst(profile.temperature[index], exact) < 5e-3


def test_a_grey_table_gives_hopfs_solution_and_implicit_gradients():
    opacity = jaxpt.table_opacity(flat_table([1e-3], [1.0]))

    def temperature(t_int):
        planet = {"t_eq": 0, "t_int": t_int, "gravity": 25, "convection": False}
        return jaxpt.numerical_profile(LEVELS[20:80], **planet, opacity=opacity).temperature

    value, pull = jax.vjp(temperature, 500.0)
    assert (
        worst(value, jaxpt.chandrasekhar_temperature(4 * LEVELS[20:80], t_eff=500, order=8)) < 0.01
    )
    assert pull(np.ones(60))[0] == pytest.approx(float(value.sum()) / 500, rel=1e-6)


def test_gradients_with_convection_agree_with_finite_differences():
    def temperature(x):
        return jaxpt.numerical_profile(LEVELS, t_eq=x[0], t_int=x[1], gravity=x[2]).temperature

    point, step = np.array([1000.0, 300, 25]), np.array([0.1, 0.1, -0.01])
    slope = jax.jvp(temperature, (point,), (step,))[1]
    finite = (temperature(point + step) - temperature(point - step)) / 2
    np.testing.assert_allclose(slope, finite, rtol=2e-3, atol=1e-4)


def test_molecules_follow_petitcode_and_conserve_the_flux(data):
    grid = read_grid(data / "petitcode" / "grid.h5")
    wanted = (
        (grid.t_eq == 900)
        & (grid.t_int == 450)
        & (grid.metallicity == 1)
        & (grid.gravity.round() == 24)
    )
    case = grid.isel(planet=wanted.values.argmax())
    planet = {name: float(case[name]) for name in ("t_eq", "t_int", "gravity", "metallicity")}
    profile = jaxpt.numerical_profile(case.pressure.values, **planet)
    # Part of this error comes from the absorber M, which stands for the missing metals and which
    # the dwarf below needs.
    assert np.abs(profile.temperature / case.temperature.values - 1)[COMPARED].mean() < 0.037
    dwarf = egp(data / "egp").isel(planet=-1)
    alone = jaxpt.numerical_profile(
        case.pressure.values, **{name: float(dwarf[name]) for name in planet}
    )
    assert np.nanmean(np.abs(alone.temperature / dwarf.temperature.values - 1)[COMPARED]) < 0.02
    ratios = jaxpt.equilibrium_abundances(
        case.pressure.values, profile.temperature, metallicity=1.0
    )
    spectrum = jaxpt.emission_spectrum(
        case.pressure.values,
        profile.temperature,
        gravity=planet["gravity"],
        opacity=jaxpt.molecular_opacity(ratios),
    )
    assert jaxpt.emitted_temperature(spectrum) == pytest.approx(float(profile.t_eff), rel=0.015)


def test_the_quick_slopes_are_those_of_differentiating_the_solver():
    rng = np.random.default_rng(0)
    pressure, powers = np.geomspace(1e-4, 100, 12), rng.uniform(-2, 3, (12, 5))
    kappa, planet = (
        10 ** rng.uniform(-6, 0, (12, 5)),
        ProfileInputs(*np.array([900, 300, 25, 0.25, 0.6])),
    )

    def warmed(x):
        thermal = kappa * jnp.exp(powers * x[:, None])
        shares = jax.nn.softmax(powers * (1 + x[:, None]))
        channels = Channels(thermal, shares, thermal, 0 * thermal, np.full(5, 0.2), x > 9)
        return (1 + pressure) * jnp.exp(4 * x), channels

    def both(x):
        exact = jax.jacfwd(lambda x: radiative_fluxes(pressure, *warmed(x), planet, 2)[:2])(x)
        return exact, flux_slopes(pressure, warmed, planet, 2)

    exact, quick = jax.jit(both)(np.zeros(12))
    np.testing.assert_allclose(quick, exact, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    ("optics", "tolerance"),
    # The two solvers approximate scattering in different ways.
    [({}, 0.0025), ({"material": "MgSiO3", "log10_particle_radius": 0.0}, 0.015)],
)
def test_a_cloud_holds_in_the_heat_and_the_spectrum_still_has_the_flux(optics, tolerance):
    planet = {"t_eq": 0.0, "t_int": 1200.0, "gravity": 100.0}
    cloud = {"log10_cloud_base": 0.0, "f_sed": 2.0, "log10_cloud_kappa": np.array([-9, -2, -2])}
    cloud |= {"cloud_fraction": np.array([1, 1, 0.7]), **optics}
    temperature = jaxpt.numerical_profile(LEVELS, **planet, **cloud).temperature
    clear, cloudy, patchy = temperature[:, LEVELS.searchsorted(2)]
    assert cloudy > patchy > 1.02 * clear
    spectrum = jaxpt.emission_spectrum(
        LEVELS, temperature, gravity=100.0, opacity=jaxpt.solar_opacity(), **cloud
    )
    np.testing.assert_allclose(jaxpt.emitted_temperature(spectrum), 1200, rtol=tolerance)


def test_gases_and_clouds_need_an_opacity_that_can_have_them():
    bands = jaxpt.Coefficients([1.0], 0.5, 2.0)
    with pytest.raises(ValueError, match="log10_kzz need"):
        jaxpt.numerical_profile(LEVELS, **PLANET, opacity=bands, log10_kzz=8)
    with pytest.raises(ValueError, match="a cloud needs an opacity in bands"):
        jaxpt.numerical_profile(LEVELS, **PLANET, opacity=bands, log10_cloud_kappa=-2)
