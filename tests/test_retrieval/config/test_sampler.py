"""The sampler's defaults and limits."""

import pytest

from retrieval import Sampler, example_config, load_config
from retrieval.inference.sampler import Schedule


def test_only_draws_that_are_not_stated_may_grow():
    model = load_config(example_config("jupiter")).retrieval.model
    assert list(Schedule.of(Sampler(), model).lengths) == list(range(1000, 10_001, 200))
    assert list(Schedule.of(Sampler(draws=1000), model).lengths) == [1000]
    assert Sampler(chains=1024, draws=Schedule.of(Sampler(chains=1024), model).lengths[-1])


def test_python_and_a_config_have_the_same_defaults_with_chemistry():
    problem, sampler = load_config(example_config("wasp107b"))
    assert sampler == Sampler()
    assert list(Schedule.of(sampler, problem.model).lengths) == list(range(500, 5001, 100))


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"live_points": 10**10}, "100,000"),
        ({"chains": 50_000}, "1,024"),
        ({"draws": 20_000_000, "chains": 1}, "10,000,000"),
        ({"warmup": 20_000_000}, "10,000,000"),
        ({"max_tree_depth": 21}, "20"),
    ],
)
def test_what_could_never_finish_is_refused_by_a_stated_limit(settings, limit):
    with pytest.raises(
        ValueError, match=f"{next(iter(settings))}.* (above the limit of|at most) {limit}"
    ):
        Sampler(**settings)
