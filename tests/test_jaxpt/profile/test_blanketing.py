import jax.numpy as jnp
import numpy as np

from jaxpt.profile.model_g import TERMS, blanketing

SERIES = np.random.default_rng(0).uniform(-0.3, 0.3, TERMS)


def test_its_log_is_numpys_chebyshev_series():
    depth = np.geomspace(1e-6, 1e-2, 30)
    root = (depth / 0.01) ** 0.25
    expected = np.polynomial.chebyshev.chebval((root - 1) / (root + 1), SERIES)
    found = np.log(blanketing(jnp.array(SERIES), depth))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_it_leaves_the_deep_adiabat_alone():
    np.testing.assert_allclose(blanketing(jnp.array(SERIES), np.array([1e6, 1e9])), 1, atol=2e-4)
