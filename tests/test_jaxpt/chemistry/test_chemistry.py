import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxpt
from jaxpt import Status
from support import worst
from tools.studies.spectra import forward_errors

LEVELS = np.geomspace(1e-5, 1e3, 60)
WARM = np.minimum(700 * (1 + LEVELS / 0.5) ** 0.22, 3500)


def equilibrium(temperature=WARM, **options):
    return jaxpt.equilibrium_abundances(LEVELS, temperature, **options)


def quenched(temperature=WARM, levels=LEVELS, **options):
    return jaxpt.quenched_abundances(
        levels, temperature, **{"gravity": 10.0, "log10_kzz": 9.0} | options
    )


def elements(x):
    """C, O and N for each helium atom."""
    carbon = x["CO"] + x["CO2"] + x["CH4"] + x["HCN"] + 2 * (x["C2H2"] + x["C2H4"])
    oxygen = x["H2O"] + x["CO"] + 2 * x["CO2"] + x["OH"] + x["O"]
    hydrogen = 2 * (x["H2"] + x["H2O"] + 2 * x["CH4"]) + 3 * x["NH3"] + x["HCN"] + x["H"]
    return np.array([carbon, oxygen, 2 * x["N2"] + x["NH3"] + x["HCN"], hydrogen]) / x["He"]


@pytest.mark.integration
@pytest.mark.parametrize("t_eff", [1000, 1500, 2000, 2500])
def test_gases_and_spectra_follow_scchimera(data, t_eff):
    errors = forward_errors(data / "scchimera", t_eff)
    assert errors.pop("spectrum_rms_percent") < 2
    assert errors.pop("fine_structure_percent") < 0.95  # it is 0.90 at 1000 K
    assert not errors.pop("FeH") > 0.8  # it has 3 to 6 times FastChem's: see docs/accuracy.md
    del errors["PH3"]  # it has no P4O6, so test_molecular.py tests PH3 against Elf Owl
    # It has less vanadium in VO than FastChem does: see docs/accuracy.md.
    assert not errors.pop("VO") > 0.4
    assert np.nanmax(list(errors.values())) < 0.25


def test_the_mixture_is_whole_and_the_step_is_near_one():
    ratios = np.array([0.1, 0.55, 0.85, 1.05, 1.5])
    x = equilibrium(np.full(60, 2000.0), c_to_o=ratios, metallicity=0.0)
    assert not x.status.any()
    assert worst(sum(x.values())[:, 20:], 1) < 2e-3
    water, cyanide = x["H2O"][:, 30], x["HCN"][:, 30]
    assert water[2] > 100 * water[3] and cyanide[3] > 100 * cyanide[2]
    assert worst(elements(x)[0, :3, 30], 8.841e-4 / 0.0968 * (ratios / (1 + ratios))[:3]) < 0.02


def test_ices_tio_and_flags():
    assert equilibrium(np.full(60, 120.0))["H2O"][37] < 1e-12
    hot = np.full(60, 2400.0)
    assert equilibrium(hot)["TiO"][35] > 5e-8
    assert not equilibrium(hot, tio=False)["TiO"].any()
    beyond = equilibrium(metallicity=3.5)
    assert beyond.status == Status.OUTSIDE_CHEMISTRY and np.isfinite(beyond["CO"]).all()
    with pytest.raises(ValueError, match="one value on the last axis"):
        equilibrium(WARM[1:])


def test_a_gas_keeps_what_it_had_where_the_time_scales_meet():
    def log_ratio(log_p):
        p, t = np.exp(log_p), np.exp(np.interp(log_p, np.log(LEVELS), np.log(WARM)))
        rate = p / 1.5e-6 * np.exp(-42000 / t) + p**2 / 40 * np.exp(-25000 / t)
        return np.log(rate * (8314 * t / (2.35 * 10) * 100) ** 2 / 1e9)

    level, x, still = brentq(log_ratio, -5, 6), quenched(), equilibrium()
    assert x.quench_pressure == pytest.approx(np.exp(level), rel=0.05)
    assert x["CH4"][0] == pytest.approx(
        np.exp(np.interp(level, np.log(LEVELS), np.log(still["CH4"]))), rel=0.1
    )
    assert worst(x["CH4"][-8:], still["CH4"][-8:]) < 1e-3
    # CO2 follows the quenched CO and H2O, down where it still reacts.
    ours, theirs = ((y["CO2"] * y["H2"] / (y["CO"] * y["H2O"]))[41] for y in (x, still))
    assert LEVELS[41] < np.exp(level) * 3 and ours == pytest.approx(float(theirs), rel=0.1)


@pytest.mark.parametrize("metallicity", [0.0, 2.0])
def test_quenching_conserves_the_elements(metallicity):
    mixed, still = (f(metallicity=metallicity) for f in (quenched, equilibrium))
    assert worst(elements(mixed), elements(still)) < 1e-3
    assert worst(mixed["CH4"], still["CH4"]) > 0.9


def test_quenching_reaches_below_the_levels_and_says_so():
    adiabat = lambda p: 1 / (1 / 9600 + (1 / 900 - 1 / 9600) * np.maximum(p, 1) ** -0.32)  # noqa: E731
    short = np.geomspace(1e-5, 1, 60)
    whole, cut = quenched(adiabat(LEVELS)), quenched(adiabat(short), short)
    assert (whole.status, cut.status) == (0, Status.QUENCH_TOO_DEEP)
    assert cut["CO"][0] == pytest.approx(float(whole["CO"][0]), rel=0.1)


@pytest.mark.integration
def test_smooth_where_the_time_scales_cross_twice_or_never():
    inverted = WARM + 900 * np.exp(-(np.log(LEVELS / 1e-2) ** 2) / 4)
    logs = np.log(quenched(inverted, log10_kzz=np.linspace(2, 16, 1601))["CH4"][:, 0])
    assert np.isfinite(logs).all() and np.ptp(logs) > 2
    # Halving the step quarters a smooth curve's second differences, and only halves a kink's.
    assert np.abs(np.diff(logs, 2)).max() < 0.3 * np.abs(np.diff(logs[::2], 2)).max()


@pytest.mark.integration
def test_derivatives_agree_with_finite_differences():
    @jax.jit
    def logs(x):
        found = quenched(WARM * x[0], metallicity=x[1], c_to_o=x[2], log10_kzz=x[3])
        return jnp.log(jnp.stack([found[gas][25] for gas in ("H2O", "CH4", "CO2", "NH3", "Na")]))

    point = np.array([1.0, 1.0, 0.6, 9.0])
    steps = np.transpose([(logs(point + h) - logs(point - h)) / 2e-5 for h in 1e-5 * np.eye(4)])
    np.testing.assert_allclose(jax.jacrev(logs)(point), steps, rtol=2e-3, atol=2e-4)
