"""Bayes factors against quadrature over models that were built without the gas or the cloud."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import logsumexp

import retrieval
from retrieval import InputError
from retrieval.analysis.detection import sigma_equivalent

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
WAVELENGTH = np.array([1.25, 1.4, 3.8, 4.3])
GASES = {"H2O": -3.0, "CO2": dist.Uniform(-11.0, -4.0)}


def transit(gases, kind="free", **parts):
    data = retrieval.TransitData(
        wavelength=WAVELENGTH, half_width=0.02, depth=np.full(4, 14700.0), error=40, model_error=0
    )
    planet = retrieval.Planet(mass=0.69, r_planet=dist.Uniform(1.37, 1.39), r_star=1.16)
    return retrieval.Retrieval(
        planet=planet,
        profile=retrieval.TemperatureProfile("isothermal", t_iso=1200.0),
        chemistry=retrieval.Chemistry(kind),
        emission=retrieval.Emission(log10_abundances=gases),
        data=data,
        **parts,
    )


def log_evidence(problem, **ranges):
    axes = [np.linspace(*x, 161)[1::2] for x in ranges.values()]
    points = dict(zip(ranges, map(np.ravel, np.meshgrid(*axes)), strict=True))
    logs = np.asarray(problem.log_likelihood(points))
    return logsumexp(logs) - np.log(logs.size)


@pytest.mark.parametrize(("factor", "sigma"), [(2.5, 2.0), (12, 2.7), (150, 3.6), (43000, 5.0)])
def test_sigma_is_that_of_trotta_2008(factor, sigma):
    assert sigma_equivalent(np.log(factor)) == pytest.approx(sigma, abs=0.05)


def test_sigma_has_no_value_without_evidence_and_does_not_overflow():
    assert np.isnan([sigma_equivalent(0.0), sigma_equivalent(-3.0)]).all()
    assert sigma_equivalent(5e4) == pytest.approx(np.sqrt(1e5), rel=1e-3)


@pytest.mark.integration
def test_the_bayes_factor_is_that_of_quadrature(few_prior_draws):
    whole = transit(GASES)
    observed = np.asarray(whole.predict({"r_planet": 1.38, "log10_CO2": -6.5}))
    whole, bare = whole.with_observed(observed), transit({"H2O": -3.0}).with_observed(observed)
    radii = (1.37, 1.39)
    expected = log_evidence(whole, r_planet=radii, log10_CO2=(-11, -4))
    expected -= log_evidence(bare, r_planet=radii)
    assert expected > 1
    sampler = retrieval.Sampler(live_points=200)
    row = retrieval.detect(whole, ["CO2"], sampler, progress=False).loc["CO2"]
    assert row.ln_b == pytest.approx(expected, abs=0.12) and 0 < row.ln_b_error < 0.06


def test_the_runs_have_one_structure_and_so_one_compilation():
    cloud = retrieval.Cloud(log10_cloud_pressure=dist.Uniform(-4.0, 1.0))
    problem = transit({"SO2": dist.Uniform(-9.0, -4.0)}, "equilibrium", cloud=cloud)

    def structure(names):
        leaves, tree = jax.tree.flatten(problem.without(*names).model)
        return tree, [jax.typeof(x) for x in leaves]

    assert all(structure([name]) == structure([]) for name in ("H2O", "SO2", "cloud"))
    with pytest.raises(InputError, match="no 'H20' to take out.*H2O"):
        retrieval.detect(problem, ["CO2", "H20"])


@pytest.mark.integration
def test_in_equilibrium_a_gas_loses_only_its_own_bands_and_a_cloud_vanishes():
    problem = transit({}, "equilibrium", cloud=retrieval.Cloud(log10_cloud_pressure=-3.0))
    whole, no_gas, no_cloud = (
        np.asarray(problem.without(*names).predict({"r_planet": 1.38}))
        for names in ([], ["CO2"], ["cloud"])
    )
    assert (whole - no_gas)[3] > 20 and np.abs(whole - no_gas)[:2].max() < 0.5
    clear = transit({}, "equilibrium").predict({"r_planet": 1.38})
    np.testing.assert_allclose(no_cloud, clear, atol=0.5)


def test_a_gas_goes_with_what_shares_its_opacity_and_an_absent_one_is_refused():
    column = transit({}, "equilibrium").without("TiO", "H-").model.forward.column
    assert {*np.array(column.gases)[column.transparent]} == {"TiO", "VO", "H-", "e-"}
    with pytest.raises(InputError, match="no 'TiO' to take out"):
        transit({}, "equilibrium", tio=False).without("TiO")
