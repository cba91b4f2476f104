"""Reflected light in a fit, and its tie to the albedo."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval

STAR = {"t_star": 5800.0, "r_star": 1.0, "a": 0.05}


@pytest.mark.integration
def test_a_tied_albedo_closes_the_budget_and_shows_in_tess():
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(
            **STAR, r_planet=1.3, gravity=10.0, t_int=100.0, albedo="cloud", redistribution=0.25
        ),
        data=retrieval.EclipseData(instrument=["TESS"], depth=[50.0], error=10),
        chemistry=retrieval.Chemistry(),
        cloud=retrieval.Cloud(
            material="MgSiO3", log10_particle_radius=-0.7, log10_cloud_kappa=dist.Uniform(-5.0, 0.0)
        ),
        tio=False,
    )
    model = problem.model
    free = {name: model.priors[name].mean for name in model.names}
    predict = jax.jit(lambda x: model.predict(free | {"log10_cloud_kappa": x}))
    depths = []
    for kappa in (-4.0, -1.5):
        found = predict(kappa)
        pressure, profile = found.state.column.pressure, found.state.column.profile
        temperature = profile.temperature[model.forward.column.levels.where("radiative")]
        gases = jaxpt.equilibrium_abundances(pressure, temperature)
        given = {"gravity": 10, "opacity": jaxpt.molecular_opacity(gases), "material": "MgSiO3"}
        given |= {"log10_particle_radius": -0.7, "log10_cloud_kappa": kappa}
        reflection = jaxpt.reflection_spectrum(pressure, temperature, **given)
        emitted = jaxpt.emitted_temperature(jaxpt.emission_spectrum(pressure, temperature, **given))
        share = (emitted**4 - 100.0**4) / jaxpt.equilibrium_temperature(**STAR) ** 4
        assert abs(share + jaxpt.reflected_share(reflection, t_star=5800) - 1) < 0.01
        depths.append(1e-6 * found.signal[0, 0] / (1.3 * 7.1492e7 / 0.05 / 1.495979e11) ** 2)
    assert np.all(np.diff([0, depths[0], 0.2, depths[1], 0.75]) > 0)
