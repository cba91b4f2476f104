"""No assumption passes for a measurement."""

import dataclasses
import json

import pytest
import xarray as xr

import retrieval
from retrieval import plots
from support import ROOT

STORED = ROOT / "tests" / "stored" / "v2"


def changed(result, fixed=(), **values):
    """As if some free parameters had been fixed, or left to the model."""
    free = [x for x in result.free if x not in {*fixed, *values}]
    prior = result.groups["prior"].assign_attrs(free_parameters=json.dumps(free))
    attrs = result.attrs | {"fixed": json.dumps(result.fixed | values)}
    return dataclasses.replace(result, groups=result.groups | {"prior": prior}, attrs=attrs)


def test_a_probe_measures_t_int_and_an_albedo_from_the_model_is_called_so():
    result = retrieval.load_result(STORED / "posterior.nc")
    assert result.summary.source["t_int"].startswith("data")
    assert result.summary.source["albedo"] == "fixed"
    assert result.summary["median"]["albedo"] == result.fixed["albedo"]
    supplied = changed(retrieval.load_result(STORED / "eclipse.nc"), ["albedo"])
    assert supplied.summary.source["albedo"] == "model"
    assert supplied.summary.shrinkage.isna()["albedo"]
    assert "The albedo is supplied by the model, not measured" in supplied.report()
    assert "supplied by the model" in plots.plot_profile(supplied).get_supxlabel()


@pytest.mark.parametrize("redistribution", [0.25, 0.5])
def test_an_eclipse_never_measures_the_albedo(redistribution):
    result = changed(retrieval.load_result(STORED / "eclipse.nc"), redistribution=redistribution)
    narrow = result.posterior.assign(albedo=0.3 + 0.01 * result.posterior.albedo)
    narrow.albedo.attrs["units"] = ""
    result = dataclasses.replace(result, groups=result.groups | {"posterior": narrow})
    assert result.summary.source[["t_int", "albedo"]].tolist() == ["fixed", "assumed f"]
    assert "A phase curve, fitted with [circulation], would measure A" in " ".join(
        result.report().split()
    )


def as_best_fit(result, **best):
    """As if `optimize` had found these values, each with an error of 10."""
    errors = {name: 10.0 + 0 * result.groups["best_fit"][name] for name in result.free}
    groups = {
        "best_fit": result.groups["best_fit"].assign(best),
        "laplace_error": xr.Dataset(errors),
    }
    return dataclasses.replace(result, groups=result.groups | groups)


@pytest.mark.parametrize(("best", "measured"), [(110.0, True), (185.0, False)])
def test_a_laplace_error_near_the_end_of_the_prior_measures_nothing(best, measured):
    result = as_best_fit(retrieval.load_result(STORED / "posterior.nc"), t_int=best)  # up to 200 K
    assert result.summary.source["t_int"].startswith("data" if measured else "unclear")


def test_the_residuals_of_a_best_fit_add_up_to_its_chi_squared():
    result = as_best_fit(retrieval.load_result(STORED / "eclipse.nc"))
    residuals = plots.plot_spectrum(result).axes[1].lines[0].get_ydata().astype(float)
    assert (residuals**2).sum() == pytest.approx(result.chi_squared)
