"""A run is resumed only if its model computes the same values."""

import functools

import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval.results.running import identity_of

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning"),
]
POINTS = retrieval.ProfileData(pressure=[0.5, 2, 10], temperature=[133, 207, 338], error=4)
SAMPLER = retrieval.Sampler(chains=1, warmup=10, draws=10, live_points=100)


def constant(pressure, temperature, metallicity, kappa):
    return kappa + 0 * pressure


def with_opacity(opacity):
    planet = retrieval.Planet(t_eq=122, gravity=23.1, t_int=dist.Uniform(30.0, 200.0))
    return retrieval.Retrieval(planet=planet, data=POINTS, opacity=opacity)


def with_slope(slope):
    profile = retrieval.TemperatureProfile(
        lambda pressure, t_1bar: t_1bar * pressure**slope, t_1bar=dist.Uniform(100.0, 300.0)
    )
    return retrieval.Retrieval(planet=retrieval.Planet(), data=POINTS, profile=profile)


def test_a_partial_function_has_the_same_fingerprint_at_any_address():
    problems = [with_opacity(functools.partial(constant, kappa=1e-3)) for _ in range(2)]
    assert len({identity_of(x, "nuts", SAMPLER) for x in problems}) == 1


@pytest.mark.parametrize("run", [retrieval.sample, retrieval.sample_nested])
def test_a_checkpoint_of_an_edited_function_is_refused(run, tmp_path):
    options = {"checkpoint": tmp_path / "checkpoint.npz", "progress": False}
    first = run(with_slope(0.3), SAMPLER, **options)
    with pytest.raises(retrieval.InputError, match="values now come out otherwise"):
        run(with_slope(0.301), SAMPLER, **options)
    again = run(with_slope(0.3), SAMPLER, **options)
    np.testing.assert_array_equal(again.posterior.t_1bar, first.posterior.t_1bar)


def test_a_finished_folder_of_an_edited_opacity_is_refused(tmp_path):
    def fit(kappa, **options):
        problem = with_opacity(lambda *x: constant(*x, kappa))
        return retrieval.fit(problem, tmp_path, method="optimize", progress=False, **options)

    first = fit(1e-3)
    with pytest.raises(retrieval.InputError, match="finished fit of another model"):
        fit(2e-3, resume=True)
    assert fit(1e-3, resume=True).chi_squared == first.chi_squared


def test_a_finished_batch_of_an_edited_opacity_is_refused(tmp_path):
    (tmp_path / "planets.csv").write_text("t_eq,t_int,gravity\n1000,100,10\n")

    def batch(kappa, **options):
        files = (tmp_path / "planets.csv", tmp_path / "batch.nc")
        opacity = functools.partial(constant, kappa=kappa)
        return retrieval.run_batch(*files, opacity=opacity, chunk_size=8, progress=False, **options)

    batch(1e-3)
    with pytest.raises(retrieval.InputError, match="now come out otherwise"):
        batch(2e-3, resume=True)
    assert batch(1e-3, resume=True).planets == 1
