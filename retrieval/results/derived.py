"""From points of the posterior to everything that a result stores about them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

import jaxpt
from jaxpt.arrays import worker_threads
from jaxpt.arrays.bounds import AnyArray
from jaxpt.chemistry.equilibrium import GASES
from jaxpt.constants import L_SUN, R_JUPITER, STEFAN_BOLTZMANN
from jaxpt.opacity import molecular
from jaxpt.opacity.base import Opacity
from retrieval.data import KINDS, kind_of
from retrieval.data.base import Term
from retrieval.forward.atmosphere import CHEMISTRIES, Sky
from retrieval.forward.opacities import SOURCES, for_all_heat, takes_gases
from retrieval.forward.system import Values
from retrieval.forward.telescope import Telescope
from retrieval.model.assembly import Retrieval
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import constrained
from retrieval.problem.parameters import bounds_of

DERIVED = {
    "t_eq": "K",
    "gravity": "m/s2",
    "albedo": "",
    "t_mu": "K",
    "t_eff": "K",
    "t_eff_emitted": "K",
    "energy_scale": "",
    "luminosity": "L_sun",
    "p_rcb": "bar",
    "p_quench": "bar",
}

_CHUNK = 100  # draws at a time, which bounds the memory that large tables need
_CURVES = 400  # draws whose profiles and spectra are kept
_SHOWN = (*molecular.GASES, "VO", "H-")  # beside any gas that the user names


class _Views(NamedTuple):
    """What is computed for plots and reports, beyond what the likelihood needs."""

    pressure: AnyArray
    spectrum: Telescope | None = None  # finer bins across the data
    bolometer: Opacity | None = None


def _views(retrieval: Retrieval) -> _Views:
    forward, opacity = retrieval.model.forward, retrieval.opacity
    pressure = forward.pressure
    top, bottom = (pressure.min() / 30, pressure.max() * 3) if pressure.size else (np.inf, 0)
    if forward.telescope or forward.chemistry or not pressure.size:
        top, bottom = min(top, 1e-5), max(bottom, 1000 if forward.chemistry == "quenched" else 100)
    views = _Views(np.geomspace(max(top, 1e-10), min(bottom, 1e4), 120))
    if opacity is None or forward.telescope is None:
        return views
    views = views._replace(bolometer=for_all_heat(opacity, retrieval.emission.terms))
    if retrieval.emission.channels:
        return views
    edges = np.array(opacity.edges)
    low = max(min(x.centre - x.half_width for x in retrieval.passbands), edges[0, 0])
    high = min(max(x.centre + x.half_width for x in retrieval.passbands), edges[-1, 1])
    ends = edges[(edges[:, 1] > low) & (edges[:, 0] < high)].clip(low, high)
    if not 25 < len(ends) < 500:
        cuts = np.geomspace(low, high, 121)
        ends = np.transpose([cuts[:-1], cuts[1:]])
    try:
        bins = jaxpt.bins(ends.mean(1), np.diff(ends)[:, 0] / 2)
        fine = Telescope.build(retrieval.emission, forward.telescope.pressure, opacity, bins)
    except ValueError:  # a gap in the table or the star, where no datum lies
        return views
    return views._replace(spectrum=fine)


def _gases(model: Model, ratios: jaxpt.Abundances) -> list[str]:
    named = (*_SHOWN, *model.forward.gases, *(term.subject for term in model.terms))
    return [gas for gas in dict.fromkeys(named) if gas in ratios]


def _derived(model: Model, views: _Views, sky: Sky) -> Values:
    system, profile = sky.system, sky.profile
    derived: dict = {name: getattr(profile, name) for name in ("albedo", "t_mu", "t_eff", "p_rcb")}
    derived |= {"t_eq": system.t_eq, "gravity": system.gravity, "energy_scale": sky.energy_scale}
    derived["p_quench"] = sky.abundances and sky.abundances.quench_pressure
    if SOURCES[model.forward.source].conserves and views.bolometer:
        derived["t_eff_emitted"] = profile.t_eff
    elif views.bolometer:
        derived["t_eff_emitted"] = model.forward.emitted(
            views.bolometer, system, profile, sky.abundances
        )
    if system.distance is not None and system.r_planet is not None:
        area = 4 * math.pi * R_JUPITER**2 / L_SUN * system.r_planet**2
        area *= 1 if system.dilution is None else system.dilution
        derived["luminosity"] = (
            area * STEFAN_BOLTZMANN * derived.get("t_eff_emitted", profile.t_eff) ** 4
        )
    return {name: value for name, value in derived.items() if value is not None}


class _Draw(NamedTuple):
    values: Values
    log_prior: Values
    status: Array
    points: Values
    curves: Values


def _describe(model: Model, views: _Views, point: Array, key: Array, without: Array) -> _Draw:
    """`without` is the index of a gas to leave out of the finer spectrum, or −1."""
    free = constrained(model, point)
    sky, _, noises = model.predict(free, views.pressure)
    profile, spectrum, ratios = sky.profile, sky.spectrum, sky.abundances
    curves = {x: getattr(profile, x)[-len(views.pressure) :] for x in ("temperature", "convective")}
    status = profile.status
    if spectrum:
        status |= spectrum.status
        curves["contribution"] = spectrum.contribution
    if ratios:
        status |= 0 if ratios.status is None else ratios.status
        gases = _gases(model, ratios)
        curves["mixing_ratio"] = jnp.stack(
            [jnp.broadcast_to(ratios[x], len(sky.levels)) for x in gases]
        )
        ratios = ratios | {
            gas: jnp.where(without == i, 0, ratios[gas]) for i, gas in enumerate(gases)
        }
    if views.spectrum:
        fine = model.forward.observe(sky._replace(abundances=ratios), views.spectrum)
        assert fine.spectrum
        curves["brightness"] = fine.spectrum.brightness_temperature
        everywhere = Term(fine.spectrum.flux, np.empty(0), np.empty(0))
        for kind in {term.kind for term in model.terms if kind_of(term.kind).panel == "spectrum"}:
            curves[kind] = kind_of(kind).predict(fine, everywhere)[0]
    keys = jax.random.split(key, len(noises))
    points = {
        "model": [noise.loc for noise in noises],
        "log_likelihood": [
            x.pointwise(t.observed) for x, t in zip(noises, model.terms, strict=True)
        ],
        "simulated": [noise.sample(key) for noise, key in zip(noises, keys, strict=True)],
    }
    derived = _derived(model, views, sky)
    return _Draw(
        {name: value for name, value in derived.items() if name not in model.fixed} | free,
        {name: model.priors[name].log_prob(value) for name, value in free.items()},
        status,
        {name: jnp.concatenate(parts) for name, parts in points.items()},
        curves,
    )


@jax.jit
def _describe_chunk(model: Model, views: _Views, *rows: AnyArray) -> _Draw:
    return jax.lax.map(lambda row: _describe(model, views, *row), rows)


class Described(NamedTuple):
    """Draws by (chain, draw), and a thinned set of their curves."""

    values: xr.Dataset
    log_prior: xr.Dataset
    status: xr.DataArray
    points: xr.Dataset  # model, log_likelihood and simulated
    curves: xr.Dataset


class Describer:
    """Evaluates the points of one retrieval, a chunk at a time."""

    def __init__(self, retrieval: Retrieval, seed: int) -> None:
        self.model, self.views, self.seed = retrieval.model, _views(retrieval), seed
        forward = self.model.forward
        known = (*forward.gases, *(GASES if forward.chemistry in CHEMISTRIES else ()))
        self.gases = _gases(self.model, jaxpt.Abundances(dict.fromkeys(known)))

    def _evaluated(self, rows: np.ndarray, without: np.ndarray) -> _Draw:
        model, views = jax.device_put((self.model, self.views))
        every, starts = max(1, len(rows) // _CURVES), range(0, len(rows), _CHUNK)
        rng = np.random.default_rng([self.seed, 1])
        keys = [rng.integers(2**32, size=(_CHUNK, 2), dtype=np.uint32) for _ in starts]

        def chunk(start: int, keys: np.ndarray) -> _Draw:
            index = np.arange(start, min(start + _CHUNK, len(rows)))
            padded = np.resize(index, _CHUNK)
            found = jax.device_get(
                _describe_chunk(model, views, rows[padded], keys, without[padded])
            )
            found = jax.tree.map(lambda x: x[: index.size], found)
            return found._replace(
                curves={k: x[index % every == 0] for k, x in found.curves.items()}
            )

        parts = [chunk(0, keys[0])]  # alone, so that it compiles once
        with worker_threads() as pool:
            parts += pool.map(chunk, starts[1:], keys[1:])
        return jax.tree.map(lambda *x: np.concatenate(x), *parts)

    def gas_effects(self, point: np.ndarray) -> dict[str, tuple]:
        """What each gas does to the spectrum at one point, and its share of all such changes."""
        if not (self.gases and self.views.spectrum and takes_gases(self.views.spectrum.opacity)):
            return {}
        without = np.arange(-1, len(self.gases))
        whole, *others = self._evaluated(np.tile(point, (without.size, 1)), without).curves[
            "brightness"
        ]
        effect = whole - np.array(others)
        assert self.model.forward.telescope
        ours, theirs = (x.spectrograph for x in (self.views.spectrum, self.model.forward.telescope))
        apart = np.abs(np.subtract.outer(ours.wavelength, theirs.wavelength))
        seen = (apart < np.add.outer(ours.half_width, theirs.half_width)).any(1)
        sizes = np.abs(effect) @ (seen * ours.half_width / ours.wavelength)
        return {
            "gas_effect": (("gas", "wavelength"), effect, {"units": "K"}),
            "gas_share": ("gas", sizes / max(sizes.sum(), 1e-30)),
        }

    def _curves(self, arrays: Values) -> xr.Dataset:
        views, forward = self.views, self.model.forward
        curves = xr.Dataset(coords={"pressure": ("pressure", views.pressure, {"units": "bar"})})
        curves["temperature"] = (("curve", "pressure"), arrays["temperature"], {"units": "K"})
        curves["convective"] = (
            "pressure",
            arrays["convective"].mean(0),
            {"long_name": "share of draws"},
        )
        if views.spectrum:
            wavelength = views.spectrum.spectrograph.wavelength
            curves.coords["wavelength"] = ("wavelength", wavelength, {"units": "um"})
            for name in sorted(arrays.keys() & {*KINDS}):
                curves[name] = (
                    ("curve", "wavelength"),
                    arrays[name],
                    {"units": kind_of(name).unit},
                )
        if telescope := forward.telescope:
            curves.coords["level"] = ("level", telescope.pressure, {"units": "bar"})
            curves.coords["passband"] = (
                "passband",
                telescope.spectrograph.wavelength,
                {"units": "um"},
            )
            curves["contribution"] = (("passband", "level"), np.nanmean(arrays["contribution"], 0))
        if self.gases:
            curves.coords["gas"] = self.gases
            curves.coords["gas_level"] = ("gas_level", np.asarray(forward.levels), {"units": "bar"})
            curves["mixing_ratio"] = (
                ("curve", "gas", "gas_level"),
                arrays["mixing_ratio"].astype("f4"),
            )
        return curves

    def __call__(self, points: np.ndarray) -> Described:
        """Everything about points by (chain, draw, entry)."""
        rows, free = points.reshape(-1, points.shape[-1]), self.model.names
        found = self._evaluated(rows, np.full(len(rows), -1))

        def by_draw(array: Array, last: str = "band") -> xr.DataArray:
            axes = ("chain", "draw", last)[: array.ndim + 1]
            array = array.reshape(points.shape[:2] + array.shape[1:])
            coords = {x: np.arange(array.shape[i]) + (x == "band") for i, x in enumerate(axes)}
            return xr.DataArray(array, coords, axes)

        if "luminosity" in found.values and "albedo" not in free and not found.values["t_mu"].any():
            found.values.pop("albedo", None)  # there is no star
        names = [*free, *(x for x in DERIVED if x in found.values and x not in free)]
        values = xr.Dataset({name: by_draw(found.values[name]) for name in names})
        log_prior = xr.Dataset({name: by_draw(found.log_prior[name]) for name in free})
        for name in names:
            values[name].attrs["units"] = DERIVED[name] if name in DERIVED else bounds_of(name).unit
        for name in free:
            for end, default in (("lower_bound", -np.inf), ("upper_bound", np.inf)):
                log_prior[name].attrs[end] = np.ravel(
                    getattr(self.model.priors[name].support, end, default)
                )[0]
        return Described(
            values,
            log_prior,
            by_draw(found.status).rename("status"),
            xr.Dataset({name: by_draw(x, "point") for name, x in found.points.items()}),
            self._curves(found.curves),
        )
