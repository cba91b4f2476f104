import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpt
from support import TYPICAL, profile_of

LEVELS = np.geomspace(1e-8, 1e4, 13)


def planets(count=400):
    """Random planets over the whole supported range, and its awkward corners."""
    rng = np.random.default_rng(0)
    x = np.tile(TYPICAL, (count, 1))
    x[:, 0], x[:, 1] = rng.uniform(0, 1, (2, count)) ** 2 * [[4000], [1500]]
    x[:, 2] = 3000 ** rng.uniform(0, 1, count)
    x[:, 7:] = rng.uniform(-1, 1, (count, 6))
    x[:20, 0], x[20:40, 1], x[40:80, 7:] = 0, 0, np.sign(x[40:80, 7:])
    edges = [0.01, 1, 100, 200, 250, 300, 600, 750, 1250, 1400, 2000, 4000]
    x[80:92, 0], x[80:92, 1], x[80:92, 3], x[80:92, 7:] = edges, 0, 0, 0
    return x


def summed(x, convection):
    profile = profile_of(x, LEVELS, convection=convection)
    kept = jnp.isfinite(profile.temperature)
    return jnp.log(jnp.where(kept, profile.temperature, 1)).sum()


@functools.cache
def reverse(convection):
    return jax.jit(jax.vmap(jax.value_and_grad(functools.partial(summed, convection=convection))))


@pytest.mark.integration
@pytest.mark.parametrize(
    ("convection", "precision"),
    [("local", "float64"), ("local", "float32"), ("paper", "float32"), ("none", "float64")],
    indirect=["precision"],
)
def test_gradients_are_finite_and_the_modes_agree(convection, precision):
    x = planets().astype(precision)
    value, gradient = reverse(convection)(x)
    assert np.isfinite(value).all()
    assert np.isfinite(gradient).all()
    direction = x * np.random.default_rng(1).normal(size=x.shape).astype(precision)
    mapped = jax.vmap(functools.partial(summed, convection=convection))
    forward = jax.jit(lambda x, t: jax.jvp(mapped, (x,), (t,))[1])(x, direction)
    error = np.abs(forward - (gradient * direction).sum(1)) / (1 + np.abs(forward))
    assert np.isfinite(error).all()
    assert error.max() < 1e-7 if precision == "float64" else np.quantile(error, 0.95) < 1e-2


@pytest.mark.integration
def test_gradients_agree_with_finite_differences():
    x, function = planets(), reverse("local")
    x[:92] = x[100:192]  # a central difference cannot straddle a bound
    gradient = function(x)[1]
    for i in range(13):
        step = 1e-6 * np.eye(13)[i] * (x if i < 3 else np.ones_like(x))
        finite = (function(x + step)[0] - function(x - step)[0]) / 2
        np.testing.assert_allclose(gradient[:, i] * step[:, i], finite, rtol=1e-3, atol=1e-10)


@pytest.mark.integration
def test_a_sweep_has_no_step_that_the_gradient_misses():
    t_eq = np.linspace(60, 3000, 20000)

    def at(t_eq):
        return jaxpt.temperature_profile(LEVELS, t_eq=t_eq, t_int=100, gravity=25).temperature

    value, slope = map(np.asarray, jax.jvp(at, (t_eq,), (np.ones_like(t_eq),)))
    change, ends = np.diff(value, axis=0), np.array([slope[:-1], slope[1:]]) * (t_eq[1] - t_eq[0])
    unexplained = np.maximum(change - ends.max(0), ends.min(0) - change)
    assert (unexplained / value[1:]).max() < 1e-4


def test_gradient_with_respect_to_pressure_is_the_adiabat():
    def deep(pressure):
        return jaxpt.temperature_profile(pressure, t_eq=122, t_int=99, gravity=25).temperature[0]

    temperature, slope = map(float, jax.jvp(deep, (7.0,), (7.0,)))
    assert slope / temperature == pytest.approx(0.32 - temperature / 30000, rel=1e-4)


@pytest.mark.integration
def test_transformations_compose():
    def one(t_int, t_eq=300.0):
        return jaxpt.temperature_profile([5.0], t_eq=t_eq, t_int=t_int, gravity=25).temperature[0]

    slope = jax.jit(jax.grad(one))
    finite = float(slope(200.01) - slope(199.99)) / 0.02
    assert jax.hessian(one)(200.0) == pytest.approx(finite, rel=1e-6)
    for wrapped in (jax.checkpoint(one), lambda x: jax.lax.cond(x > 0, one, jnp.sin, x)):
        assert jax.grad(wrapped)(200.0) == pytest.approx(float(slope(200.0)))
    shared = jax.grad(lambda x: jax.vmap(lambda t_eq: one(x, t_eq))(jnp.full(5000, 300.0)).mean())
    assert shared(200.0) == pytest.approx(float(slope(200.0)))


@pytest.mark.integration
def test_derivatives_in_chunks_are_those_of_single_planets():
    def one(t_int, t_eq):
        return jaxpt.temperature_profile([5.0], t_eq=t_eq, t_int=t_int, gravity=25).temperature[0]

    t_int, t_eq = np.linspace(100, 400, 170), np.linspace(1500, 300, 170)
    # Central differences of single planets stand for their derivatives.
    apart = [np.array([*map(one, t_int + x, t_eq)]) for x in (-0.01, 0, 0.01)]
    for derivative in (jax.grad(one), jax.jacfwd(one)):
        slopes = jax.jit(jax.vmap(derivative))(t_int, t_eq)
        errors = np.sort(np.abs(slopes * 0.02 / (apart[2] - apart[0]) - 1))
        assert errors[-2] < 1e-5 and errors[-1] < 0.01  # One difference straddles a kink.
    bends = jax.jit(jax.vmap(jax.grad(jax.grad(one))))(t_int, t_eq)
    assert np.median(np.abs(bends * 1e-4 / np.diff(apart, 2, axis=0)[0] - 1)) < 1e-3


@pytest.mark.integration
def test_derivatives_of_a_mapped_call_keep_their_axes():
    # Three planets, levels and bands, so that a transposed result would have the right shape.
    def fields(t_eq, levels):
        profile = jaxpt.temperature_profile(levels, t_eq=t_eq, t_int=200.0, gravity=25.0)
        return jnp.stack([profile.temperature, profile.optical_depth, profile.coefficients.gamma_v])

    t_eq, levels = np.array([500.0, 1000, 1700]), np.array([1e-3, 0.1, 10])
    mapped = jax.vmap(fields, (0, None))
    value, slope = jax.jit(lambda t: jax.jvp(lambda t: mapped(t, levels), (t,), (t,)))(t_eq)
    apart = [np.array([fields(t * (1 + step), levels) for t in t_eq]) for step in (-1e-6, 0, 1e-6)]
    np.testing.assert_allclose(value, apart[1], rtol=1e-10)
    np.testing.assert_allclose(slope, (apart[2] - apart[0]) / 2e-6, rtol=1e-4)
