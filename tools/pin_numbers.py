"""Write tests/numbers.json, the numbers that no change may move by accident.

    python -m tools.pin_numbers [CASE ...]

Run it only after a change that is meant to move them, and give the reason in the commit.
"""

import functools
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxpt
import retrieval

TESTS = Path(__file__).parents[1] / "tests"
NUMBERS = TESTS / "numbers.json"
LEVELS = np.geomspace(1e-5, 1e3, 5)
BINS = jaxpt.bins([1.4, 3.3, 4.3], 0.05)
_TRANSIT = "1.4 0.02 0.0205 3e-5 x WFC3\n3.3 0.03 0.0203 4e-5 x NIRCam\n8 0.2 0.0199 9e-5 x MIRI\n"


def profiles() -> dict:
    """Return the temperatures of models D and G, for a cold and a hot planet."""
    planets: dict = {"t_eq": [120.0, 1800], "t_int": [100.0, 400], "gravity": 25.0}
    return {x: jaxpt.temperature_profile(LEVELS, **planets, model=x).temperature for x in "DG"}


def atmosphere() -> dict:
    """Return the gases and the three spectra of two quenched planets under a cloud."""
    cloud = {"log10_cloud_kappa": -2, "log10_cloud_base": -1, "f_sed": 2, "material": "MgSiO3"}
    air = jaxpt.atmosphere(t_eq=[750, 1300], t_int=400, gravity=9, log10_kzz=9, **cloud)
    return {
        "temperature": air.temperature[:, ::13],
        "CH4": air.abundances["CH4"][:, 0],
        "emission": air.emission(BINS).flux,
        "reflection": air.reflection(BINS).geometric_albedo,
        "transit": air.transit(BINS, r_planet=1, r_star=0.7).depth,
    }


def interior() -> dict:
    """Return a hot Jupiter's T_int and radius as it cools."""
    track = jaxpt.cooling_track([0.1, 4.5], mass=0.7, t_eq=1450, core_mass=30)
    return {"t_int": track.t_int, "radius": track.radius}


def numerical() -> dict:
    """Return a profile in radiative–convective equilibrium."""
    levels = np.geomspace(1e-7, 1e3, 101)
    found = jaxpt.numerical_profile(levels, t_eq=1000.0, t_int=300.0, gravity=25.0)
    return {"temperature": found.temperature[::25], "albedo": found.albedo}


def _densities(config: Path) -> dict:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retrieval.RetrievalWarning)
        problem = retrieval.load_config(config).retrieval
    cube = np.random.default_rng(0).uniform(0.3, 0.7, (2, problem.dimensions))
    values = problem.from_unit_cube(cube)
    return {"prior": problem.log_prior(values), "likelihood": problem.log_likelihood(values)}


def _example(name: str) -> dict:
    return _densities(retrieval.example_config(name))


def wasp107b_transit() -> dict:
    """Return the densities of that example, on three made-up points."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "fit.toml"
        config.write_bytes(retrieval.example_config("wasp107b_transit").read_bytes())
        config.with_name("WASP-107b_JWST_trans.txt").write_text(_TRANSIT)
        return _densities(config)


CASES: dict[str, Callable[[], dict]] = {
    **{x.__name__: x for x in (profiles, atmosphere, interior, numerical, wasp107b_transit)},
    **{
        name: functools.partial(_example, name)
        for name in ("jupiter", "hd209458b", "wasp107b", "wasp43b", "wasp43b_orbit")
    },
    "dwarf": functools.partial(_densities, TESTS / "stored" / "v2" / "dwarf.toml"),
    "own_tables": functools.partial(_densities, TESTS / "stored" / "v3" / "transit.toml"),
}


def computed(case: str) -> dict[str, list[float]]:
    """Return one case's numbers, to the eight digits that the file keeps."""
    return {k: [float(f"{y:.8g}") for y in np.ravel(x)] for k, x in CASES[case]().items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    pinned = json.loads(NUMBERS.read_text()) | {x: computed(x) for x in sys.argv[1:] or CASES}
    lines = (f"{json.dumps(case)}: {json.dumps(pinned[case])}" for case in CASES)
    NUMBERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
