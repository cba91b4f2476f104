import jax
import numpy as np
import pytest
from scipy import integrate, stats

from retrieval.data.noise import Covariance, Noise, Process

RNG = np.random.default_rng(0)
PLACES = np.append(RNG.uniform(0, 10, 11), [3.0, 3.0])
MEAN, ERROR, SCALE, VALUE = RNG.uniform(1, 2, (4, 13))
DISTANCE = np.sqrt(3) * np.abs(PLACES[:, None] - PLACES) / 2.3
DENSE = np.outer(SCALE, SCALE) * (1 + DISTANCE) * np.exp(-DISTANCE) + np.diag(ERROR**2)
FORMS = [
    Process.along(PLACES, 2.3),
    Covariance(np.linalg.cholesky(DENSE), np.diag(np.linalg.inv(DENSE))),
]


@jax.jit
def evaluated(noise, value):
    draws = noise.sample(jax.random.PRNGKey(0), (40_000,))
    return noise.log_prob(value), noise.pointwise(value), draws


def dense(keep):
    return stats.multivariate_normal(MEAN[keep], DENSE[np.ix_(keep, keep)]).logpdf(VALUE[keep])


@pytest.mark.parametrize("form", FORMS, ids=["process", "matrix"])
def test_against_a_dense_normal(form):
    joint, pointwise, draws = evaluated(Noise(MEAN, ERROR, ERROR, SCALE, form), VALUE)
    whole = dense(np.arange(13))
    assert joint == pytest.approx(whole, rel=1e-10)
    left_out = [whole - dense(np.delete(np.arange(13), i)) for i in range(13)]
    np.testing.assert_allclose(pointwise, left_out, rtol=1e-8)
    np.testing.assert_allclose(np.cov(np.asarray(draws).T), DENSE, atol=0.15)


def test_asymmetric_errors_make_a_split_normal():
    one = np.ones(1)
    noise = Noise(0 * one, one, 3 * one, 0 * one, None)
    grid = np.linspace(-20, 20, 4001)
    density = np.exp(jax.jit(Noise.log_prob)(noise, grid[:, None]))
    assert integrate.trapezoid(density, grid) == pytest.approx(1, rel=1e-6)
    # A point 3 below the model is one upper error bar away, and one 1 above is one lower bar.
    assert np.interp([-3, 1], grid, density) / density.max() == pytest.approx(np.exp(-0.5))
    assert np.mean(np.asarray(evaluated(noise, one)[2]) < 0) == pytest.approx(0.75, abs=0.01)


def test_the_cost_is_linear_in_the_points():
    def largest_array(count):
        ones = np.ones(count)
        noise = Noise(ones, ones, ones, ones, Process.along(np.arange(count), 2.3))
        compiled = jax.jit(jax.grad(Noise.log_prob, 1)).lower(noise, ones).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert largest_array(20_000) < 20_000 * 1000
