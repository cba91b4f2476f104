"""Clouds that scatter, against PythonicDISORT and limits in closed form."""

import itertools

import jax
import numpy as np
import pytest

import jaxpt
from support import flat_table, optional

PRESSURE = np.geomspace(1e-5, 10, 61)
TEMPERATURE = 900 + 700 * PRESSURE**0.3
CASES = list(
    itertools.product(
        [0.01, 0.1, 0.5, 1, 3, 10, 100, 1000],
        [0.1, 0.5, 0.8, 0.9, 0.99, 0.999],
        [0, 0.5, 0.75, 0.9],
    )
)
# One band of a material for each albedo and asymmetry, far from any Rayleigh scattering.
KINDS = sorted({case[1:] for case in CASES})
CUTS = 4 * 1.004 ** np.arange(len(KINDS) + 1)
BINS = jaxpt.bins((CUTS[1:] + CUTS[:-1]) / 2, np.diff(CUTS) / 2.1)
MATERIAL = jaxpt.Condensate(
    np.repeat(CUTS, 2)[1:-1] + np.tile([1e-6, 0], len(KINDS)), 1.0, *np.repeat(KINDS, 2, 0).T
)
NOTHING = jaxpt.table_opacity(
    jaxpt.KTable(
        np.array([1e-8, 1e4]),
        np.array([50.0, 9e3]),
        np.transpose([CUTS[:-1], CUTS[1:]]),
        np.ones(1),
        np.zeros((2, 2, len(KINDS), 1)),
    )
)
DEPTHS = np.unique([case[0] for case in CASES])
PLANET = {
    "gravity": 1e4,
    "opacity": NOTHING,
    "passbands": BINS,
    "material": MATERIAL,
    "log10_particle_radius": 0.0,
}


def disort(depths, albedo, asymmetry, source=None):
    """The upward flux: of a source that is linear in each layer, or of even light from above."""
    options = {"b_neg": 1.0}
    if source is not None:
        slope = np.diff(source) / np.diff(depths, prepend=0)
        options = {
            "s_poly_coeffs": np.transpose([source[1:] - slope * depths, slope]),
            "b_pos": source[-1],
        }
    moments = np.tile(asymmetry ** np.arange(17.0), (len(depths), 1))
    solved = optional("PythonicDISORT").pydisort(
        depths,
        np.full(len(depths), albedo),
        16,
        moments,
        0,
        0,
        0,
        only_flux=True,
        f_arr=moments[:, 16],
        **options,
    )
    return solved[1](0) / np.pi


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
def test_spherical_albedos_are_disorts():
    found = jaxpt.reflection_spectrum(
        PRESSURE, TEMPERATURE, log10_cloud_kappa=np.log10(DEPTHS / 100), **PLANET
    )
    expected = np.reshape(
        [disort(np.array([x]), *kind) for x in DEPTHS for kind in KINDS], (DEPTHS.size, -1)
    )
    assert np.abs(found.spherical_albedo - expected).max() < 0.02


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
def test_brightness_temperatures_are_disorts():
    found = jaxpt.emission_spectrum(
        PRESSURE, TEMPERATURE, log10_cloud_kappa=np.log10(DEPTHS / 100), **PLANET
    )
    errors = []
    for (row, depth), (column, kind) in itertools.product(enumerate(DEPTHS), enumerate(KINDS)):
        wavelength = float(found.wavelength[column])
        first, second = 3.741772e8 / wavelength**5, 14387.77 / wavelength
        source = first / np.expm1(second / np.append(TEMPERATURE[0], TEMPERATURE))
        flux = disort(depth * PRESSURE / 10, *kind, source)
        errors.append(
            found.brightness_temperature[row, column] * np.log1p(first / flux) / second - 1
        )
    assert np.abs(errors).max() < 0.02


def albedos(albedo, asymmetry, **cloud):
    material = jaxpt.Condensate([0.1, 100], 1.0, albedo, asymmetry)
    planet = {
        "gravity": 10,
        "opacity": jaxpt.table_opacity(flat_table([0.0], [1.0])),
        "passbands": jaxpt.bins(0.5, 0.01),
    }
    return jaxpt.reflection_spectrum(
        PRESSURE * 1e3, TEMPERATURE, material=material, log10_particle_radius=0, **planet, **cloud
    )


def test_deep_conservative_atmospheres():
    """Of isotropic particles, and then of molecules alone."""
    found = albedos(1.0, 0.0, log10_cloud_kappa=[-2, -30])
    np.testing.assert_allclose(found.geometric_albedo[:, 0], [0.69, 0.75], atol=0.03)
    np.testing.assert_allclose(found.spherical_albedo, 1, atol=0.005)


@pytest.mark.integration
def test_no_slope_is_nan_for_a_black_or_a_white_cloud(precision):
    material = jaxpt.Condensate([1, 2, 4, 8], 1.0, [0, 0, 1, 1], 0.9)
    planet = {
        "gravity": 10,
        "passbands": jaxpt.bins([1.2, 4.5], 0.01),
        "opacity": jaxpt.table_opacity(flat_table([0.0], [1.0])),
    }

    def total(x):
        cloud = {
            "material": material,
            "log10_cloud_kappa": x[0],
            "log10_particle_radius": x[1],
            "log10_cloud_base": x[2],
            "f_sed": x[3],
        }
        emitted = jaxpt.emission_spectrum(PRESSURE, TEMPERATURE * x[4], angles=2, **planet, **cloud)
        reflected = jaxpt.reflection_spectrum(PRESSURE, TEMPERATURE, **planet, **cloud)
        return emitted.brightness_temperature.sum() + reflected.geometric_albedo.sum()

    slopes = jax.jit(jax.value_and_grad(total))
    for kappa in (-30.0, -4.0, 0.0, 5.0):
        assert np.isfinite(np.hstack(slopes(np.array([kappa, 0, 0, 2, 1])))).all()
