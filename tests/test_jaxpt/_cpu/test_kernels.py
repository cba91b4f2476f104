"""What keeps the CPU fast changes no value, and reaches the compiler."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpt._cpu import keeping_partials, keeping_quotients, kernel, stored
from support import TYPICAL, profile_of


def plain(x, y):
    return jnp.exp(x * y) / (1 + x * x)


@pytest.mark.parametrize(
    "function",
    [lambda x, y: stored(plain(stored(x), y)), keeping_partials(plain), keeping_quotients(plain)],
    ids=["stored", "partials", "quotients"],
)
def test_values_and_two_derivatives_are_those_of_the_plain_function(function):
    def all_of(f):
        parts = (f, jax.grad(f), jax.jacfwd(f, 1), jax.hessian(f, (0, 1)))
        each = jax.vmap(lambda x, y: jax.tree.leaves([part(x, y) for part in parts]))
        return np.array(jax.jit(each)(np.array([0.3, -1.2]), np.array([2.0, 0.7])))

    np.testing.assert_allclose(all_of(function), all_of(plain), rtol=1e-12)


@pytest.mark.integration
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU has the kernels")
def test_every_loop_of_a_batch_s_gradient_is_in_a_kernel(monkeypatch):
    verdicts, judge = [], kernel._is_arithmetic

    def spy(body):
        if any(equation.primitive.name == "scan" for equation in body.eqns):
            verdicts.append(judge(body))
        return judge(body)

    monkeypatch.setattr(kernel, "_is_arithmetic", spy)
    gradient = jax.grad(lambda x: profile_of(x, np.ones(3)).temperature.sum())
    jax.jit(jax.vmap(gradient)).lower(np.tile(TYPICAL, (480, 1)))
    assert len(verdicts) >= 2 and all(verdicts)
