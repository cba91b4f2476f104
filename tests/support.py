"""Paths and helpers that several test files use."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jaxtyping import jaxtyped

import jaxpt
import retrieval
from tools import pin_numbers

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("JAXPT_SHARED", ROOT.parent / "shared"))
STORED = ROOT / "tests" / "stored"
COMMAND = [sys.executable, "-m", "retrieval"]

# Every planet parameter and offset as one vector, so that many tests share one compilation.
NAMES = ["t_eq", "t_int", "gravity", "albedo", "redistribution", "mu", "metallicity"]
TYPICAL = np.array([1400.0, 100, 25, 0.1, 0.25, 3**-0.5, 0, 0, 0, 0, 0, 0, 0])


def profile_of(x, pressure, **choices):
    offsets = jaxpt.Offsets(x[..., 7:10], x[..., 10], x[..., 11], x[..., 12])
    planet = {name: x[..., i] for i, name in enumerate(NAMES)}
    return jaxpt.temperature_profile(pressure, **planet, offsets=offsets, **choices)


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def against_depth(function, tau, inputs):
    """Call radiative_temperature or its like on a reference case."""
    inputs = dict(inputs)
    bands = {name: inputs.pop(name) for name in jaxpt.Coefficients._fields if name in inputs}
    return function(tau, coefficients=jaxpt.Coefficients(**bands), **inputs)


def worst(values, expected):
    """The largest relative error. A NaN in `values` counts, and one in `expected` does not."""
    expected = np.broadcast_to(np.asarray(expected, float), np.broadcast(values, expected).shape)
    return np.max(np.abs(np.asarray(values, float) / expected - 1)[~np.isnan(expected)])


def check_shapes(result):
    """Check a named tuple's arrays against the shapes in its annotations."""
    kinds = type(result).__annotations__
    with jaxtyped("context"):
        for name, kind in kinds.items():
            if hasattr(kind, "dims"):
                assert isinstance(getattr(result, name), kind), name


def strict():
    """Refuse implicit rank promotion."""
    return jax.numpy_rank_promotion("raise")


def command(*arguments, check=True, **options):
    """Run the jaxpt command in a new process."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert not check or done.returncode == 0, done.stderr
    return done


def report_of(result):
    """A result's report on one line, since where its lines break depends on the numbers in it."""
    return " ".join(result.report().split())


def flat_table(kappa, weights):
    """A k-table whose terms have the same opacities in m²/kg everywhere, at molar mass 2.33."""
    cuts = np.array([0.3, 1.5, 3, 6, 300])
    values = np.broadcast_to(np.array(kappa) * 2.33 * 1.66053907e-27, (2, 2, 4, len(kappa)))
    axes = np.array([1e-8, 1e4]), np.array([50.0, 9000]), np.transpose([cuts[:-1], cuts[1:]])
    return jaxpt.KTable(*axes, np.array(weights), values)


def kill_when(ready, *arguments, sign=signal.SIGKILL, **options):
    """Start the jaxpt command, signal it once `ready()` is true, and return how it ended."""
    # A shell's background job ignores SIGINT, and its children would too.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **options) as process:
        while not ready():
            assert process.poll() is None, "it finished before it could be stopped"
            time.sleep(0.01)
        process.send_signal(sign)
    return process.returncode


def optional(module):
    """Import what only some tests need. CI has it all, so there its absence is a failure."""
    if os.environ.get("JAXPT_REQUIRE_ALL"):
        return importlib.import_module(module)
    return pytest.importorskip(module)


def assert_pinned(case):
    """Compute one case of `numbers.json`, and compare it with that file."""
    found, pinned = pin_numbers.computed(case), json.loads(pin_numbers.NUMBERS.read_text())[case]
    assert found.keys() == pinned.keys()
    # The gases and their opacity are summed in float32, whose rounding differs between CPUs. A
    # likelihood magnifies that by the data's signal-to-noise ratio.
    exact = case in ("profiles", "jupiter")
    for name, values in found.items():
        tolerance = 1e-7 if exact or name == "prior" else 1e-3 if name == "likelihood" else 1e-4
        np.testing.assert_allclose(values, pinned[name], tolerance, err_msg=name)


def _line(pressure, t_1bar, slope):
    return t_1bar + slope * jnp.log10(pressure)


def line_fit():
    """A linear model that compiles at once, with its posterior's exact means and deviations."""
    pressure, observed = np.array([0.1, 1, 10, 100]), np.array([810.0, 890, 1015, 1095])
    priors = {"t_1bar": dist.Uniform(500.0, 1500.0), "slope": dist.Uniform(0.0, 200.0)}
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(),
        data=retrieval.ProfileData(
            pressure=pressure, temperature=observed, error=20, model_error=0
        ),
        profile=retrieval.TemperatureProfile(_line, **priors),
    )
    design = np.transpose([np.ones(4), np.log10(pressure)]) / 20
    covariance = np.linalg.inv(design.T @ design)
    return problem, covariance @ design.T @ observed / 20, np.sqrt(np.diag(covariance))


def cheap_config(folder, draws=400):
    """Write the config of a fit that compiles at once, for tests of the command itself."""
    (folder / "points.csv").write_text("pressure_bar,temperature_K,error_K\n1,890,20\n9,910,20\n")
    (folder / "fit.toml").write_text(f"""
        profile = {{ kind = "isothermal", t_iso = {{ prior = "uniform", low = 500, high = 1500 }} }}
        data = [{{ kind = "profile", file = "points.csv", model_error = 0 }}]
        sampler = {{ warmup = 100, draws = {draws} }}
    """)
    return folder / "fit.toml"
