"""A calibration's errors on the planets that were left out, and the priors that they call for."""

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
    """For each planet, the mean of |T / T_true − 1| from 1e-4 to 100 bar, in per cent."""
    table, rows = grid.drop_dims("pressure").to_dataframe(), Rows.of(grid)
    for name, choice in (("D", "D"), ("G", model)):
        both = [profiles(choice, rows, tio) for tio in (False, True)]
        ratio = _by_tio(grid, [x.temperature for x in both]) / grid.temperature.values
        table[f"{name}_percent"] = 100 * np.nanmean(np.abs(ratio - 1)[:, COMPARED], 1)
    table["G_albedo"] = _by_tio(grid, [x.albedo for x in both])
    shallow = [(x.convective & (x.optical_depth < 1)).any(1) for x in both]
    return table.assign(shallow_convection=_by_tio(grid, shallow)).drop(columns="weight")


def error_table(errors: pd.DataFrame) -> pd.DataFrame:
    """By source, for the planets that were left out."""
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
    """The offsets' widths and the allowance under which the errors are likeliest.

    Each planet's error in ln T is taken as linear in its offsets. A spectrum has no other way to
    feel an error of the profile, so the offsets take up all that they can, beside white noise.
    The allowance is then the correlated error that is still needed, beside 1% of white noise.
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

    def misfit(widths: np.ndarray, allowance: float, white: float) -> float:
        spread = slopes[whole] * np.r_[[widths[0]] * 2, widths]
        covariance = spread @ spread.mT + allowance**2 * (1 + apart) * np.exp(-apart)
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
    """Model G's coefficients at three metallicities, over the paper's."""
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
        tidy(axes, r"$T_\mathrm{eff}$ (K)" * (index > 2), name)
    panels[-1].legend(frameon=False)
    return figure
