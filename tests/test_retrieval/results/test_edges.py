"""The end of a prior is told apart from the end of the model."""

import dataclasses
import json

import numpy as np
import numpyro.distributions as dist
import pytest

import retrieval
from retrieval.problem.review import model_ranges
from support import ROOT, report_of

PRIOR, MODEL = "end of your prior: t_int (upper, 200)", "t_int is at or beyond the upper edge of"


@pytest.mark.parametrize(
    ("top", "edge", "said"),
    [(200, 2500, PRIOR), (200, 200, MODEL), (170, 160, MODEL), (185, 2500, None)],
)
def test_the_report_names_whose_end_it_is(top, edge, said):
    result = retrieval.load_result(ROOT / "tests" / "stored" / "v2" / "posterior.nc")
    t_int = result.posterior.t_int  # its prior ends at 200 K
    draws = top - np.abs(np.random.default_rng(0).normal(0, 4, t_int.shape))
    result = dataclasses.replace(
        result,
        groups=result.groups | {"posterior": result.posterior.assign(t_int=t_int.copy(data=draws))},
        attrs=result.attrs | {"model_ranges": json.dumps({"t_int": [25, edge, "model G"]})},
    )
    report = report_of(result)
    assert [x for x in (PRIOR, MODEL) if x in report] == [said] * bool(said)
    assert any(MODEL in doubt for doubt in result.warnings) == (said == MODEL)


def test_with_no_star_the_visible_offsets_are_not_sampled():
    planet = retrieval.Planet(t_eq=0, t_int=dist.Uniform(500.0, 900.0), gravity=2500.0)
    data = retrieval.ProfileData(pressure=[1, 10], temperature=[600, 1100], error=20)
    model = retrieval.Retrieval(planet=planet, data=data, model="G").model
    assert model.names[:4] == ("t_int", "log10_gamma_p", "logit_beta", "log10_kappa")
    assert model_ranges(model)["t_int"] == (25, 2500, "model G")
