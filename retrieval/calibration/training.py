"""Fit model G's neural networks to a grid, by gradient descent through `temperature_profile`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array
from numpyro.optim import Adam
from tqdm.auto import trange

import jaxpt
from jaxpt.arrays import Values
from jaxpt.constants import UNMIXED
from retrieval.calibration.grids import COMPARED, PRESSURE

_BATCH = 80  # planets with TiO in one step, and as many without
_STRETCH = 100  # steps between updates of the progress bar
_STEEPEST = 0.1  # Gradients are clipped to this norm.
_DECAY = 2e-5  # This L2 penalty on the weights keeps the fit smooth between planets.


class Rows(NamedTuple):
    """A grid's planets, as arrays."""

    planet: Values
    albedo: Array  # NaN where it is not known
    absorbed: Array
    temperature: Array

    @classmethod
    def of(cls, grid: xr.Dataset) -> "Rows":
        """Return the arrays of a grid's planets."""
        names = ("t_eq", "t_int", "gravity", "redistribution", "metallicity", "t_star", "c_to_o")
        planet: dict = {name: jnp.asarray(grid[name].values, float) for name in names}
        planet["log10_kzz"] = jnp.asarray(grid.log10_kzz.fillna(UNMIXED).values, float)
        planet["mu"] = jnp.full_like(planet["t_eq"], 3**-0.5)
        others = (jnp.asarray(grid[x].values) for x in ("albedo", "absorbed", "temperature"))
        return cls(planet, *others)


def profiles(
    model: jaxpt.ModelG | str,
    rows: Rows,
    tio: bool,
    albedo: Array | None = None,
    offsets: jaxpt.Offsets | None = None,
    refinement: float = 1,
) -> jaxpt.Profile:
    """Return the planets' profiles.

    `albedo` defaults to the model's own. It is not applied where t_eq already describes the
    absorbed starlight.
    """
    planet: dict = rows.planet
    options: dict = {"model": model, "tio": tio, "offsets": offsets, "refinement": refinement}
    if albedo is None:
        albedo = jaxpt.temperature_profile(PRESSURE, **planet, **options).albedo
    return jaxpt.temperature_profile(PRESSURE, **planet, **options, albedo=albedo * ~rows.absorbed)


def _loss(model: jaxpt.ModelG, rows: Rows, tio: bool) -> Array:
    own = jax.vmap(lambda x: model.bond_albedo(x, tio))(rows.planet)
    known, there = jnp.isfinite(rows.albedo), jnp.isfinite(rows.temperature)
    albedo = jnp.where(known, jnp.nan_to_num(rows.albedo), own)
    found = profiles(model, rows, tio, albedo, refinement=0.5).temperature
    error = jnp.log(found / jnp.where(there, rows.temperature, 1e3))
    # The loss is close to the mean absolute error, plus a squared term that restrains the worst
    # planets.
    misfit = (jnp.hypot(error, 0.005) + 2 * error**2) * there * np.where(COMPARED, 1, 0.3)[None]
    return misfit.mean() + 0.3 * (jnp.hypot(own - albedo, 0.005) * (rows.planet["t_eq"] > 0)).mean()


def _clipped(slope: tuple) -> tuple:
    """Clip a gradient, so that a runaway planet's huge or NaN gradient cannot undo the fit."""
    slope = jax.tree.map(lambda x: jnp.nan_to_num(x).clip(-1e3, 1e3), slope)
    norm = jnp.sqrt(sum(jnp.sum(x**2) for x in jax.tree.leaves(slope)))
    return jax.tree.map(lambda x: x * (_STEEPEST / jnp.maximum(norm, _STEEPEST)), slope)


def train(
    model: jaxpt.ModelG, grid: xr.Dataset, steps: int, rate: float, progress: bool = True
) -> jaxpt.ModelG:
    """Return the model fitted by the Adam optimiser to the planets that are not held out.

    Each planet is drawn in proportion to its weight. `rate` sets the initial learning rate.
    """
    grid, rng = grid.isel(planet=~grid.left_out.values), np.random.default_rng(0)
    # TiO condenses out of a cool planet, so such a planet trains the model both with and without
    # TiO.
    cool = 4 * grid.redistribution * grid.t_eq**4 + grid.t_int**4 < 1200.0**4
    chances = [(grid.weight * (cool | (grid.tio == x))).values for x in (0, 1)]
    chances = [x if x.any() else grid.weight.values for x in chances]
    steps = max(1, steps // _STRETCH) * _STRETCH  # so that the learning rate ends with the run
    optimiser = Adam(lambda step: rate * (0.005 + jnp.cos(jnp.pi / 2 * step / steps) ** 2))

    def loss(networks: tuple, batches: list[Rows]) -> Array:
        trial = jaxpt.ModelG(networks[0], networks[1], model.limits.astype(np.float32))
        decay = _DECAY * sum(jnp.sum(x[:-1] ** 2) for x in jax.tree.leaves(networks))
        return decay + (_loss(trial, batches[0], False) + _loss(trial, batches[1], True)) / 2

    @jax.jit
    def stretch(state: tuple, rows: Rows, picks: Array) -> tuple[tuple, Array]:
        def step(state: tuple, pick: Array) -> tuple[tuple, Array]:
            batches = [jax.tree.map(lambda x, i=index: x[i], rows) for index in pick]
            value, slope = jax.value_and_grad(loss)(optimiser.get_params(state), batches)
            return optimiser.update(_clipped(slope), state), value

        return jax.lax.scan(step, state, picks)

    with jax.enable_x64(False):
        rows, state = Rows.of(grid), optimiser.init(jax.tree.map(jnp.asarray, model[:2]))
        bar = trange(steps // _STRETCH, desc="Fitting", disable=not progress, mininterval=1)
        for _ in bar:
            picks = [rng.choice(x.size, (_STRETCH, _BATCH), p=x / x.sum()) for x in chances]
            state, values = stretch(state, rows, np.stack(picks, 1))
            bar.set_postfix_str(f"loss {np.nanmean(values):.4f}", refresh=False)
        bands, albedo = jax.device_get(optimiser.get_params(state))
    return jaxpt.ModelG(bands, albedo, model.limits)
