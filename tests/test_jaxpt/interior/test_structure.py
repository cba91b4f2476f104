"""The interior against polytropes, an ideal gas, and other people's tracks."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxpt
from jaxpt import Status
from jaxpt.constants import (
    ATOMIC_MASS,
    BOLTZMANN,
    EARTHS_PER_JUPITER,
    GIGAYEAR,
    GRAVITATION,
    L_SUN,
    M_JUPITER,
    R_JUPITER,
    R_SUN,
)
from jaxpt.interior import eos
from jaxpt.interior.hydrostatic import balance
from support import check_shapes, worst

pytestmark = pytest.mark.integration
AGES = np.array([0.005, 0.464159, 3.070291, 4.5])


def track(**given):
    """Twelve planets at a time, so that every test shares one compilation."""
    usual = {"t_eq": 0, "core_mass": 0, "heating": 0, "metallicity": 0, "reference_pressure": 0.01}
    usual["heavy_fraction"] = jaxpt.envelope_heavy_fraction(given.get("metallicity", 0.0))
    planets = {k: np.resize(np.asarray(x, float), 12) for k, x in (usual | given).items()}
    found = jaxpt.cooling_track(AGES, **planets)
    return jax.tree.map(lambda x: np.asarray(x)[: np.size(given["mass"])], found)


def polytrope(index, constant):
    """ln of cm³/g at the knots, for P = K ρ^(1 + 1/n) in SI."""
    return jnp.asarray(np.log(1e3) - index / (index + 1) * np.log(1e5 * eos.KNOTS / constant))


def radius_of(mass, core, inner, outer):
    return jax.jit(balance)(jnp.asarray(mass), jnp.asarray(core), inner, outer, 1e-6).radius


@pytest.mark.parametrize(("mass", "core"), [(1.0, 0.0), (0.3, 0.1), (10.0, 3.0)])
def test_polytropes_have_their_closed_form_radii(mass, core):
    """A core of the envelope's own matter changes nothing (Chandrasekhar 1939)."""
    one, three_halves = polytrope(1, 2.1e5), polytrope(1.5, 3e6)
    first = np.sqrt(np.pi * 2.1e5 / (2 * GRAVITATION))
    second = 3e6 / (0.42422 * GRAVITATION * np.cbrt(mass * M_JUPITER))
    assert worst(radius_of(mass, core, one, one), first / R_JUPITER) < 1e-3
    assert worst(radius_of(mass, core, three_halves, three_halves), second / R_JUPITER) < 2e-3


def test_a_polytrope_on_a_rigid_core():
    """For n = 1 the density is A sin(k (R − r)) / r, which gives both masses in closed form."""
    k, inner, outer, density = np.sqrt(2 * np.pi * GRAVITATION / 2.1e5), 2e7, 6e7, 12e3
    core, turn = 4 / 3 * np.pi * density * inner**3, k * (outer - inner)
    mass = core * k * outer / (np.sin(turn) + k * inner * np.cos(turn))
    rigid = jnp.full(eos.KNOTS.size, np.log(1e3 / density))
    found = radius_of(mass / M_JUPITER, core / M_JUPITER, rigid, polytrope(1, 2.1e5))
    assert worst(found, outer / R_JUPITER) < 2e-3


def test_the_gas_is_ideal_where_it_is_thin():
    layers = eos.at_temperatures(jnp.full(eos.KNOTS[eos.OUTER].size, np.log(600.0)))
    thin, weight = slice(0, 29), 1 / (0.725 / 2.016 + 0.275 / 4.003)
    ideal = BOLTZMANN * 600 / (weight * ATOMIC_MASS * eos.KNOTS[thin] * 1e5) * 1e3
    assert worst(np.exp(layers.log_volume[thin]), ideal) < 0.015
    # Its entropy falls by ln 10 for each molecule in a decade of pressure.
    assert layers.entropy[24] - layers.entropy[28] == pytest.approx(np.log(10) / weight, rel=0.02)


def test_tracks_against_atmo_2020():
    """Phillips et al. 2020, with the newer equation of state."""
    found = track(mass=1047.57 * np.array([0.005, 0.01, 0.03, 0.05]))
    check_shapes(jax.tree.map(jnp.asarray, found))
    t_eff = [[391.4, 255.5], [572.6, 345.4], [1230.0, 690.7], [1891.3, 1035.5]]
    radius = [[0.11465, 0.10760], [0.11035, 0.10419], [0.09869, 0.09037], [0.09613, 0.08324]]
    assert not found.status[:, 1:3].any()
    assert np.sqrt(np.mean((found.t_int[:, 1:3] / t_eff - 1) ** 2)) < 0.05
    assert worst(found.radius[:, 1:3], np.multiply(radius, R_SUN / R_JUPITER)) < 0.02


def test_irradiated_radii_against_fortney_2007(data):
    """Their older equation of state is less dense, so we are 3% smaller: docs/interior.md."""
    table = pd.read_csv(data / "interiors" / "fortney2007.csv").query("mass_earth > 50")[::17][:12]
    found = track(
        mass=table.mass_earth / EARTHS_PER_JUPITER,
        t_eq=278.3 / table.a_au**0.5,
        core_mass=table.core_mass_earth,
        heavy_fraction=0,
        reference_pressure=1,
    )
    ratio = found.radius[:, -1] / table.radius_jupiter
    assert 0.95 < ratio.mean() < 1
    assert ratio.std() < 0.03


def test_jupiter_is_reached_and_saturn_is_flagged():
    found = track(mass=[1, 0.299], t_eq=[122, 90], core_mass=[10, 17], metallicity=[0.5, 0.9])
    assert found.t_int[0, -1] == pytest.approx(99, rel=0.05)
    assert found.status[:, -1].tolist() == [0, Status.HELIUM_RAIN]


def test_heating_holds_t_int_at_its_steady_state():
    heating = np.array([0, 1e-4, 1e-3, 0.02])
    found = track(mass=[0.7] * 4, t_eq=1450, core_mass=30, heating=heating)
    assert worst(found.t_int[2:, -1], 1450 * heating[2:] ** 0.25) < 1e-3
    assert (np.diff(found.radius[:, -1]) > 0).all()
    assert (np.diff(found.t_int) <= 1e-9).all()


def test_what_the_model_lacks_is_flagged():
    status = track(mass=[13, 13, 70, 0.03, 5]).status
    assert status[0, 1] & Status.DEUTERIUM_BURNING
    assert not status[1, 2]
    assert status[2, 2] & Status.HYDROGEN_BURNING
    assert status[3, 2] & Status.OUTSIDE_INTERIOR
    assert status[4, 0] & Status.HOT_START
    boiling = track(mass=[0.1], t_eq=2000, heating=0.02)
    assert boiling.status[0, -1] & Status.ENVELOPE_UNBOUND


def test_a_track_is_a_series_of_structures():
    planet = {"mass": 0.69, "t_eq": 1450, "core_mass": 10, "metallicity": 0.5}
    found = track(**planet | {"mass": [0.69]})
    alone = jaxpt.structure(t_int=found.t_int[0, 1:], **planet)
    check_shapes(alone)
    assert worst(alone.radius, found.radius[0, 1:]) < 5e-4
    assert worst(alone.entropy, found.entropy[0, 1:]) < 1e-3
    assert worst(alone.gravity, 24.786 * 0.69 / alone.radius**2) < 1e-4


def test_a_young_dwarf_radiates_what_the_virial_theorem_says():
    """A monatomic polytrope of n = 3/2 has the energy −3GM²/7R, whether or not it is degenerate."""
    ages = np.geomspace(0.05, 0.3, 60)
    found = jax.device_get(jaxpt.cooling_track(ages, mass=55))
    radiated = integrate.simpson(found.luminosity, x=ages) * L_SUN * GIGAYEAR
    binding = 3 / 7 * GRAVITATION * (55 * M_JUPITER) ** 2 / (found.radius * R_JUPITER)
    # Coulomb forces and ionisation, which the polytrope lacks, are about a tenth of the energy.
    assert radiated == pytest.approx(binding[-1] - binding[0], rel=0.15)


def test_gradients_are_right_and_have_no_steps():
    def radius(x):
        names = ("mass", "t_int", "t_eq", "core_mass", "metallicity", "reference_pressure")
        planet = dict(zip(names, x * jnp.array([0.69, 400, 1450, 20, 0.5, 0.01]), strict=True))
        return jaxpt.structure(**planet).radius

    both, x = jax.jit(jax.value_and_grad(radius)), jnp.ones(6)
    differences = [(both(x + h)[0] - both(x - h)[0]) / 2e-3 for h in 1e-3 * jnp.eye(6)]
    assert worst(both(x)[1], differences) < 0.01
    # This sweep crosses five of the table's adiabats, and moves each shell past a knot.
    sweep = np.geomspace(0.4, 1.5, 300)
    radii, slopes = zip(*(both(x.at[1].set(t)) for t in sweep), strict=True)
    slopes = np.array(slopes)[:, 1]
    gaps = np.sort(np.abs(np.diff(radii) / np.diff(sweep) / (slopes[1:] + slopes[:-1]) * 2 - 1))
    # The profile is only piecewise smooth, and at one T_int here the slope is 8% higher. Both
    # sides' slopes are right, but the trapezoid rule then errs by half that, in two intervals.
    assert gaps[-3] < 0.01
    assert gaps[-1] < 0.05
    assert np.isnan(both(x.at[3].set(20.0))[0])  # a core that is heavier than the planet


def test_a_track_has_its_gradient_in_float32():
    def t_int(x):
        planet = {"mass": x[1], "core_mass": 20 * x[2], "heating": 1e-4 * x[3]}
        return jaxpt.cooling_track(x[0], t_eq=1200, **planet).t_int

    with jax.enable_x64(False):
        both, x = jax.jit(jax.value_and_grad(t_int)), jnp.ones(4)
        differences = [(both(x + h)[0] - both(x - h)[0]) / 0.06 for h in 0.03 * jnp.eye(4)]
        np.testing.assert_allclose(both(x)[1], differences, rtol=0.03, atol=0.1)


def test_the_expected_heavy_elements_are_a_truncated_log_normal():
    quantile, mass = np.array([0.05, 0.9]), 8.0
    core = jaxpt.expected_core_mass(quantile, mass=mass, heavy_fraction=0.02)
    whole, law = 317.83 * mass, stats.lognorm(1.12 * mass**0.192, scale=19.9)
    least, most = law.cdf([0.02 * whole, 0.9804 * whole])
    assert worst(0.02 * whole + 0.98 * core, law.ppf(least + quantile * (most - least))) < 1e-3
    ends = jaxpt.expected_core_mass([0.0, 1.0], mass=0.1, heavy_fraction=0.3)
    np.testing.assert_allclose(ends, [0, 0.98 * 31.783], atol=0.01)
    assert jaxpt.envelope_heavy_fraction(0) == pytest.approx(0.0142)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"core_mass": 400}, "core_mass = 400 M_earth is impossible"),
        ({"heavy_fraction": 1}, "heavy_fraction = 1 is impossible"),
        ({"mass": -1}, "mass = -1"),
        ({"t_int": 0}, "no starlight"),
        ({"mass": [1, 2], "t_eq": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_impossible_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        jaxpt.structure(**{"mass": 1, "t_int": 100} | change)


@pytest.mark.integration
def test_another_number_of_ages_compiles_nothing(caplog):
    ages = np.geomspace(0.1, 10, 37)
    first = jaxpt.cooling_track(ages[:3], mass=1.0)
    with jax.log_compiles():
        many, one = (jaxpt.cooling_track(x, mass=1.0) for x in (ages, ages[2]))
    assert "Compiling" not in caplog.text
    assert many.t_int.shape == (37,) and (np.diff(many.t_int) < 0).all()
    assert one.t_int.shape == () and one.t_int == many.t_int[2] == first.t_int[2]
