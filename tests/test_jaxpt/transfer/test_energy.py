"""The scale that conserves energy, on a column whose root is known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpt.transfer.energy import Trial, balanced


def attempt(x, a):
    """The excess vanishes where e^(2x) = a, and the state is then ln(a^1.5 / 2)."""
    excess = (jnp.exp(2 * x) - a) / 2
    return Trial(x, excess, jnp.stack([x + jnp.log(a / 2)]), jnp.int32(0))


def solved(a):
    found = balanced(a, attempt=attempt)
    return jnp.stack([found.log_scale, found.state[0]])


@pytest.mark.integration
@pytest.mark.parametrize("a", [0.7, 1.0, 1.3])
def test_the_root_and_two_of_its_derivatives(a):
    a = jnp.asarray(a)
    np.testing.assert_allclose(solved(a), [np.log(a) / 2, np.log(a**1.5 / 2)], atol=5e-5)
    np.testing.assert_allclose(jax.jacrev(solved)(a), np.array([0.5, 1.5]) / a, rtol=1e-3)
    np.testing.assert_allclose(jax.hessian(solved)(a), -np.array([0.5, 1.5]) / a**2, rtol=5e-3)


def test_a_root_out_of_reach_stays_at_the_limit_and_says_so():
    assert not balanced(jnp.asarray(50.0), attempt=attempt).converged
    assert balanced(jnp.asarray(1.3), attempt=attempt).converged
    assert solved(jnp.asarray(50.0))[0] == pytest.approx(1.2)
    assert jax.jacrev(solved)(jnp.asarray(50.0))[0] == 0


def test_the_balance_follows_a_gas_that_changes_steeply():
    def steep(x, _):
        return Trial(x, 0.06 + 3.2 * x + 8 * x**2, jnp.stack([-40 * x]), jnp.int32(0))

    found, root = balanced(None, attempt=steep), np.roots([8, 3.2, 0.06]).max()
    assert found.log_scale == pytest.approx(root, abs=1e-4)
    assert found.state[0] == pytest.approx(-40 * root, abs=4e-3)


def test_a_secant_that_overshoots_is_caught_in_its_bracket():
    def cliff(x, _):
        return Trial(x, 0.3 * jnp.tanh(60 * (x - 0.1)), jnp.stack([x]), jnp.int32(0))

    found = balanced(None, attempt=cliff)
    assert found.converged and found.log_scale == pytest.approx(0.1, abs=1e-4)
