"""From points of the posterior to everything that a result stores about them."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.passbands import covering_bins
from jaxpt.opacity.picket_fence import PicketFence
from retrieval.definition import Retrieval
from retrieval.model import Model, Telescope, Values, equilibrium
from retrieval.parameters import bounds_of
from retrieval.surface import constrained

DERIVED = {
    "t_eq": "K",
    "albedo": "",
    "t_mu": "K",
    "t_eff": "K",
    "t_eff_emitted": "K",
    "p_rcb": "bar",
}

_CHUNK = 100  # draws at a time, which bounds the memory that large tables need
_CURVES = 400  # draws whose profiles and spectra are kept


class _Views(NamedTuple):
    """What is computed for plots and reports, beyond what the likelihood needs."""

    pressure: AnyArray
    spectrum: Telescope | None  # finer bins across the data
    bolometer: Telescope | None


def _views(retrieval: Retrieval) -> _Views:
    model, opacity, pressure = retrieval.model, retrieval.opacity, retrieval.model.pressure
    top, bottom = (pressure.min() / 30, pressure.max() * 3) if pressure.size else (np.inf, 0)
    if model.telescope or not pressure.size:
        top, bottom = min(top, 1e-5), max(bottom, 100)
    levels = np.geomspace(max(top, 1e-10), min(bottom, 1e4), 120)
    if model.telescope is None:
        return _Views(levels, None, None)

    edges = np.array((opacity or PicketFence()).edges)
    whole = edges[0, 0] < 0.5 and edges[-1, 1] > 100
    starless = dataclasses.replace(retrieval.emission, star=None)
    bolometer = starless.telescope(opacity, covering_bins(edges, 3)) if whole else None
    if retrieval.emission.channels:
        return _Views(levels, None, None)
    low = min(x.centre - x.half_width for x in retrieval.passbands)
    high = max(x.centre + x.half_width for x in retrieval.passbands)
    cuts = np.geomspace(max(low, edges[0, 0]), min(high, edges[-1, 1]), 121)
    try:
        fine = retrieval.emission.telescope(
            opacity, jaxpt.bins((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2)
        )
    except ValueError:  # a gap in the table or the star, where no datum lies
        fine = None
    return _Views(levels, fine, bolometer)


def _describe(model: Model, views: _Views, point: Array, key: Array) -> dict[str, Values]:
    free = constrained(model, point)
    values = model.completed(free)
    profile, spectrum, noises = model.predict(free, views.pressure)
    derived = {name: getattr(profile, name) for name in ("albedo", "t_mu", "t_eff", "p_rcb")}
    derived["t_eq"] = equilibrium(values)
    curves = {
        name: getattr(profile, name)[-len(views.pressure) :]
        for name in ("temperature", "convective")
    }
    status = profile.status
    if spectrum:
        status |= spectrum.status
        curves["contribution"] = spectrum.contribution
    if views.bolometer:
        derived["t_eff_emitted"] = jaxpt.emitted_temperature(
            views.bolometer.spectrum(values, profile)
        )
    if views.spectrum:
        fine = views.spectrum.spectrum(values, profile)
        curves["brightness"] = fine.brightness_temperature
        if any(term.kind == "eclipse" for term in model.terms):
            curves["eclipse"] = views.spectrum.depth(values, fine)[0]
    keys = jax.random.split(key, len(noises))
    points = {
        "model": [noise.loc for noise in noises],
        "log_likelihood": [
            x.pointwise(t.observed) for x, t in zip(noises, model.terms, strict=True)
        ],
        "simulated": [noise.sample(key) for noise, key in zip(noises, keys, strict=True)],
    }
    return {
        "values": free | {name: value for name, value in derived.items() if name not in values},
        "status": {"status": status},
        "points": {name: jnp.concatenate(parts) for name, parts in points.items()},
        "curves": curves,
    }


@jax.jit
def _describe_chunk(model: Model, views: _Views, points: Array, keys: Array) -> dict[str, Values]:
    return jax.lax.map(lambda pair: _describe(model, views, *pair), (points, keys))


class Described(NamedTuple):
    """Draws by (chain, draw), and a thinned set of their curves."""

    values: xr.Dataset
    status: xr.DataArray
    points: xr.Dataset  # model, log_likelihood and simulated
    curves: xr.Dataset


def _curves(retrieval: Retrieval, views: _Views, arrays: dict[str, np.ndarray]) -> xr.Dataset:
    curves = xr.Dataset(coords={"pressure": ("pressure", views.pressure, {"units": "bar"})})
    curves["temperature"] = (("curve", "pressure"), arrays["temperature"], {"units": "K"})
    curves["convective"] = (
        "pressure",
        arrays["convective"].mean(0),
        {"long_name": "share of draws"},
    )
    if views.spectrum:
        curves.coords["wavelength"] = (
            "wavelength",
            views.spectrum.spectrograph.wavelength,
            {"units": "um"},
        )
        for name in arrays.keys() & {"brightness", "eclipse"}:
            curves[name] = (
                ("curve", "wavelength"),
                arrays[name],
                {"units": "K" if name == "brightness" else "ppm"},
            )
    if telescope := retrieval.model.telescope:
        curves.coords["level"] = ("level", telescope.pressure, {"units": "bar"})
        curves.coords["passband"] = ("passband", telescope.spectrograph.wavelength, {"units": "um"})
        curves["contribution"] = (("passband", "level"), np.nanmean(arrays["contribution"], 0))
    return curves


def describe(retrieval: Retrieval, points: np.ndarray, seed: int) -> Described:
    """Evaluate points by (chain, draw, entry), a chunk at a time."""
    model, views = jax.device_put(retrieval.model), _views(retrieval)
    rows, rng = points.reshape(-1, points.shape[-1]), np.random.default_rng([seed, 1])
    every, parts = max(1, len(rows) // _CURVES), []
    for start in range(0, len(rows), _CHUNK):
        index = np.arange(start, min(start + _CHUNK, len(rows)))
        keys = rng.integers(2**32, size=(_CHUNK, 2), dtype=np.uint32)
        found = jax.device_get(_describe_chunk(model, views, rows[np.resize(index, _CHUNK)], keys))
        found = jax.tree.map(lambda x, count=index.size: x[:count], found)
        parts.append(
            found | {"curves": {k: v[index % every == 0] for k, v in found["curves"].items()}}
        )
    joined = jax.tree.map(lambda *x: np.concatenate(x), *parts)

    def by_draw(name: str, array: np.ndarray, last: str) -> xr.DataArray:
        axes = ("chain", "draw", last)[: array.ndim + 1]
        array = array.reshape(points.shape[:2] + array.shape[1:])
        coords = {x: np.arange(array.shape[i]) + (x == "band") for i, x in enumerate(axes)}
        return xr.DataArray(array, coords, axes, name)

    names = [*model.names, *(x for x in DERIVED if x in joined["values"] and x not in model.names)]
    values = xr.Dataset({name: by_draw(name, joined["values"][name], "band") for name in names})
    for name in names:
        values[name].attrs["units"] = DERIVED[name] if name in DERIVED else bounds_of(name).unit
    return Described(
        values,
        by_draw("status", joined["status"]["status"], ""),
        xr.Dataset({name: by_draw(name, x, "point") for name, x in joined["points"].items()}),
        _curves(retrieval, views, joined["curves"]),
    )
