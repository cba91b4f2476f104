"""The installed JAX computes the two patterns that versions 0.10.2 to 0.12.0 can get wrong."""

import jax
import jax.numpy as jnp
import numpy as np


def test_a_product_with_a_uniform_matrix_has_the_right_sum():
    # A second derivative has such products, with a tangent of zeros.
    def total(rows, value, weights):
        return ((rows @ jnp.full((20, 80), value)).reshape(-1, 10, 8) * weights).sum(-1)

    found = jax.jit(total)(np.ones((73, 20)), 1.0, np.ones((73, 10, 8)))
    np.testing.assert_array_equal(found, 20 * 8)


def test_a_large_batch_of_products_has_the_right_sums():
    rng = np.random.default_rng(0)
    rows, matrix = rng.normal(size=(16_385, 3)), rng.normal(size=(3, 3))
    found = jax.jit(jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2)))(rows)
    np.testing.assert_allclose(found, ((rows @ matrix.T) ** 2).sum(1), rtol=1e-10)
