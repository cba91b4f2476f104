import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from astropy import units

import jaxpt
import retrieval
from retrieval.data.base import Context
from retrieval.data.noise import Noise
from support import worst

CONTEXT = Context("", 0.0, 0.0, np.array([[1.0, 1.1], [1.1, 1.2], [1.2, 6.0]]))


def test_fluxes_per_frequency_convert_exactly_in_a_band():
    """A source of constant F_ν has that mean in any band."""
    band = retrieval.bandpass("IRAC1")
    data = retrieval.FluxData(flux=[2.0] * units.mJy, error=100 * units.uJy, instrument="IRAC1")
    wavelength = np.linspace(2, 6, 4000)
    per_micron = (2 * units.mJy).to_value(
        "W/(m2 um)", units.spectral_density(wavelength * units.um)
    )
    term = data.prepare(CONTEXT).term
    assert (
        worst(term.observed, jaxpt.tabulated_star([band], wavelength=wavelength, flux=per_micron))
        < 1e-5
    )
    assert worst(term.low, term.observed / 20) < 1e-9


def test_fine_fluxes_are_binned_with_a_note():
    wavelength = 1.0025 + 0.005 * np.arange(40)
    prepared = retrieval.FluxData(
        wavelength=wavelength, flux=1e-15 * wavelength, error=2e-17
    ).prepare(CONTEXT)
    assert worst(prepared.term.observed, [1.05e-15, 1.15e-15]) < 1e-9
    assert worst(prepared.term.low, 2e-17 / 20**0.5) < 1e-9
    assert "binned to 2" in prepared.notes[0]


@pytest.mark.integration
def test_a_flux_is_the_planets_over_the_distance_squared(precision):
    bins = {"wavelength": [1.25, 2.2, 4.5], "half_width": 0.1}
    planet = retrieval.Planet(
        t_int=dist.Uniform(500.0, 1500.0), gravity=100.0, r_planet=1.2, distance=10.0
    )
    spectrum = jaxpt.atmosphere(t_eq=0, t_int=1000, gravity=100).emission(jaxpt.bins(**bins))
    flux = (
        np.asarray(spectrum.photon_flux, float)
        * float((1.2 * units.R_jup / (10 * units.pc)).to("")) ** 2
    )
    data = retrieval.FluxData(**bins, flux=flux, error=1e-6 * flux + 1e-22, model_error=0.01)
    model = retrieval.Retrieval(
        planet=planet, data=data, offsets=retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.0)
    ).model
    (noise,) = jax.jit(lambda: model.predict({"t_int": 1000.0}).noises)()
    assert worst(noise.loc, flux) < 1e-3
    assert np.isfinite(noise.log_prob(flux)) and np.isfinite(noise.pointwise(flux)).all()


def test_an_upper_limit_is_flat_below_and_falls_above():
    term = (
        retrieval.AbundanceData(gas="CH4", pressure=1, log10_upper_limit=-6).prepare(CONTEXT).term
    )
    far, under, over = (
        Noise(jax.numpy.array([x]), term.low, term.high, jax.numpy.zeros(1), None).log_prob(
            jax.numpy.array(term.observed)
        )
        for x in (-12.0, -6.5, -5.7)
    )
    assert far == pytest.approx(float(under), abs=0.01)
    assert float(over) == pytest.approx(float(under) - 4.5, abs=0.01)
