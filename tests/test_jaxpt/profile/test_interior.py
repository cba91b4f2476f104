import jax
import numpy as np
import pytest

import jaxpt
from support import worst

pytestmark = pytest.mark.integration


def test_the_inverse_and_its_derivative():
    planet = {"t_eq": np.array([100.0, 500, 1500, 1500]), "gravity": 25.0}
    t_int = np.array([90.0, 200, 450, 100])

    def forward(t_int):
        return jaxpt.temperature_profile([100.0], t_int=t_int, **planet).temperature[:, 0]

    def inverse(temperature):
        found = jaxpt.internal_temperature(temperature, pressure=100, **planet)
        return found.t_int, found.status

    deep, slope = jax.jvp(forward, (t_int,), (np.ones(4),))
    unreachable = deep.at[3].set(300.0)
    found, change, status = jax.jvp(inverse, (unreachable,), (slope,), has_aux=True)
    assert worst(found[:3], t_int[:3]) < 1e-8
    assert worst(change[:3], np.ones(3)) < 1e-6
    assert np.isnan(found[3])
    assert status[3] == jaxpt.Status.NOT_CONVERGED


def test_the_second_derivative():
    def inverse(temperature):
        return jaxpt.internal_temperature(temperature, pressure=10, t_eq=122, gravity=25).t_int

    slopes = jax.jit(lambda x: jax.jvp(jax.jacfwd(inverse), (x,), (1.0,)))
    finite = (slopes(338.0001)[0] - slopes(337.9999)[0]) / 2e-4
    assert slopes(338.0)[1] == pytest.approx(float(finite), rel=1e-4)
