"""The conversion of posterior draws to the labelled arrays that a result stores."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from jaxpt.arrays import AnyArray, Values, declaration_of, worker_threads
from jaxpt.model import Detail, derived_quantities
from retrieval.data import KINDS, kind_of
from retrieval.inference.blocks import BLOCK, by_row, compiling, joined, padded, taken
from retrieval.inference.evaluation import Evaluation, Evaluator
from retrieval.problem.retrieval import Retrieval
from retrieval.results.derived import (
    DERIVED,
    PHASES,
    Draw,
    Request,
    describe,
    gases_of_result,
    unreported,
)

Result = TypeVar("Result")

_CURVES = 400  # the largest number of draws whose profiles and spectra are kept
# These limit the size of each array that has a value for every draw and every data point.
MOST_VALUES = {"model": 2_000_000, "simulated": 2_000_000, "log_likelihood": 12_000_000}
MOST_VALUES |= {"model_error_term": 200_000}  # Only its mean is stored.


class Described(NamedTuple):
    """The draws, with axes (chain, draw), and the profiles and spectra of a thinned subset."""

    values: xr.Dataset
    log_prior: xr.Dataset
    status: xr.DataArray
    # The model's values and the simulated data are thinned evenly if they would be too large.
    predictive: xr.Dataset
    log_likelihood: xr.Dataset  # thinned in the same way
    curves: xr.Dataset
    potentials: np.ndarray  # the negative log posterior of every draw, with the chains concatenated


def _spaced(length: int, most: int) -> np.ndarray:
    """Return evenly spaced indices below `length`: up to `most` of them, but at least one."""
    count = min(length, max(most, 1))
    return np.arange(count) * length // count


class Describer:
    """A calculator of all that a result stores about a retrieval's draws, a block at a time."""

    def __init__(self, retrieval: Retrieval, seed: int) -> None:
        self.model, self.detail, self.seed = (
            retrieval.model,
            Detail.of(retrieval.settings, retrieval.passbands),
            seed,
        )
        self.evaluate = Evaluator(self.model)
        self.gases = gases_of_result(self.model)
        self._derive = by_row(
            derived_quantities, self.model.chunk, self.model.planet, self.detail.broadband
        )
        self._describe = by_row(describe, self.model.chunk, self.evaluate.data, self.detail)

    def compile(self, meanwhile: Callable[[], Result]) -> Result:
        """Compile the model and return `meanwhile()`, while threads compile the describer."""
        request, tasks = self._requests(np.zeros(BLOCK, bool), np.full(BLOCK, -1)), list[Future]()
        with worker_threads() as pool:
            found = self.evaluate.compile(pool, tasks)
            needed = [*tasks]
            compiling(pool, tasks, self._derive, found.planet)
            compiling(pool, tasks, self._describe, found.values, found.state, found.signal, request)
            wait(needed)
            return meanwhile()

    def _requests(self, spectra: np.ndarray, without: np.ndarray) -> Request:
        rng = np.random.default_rng([self.seed, 1])
        keys = rng.integers(2**32, size=(len(spectra), 2), dtype=np.uint32)
        return Request(key=keys, spectra=spectra, without=without)

    def _evaluated(self, rows: np.ndarray) -> tuple[Evaluation, Values]:
        """Evaluate a block of draws. A draw that a rejected move repeats is computed once."""
        distinct, again = np.unique(rows, axis=0, return_inverse=True)
        found = self.evaluate.block(distinct)
        derived = self._derive(np.int32(len(distinct)), found.planet)
        return taken((found._replace(planet=None), derived), np.resize(again, BLOCK))

    def _draws(
        self,
        rows: np.ndarray,
        without: np.ndarray,
        kept: Mapping[str, np.ndarray],
        curves: int = _CURVES,
    ) -> tuple[Draw, np.ndarray]:
        """Return the described draws, and the negative log posterior of each.

        For each array that has a value per data point, `kept` marks the rows to keep.
        """
        every, left_out = -(-len(rows) // curves), unreported(self.model)
        requests = self._requests(np.arange(len(rows)) % every == 0, without)

        def block(start: int) -> tuple[Draw, np.ndarray]:
            index = np.arange(start, min(start + BLOCK, len(rows)))
            (found, derived), count = self._evaluated(rows[index]), np.int32(index.size)
            wanted, named = padded(taken(requests, index)), found.named
            draws = self._describe(count, found.values, found.state, found.signal, wanted)
            values = {k: x for k, x in (derived | draws.values).items() if k not in left_out}
            values |= {name: named[name] for name in self.model.names}
            draws = taken(draws._replace(values=values), slice(index.size))
            draws = draws._replace(
                points={k: draws.points[k][marks[index]] for k, marks in kept.items()},
                curves={k: x[requests.spectra[index]] for k, x in draws.curves.items()},
            )
            return draws, found.potential()[: index.size]

        with worker_threads() as pool:
            return joined([*pool.map(block, range(0, len(rows), BLOCK))])

    def gas_effects(self, point: np.ndarray) -> dict[str, tuple]:
        """Return each gas's effect on the spectrum at one draw, and its share of the total."""
        fine, forward = self.detail.disc or self.detail.chord, self.model.forward
        seen = forward.disc or forward.chord
        if not (self.gases and fine and seen and fine.opacity.takes_gases):
            return {}
        without = np.array([-1, *map(forward.column.gases.index, self.gases)])
        curves = self._draws(np.tile(point, (without.size, 1)), without, {})[0].curves
        name, unit = ("brightness_temperature", "K") if forward.disc else ("transit", "ppm")
        effect = curves[name][0] - curves[name][1:]
        ours, theirs = fine.spectrograph, seen.spectrograph
        apart = np.abs(np.subtract.outer(ours.wavelength, theirs.wavelength))
        observed = (apart < np.add.outer(ours.half_width, theirs.half_width)).any(1)
        sizes = np.abs(effect) @ (observed * ours.half_width / ours.wavelength)
        return {
            "gas_effect": (("gas", "wavelength"), effect, {"units": unit}),
            "gas_share": ("gas", sizes / max(sizes.sum(), 1e-30)),
        }

    def _curves(self, arrays: Values) -> xr.Dataset:
        forward = self.model.forward
        widest = max(x[0].size for x in arrays.values())
        picks = _spaced(len(arrays["temperature"]), MOST_VALUES["model"] // widest)
        arrays = {name: x[picks] for name, x in arrays.items()}
        levels, view = forward.column.levels, forward.disc or forward.chord
        bar, microns = {"units": "bar"}, {"units": "um"}
        curves = xr.Dataset(coords={"pressure": ("pressure", levels.plotted, bar)})
        curves["temperature"] = (("curve", "pressure"), arrays["temperature"], {"units": "K"})
        convective = arrays["convective"].mean(0)
        curves["convective"] = ("pressure", convective, {"long_name": "share of draws"})
        if fine := self.detail.disc or self.detail.chord:
            curves.coords["wavelength"] = ("wavelength", fine.spectrograph.wavelength, microns)
            if self.detail.disc:
                arrays = {"brightness": arrays["brightness_temperature"]} | arrays
            for name in sorted(arrays.keys() & {*KINDS}):
                curves[name] = (
                    ("curve", "wavelength"),
                    arrays[name],
                    {"units": kind_of(name).unit},
                )
        if view:
            curves.coords["level"] = ("level", levels.radiative, bar)
            curves.coords["passband"] = ("passband", view.spectrograph.wavelength, microns)
            curves["contribution"] = (("passband", "level"), np.nanmean(arrays["contribution"], 0))
        for name in arrays.keys() & {"day_temperature", "night_temperature"}:
            curves[name] = (("curve", "pressure"), arrays[name], {"units": "K"})
        if "region_temperature" in arrays:
            curves.coords["region"] = [x.name for x in forward.layout.regions]
            axes = ("curve", "region", "pressure")
            curves["region_temperature"] = (axes, arrays["region_temperature"], {"units": "K"})
        if "cloud_depth" in arrays:
            curves["cloud_depth"] = (("curve", "pressure"), arrays["cloud_depth"].astype("f4"))
        if "geometric_albedo" in arrays:
            curves["geometric_albedo"] = (
                ("curve", "passband"),
                arrays["geometric_albedo"].astype("f4"),
            )
        if "light_curve" in arrays:
            curves.coords["phase"] = PHASES
            curves["light_curve"] = (
                ("curve", "passband", "phase"),
                arrays["light_curve"],
                {"units": "ppm"},
            )
        if self.gases:
            curves.coords["gas"] = self.gases
            curves.coords["gas_level"] = ("gas_level", levels.chemical, bar)
            curves["mixing_ratio"] = (("curve", "gas", "gas_level"), arrays["mixing_ratio"])
        return curves

    def __call__(self, points: np.ndarray, curves: int = _CURVES) -> Described:
        """Return all that a result stores about `points`, whose axes are (chain, draw, entry).

        At most `curves` of the points have their profiles and spectra kept.
        """
        rows, free = points.reshape(-1, points.shape[-1]), self.model.names
        chains, length = points.shape[:2]
        width = chains * sum(len(term.observed) for term in self.model.terms)
        picks = {name: _spaced(length, most // width) for name, most in MOST_VALUES.items()}
        kept = {name: np.tile(np.isin(np.arange(length), x), chains) for name, x in picks.items()}
        found, potentials = self._draws(rows, np.full(len(rows), -1), kept, curves)

        def by_draw(array: AnyArray, last: str = "band") -> xr.DataArray:
            axes = ("chain", "draw", last)[: array.ndim + 1]
            array = array.reshape(chains, len(array) // chains, *array.shape[1:])
            coords = {x: np.arange(array.shape[i]) + (x == "band") for i, x in enumerate(axes)}
            return xr.DataArray(array, coords, axes)

        by_point = {
            name: by_draw(x, "point").assign_coords(draw=picks[name])
            for name, x in found.points.items()
        }
        if len(picks["log_likelihood"]) < length:
            by_point["log_likelihood"] = by_point["log_likelihood"].astype("f4")

        if found.values.keys() & {"luminosity", "heating"} and not np.any(found.values.get("t_mu")):
            for name in {"albedo", "heating", "t_int_cooling"} - {*free}:
                found.values.pop(name, None)  # These have no meaning without a star.
        derived = [*DERIVED, *self.model.forward.layout.of_regions]
        names = [*free, *(x for x in derived if x in found.values and x not in free)]
        values = xr.Dataset({name: by_draw(found.values[name]) for name in names})
        log_priors = self.model.priors.log_densities(found.values)
        log_prior = xr.Dataset({name: by_draw(log_priors[name]) for name in free})
        for name in names:
            values[name].attrs["units"] = self.model.bounds(name).unit
            if declared := declaration_of(name):
                values[name].attrs["long_name"] = declared.label
        for name in free:
            for end, default in (("lower_bound", -np.inf), ("upper_bound", np.inf)):
                log_prior[name].attrs[end] = np.ravel(
                    getattr(self.model.priors[name].support, end, default)
                )[0]
        kept_curves = self._curves(found.curves)
        if any(term.model_error for term in self.model.terms):
            kept_curves["model_error_term"] = by_point["model_error_term"].mean(("chain", "draw"))
        return Described(
            values,
            log_prior,
            by_draw(found.status).rename("status"),
            xr.Dataset({"observed": by_point["simulated"], "model": by_point["model"]}),
            xr.Dataset({"observed": by_point["log_likelihood"]}),
            kept_curves,
            potentials,
        )
