import subprocess
import sys

import numpy as np
import pytest

PROGRAM = """
import warnings, jax, numpy as np
{damage}
import jaxpt
jax.config.update("jax_enable_x64", True)
deep = lambda t: jaxpt.temperature_profile([100.0], t_eq=900, t_int=t, gravity=25).temperature[0]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    numbers = [deep(200.0), *jax.vmap(deep)(np.array([100.0, 300])), jax.grad(deep)(200.0)]
print(sum("CPU kernels" in str(x.message) for x in caught), *map(float, numbers))
"""


def run(damage):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(damage=damage)], capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return np.array(done.stdout.split(), float)


@pytest.mark.integration
def test_a_jax_without_our_extensions_gives_the_same_numbers_and_one_warning():
    usual = run("")
    assert usual[0] == 0
    for damage in (
        "import jax.experimental.xla_metadata as x; del x.set_xla_metadata",  # fails on import
        "from jax.interpreters import ad; ad.Zero = None",  # fails only when it is used
    ):
        np.testing.assert_allclose(run(damage), [1, *usual[1:]], rtol=1e-9)
