"""What a result stores about each draw."""

import numpy as np
import pytest

import retrieval
from retrieval.inference.unbounded import prior_points
from retrieval.results.describer import Describer
from support import ROOT


@pytest.mark.integration
def test_a_repeated_draw_has_the_same_model_and_new_simulated_data():
    problem, _ = retrieval.load_config(ROOT / "tests" / "stored" / "v1" / "fit.toml")
    describe, points = Describer(problem, 0), prior_points(problem.target, 12, 0)
    chain = np.repeat(np.arange(12), [3, 1, 2] * 4)
    once, found = describe(points[None]), describe(points[None, chain])
    np.testing.assert_allclose(found.values.t_int, once.values.t_int[:, chain], rtol=1e-12)
    np.testing.assert_allclose(found.predictive.model, once.predictive.model[:, chain], rtol=1e-9)
    assert len(np.unique(found.predictive.observed[0], axis=0)) == len(chain)
