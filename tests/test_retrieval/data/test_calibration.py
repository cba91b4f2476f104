"""Scales, covariances and binning."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from astropy.io import fits
from scipy import stats

import retrieval
from retrieval import InputError
from retrieval.data.base import Context
from support import ROOT, report_of

WAVELENGTH = np.array([2.3, 1.2, 1.25, 4.0])
ERROR = np.array([1.0, 2, 3, 4])
COVARIANCE = np.outer(ERROR, ERROR) * 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
CONFIG = """
[planet]
t_int = { prior = "uniform", low = 600, high = 900 }
gravity = 300.0
%s

[[data]]
kind = "flux"
%s
"""
SIZE = "r_planet = 1.0\ndistance = 10.0"
pytestmark = pytest.mark.filterwarnings("ignore:.*dropped")


def loaded(folder, keys, planet=SIZE):
    rows = "".join(f"{x},0.01,{5 * y},{y}\n" for x, y in zip(WAVELENGTH, ERROR, strict=True))
    (folder / "f.csv").write_text(
        "wavelength_um,half_width_um,flux_mJy,error_mJy\n1,0.01,nan,1\n" + rows
    )
    (folder / "fit.toml").write_text(CONFIG % (planet, keys))
    return retrieval.load_config(folder / "fit.toml").retrieval


def noise_of(problem, signal, **values):
    return problem.model.noises_about({"t_int": 700.0, **values}, jax.numpy.asarray(signal))[0]


@pytest.mark.integration
@pytest.mark.parametrize("form", ["npy", "txt", "fits", "table.fits", "correlation.npy"])
def test_a_covariance_gives_scipys_likelihood(form, tmp_path):
    path, whole = tmp_path / f"c.{form}", np.pad(COVARIANCE, (1, 0))
    column = fits.Column("COVARIANCE", "4D", array=COVARIANCE)
    {
        "npy": lambda: np.save(path, whole),
        "txt": lambda: np.savetxt(path, COVARIANCE),
        "fits": lambda: fits.writeto(path, COVARIANCE),
        "table.fits": lambda: fits.BinTableHDU.from_columns([column]).writeto(path),
        "correlation.npy": lambda: np.save(path, COVARIANCE / np.outer(ERROR, ERROR)),
    }[form]()
    problem = loaded(tmp_path, f'file = "f.csv"\ncovariance = "{path.name}"')
    order, observed = np.argsort(WAVELENGTH), problem.points.observed.values
    factor, place = observed / (5 * ERROR[order]), np.log(WAVELENGTH[order])
    apart = np.abs(np.subtract.outer(place, place)) * 3**0.5 / 0.03
    matrix = COVARIANCE[np.ix_(order, order)] + np.outer(ERROR[order], ERROR[order]) * 0.25 * (
        1 + apart
    ) * np.exp(-apart)
    noise = noise_of(problem, [0.8 * observed, 5 * observed], model_error=0.02)
    density = stats.multivariate_normal(4 * ERROR[order], matrix)
    assert noise.log_prob(observed) == pytest.approx(
        density.logpdf(5 * ERROR[order]) - np.log(factor).sum(), abs=1e-6
    )
    others = stats.multivariate_normal(4 * ERROR[order][1:], matrix[1:, 1:]).logpdf(
        5 * ERROR[order][1:]
    )
    assert noise.pointwise(observed)[0] == pytest.approx(
        density.logpdf(5 * ERROR[order]) - others - np.log(factor[0]), abs=1e-6
    )


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(3), "needs 5 rows.*3 by 3"),
        (COVARIANCE - 2 * np.eye(4), "not positive definite"),
        (np.triu(COVARIANCE), "symmetric"),
        (1e-6 * COVARIANCE, "square of the data's unit"),
    ],
)
def test_a_wrong_covariance_is_refused(matrix, cause, tmp_path):
    np.save(tmp_path / "c.npy", matrix)
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, 'file = "f.csv"\ncovariance = "c.npy"')


def test_scales_multiply_the_model():
    data = retrieval.BrightnessData(
        wavelength=WAVELENGTH,
        half_width=0.01,
        temperature=np.full(4, 700),
        error=9,
        instrument=["a", "a", "b", "b"],
        scale=1.1,
        instruments={"b": retrieval.Instrument(offset=5.0, scale=dist.Normal(1, 0.05))},
        model_error=0,
    )
    problem = retrieval.Retrieval(
        planet=retrieval.Planet(t_int=dist.Uniform(600, 900), gravity=300, t_eq=0), data=data
    )
    np.testing.assert_allclose(
        noise_of(problem, np.full((2, 4), 100.0), scale_b=2.0).loc, [110, 110, 225, 225]
    )


@pytest.mark.parametrize("kind", ["flux", "depth"])
def test_twenty_thousand_points_are_binned_with_their_errors(kind):
    wavelength = 2 + (np.arange(20_000) + 0.5) / 10_000
    given = {
        "wavelength": wavelength,
        "half_width": 5e-5,
        kind: wavelength,
        "error": 0.1,
        "model_error": 0,
    }
    edges = 2 + np.transpose([np.arange(20), np.arange(1, 21)]) / 10
    found = (retrieval.FluxData if kind == "flux" else retrieval.EclipseData)(**given).prepare(
        Context("", 0, 0, edges)
    )
    np.testing.assert_allclose(found.term.observed, edges.mean(1))
    np.testing.assert_allclose(found.term.low, 0.1 / 1000**0.5)
    assert "20000 points" in found.notes[0] and "binned to 20" in found.notes[0]


def test_binning_keeps_a_covariance():
    data = retrieval.FluxData(
        wavelength=2.001 + np.arange(4) / 1e3, flux=np.ones(4), covariance=COVARIANCE, model_error=0
    )
    found = data.prepare(Context("", 0, 0, np.array([[2, 2.1]])))
    assert found.term.low == pytest.approx(COVARIANCE.sum() ** 0.5 / 4)


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
@pytest.mark.parametrize(
    ("planet", "scale"),
    [("", ""), (SIZE, 'scale = { prior = "log_uniform", low = 1e10, high = 1e20 }')],
)
def test_a_normalised_spectrum_fits_and_measures_no_radius(
    planet, scale, tmp_path, few_prior_draws
):
    path = (ROOT / "tests" / "typed" / "normalised.txt").as_posix()
    result = retrieval.optimize(loaded(tmp_path, f'file = "{path}"\n{scale}', planet), starts=2)
    assert "cannot measure the radius" in report_of(result)
    assert "luminosity" not in result.summary.index
    assert float(result.groups["best_fit"].model.mean()) == pytest.approx(0.63, rel=0.3)
