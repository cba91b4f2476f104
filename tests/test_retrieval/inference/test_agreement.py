"""Two measurements of T_eff, whose tension and whose separate answers are known in closed form."""

import re

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import retrieval
from support import report_of

pytestmark = pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")


@pytest.mark.integration
@pytest.mark.parametrize(("second", "words"), [(510, "sets agree"), (560, r"\(4\.2σ\) together")])
def test_two_measurements_of_one_number(second, words):
    values = {"first": 500, "second": second}
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(t_eq=0, gravity=10, t_int=dist.Normal(500, 100)),
        data=[
            retrieval.EffectiveTemperatureData(value=x, error=10, name=k) for k, x in values.items()
        ],
        offsets=retrieval.OffsetPriors(0, 0, 0, 0),
    )
    result = retrieval.optimize(problem, starts=1)
    found = result.groups["agreement"]
    sigma = stats.norm.isf(found.p_value.sel(without="first") / 2)
    assert sigma == pytest.approx((second - 500) / np.sqrt(200), abs=0.02)
    np.testing.assert_allclose(found.t_int.sel(without="first"), second, atol=1)
    assert re.search(words, report_of(result))
