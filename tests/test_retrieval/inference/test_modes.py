"""NUTS gives each mode its true share of the draws, on mixtures whose weights are known."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from support import ROOT

import retrieval
from retrieval.inference.chains import finish_chains
from retrieval.inference.nuts import Walk
from retrieval.inference.optimum import search
from retrieval.inference.schedule import Schedule
from retrieval.model.unbounded import values_at


def two_wells(pressure, x, y, z, left, right, depth):
    """Residuals of two normal wells at x = ∓5, which meet at x = 0. The right one is `depth` up."""
    width, floor = jnp.where(x < 0, left, right), jnp.where(x < 0, 0, depth)
    residuals = jnp.stack([jnp.abs(x) - 5, y - 0.3 * (x - 5), z]) / width
    return 1000 + jnp.append(residuals, jnp.sqrt(2 * floor))[: pressure.size].take(
        jnp.arange(pressure.size), mode="clip"
    )


def mixture(left, right, share):
    """A fit whose right-hand mode has this share of the mass."""
    depth = 3 * np.log(right / left) - np.log(share / (1 - share))
    free = dict.fromkeys("xyz", dist.Uniform(-10.0, 10.0))
    return retrieval.Retrieval(
        planet=retrieval.Planet(),
        data=retrieval.ProfileData(
            pressure=[1, 2, 3, 4], temperature=[1000.0] * 4, error=1, model_error=0
        ),
        profile=retrieval.TemperatureProfile(two_wells, **free, left=left, right=right, depth=depth),
    )


def sampled(problem, seed, **settings):
    sampler = Schedule.of(retrieval.Sampler(seed=seed, warmup=100, draws=400, **settings), problem.model)
    walk = Walk.begin(problem, sampler, search(problem, 8, seed, jacobian=1.0))
    points = finish_chains(walk.step(problem.model, sampler), sampler, walk.chains)[..., :3]
    return points, values_at(problem.model, np.concatenate(points))


@pytest.mark.integration
@pytest.mark.parametrize(
    ("left", "right", "share"),
    [(0.3, 0.3, 0.5), (0.1, 1.0, 0.75), (0.02, 0.8, 0.8), (0.2, 0.2, 0.05)],
    ids=["equal", "broad and low", "narrow", "minor"],
)
def test_each_mode_has_its_share_of_the_draws_for_every_seed(left, right, share):
    problem, shares = mixture(left, right, share), []
    for seed in range(8):
        points, values = sampled(problem, seed)
        shares.append(np.mean(values["x"] > 0))
        assert values["z"][values["x"] > 0].std() == pytest.approx(right, rel=0.25)
    np.testing.assert_allclose(shares, share, atol=0.05)
    assert np.mean(shares) == pytest.approx(share, abs=0.02)
