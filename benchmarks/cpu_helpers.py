"""Time each part of the model without the elementary functions of `jaxpt/_cpu`, and with them.

    python benchmarks/cpu_helpers.py [PATTERN]

A module should import `exp` or `log` from there only if its ratio here is clearly above 1.
"""

import contextlib
import importlib
import re
import sys
import time
from collections.abc import Callable
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt

PLAIN = {name: getattr(jnp, name) for name in ("exp", "expm1", "log", "arctan")}
PRESSURE = np.geomspace(1e-5, 100, 48)
SHAPE = (1 + PRESSURE / 0.03) ** 0.13
CUTS = np.geomspace(1, 12, 101)
BINS = jaxpt.bins((CUTS[1:] + CUTS[:-1]) / 2, np.diff(CUTS) / 2)
GASES = {"H2O": 1e-3, "CO": 1e-3, "CH4": 1e-5}
CLOUD = {"material": "MgSiO3", "log10_particle_radius": 0.0, "log10_cloud_kappa": -2.0}


def profiles(**options: object) -> Callable:
    """Return a function that computes 160 profiles."""
    planets = {"t_int": np.linspace(100, 400, 160), "gravity": 20.0}
    return lambda t: jaxpt.temperature_profile(PRESSURE, t_eq=t, **planets, **options).temperature


def spectrum(function: Callable, field: str, opacity: object = None, **options: object) -> Callable:
    """Return a function that computes one spectrum."""
    options |= {"opacity": opacity or jaxpt.molecular_opacity(GASES, terms=4), "passbands": BINS}
    return lambda t: getattr(function(PRESSURE, t * SHAPE, **options), field)


def tables() -> object:
    """Return an opacity from random k-tables."""
    grid = (np.geomspace(1e-6, 1e3, 10), np.geomspace(100, 4000, 10))
    values = np.sort(10 ** np.random.default_rng(0).uniform(-28, -24, (10, 10, 100, 8)))
    table = jaxpt.KTable(*grid, np.transpose([CUTS[:-1], CUTS[1:]]), np.full(8, 0.125), values)
    return jaxpt.table_opacity(dict.fromkeys(GASES, table), abundances=GASES)


def cases() -> dict[str, Callable]:
    """Return a function of one temperature for each group of modules."""
    emission = spectrum(jaxpt.emission_spectrum, "flux", gravity=20.0)
    size = {"mass": 1.0, "r_planet": 1.0, "r_star": 1.0}

    def track(t: jax.Array) -> jax.Array:
        return jaxpt.cooling_track([0.1, 1.0], mass=1.0, t_eq=t).radius

    def numerical(t: jax.Array) -> jax.Array:
        planet = {"t_int": 200.0, "gravity": 20.0, "opacity": "molecular"}
        return jaxpt.numerical_profile(PRESSURE, t_eq=t, **planet).temperature

    return {
        "profile.march profile.radiative profile.rosseland profile.grid": profiles(),
        "profile.convection": profiles(convection="paper"),
        "profile.model_g": profiles(model="G"),
        "profile.exact": profiles(closure="exact"),
        "opacity.fitted": emission,
        "opacity.solar": spectrum(
            jaxpt.emission_spectrum, "flux", jaxpt.solar_opacity(), gravity=20.0
        ),
        "opacity.tables": spectrum(jaxpt.emission_spectrum, "flux", tables(), gravity=20.0),
        "transfer.thermal transfer.planck": emission,
        "transfer.scattering transfer.reflection": spectrum(
            jaxpt.reflection_spectrum, "geometric_albedo", gravity=20.0, **CLOUD
        ),
        "transfer.transit": spectrum(jaxpt.transit_spectrum, "depth", **size),
        "interior.hydrostatic": track,
        "interior.boundary interior.cooling interior.states": track,
        "numerical.fluxes numerical.gas": numerical,
    }


def compiled(function: Callable, modules: list[str]) -> Callable:
    """Compile a function, with JAX's own elementary functions in some of jaxpt's modules."""
    jax.clear_caches()
    with contextlib.ExitStack() as stack:
        for module in (importlib.import_module(f"jaxpt.{x}") for x in modules):
            for name in PLAIN.keys() & vars(module).keys():
                stack.enter_context(mock.patch.object(module, name, PLAIN[name]))
        return jax.jit(lambda t: function(t)).lower(1000.0).compile()


def seconds(program: Callable) -> float:
    """Return the CPU time of one call."""
    start = time.process_time()
    jax.block_until_ready(program(1000.0))
    return time.process_time() - start


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for names, work in cases().items():
        if re.search("".join(sys.argv[1:]), names):
            both = compiled(work, names.split()), compiled(work, [])
            plain, ours = np.median([[*map(seconds, both)] for _ in range(21)], 0)
            print(f"{names:66}{plain / ours:6.2f}", flush=True)
