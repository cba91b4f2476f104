"""A calibration's errors on the held-out planets, and the prior widths that they imply."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize

import jaxpt
from retrieval.calibration.grids import COMPARED, PRESSURE
from retrieval.calibration.training import Rows, profiles
from retrieval.plots.style import new_figure, plain_log_axis, tidy

_WIDTHS = ("log10_gamma_v", "log10_gamma_p", "logit_beta", "log10_kappa", "model_error")


def _by_tio(grid: xr.Dataset, found: list[jax.Array]) -> np.ndarray:
    has_tio = grid.tio.values.astype(bool).reshape(-1, *[1] * (found[0].ndim - 1))
    return np.where(has_tio, found[1], found[0])


def planet_errors(model: jaxpt.ModelG, grid: xr.Dataset) -> pd.DataFrame:
    """Return a table of the planets, with the errors of models D and G in per cent.

    A planet's error is the mean of |T / T_true − 1| from 1e-4 to 100 bar.
    """
    table, rows = grid.drop_dims("pressure").to_dataframe(), Rows.of(grid)
    for name, choice in (("D", "D"), ("G", model)):
        both = [profiles(choice, rows, tio) for tio in (False, True)]
        ratio = _by_tio(grid, [x.temperature for x in both]) / grid.temperature.values
        table[f"{name}_percent"] = 100 * np.nanmean(np.abs(ratio - 1)[:, COMPARED], 1)
    table["G_albedo"] = _by_tio(grid, [x.albedo for x in both])
    shallow = [(x.convective & (x.optical_depth < 1)).any(1) for x in both]
    return table.assign(shallow_convection=_by_tio(grid, shallow)).drop(columns="weight")


def error_table(errors: pd.DataFrame) -> pd.DataFrame:
    """Return statistics of the held-out planets' errors in per cent, for each source grid."""
    groups = errors[errors.left_out].groupby("source", sort=False)
    table = groups.agg(
        planets=("G_percent", "size"),
        D_mean=("D_percent", "mean"),
        G_mean=("G_percent", "mean"),
        G_95=("G_percent", lambda x: x.quantile(0.95)),
        G_worst=("G_percent", "max"),
    )
    shallow = errors[errors.left_out & errors.shallow_convection].groupby("source").G_percent
    return table.assign(G_mean_if_shallow_convection=shallow.mean())


def prior_widths(model: jaxpt.ModelG, grid: xr.Dataset) -> pd.Series:
    """Return the maximum-likelihood widths of the offsets' priors and of the model-error term.

    Each planet's error in ln T is taken to be linear in its offsets. The offsets are the only way
    in which a fit to a spectrum allows for an error in the profile, so their widths are fitted
    first, with only white noise beside them. The model-error term is then the correlated error that
    is still needed, beside 1% of white noise.
    """
    rows = Rows.of(grid)

    def logs(x: jax.Array, tio: bool) -> jax.Array:
        offsets = jaxpt.Offsets(x[:3], *x[3:])
        return jnp.log(profiles(model, rows, tio, offsets=offsets).temperature[:, COMPARED])

    def at(x: np.ndarray) -> np.ndarray:
        return _by_tio(grid, [logs(jnp.asarray(x), tio) for tio in (False, True)])

    slopes = np.stack([(at(x) - at(-x)) / 0.1 for x in 0.05 * np.eye(6)], -1)
    error = np.log(grid.temperature.values[:, COMPARED]) - at(np.zeros(6))
    whole = np.isfinite(error).all(1)
    apart = np.abs(np.subtract.outer(*[np.log(PRESSURE[COMPARED])] * 2)) * 3**0.5 / 2.3

    def misfit(widths: np.ndarray, model_error: float, white: float) -> float:
        spread = slopes[whole] * np.r_[[widths[0]] * 2, widths]
        covariance = spread @ spread.mT + model_error**2 * (1 + apart) * np.exp(-apart)
        covariance += white**2 * np.eye(len(apart))
        pull = np.linalg.solve(covariance, error[whole, :, None])[..., 0]
        return np.mean(np.linalg.slogdet(covariance)[1] + (pull * error[whole]).sum(1))

    if not whole.any():
        return pd.Series(np.nan, _WIDTHS)
    first = optimize.minimize(
        lambda x: misfit(np.exp(x[:4]), 0, np.exp(x[4])),
        np.log([0.1] * 4 + [0.02]),
        bounds=[(-7, 1)] * 5,
    )
    widths = np.exp(first.x[:4])
    second = optimize.minimize_scalar(lambda x: misfit(widths, x, 0.01), bounds=(0, 0.3))
    return pd.Series([*widths, second.x], _WIDTHS)


def plot_coefficients(model: jaxpt.ModelG) -> Figure:
    """Plot model G's coefficients against T_eff at three metallicities, with the paper's."""
    planet: dict = {"t_eq": np.geomspace(100, 3000, 200), "t_int": 100.0, "gravity": 25.0}
    cases = {"the paper": jaxpt.temperature_profile(1.0, **planet)} | {
        f"G, [M/H] = {x}": jaxpt.temperature_profile(1.0, **planet, model=model, metallicity=x)
        for x in (0, 1, 2)
    }
    figure = new_figure(12, 6.5)
    panels = figure.subplots(2, 3, sharex=True).ravel()
    names = (*(rf"$\gamma_{{v{i}}}$" for i in (1, 2, 3)), r"$\gamma_P$", r"$\beta$", "Bond albedo")
    for label, profile in cases.items():
        gamma_v, beta, gamma_p = map(np.asarray, profile.coefficients[:3])
        style: dict = {"color": "black", "ls": "--"} if label == "the paper" else {}
        for axes, values in zip(panels, (*gamma_v.T, gamma_p, beta, profile.albedo), strict=True):
            axes.plot(profile.t_eff, values, label=label, **style)
    for index, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.set_yscale("log" if index < 4 else "linear")
        plain_log_axis(axes)
        tidy(axes, r"$T_\mathrm{eff}$ (K)" if index > 2 else "", name)
    panels[-1].legend(frameon=False)
    return figure
