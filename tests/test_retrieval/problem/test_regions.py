"""Regions of the disc and of the limb, against planets that have one column each."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxpt
import retrieval
from jaxpt.model import derived_quantities, probed_quantities
from retrieval import Cloud, InputError, Region

PLANET = {"t_star": 5500.0, "r_star": 0.94, "a": 0.048, "r_planet": 1.27, "gravity": 4.3}
PLANET |= {"t_int": 300.0, "albedo": 0.1}
WAVELENGTH = np.array([2.0, 3.3, 4.3])
BINS = {"wavelength": WAVELENGTH, "half_width": 0.05, "error": 50.0, "model_error": 0.0}
OFFSETS = retrieval.OffsetPriors(0.0, 0.0, 0.0, 0.0)
# A premixed opacity with no energy balance compiles in a few seconds.
QUICK = {"opacity": "solar", "conserve_energy": False, "cloud_heating": False}
MORNING = Region(name="morning", share=0.5, redistribution=dist.Uniform(0.05, 0.5))
AREA = 1e6 * (1.27 * 7.1492e7 / (0.94 * 6.957e8)) ** 2


def fit(data, regions, **planet):
    return retrieval.Retrieval(
        planet=retrieval.Planet(**PLANET | planet),
        data=data,
        regions=regions,
        offsets=OFFSETS,
        emission=retrieval.Emission(**QUICK),
        model="D",
    )


def transit(**keys):
    return retrieval.TransitData(**BINS | {"depth": np.full(3, AREA / 2)} | keys)


@pytest.mark.integration
def test_a_joint_fit_adds_up_the_light_and_the_budget_of_its_parts():
    free = dist.Uniform(0.0, 0.6)
    regions = [
        Region(name="morning", share=dist.Uniform(0.0, 1.0), cloud=Cloud(log10_cloud_kappa=-2.0)),
        Region(name="spot", share=free, redistribution=free),
    ]
    data = [
        retrieval.EclipseData(**BINS, depth=np.full(3, 300.0)),
        transit(region=["rest", "morning", "morning"]),
        transit(depth=np.full(3, AREA), name="whole"),
    ]
    problem = fit(data, regions, redistribution=0.3, dilution=0.9)
    bins = jaxpt.bins(WAVELENGTH, 0.05)
    levels = problem.settings.grid
    shared = PLANET | QUICK | {"model": "D", "pressure": levels}

    @jax.jit
    def one_column(f, kappa):
        air = jaxpt.atmosphere(**shared, redistribution=f, log10_cloud_kappa=kappa)
        star = jaxpt.model_star(bins, t_star=5500.0)
        eclipse = jaxpt.eclipse_depth(air.emission(bins), star=star, r_planet=1.27, r_star=0.94)
        return 1e6 * eclipse, 1e6 * air.transit(bins).depth, air.profile.t_eff

    @jax.jit
    def ours(values):
        found = problem.model.predict(values)
        derived = derived_quantities(problem.model.forward, None, found.state)
        return found.signal[0], derived | probed_quantities(problem.model.forward, found.state)

    day, evening, morning = one_column(0.3, -30.0), one_column(0.25, -30.0), one_column(0.25, -2.0)
    for limb, disc, f in np.random.default_rng(0).uniform(0, 0.6, (5, 3)):
        values = {"morning_share": limb, "spot_share": disc, "spot_redistribution": f}
        (signal, derived), spot = jax.device_get((ours(values), one_column(f, -30.0)))
        parts = np.array([(1 - limb) * evening[1], limb * morning[1]])
        wanted = [0.9 * ((1 - disc) * day[0] + disc * spot[0]), parts[[0, 1, 1], [0, 1, 2]]]
        np.testing.assert_allclose(signal, np.hstack([*wanted, parts.sum(0)]), 1e-4)
        t_eff = (0.9 * ((1 - disc) * day[2] ** 4 + disc * spot[2] ** 4)) ** 0.25
        assert derived["t_eff"] == pytest.approx(float(t_eff), 1e-6)
        assert derived["absorbed_f"] == pytest.approx(0.81 * ((1 - disc) * 0.3 + disc * f))
        assert derived["morning_p_limb"] < derived["p_limb"]
        assert (derived["spot_t_photosphere"] > derived["t_photosphere"]) == (f > 0.3)


@pytest.mark.parametrize(
    ("regions", "named", "cause"),
    [
        ([MORNING], "evening", "no region 'evening'"),
        ([], "rest", r"needs a \[\[region\]\]"),
        ([MORNING, MORNING], "rest", "in use already"),
        ([Region(name="night", share=0.5, cloud=Cloud())], "rest", "in use already"),
        ([Region(name="terminator", share=0.5, cloud=Cloud())], "rest", "in use already"),
        ([Region(name="a/b", share=0.5, cloud=Cloud())], "rest", "must begin with a letter"),
        ([Region(name="east", share=0.5)], "rest", "like the rest"),
        ([MORNING, Region(name="pole", share=0.6, cloud=Cloud())], "rest", "more than 1"),
        ([MORNING, Region(name="pole", share=-0.1, cloud=Cloud())], "rest", "pole_share"),
        ([Region(name="east", share=0.5, cloud=Cloud(f_sed=1))], "rest", "f_sed needs"),
    ],
)
def test_impossible_regions_are_refused(regions, named, cause):
    with pytest.raises(InputError, match=cause):
        fit(transit(region=named), regions, t_int=dist.Uniform(100, 500))


def test_a_whole_depth_given_as_one_limbs_is_refused():
    with pytest.raises(InputError, match="its part of the whole"):
        fit(transit(region="morning", depth=np.full(3, AREA)), MORNING)


def two_limbs(folder, rows, unit="ppm", last="covariance"):
    (folder / "limbs.txt").write_text("\n".join(" ".join(map(str, x)) for x in rows))
    planet = "\n".join(f"{name} = {value}" for name, value in PLANET.items())
    columns = [f"{x}_{y}_{unit}" for x in ("rest", "morning") for y in ("depth", "error")]
    (folder / "fit.toml").write_text(f"""
        [planet]
        {planet}
        [emission]
        opacity = "solar"
        [[region]]
        name = "morning"
        share = 0.5
        cloud = {{ log10_cloud_kappa = {{ prior = "uniform", low = -5, high = 1 }} }}
        [[data]]
        kind = "transit"
        file = "limbs.txt"
        half_width_um = 0.05
        rebin = false
        region = ["rest", "morning"]
        columns = {["wavelength_um", *columns, last]}
    """)
    return retrieval.load_config(folder / "fit.toml").retrieval


ROWS = np.array([[4.3, 9800, 100, 9500, 200, -1.8e4], [2.0, 9700, 50, 9600, 80, -2e3]])


@pytest.mark.parametrize(("unit", "scale"), [("ppm", 1), ("percent", 1e-4)])
def test_two_limbs_in_one_file_keep_their_covariance(tmp_path, unit, scale):
    problem = two_limbs(tmp_path, ROWS * [1, scale, scale, scale, scale, scale**2], unit)
    term = problem.model.terms[0]
    assert problem.points.region.values.tolist() == ["rest", "rest", "morning", "morning"]
    np.testing.assert_allclose(term.observed, [9700, 9800, 9600, 9500])
    np.testing.assert_allclose(term.low, [50, 100, 80, 200])
    wanted = [[1, 0, -0.5, 0], [0, 1, 0, -0.9], [-0.5, 0, 1, 0], [0, -0.9, 0, 1]]
    np.testing.assert_allclose(term.correlation.data, wanted)


def test_a_covariance_that_is_missing_or_too_large_names_its_row(tmp_path):
    with pytest.raises(InputError, match="line 1: the correlation = -90"):
        two_limbs(tmp_path, ROWS * [[1, 1, 1, 1, 1, 100], [1] * 6])
    with pytest.raises(InputError, match="line 2: the covariance is missing"):
        two_limbs(tmp_path, ROWS * [[1] * 6, [1, 1, 1, 1, 1, np.nan]])
    assert two_limbs(tmp_path, ROWS, last="skip").points.sizes["point"] == 4


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")  # Energy is not balanced.
def test_a_fit_of_two_limbs_reports_each_and_counts_their_covariance():
    covariance = 50.0**2 * np.kron([[1, -0.9], [-0.9, 1]], np.eye(3))
    depth = AREA / 2 + np.array([300, 500, 450, 200, 150, 400])
    keys = {"wavelength": np.tile(WAVELENGTH, 2), "region": ["rest"] * 3 + ["morning"] * 3}
    data = transit(**keys, depth=depth, error=None, covariance=covariance)
    result = retrieval.optimize(fit(data, MORNING), starts=1, progress=False)
    misses = depth - result.groups["best_fit"].model.values
    assert result.chi_squared == pytest.approx(misses @ np.linalg.solve(covariance, misses))
    colder = result.central.morning_redistribution < 0.25
    assert (result.central.morning_t_limb < result.central.t_limb) == colder
    assert "morning_t_limb" in result.report()
