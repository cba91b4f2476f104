"""An eccentric orbit against circular ones at the distances of its events."""

import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval import InputError, RetrievalWarning
from support import worst

pytestmark = pytest.mark.filterwarnings("ignore:the star is a blackbody")
SYSTEM = {"t_star": 6290, "r_star": 1.64, "r_planet": 0.951, "mass": 8.74, "t_int": 200}
ORBIT = {"a": 0.0674, "eccentricity": 0.5, "omega_deg": 210.0, "period": 5.63}
BINS = {"wavelength": [1.4, 4.5], "half_width": 0.1, "error": 30}
ECLIPSE = retrieval.EclipseData(depth=[100, 1000], **BINS)
TRANSIT = retrieval.TransitData(depth=[3550, 3550], **BINS)


def problem(data, **orbit):
    planet = retrieval.Planet(**SYSTEM | orbit, albedo=dist.Uniform(0, 0.5))
    return retrieval.Retrieval(planet=planet, data=data, offsets=retrieval.OffsetPriors(0, 0, 0, 0))


def predicted(data, **orbit):
    fit = problem(data, **orbit)
    return fit.predict(dict.fromkeys(fit.parameter_names, 0.1))


@pytest.mark.integration
def test_each_event_has_its_own_distance():
    # r = a (1 − e²) / (1 ± e sin ω), with the upper sign at the transit.
    near, far = (0.0674 * 0.75 / x for x in (1.25, 0.75))
    found = predicted([ECLIPSE, TRANSIT], **ORBIT, geometric_albedo=0.2)
    assert worst(found[:2], predicted([ECLIPSE, TRANSIT], a=near, geometric_albedo=0.2)[:2]) < 1e-6
    assert worst(found[2:], predicted([ECLIPSE, TRANSIT], a=far, geometric_albedo=0.2)[2:]) < 1e-7
    assert worst(predicted(TRANSIT, **ORBIT), found[2:]) < 1e-7


def test_the_orbit_must_be_whole():
    with pytest.raises(InputError, match="omega_deg is missing"):
        problem(ECLIPSE, a=0.0674, eccentricity=0.5)
    with pytest.raises(InputError, match="eccentricity is missing"):
        problem(ECLIPSE, a=0.0674, omega_deg=10)


def test_a_lag_that_matters_gets_a_warning():
    with pytest.warns(RetrievalWarning, match="Give period"):
        problem(ECLIPSE, **ORBIT | {"period": None})
    with pytest.warns(RetrievalWarning, match="the model has no lag"):
        problem(ECLIPSE, **ORBIT | {"mass": 0.3})


@pytest.mark.integration
def test_an_interior_has_the_mean_flux_and_gives_the_tidal_q():
    planet = {"t_eq": 1000, "mass": 1, "r_planet": 1.2, "t_int": dist.Uniform(300, 301)}
    fit = retrieval.Retrieval(
        planet=retrieval.Planet(**planet, eccentricity=0.3, period=3),
        interior=retrieval.Interior(core_mass=10),
    )
    draws = retrieval.sample_prior(fit).groups["prior"]
    assert worst(draws.heating, (draws.t_int / 1000) ** 4 * np.sqrt(1 - 0.3**2)) < 1e-6
    assert 7 < draws.log10_tidal_q.mean() < 9
