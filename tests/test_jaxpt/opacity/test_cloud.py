"""Where a cloud lies, and the optics of its particles."""

import numpy as np
import pytest

import jaxpt
from jaxpt.opacity.cloud import checked_cloud
from jaxpt.opacity.condensates import MATERIALS
from support import flat_table, optional

PRESSURE = np.geomspace(1e-5, 100, 40)
PLANET = {"gravity": 100, "opacity": jaxpt.table_opacity(flat_table([1e-5], [1.0]))}


def emitted(passbands=None, **cloud):
    return jaxpt.emission_spectrum(
        PRESSURE,
        800 + 700 * PRESSURE**0.2,
        passbands=passbands or jaxpt.bins(2, 0.1),
        **PLANET,
        **cloud,
    )


def test_the_optical_depth_is_the_integral_of_the_opacity():
    cloud = checked_cloud({"log10_cloud_kappa": -2, "log10_cloud_base": 0, "f_sed": 3})
    depth = cloud.depth(np.array([0.1, 100]), 10.0)
    np.testing.assert_allclose(depth, 1e-2 * 1e5 / 10 / 4 * np.array([1e-4, 1]), rtol=1e-4)


def test_the_spectrum_has_no_steps_as_the_base_crosses_levels():
    base = np.linspace(-1.5, 0, 301)
    found = emitted(log10_cloud_kappa=-1.5, log10_cloud_base=base, f_sed=2)
    slope = np.diff(found.brightness_temperature[:, 0])
    assert np.ptp(found.brightness_temperature) > 100
    assert np.abs(np.diff(slope)).max() < 0.03 * np.abs(slope).max()


@pytest.mark.integration
@pytest.mark.parametrize("name", MATERIALS)
def test_the_tables_are_miepythons_between_their_nodes(name, data, monkeypatch):
    monkeypatch.setenv("MIEPYTHON_USE_JIT", "1")
    (path,) = [x for x in (data / "condensates").iterdir() if x.stem.split("_")[0] == name]
    given, n, k = np.loadtxt(path, skiprows=5).T
    order, steps = np.argsort(given), np.linspace(-4, 6, 400)

    def mie(wavelength, radius):
        logs = np.log(np.maximum([given, n, k], 1e-12))[:, order]
        real, imaginary = (np.exp(np.interp(np.log(wavelength), logs[0], x)) for x in logs[1:])
        radii = radius * 1.5**steps
        q, scattered, _, g = optional("miepython").efficiencies_mx(
            real - 1j * imaginary, 2 * np.pi * radii / wavelength
        )
        area = np.exp(-(steps**2) / 2) * radii**2
        return area @ q, area @ scattered / (area @ q), area @ (scattered * g) / (area @ scattered)

    wavelengths = np.array([0.63, 1.7, 4.4, 9.3, 14.1])
    for radius in (0.037, 0.43, 2.7, 17.0):
        options = {"material": name, "log10_particle_radius": np.log10(radius)}
        cloud = checked_cloud(options | {"log10_cloud_kappa": 0})
        found = cloud.particles(tuple((x, 1.0001 * x) for x in wavelengths))
        extinction, albedo, asymmetry = np.transpose([mie(x, radius) for x in wavelengths])
        np.testing.assert_allclose(found.extinction, extinction / mie(1.0, radius)[0], rtol=0.03)
        np.testing.assert_allclose(found.albedo, albedo, rtol=0.03, atol=0.003)
        np.testing.assert_allclose(found.asymmetry, asymmetry, rtol=0.03, atol=0.003)


@pytest.mark.parametrize(
    ("cloud", "message"),
    [
        ({"material": "sand", "log10_particle_radius": 0}, "one of MgSiO3, Mg2SiO4"),
        ({"material": "Fe", "log10_particle_radius": 3}, "log10_particle_radius.*2"),
        ({"material": "Fe"}, "needs log10_particle_radius"),
        ({"f_sed": 1}, "needs log10_cloud_base"),
        ({"cloud_fraction": 1.2}, "cloud_fraction"),
    ],
)
def test_an_impossible_cloud_is_refused(cloud, message):
    with pytest.raises(ValueError, match=message):
        emitted(log10_cloud_kappa=-2, **cloud)


def test_light_beyond_a_materials_source_is_flagged():
    cloud = {"material": jaxpt.Condensate([0.5, 3], 1.0, 0.5, 0.0), "log10_particle_radius": 0}
    for wavelength, outside in ((2, False), (5, True)):
        found = emitted(jaxpt.bins(wavelength, 0.1), log10_cloud_kappa=-2, **cloud)
        assert bool(found.status & jaxpt.Status.OUTSIDE_CLOUD_TABLE) == outside
