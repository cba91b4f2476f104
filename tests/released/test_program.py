"""Programs written against each release still run, with the numbers that they gave."""

import json
import runpy
import warnings

import numpy as np
import pytest

import retrieval
from retrieval.inference.checkpoint import run_identity
from support import ROOT

FOLDER = ROOT / "tests" / "released" / "v1"
PROGRAM = runpy.run_path(str(FOLDER / "program.py"))
NUMBERS = json.loads((FOLDER / "numbers.json").read_text())
LONG = ("numerical", "classes", "fits", "commands")


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(x, id=x.__name__, marks=[pytest.mark.integration] * (x.__name__ in LONG))
        for x in PROGRAM["PARTS"]
    ],
)
def test_the_numbers_are_the_releases(part, tmp_path):
    found, expected = PROGRAM["run"](part, tmp_path), NUMBERS[part.__name__]
    assert found.keys() == expected.keys()
    for name, values in found.items():
        # Searches and samplers take other paths on other CPUs.
        tolerance = 0.02 if name.startswith("rough") else 1e-6
        np.testing.assert_allclose(values, expected[name], rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("name", NUMBERS["fingerprints"])
def test_a_checkpoint_of_a_spectral_fit_would_resume(name, tmp_path):
    PROGRAM["write_inputs"](tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", retrieval.RetrievalWarning)
        problem, sampler = retrieval.load_config(tmp_path / f"{name}.toml")
    assert run_identity(problem, "nuts", sampler) == NUMBERS["fingerprints"][name]
