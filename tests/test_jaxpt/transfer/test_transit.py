"""Transits, against the closed form for an isothermal limb and against TauREx."""

import pickle

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxpt
from jaxpt import Status
from support import flat_table, optional

R_JUPITER, R_SUN, GM_JUPITER = 7.1492e7, 6.957e8, 1.2668653e17
PRESSURE = np.geomspace(1e-7, 1e3, 61)
FLAT = {"opacity": jaxpt.table_opacity(flat_table([1e-3], [1.0])), "passbands": jaxpt.bins(20, 1)}
BINS = jaxpt.bins([0.6, 1.4, 2.2, 3.3, 4.3, 10], 0.02)
PUFFY = {"mass": 0.096, "r_planet": 0.9, "r_star": 0.67}


def radius(found, r_star):
    return np.sqrt(np.asarray(found.depth, float)) * r_star * R_SUN


def scale_height(temperature, mass, r_planet, molar_mass=2.33):
    return 8314.46 * temperature / molar_mass * (r_planet * R_JUPITER) ** 2 / (GM_JUPITER * mass)


@pytest.mark.integration
def test_an_isothermal_limb_has_the_closed_form(precision):
    """Of Heng & Kitzmann 2017, for a thin atmosphere."""
    mass = np.array([2.0, 5.0])
    found = jaxpt.transit_spectrum(
        PRESSURE, np.full(61, 1e3), mass=mass, r_planet=1, r_star=1, **FLAT
    )
    height, gravity = scale_height(1e3, mass, 1), GM_JUPITER * mass / R_JUPITER**2
    depth = 1e-3 * 1e3 / gravity * np.sqrt(2 * np.pi * R_JUPITER / height)
    expected = R_JUPITER + height * (np.euler_gamma + np.log(depth))
    assert np.abs((radius(found, 1)[:, 0] - expected) / height).max() < 0.03


def test_a_puffy_planet_has_the_integral_for_falling_gravity():
    found = jaxpt.transit_spectrum(PRESSURE, np.full(61, 1e3), **PUFFY, **FLAT)
    ratio = 0.9 * R_JUPITER / scale_height(1e3, 0.096, 0.9)
    per_length = 1e-3 * 1e3 * 2.33 / 8314.46 / 1e3 * 0.9 * R_JUPITER

    def hidden(b):
        density = lambda x: np.exp(ratio * (1 / np.hypot(b, x) - 1))  # noqa: E731
        return -2 * b * np.expm1(-2 * per_length * quad(density, 0, 1)[0])

    expected = np.sqrt(0.8**2 + quad(hidden, 0.8, 1.5)[0])
    assert abs(radius(found, 0.67)[0] / (0.9 * R_JUPITER) - expected) * ratio < 0.03


def wasp107b(pressure, **cloud):
    temperature = 700 + 300 * pressure**0.2
    gases = jaxpt.equilibrium_abundances(pressure, temperature, metallicity=1.0)
    return jaxpt.transit_spectrum(
        pressure,
        temperature,
        opacity=jaxpt.molecular_opacity(gases),
        passbands=BINS,
        **PUFFY,
        **cloud,
    )


@pytest.mark.integration
def test_doubling_the_levels_changes_little():
    cloud = {"log10_cloud_kappa": -2.0, "log10_cloud_base": -2.3, "f_sed": 2.0}
    coarse, fine = (radius(wasp107b(np.geomspace(1e-7, 1e3, n), **cloud), 0.67) for n in (61, 121))
    assert np.abs(coarse - fine).max() < 0.05 * scale_height(750, 0.096, 0.9, 2.6)


def test_a_deck_is_a_solid_surface_and_patches_are_a_mean():
    clear = {
        "opacity": jaxpt.table_opacity(flat_table([1e-6], [1.0])),
        "passbands": FLAT["passbands"],
    }
    planet = {"mass": 2, "r_planet": 1, "r_star": 1, "log10_cloud_pressure": -2}
    found = jaxpt.transit_spectrum(
        PRESSURE, np.full(61, 1e3), cloud_fraction=[1, 0, 0.3], **planet, **clear
    )
    assert abs(radius(found, 1)[0, 0] - R_JUPITER) < 0.03 * scale_height(1e3, 2, 1)
    np.testing.assert_allclose(found.depth[2], 0.3 * found.depth[0] + 0.7 * found.depth[1])


@pytest.mark.integration
def test_an_unbound_atmosphere_is_flagged_and_has_finite_slopes(precision):
    def depth(mass):
        found = jaxpt.transit_spectrum(
            PRESSURE, np.full(61, 2e3), mass=mass, r_planet=1, r_star=1, **FLAT
        )
        return found.depth[0], found.status

    both = jax.jit(jax.value_and_grad(depth, has_aux=True))
    for mass, unbound in ((0.002, True), (0.03, True), (1.0, False)):
        (value, status), slope = both(mass)
        assert bool(status & Status.UNBOUND) == unbound
        assert np.isfinite(slope) and 0 < value < (3.5 * R_JUPITER / R_SUN) ** 2
    np.testing.assert_allclose(slope, (both(1.05)[0][0] - both(0.95)[0][0]) / 0.1, rtol=0.02)


def test_the_reference_pressure_must_be_among_the_levels():
    with pytest.raises(ValueError, match="reference_pressure.*within the levels"):
        jaxpt.transit_spectrum(PRESSURE[:20], np.full(20, 1e3), **PUFFY)


def test_under_jit_a_reference_pressure_beyond_the_levels_is_flagged():
    def transit(reference):
        planet = PUFFY | {"reference_pressure": reference}
        return jaxpt.transit_spectrum(PRESSURE, np.full(61, 1e3), **planet, **FLAT)

    found = jax.jit(transit)(np.array([1e-9, 0.01, 1e4]))
    assert (found.status == Status.INVALID_INPUT).tolist() == [True, False, True]
    assert np.isnan(found.depth[:, 0]).tolist() == [True, False, True]


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
def test_taurex_agrees_on_the_same_opacity(tmp_path):
    cache, chemistry = optional("taurex.cache"), optional("taurex.chemistry")
    kappa, weights = np.array([1e-4, 1e-1]), np.array([0.7, 0.3])
    table = flat_table(kappa * 1e4, weights)
    arrays = {"name": "H2O", "p": table.pressure, "t": table.temperature, "weights": weights}
    arrays |= {
        "ngauss": 2,
        "bin_centers": np.arange(400.0, 800, 100),
        "kcoeff": 1e4 * table.cross_section,
    }
    (tmp_path / "H2O.pickle").write_bytes(pickle.dumps(arrays))
    cache.GlobalCache()["ktable_path"] = str(tmp_path)
    cache.GlobalCache()["opacity_method"] = "ktables"
    gases = chemistry.TaurexChemistry(["H2", "He"], 0.1877)  # which weighs what ours does
    gases.addGas(chemistry.ConstantGas("H2O", 1e-4))
    theirs = optional("taurex.model").TransmissionModel(
        planet=optional("taurex.planet").Planet(0.3, 1.0),
        star=optional("taurex.stellar").BlackbodyStar(5000, 1.0),
        temperature_profile=optional("taurex.temperature").Isothermal(1200),
        chemistry=gases,
        nlayers=1000,
        atm_min_pressure=1e-2,
        atm_max_pressure=1e6,
    )
    theirs.add_contribution(optional("taurex.contributions").AbsorptionContribution())
    theirs.build()
    expected = np.sqrt(theirs.model()[1][0]) * R_SUN
    cache.GlobalCache()["opacity_method"] = None
    molar_mass = gases.muProfile[0] / 1.66053907e-27
    found = jaxpt.transit_spectrum(
        PRESSURE,
        np.full(61, 1200.0),
        mass=0.3,
        r_planet=1,
        r_star=1,
        reference_pressure=10,
        opacity=jaxpt.table_opacity({"H2O": table}, abundances={"H2O": 1e-4}),
        passbands=FLAT["passbands"],
    )
    assert abs(radius(found, 1)[0] - expected) < 0.1 * scale_height(1200, 0.3, 1, molar_mass)
