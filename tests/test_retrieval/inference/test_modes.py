"""NUTS gives each mode its true share of the draws, on mixtures whose weights are known."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval.inference import emulation, guided, nuts
from retrieval.inference.chains import (
    ACCEPTANCE,
    DIVERGENCES,
    finish_chains,
)
from retrieval.inference.diagnostics import diagnostics, has_converged
from retrieval.inference.emulator import Emulated
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import search
from retrieval.inference.nuts import Walk
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import values_at
from support import line_fit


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
        profile=retrieval.TemperatureProfile(
            two_wells, **free, left=left, right=right, depth=depth
        ),
    )


def sampled(problem, seed, **settings):
    sampler = Schedule.of(
        retrieval.Sampler(seed=seed, warmup=100, draws=400, **settings), problem.model
    )
    walk = Walk.begin(problem.target, sampler, search(problem.target, 8, seed, jacobian=1.0))
    points = finish_chains(walk.step(Evaluator(problem.model), sampler), sampler, walk.chains)[
        ..., :3
    ]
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


@pytest.mark.integration
def test_an_emulator_keeps_the_shares(monkeypatch):
    monkeypatch.setattr(emulation, "STEPS", 1000)
    values = sampled(mixture(0.3, 0.8, 0.75), 0, emulate=True)[1]
    assert np.mean(values["x"] > 0) == pytest.approx(0.75, abs=0.05)


@pytest.mark.integration
def test_a_wrong_emulator_gives_the_right_posterior(monkeypatch, request):
    monkeypatch.setattr(emulation, "STEPS", 500)
    # With these thresholds the moves have every length.
    monkeypatch.setattr(guided, "_STICKY", (-0.5, 0.0, 0.5))
    jax.clear_caches()  # A compiled proposal and a compiled test must have the same thresholds.
    request.addfinalizer(jax.clear_caches)
    problem, mean, sd = line_fit()
    model = problem.model
    sampler = Schedule.of(retrieval.Sampler(warmup=10, draws=1500, emulate=True), model)
    _, modes, network = Walk.begin(
        problem.target, sampler, search(problem.target, 2, 0, jacobian=1.0)
    )
    wrong = network._replace(components=0.6 * network.components)

    def summary(step):
        history = finish_chains(step, sampler, guided.guided_chains(model, wrong, modes, sampler))
        values = values_at(model, np.concatenate(history)[:, :2])
        return np.transpose([(x.mean(), x.std()) for x in values.values()])

    found = summary(guided.guided_step(Evaluator(model), wrong, modes, sampler))
    np.testing.assert_allclose((found - [mean, sd]) / sd, 0, atol=0.07)
    untested = guided.untested_step(Emulated.of(model, wrong), modes, sampler)
    assert (summary(untested)[1] > 1.4 * sd).all()


def test_sampling_goes_on_until_the_tails_are_known():
    """Each chain's excursions beyond its 95% quantile last for 30 draws, and the rest is random."""
    problem, rng = line_fit()[0], np.random.default_rng(0)
    points = rng.normal(size=(4, 2400, 2))
    assert has_converged(problem.model, points)
    slow = np.repeat(rng.random((4, 80)) < 0.06, 30, 1)
    points[..., 0] = np.where(slow, 2 + 0.1 * points[..., 0], np.tanh(points[..., 0]))
    r_hat, bulk, tail = diagnostics(points[..., 0])
    assert r_hat < 1.01 and bulk > 400 > tail
    assert not has_converged(problem.model, points)


def moves(step_size, count):
    """Return moves on an exact model, which stands in for an emulator."""
    problem, mean, sd = line_fit()
    modes = nuts._laplace_modes(problem.model, search(problem.target, 2, 0, jacobian=1.0))
    key = np.array([0, 1], np.uint32)
    start = guided.Walker(np.zeros(2), np.int32(0), np.zeros(2), key, step_size, 0.0, -100.0)

    def move(state, _):
        found = guided._proposed(problem.model, modes, np.int32(63), state)
        return found.end, found

    found = jax.jit(lambda x: jax.lax.scan(move, x, length=count)[1])(start)
    return found, values_at(problem.model, np.asarray(found.end.point)), mean, sd


@pytest.mark.integration
def test_hamiltonian_moves_keep_the_posterior_even_with_rough_steps():
    found, values, mean, sd = moves(1.8, 4000)
    assert 0.5 < found.row[:, ACCEPTANCE].mean() < 0.85  # The Metropolis test has work to do.
    summary = np.transpose([(x.mean(), x.std()) for x in values.values()])
    np.testing.assert_allclose((summary - [mean, sd]) / sd, 0, atol=0.05)


@pytest.mark.integration
def test_every_transition_of_a_move_counts_its_divergence():
    found = moves(1e3, 3)[0]
    assert found.row[:, DIVERGENCES].tolist() == [guided.TRANSITIONS] * 3
    assert not found.end.z.any()
