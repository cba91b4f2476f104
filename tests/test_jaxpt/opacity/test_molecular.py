import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxpt
import retrieval
from jaxpt import Status
from jaxpt.constants import ATOMIC_MASS
from jaxpt.model import Settings
from jaxpt.opacity.ktable import overlaps
from jaxpt.opacity.molecular import in_single_precision
from jaxpt.transfer.spectrograph import Spectrograph
from support import flat_table, worst

pytestmark = pytest.mark.integration
LEVELS = np.geomspace(1e-5, 100, 57)
TEMPERATURE = 800 * (1 + LEVELS / 0.03) ** 0.13
BINS = jaxpt.bins([3.0, 3.3, 4.0, 4.3, 4.7], 0.04)


def spectrum(opacity, temperature=TEMPERATURE, **clouds):
    return jaxpt.emission_spectrum(
        LEVELS, temperature, gravity=10, opacity=opacity, passbands=BINS, **clouds
    )


def brightness(opacity, **options):
    return spectrum(opacity, **options).brightness_temperature


@pytest.mark.parametrize("gas", ["H2O", "CH4", "CO2"])
def test_the_fit_follows_exomols_own_table(data, gas):
    table = retrieval.read_ktable(data / "opacity" / "exomol" / f"{gas}_g395.kta")
    ours = jaxpt.molecular_opacity({gas: 1e-3})
    assert (
        worst(
            brightness(ours), brightness(jaxpt.molecular_opacity({gas: 1e-3}, tables={gas: table}))
        )
        < 0.005
    )


def test_a_table_replaces_its_gas_and_leaves_the_others():
    ratios, nothing = {"H2O": 1e-3, "CO2": 1e-5}, flat_table([0.0], [1.0])
    replaced = brightness(jaxpt.molecular_opacity(ratios, tables={"H2O": nothing}))
    assert worst(replaced, brightness(jaxpt.molecular_opacity(ratios))) > 0.05
    with pytest.raises(ValueError, match="no abundance"):
        jaxpt.molecular_opacity(ratios, tables={"CO": nothing})


def test_vanadium_oxide_with_a_table_no_longer_absorbs_as_titanium_oxide():
    def strongest(amount, **tables):
        opacity = jaxpt.molecular_opacity({"VO": amount}, tables=tables)
        kappa = opacity.absorption(jnp.asarray(LEVELS[:1]), TEMPERATURE[:1]).terms[-1].sum(1)
        return kappa[0, np.array(opacity.edges)[:, 1] < 1.6].max()

    nothing = flat_table([0.0], [1.0])
    assert strongest(1e-7, VO=nothing) < 1e-3 * strongest(1e-7)


def test_abundances_vary_with_height_and_set_the_weight():
    table, profile = flat_table([3.0], [1.0]), np.geomspace(1e-5, 0.3, LEVELS.size)
    opacity = jaxpt.table_opacity({"H2O": table}, abundances=jaxpt.Abundances({"H2O": profile}))
    kappa = opacity.absorption(jnp.asarray(LEVELS), TEMPERATURE).terms[0][:, 0, 0]
    assert worst(kappa, 3 * 2.33 * profile / (18.015 * profile + 2.338 * (1 - profile))) < 1e-3


def test_the_samplers_form_is_within_its_error_of_the_exact_sum():
    ratios = jaxpt.equilibrium_abundances(LEVELS, TEMPERATURE, metallicity=1.0)
    quick = in_single_precision(jaxpt.molecular_opacity(ratios, terms=4))
    assert worst(brightness(quick), brightness(jaxpt.molecular_opacity(ratios))) < 0.003


def test_a_table_in_single_precision_keeps_its_bands_and_terms():
    cuts, weights = np.geomspace(1.0, 5.0, 5), np.full(4, 0.25)
    random = np.random.default_rng(0).uniform(-62, -55, (3, 3, 4, 4))
    axes = np.array([1e-6, 0.1, 1e3]), np.array([100.0, 1000.0, 4000.0])
    table = jaxpt.KTable(*axes, np.c_[cuts[:-1], cuts[1:]], weights, np.exp(np.sort(random)))
    exact = jaxpt.molecular_opacity({"H2O": 1e-3, "CO": 1e-3}, tables={"H2O": table}, terms=4)
    bands = np.flatnonzero((np.array(exact.edges) > 0.9).all(1))[:40]
    kappas = [
        np.stack(x.subset(bands).absorption(jnp.asarray(LEVELS), TEMPERATURE).terms)
        for x in (exact, in_single_precision(in_single_precision(exact)))
    ]
    assert kappas[1].dtype == np.float32
    np.testing.assert_allclose(kappas[1], kappas[0], rtol=1e-4, atol=1e-25)


def test_leaving_the_range_is_flagged_and_finite():
    for temperature in (40.0, 7000.0):
        ratios = jaxpt.equilibrium_abundances(LEVELS, temperature)
        found = spectrum(jaxpt.molecular_opacity(ratios), np.full(LEVELS.size, temperature))
        assert found.status & Status.OUTSIDE_TABLE
        assert worst(found.brightness_temperature, temperature) < 1e-3
    assert found.status & Status.OUTSIDE_CHEMISTRY


def test_clouds_in_closed_form():
    clear = jaxpt.table_opacity(flat_table([0.0], [1.0]))
    deck = brightness(clear, log10_cloud_pressure=-1.2)
    # The deck's top is smoothed over 0.15 in ln P, so the light does not come from one pressure.
    # The error is 0.27%, and 0.23% remains with four times the levels.
    assert worst(deck, 800 * (1 + 10**-1.2 / 0.03) ** 0.13) < 3e-3
    grey = brightness(jaxpt.table_opacity(flat_table([1e-3], [1.0])))
    assert worst(brightness(clear, log10_cloud_kappa=-3.0), grey) < 1e-3


def test_the_model_star():
    cuts = np.geomspace(1, 10, 31)
    bins = jaxpt.bins((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2)
    wavelength, flux = retrieval.read_star(
        retrieval.example_config("wasp43b").with_name("star.csv")
    )
    own = jaxpt.tabulated_star(bins, wavelength=wavelength, flux=flux)
    assert worst(jaxpt.model_star(bins, t_star=4520), own) < 0.04
    cuts = np.geomspace(0.2, 30, 200)
    stars = np.array([2500, 4000, 5772, 7000])
    flux = jaxpt.model_star(jaxpt.bins((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2), t_star=stars)
    assert worst(flux @ np.diff(cuts), 5.670374e-8 * stars**4.0) < 0.025
    with pytest.raises(ValueError, match="2500 to 10000"):
        jaxpt.model_star(bins, t_star=12000)


def mean_section(gas, temperature=1000.0, pressure=1.0):
    """Return the bands' ends, and a gas's mean cross section in each in m²."""
    opacity = dataclasses.replace(jaxpt.molecular_opacity({gas: 1.0}), continua=())
    terms, weights, _ = opacity.absorption(jnp.array([pressure]), jnp.array([temperature]))
    mass = opacity.bulk(jnp.ones(1))[0] * ATOMIC_MASS
    return np.array(opacity.edges), np.asarray(mass * np.stack(terms, -1)[0].sum(0) @ weights)


def test_the_bands_have_a_resolving_power_of_100():
    edges = mean_section("H2O")[0]
    inside = edges[(edges[:, 1] > 0.6) & (edges[:, 0] < 12)]
    assert np.log(inside[:, 1] / inside[:, 0]).max() <= 0.01


@pytest.mark.parametrize(
    ("gas", "span", "strength"),
    [
        ("K", (0.7, 0.85), 1.0),  # the sums of NIST's oscillator strengths
        ("Na", (0.55, 0.63), 0.96),
        ("FeH", (0.6, 1.35), 0.015),  # from the Einstein A of 1.0e6/s of Dulick et al. 2003
    ],
)
def test_a_band_has_its_oscillator_strength(gas, span, strength):
    edges, section = mean_section(gas, pressure=30.0)
    inside = (edges[:, 0] > span[0]) & (edges[:, 1] < span[1])
    total = section[inside] @ -np.diff(1e4 / edges[inside])[:, 0]
    assert worst(total / 8.8528e-17, strength) < 0.25


def test_a_free_potassium_absorbs_only_as_potassium():
    edges, section = mean_section("K", temperature=700.0)
    assert section[edges[:, 1] < 0.55].max() < 1e-12 * section.max()
    gases = jaxpt.equilibrium_abundances(LEVELS, TEMPERATURE)
    np.testing.assert_array_equal(gases["M"], gases["K"])


def test_a_split_band_keeps_the_mean_of_its_source(data):
    """ExoMolOP's band from 1.47 to 1.63 µm is now ten bands, which span two decades."""
    table = retrieval.read_ktable(data / "opacity" / "exomol" / "H2O_ariel.kta")
    edges, section = mean_section("H2O")
    ours = overlaps(np.array([[1.4741, 1.6252]]), edges)[0] @ section
    assert worst(ours, table.cross_section[15, 9, 6] @ table.weights) < 0.15


def test_phosphine_follows_elf_owls_chemistry(data):
    owl = xr.load_dataset(next((data / "dwarfs").glob("spectra_logzz*.nc")))
    ours = jaxpt.equilibrium_abundances(owl.pressure.values, owl.temperature.values, c_to_o=0.229)
    counts = owl.PH3.values > 1e-10
    assert np.abs(np.log10(ours["PH3"] / owl.PH3.values))[counts].max() < 0.4


def test_a_fit_merges_the_bands_within_a_bin_whatever_other_bins_there_are():
    gases = jaxpt.equilibrium_abundances(LEVELS, TEMPERATURE)
    merging = Settings(chemistry="free", constant_gases=tuple(gases)).absorption.with_abundances(
        gases
    )
    bins = [
        *jaxpt.bins([1.34, 2.3, 6.5, 6.52], [0.017, 0.03, 0.25, 0.01]),
        retrieval.bandpass("IRAC4"),
    ]

    def found(opacity, bins):
        options = {"gravity": 10, "opacity": opacity, "passbands": bins}
        return jaxpt.emission_spectrum(LEVELS, TEMPERATURE, **options).brightness_temperature

    assert len(Spectrograph.build(bins[:3], merging).bands) == 5
    assert worst(found(merging, bins), found(jaxpt.molecular_opacity(gases), bins)) < 0.015
    assert worst(found(merging, bins[2:3]), found(merging, bins)[2]) < 1e-6
