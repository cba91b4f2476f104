"""Time each model through each way of calling it, in units of one profile from baseline.c.

    python benchmarks/interfaces.py [PATTERN]

It runs on whichever device JAX finds, and checks that `vmap` gives the values of a plain call.
"""

import re
import sys
from collections.abc import Callable

import jax
import numpy as np
from speed import LOOP, build_baseline, seconds

import jaxpt

CUTS = np.geomspace(2.4, 5, 91)
BINS = jaxpt.bins((CUTS[1:] + CUTS[:-1]) / 2, np.diff(CUTS) / 2)
SYSTEM = {"t_star": 4500.0, "r_star": 0.67, "a": 0.015, "r_planet": 1.0}
# The columns are T_eq, T_int, the gravity, [M/H] and log10 K_zz.
PLANETS = np.random.default_rng(0).uniform([700, 100, 5, -0.5, 7], [1500, 400, 40, 1, 10], (128, 5))
FEW = 8


def air(x: np.ndarray) -> jaxpt.Atmosphere:
    """Return an atmosphere with quenched gases."""
    return jaxpt.atmosphere(t_eq=x[0], t_int=x[1], gravity=x[2], metallicity=x[3], log10_kzz=x[4])


def orbit(x: np.ndarray) -> jax.Array:
    """Return a phase curve at 8 phases in 15 bins."""
    planet = {"t_int": x[1], "gravity": x[2], "metallicity": x[3], "efficiency": x[4] / 20}
    return jaxpt.phase_curve(BINS[::6], np.arange(8) / 8, **SYSTEM, **planet).depth


# Each model has the number of planets that it takes under `vmap`.
MODELS = {
    "emission": (lambda x: air(x).emission(BINS).flux, 128),
    "transit": (lambda x: air(x).transit(BINS, r_planet=1.0, r_star=0.7).depth, 128),
    "phase curve": (orbit, FEW),
    "interior": (lambda x: jaxpt.structure(mass=x[2] / 20, t_int=x[1], t_eq=x[0]).radius, 128),
}


def row(model: Callable, count: int, baseline: Callable) -> list[float]:
    """Return the cost for each planet of a plain call, `jit`, `vmap`, `grad`, and both of those."""

    def total(x: np.ndarray) -> jax.Array:
        return model(x).sum()

    def in_turn(function: Callable) -> tuple[Callable, int]:
        return lambda: [jax.block_until_ready(function(x)) for x in PLANETS[:FEW]], FEW

    def mapped(function: Callable) -> tuple[Callable, int]:
        compiled = jax.jit(jax.vmap(function))
        return lambda: compiled(PLANETS[:count]), count

    slope = jax.value_and_grad(total)
    ways = [in_turn(model), in_turn(jax.jit(total)), mapped(total)]
    ways += [in_turn(jax.jit(slope)), mapped(slope)]
    plain, _, together, *_ = [work() for work, _ in ways]
    np.testing.assert_allclose(together[:FEW], [x.sum() for x in plain], rtol=1e-4)
    ratios = [[seconds(x) / n / seconds(baseline) for x, n in ways] for _ in range(5)]
    return list(LOOP * np.median(ratios, 0))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    unit = build_baseline()
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    print(f"{'':14}", *(f"{x:>10}" for x in ("plain", "jit", "vmap", "grad", "vmap grad")))
    for name, (function, planets) in MODELS.items():
        if re.search("".join(sys.argv[1:]), name):
            print(f"{name:14}", *(f"{x:10.1f}" for x in row(function, planets, unit)), flush=True)
