"""A retrieval with chemistry, against the public functions on a fine grid."""

import equinox as eqx
import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval
from jaxpt.transfer.emission import spectrum_of
from retrieval import InputError, RetrievalWarning
from retrieval.inference.unbounded import mapped, unconstrained
from retrieval.problem.model import Model
from support import flat_table, report_of, worst

pytestmark = pytest.mark.integration
WAVELENGTH = np.array([1.2, 1.4, 2.3, 3.3, 4.0, 4.3, 4.7, 6.3, 9.0])
FINE = np.geomspace(1e-6, 1e3, 181)
PLANET = {"t_star": 4520.0, "r_star": 0.667, "r_planet": 1.0, "mass": 0.8, "t_int": 300.0}
ECLIPSE = retrieval.EclipseData(
    wavelength=WAVELENGTH, half_width=0.02 * WAVELENGTH, depth=np.ones(9), error=1, model_error=0
)


def problem(data=ECLIPSE, planet=(), **options):
    free = {"t_eq": dist.Uniform(500.0, 2600.0), "metallicity": dist.Uniform(-1.0, 2.0)}
    options = {"chemistry": retrieval.Chemistry("quenched", 0.5, 9.0)} | options
    return retrieval.Retrieval(
        planet=retrieval.Planet(**PLANET | free | dict(planet)), data=data, **options
    )


def test_every_draw_emits_its_t_eff_from_the_profile_that_it_reports():
    methane = retrieval.AbundanceData(gas="CH4", pressure=1e-3, log10_value=-6, log10_error=0.2)
    fit = problem(
        [ECLIPSE, methane],
        {"dilution": 0.8, "redistribution": 0.5},
        cloud=retrieval.Cloud(log10_cloud_kappa=-4.0),
    )
    column_model = fit.model.forward.column
    levels = column_model.levels._replace(plotted=FINE)
    model = eqx.tree_at(lambda x: x.forward.column.levels, fit.model, levels)
    predict, bins = jax.jit(Model.predict), jaxpt.bins(WAVELENGTH, 0.02 * WAVELENGTH)
    for index in range(12):
        values = {name: x[index] for name, x in fit.prior.items()}
        atmosphere, _, _, (eclipse, gas) = predict(model, values)
        column = fit.model.forward.sampled(atmosphere)
        own = np.asarray(column.pressure[: levels.radiative.size])
        light = jax.tree.map(lambda x: x[0], atmosphere.radiance)
        spectrum = spectrum_of(light, model.forward.disc.spectrograph)
        temperature, gravity = column.profile.temperature[-FINE.size :], 24.7865 * 0.8
        mixing = {
            "gravity": gravity,
            "log10_kzz": 9,
            "c_to_o": 0.5,
            "metallicity": values["metallicity"],
        }
        ratios = jaxpt.quenched_abundances(FINE, temperature, **mixing)
        settings = {
            "gravity": gravity,
            "opacity": jaxpt.molecular_opacity(ratios),
            "log10_cloud_kappa": -4,
        }
        whole, seen = (
            jaxpt.emission_spectrum(FINE, temperature, **settings, passbands=x)
            for x in (None, bins)
        )
        assert worst(jaxpt.emitted_temperature(whole), column.profile.t_eff) < 0.01
        # On the fit's own levels, the grid adds no error.
        gases = dict(zip(column_model.gases, column.mixing_ratios[:, : own.size], strict=True))
        settings["opacity"] = jaxpt.molecular_opacity(gases)
        whole = jaxpt.emission_spectrum(own, column.profile.temperature[: own.size], **settings)
        assert worst(jaxpt.emitted_temperature(whole), column.profile.t_eff) < 0.005
        # The fit merges bands, which moves one bin of one draw by 1.1%. The manual allows 2.4%.
        assert worst(spectrum.brightness_temperature, seen.brightness_temperature) < 0.015
        star = jaxpt.model_star(bins, t_star=4520)
        depth = 0.8e6 * jaxpt.eclipse_depth(spectrum, star=star, r_planet=1.0, r_star=0.667)
        assert worst(eclipse.loc, depth) < 1e-5
        assert gas.loc[0] == pytest.approx(np.log10(ratios["CH4"][60]), abs=0.02)


def test_the_ridge_coordinates_keep_the_prior():
    priors = {"albedo": dist.Uniform(0.0, 0.6), "redistribution": dist.Uniform(0.25, 0.667)}
    fit = problem(planet=priors)
    points = unconstrained(fit.model, fit.prior)[:500]
    values, volumes = jax.vmap(lambda x: mapped(fit.model, x))(points)
    for name in priors:
        np.testing.assert_allclose(values[name], fit.prior[name][:500], atol=1e-9)
    flat = lambda x: jax.numpy.hstack(list(mapped(fit.model, x)[0].values()))  # noqa: E731
    np.testing.assert_allclose(
        np.linalg.slogdet(jax.vmap(jax.jacfwd(flat))(points))[1], volumes, atol=1e-8
    )


def test_chemistry_changes_the_defaults_and_each_can_be_set():
    usual = problem()
    assert (usual.model.forward.column.profile.name, usual.settings.opacity) == ("G", "molecular")
    assert usual.settings.conserve_energy and usual.model.forward.disc.star_series is not None
    emission = retrieval.Emission(
        opacity={"H2O": flat_table([1.0], [1.0])}, conserve_energy=False, levels=64
    )
    own = problem(model="D", emission=emission)
    assert own.model.forward.column.broadband is None
    assert len(own.model.forward.column.levels.radiative) == 64


def test_warnings_and_mistakes():
    with pytest.warns(RetrievalWarning, match="much finer than the opacity"):
        problem(
            retrieval.EclipseData(wavelength=[1.8, 1.801], half_width=5e-4, depth=[1, 1], error=1)
        )
    with pytest.warns(RetrievalWarning, match="no opacity of PH3 for 3 of 9"):
        problem(emission=retrieval.Emission(log10_abundances={"PH3": -5.0}))
    with pytest.raises(InputError, match="remove mass or gravity"):
        problem(planet={"gravity": 10.0})
    with pytest.raises(InputError, match="log10_kzz go together"):
        problem(chemistry=retrieval.Chemistry("quenched"))
    with pytest.raises(InputError, match="Did you mean 'CH4'"):
        problem(retrieval.AbundanceData(gas="ch4", pressure=1, log10_upper_limit=-6))


def test_a_fit_that_does_not_conserve_energy_is_warned_of():
    planet = retrieval.Planet(t_eq=1440.0, t_int=100.0, gravity=47.0, albedo=dist.Uniform(0, 0.5))
    data = retrieval.BrightnessData(
        wavelength=[1.5, 4.5], half_width=0.1, temperature=[1700, 1500], error=50
    )
    offsets = retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.8)
    with pytest.warns(RetrievalWarning):
        result = retrieval.optimize(
            retrieval.Retrieval(
                planet=planet,
                data=data,
                offsets=offsets,
                tio=False,
                model="D",
                emission=retrieval.Emission(opacity="solar", conserve_energy=False),
            ),
            starts=1,
        )
    assert (
        "albedo is biased" in result.warnings[-1]
        and "conserve_energy = false" in result.warnings[-1]
    )
    assert "WARNING: The spectrum emits" in report_of(result)


def test_free_gases_do_not_let_the_depths_shine_through_in_the_blue():
    gases = {"H2O": -3.2, "CH4": -3.4, "Na": -5.5, "K": -6.7}
    fit = retrieval.Retrieval(
        planet=retrieval.Planet(
            t_int=dist.Uniform(800, 1000), gravity=300, r_planet=1.0, distance=10.0
        ),
        data=retrieval.FluxData(wavelength=[2.2], half_width=0.1, flux=[1e-15], error=1e-16),
        chemistry=retrieval.Chemistry("free"),
        emission=retrieval.Emission(log10_abundances=gases),
    )
    values = {name: np.median(x, 0) for name, x in fit.prior.items()}
    scale = jax.jit(lambda: fit.model.predict(values).state.columns.energy_scale[0])()
    assert scale == pytest.approx(1, abs=0.1)
