import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from jaxpt.model.system import System

FLUX = {
    "wavelength": [1.6, 2.2],
    "half_width": [0.1, 0.1],
    "flux": [1e-14] * 2,
    "error": [1e-15] * 2,
}
FREE = {"gravity": dist.LogUniform(30.0, 3000.0), "metallicity": dist.Uniform(-1.0, 1.0)}
BOTH = {"gravity_error", "metallicity_error"}


@pytest.mark.integration
@pytest.mark.parametrize(
    ("planet", "data", "switch", "expected"),
    [
        (FREE, {}, None, BOTH),
        (FREE | {"gravity": 300.0}, {}, None, {"metallicity_error"}),
        (FREE, {"model_error": 0}, None, set()),
        (FREE, {"model_error": 0}, True, BOTH),
        (FREE, {}, False, set()),
    ],
)
def test_they_go_with_a_dwarfs_inferred_parameters(planet, data, switch, expected):
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(
            t_int=dist.Uniform(500.0, 900.0), r_planet=1.0, distance=10.0, **planet
        ),
        data=retrieval.FluxData(**FLUX, **data),
        chemistry=retrieval.Chemistry(),
        emission=retrieval.Emission(systematics=switch),
    )
    assert BOTH & {*problem.model.names} == expected


def test_they_shift_the_atmosphere_in_dex():
    values = {"t_eq": 0, "t_int": 700, "mass": 1, "r_planet": 1, "metallicity": 0.1}
    errors = {"gravity_error": 1.0, "metallicity_error": -0.3}
    system = jax.device_get(System.of(values | errors))
    np.testing.assert_allclose([system.gravity, system.metallicity], [247.9, -0.2], rtol=1e-3)


def test_the_error_of_t_int_keeps_the_luminosity_and_spares_the_interior():
    system = System.of({"t_eq": 0, "t_int": 700.0, "gravity": 100.0, "t_int_error": 0.1})
    np.testing.assert_allclose(
        [system.t_int, system.dilution * system.t_int**4], [881.25, 700**4], 1e-5
    )
    np.testing.assert_allclose(system.without_errors().t_int, 700)


@pytest.mark.parametrize(("cloud", "width"), [({}, 0.015), ({"log10_cloud_kappa": -3.0}, 0.05)])
def test_a_cloud_widens_the_error_of_t_int(cloud, width):
    free = {"t_int": dist.Uniform(500.0, 900.0), "r_planet": dist.Uniform(0.5, 2.0)}
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(distance=10.0, gravity=300.0, **free),
        data=retrieval.FluxData(**FLUX),
        chemistry=retrieval.Chemistry(),
        cloud=retrieval.Cloud(**cloud),
    )
    assert float(problem.model.priors["t_int_error"].scale) == pytest.approx(width)


@pytest.mark.parametrize(
    ("cloud", "kzz", "switch", "width"),
    [
        ({"log10_cloud_kappa": -3.0}, 9.0, None, 0.03),
        ({"log10_cloud_kappa": -3.0, "material": "KCl", "log10_particle_radius": 0}, 9, None, 0.06),
        ({"log10_cloud_kappa": -3.0}, 9.0, False, None),
        ({"log10_cloud_kappa": -3.0}, None, None, None),
        ({}, 9.0, None, None),
    ],
)
def test_gases_from_under_a_cloud_have_its_error(cloud, kzz, switch, width):
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(t_int=dist.Uniform(100.0, 700.0), t_eq=800.0, gravity=10.0),
        data=retrieval.AbundanceData(gas="CH4", pressure=1e-3, log10_value=-5, log10_error=0.1),
        chemistry=retrieval.Chemistry("quenched" if kzz else "equilibrium", log10_kzz=kzz),
        cloud=retrieval.Cloud(**cloud),
        emission=retrieval.Emission(systematics=switch),
    )
    prior = problem.model.priors.get("cloud_error")
    assert (prior and float(prior.scale)) == pytest.approx(width)
