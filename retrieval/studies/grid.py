"""Section 5 of Parmentier et al. 2015: models A to F against a grid of numerical atmospheres."""

import itertools
import time

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special
from tqdm.auto import tqdm

import jaxpt
from jaxpt.arrays import worker_threads
from retrieval.plots.style import new_figure, plain_log_axis, tidy
from retrieval.studies.output import ZONES, Study, zone_errors

PRESSURE = np.geomspace(1e-7, 1e3, 101)
T_EFF = (100, 150, 200, 300, 450, 650, 900, 1200, 1500, 1800, 2100, 2500, 3000)  # at zero albedo
MODELS = "ABCDEF"
OFFSETS = ("log10_gamma_v1", "log10_gamma_v2", "log10_gamma_v3", "log10_gamma_p", "logit_beta")

_COLOURS = {2.5: "#e08214", 25: "#2166ac", 250: "#1b7837"}
_T_EFF = r"$T_\mathrm{eff}$ (K)"


def _logarithms(bands: jaxpt.Coefficients) -> np.ndarray:
    return np.hstack(
        [np.log10(bands.gamma_v), np.log10(bands.gamma_p), special.logit(np.asarray(bands.beta))]
    )


def _calibrated(
    truth: jaxpt.NumericalProfile, t_int: float, tio: bool
) -> dict[str, jaxpt.Calibration]:
    depths = {"t_mu": truth.t_mu, "optical_depth": truth.optical_depth}
    return {
        "A": jaxpt.model_a(PRESSURE, truth.temperature, t_int=t_int, tio=tio, **depths),  # type: ignore[arg-type]  # mixed keywords
        "B": jaxpt.model_b(PRESSURE, truth, t_int=t_int, opacity=jaxpt.solar_opacity(tio)),
        "C": jaxpt.model_c(PRESSURE, truth, t_int=t_int, tio=tio),
    }


def compare(tio: bool, t_int: float, gravity: float, t_eff0: float) -> dict[str, float]:
    """Return one planet's row of the grid: its numerical solution, and each model's errors."""
    planet: dict = {
        "t_eq": (t_eff0**4 - t_int**4) ** 0.25,
        "t_int": t_int,
        "gravity": gravity,
        "tio": tio,
    }
    start = time.perf_counter()
    truth = jaxpt.numerical_profile(PRESSURE, **planet)
    row = planet | {
        "t_eff0": t_eff0,
        "status": int(truth.status),
        "seconds": time.perf_counter() - start,
    }
    if int(truth.status) & jaxpt.Status.NOT_CONVERGED:
        return row
    analytic = {x: jaxpt.temperature_profile(PRESSURE, model=x, **planet) for x in ("D", "E", "F")}  # type: ignore[arg-type]  # mixed keywords
    row |= {
        "t_eff": truth.t_eff,
        "flux_error": truth.flux_error,
        "interior_flux_error": truth.flux_error * (truth.t_eff / t_int) ** 4,
    }
    row |= {
        "albedo": truth.albedo,
        "albedo_fit": analytic["D"].albedo,
        "p_rcb_bar": truth.p_rcb,
        "p_rcb_D_bar": analytic["D"].p_rcb,
    }
    calibrated = _calibrated(truth, t_int, tio) if planet["t_eq"] > 0 else {}
    for name, model in (calibrated | analytic).items():
        row |= {
            f"{name}_{zone}": x
            for zone, x in zone_errors(PRESSURE, model.temperature, truth.temperature).items()
        }
    if calibrated:
        row |= {f"bands_{n}": 100 * jaxpt.visible_bands(truth, bands=n)[1] for n in (1, 2, 3, 4)}
        centre = _logarithms(jaxpt.fitted_coefficients(truth.t_eff, tio))
        for name in "AC":
            offsets = _logarithms(calibrated[name].coefficients) - centre
            row |= {f"{name}_{offset}": x for offset, x in zip(OFFSETS, offsets, strict=True)}
        ratio = (truth.optical_depth / analytic["D"].optical_depth)[
            (PRESSURE > 0.01) & (PRESSURE < 100)
        ]
        row["log10_kappa"] = np.log10(np.asarray(ratio)).mean()
    return {name: float(value) for name, value in row.items()}


def offset_spread(grid: pd.DataFrame) -> pd.DataFrame:
    """Return the rms offsets of the coefficients from model D's, where starlight dominates."""
    lit = grid[grid.t_eq > grid.t_int]
    spread = pd.DataFrame(
        {x: {name: np.sqrt((lit[f"{x}_{name}"] ** 2).mean()) for name in OFFSETS} for x in "AC"}
    )
    spread.loc["log10_kappa"] = np.sqrt((lit.log10_kappa**2).mean())
    return spread.assign(both=np.sqrt((spread**2).mean(axis=1)))


def run(study: Study) -> None:
    """Write grid.csv, its summary tables and three figures. Errors are in per cent."""
    axes = (
        ((True,), (100,), (25,), T_EFF[3::4])
        if study.quick
        else ((True, False), (100, 300, 1000), (2.5, 25, 250), T_EFF)
    )
    # The paper's comparison without TiO has the lowest T_int only.
    planets = [x for x in itertools.product(*axes) if x[3] >= x[1] and (x[0] or x[1] == 100)]
    compare(True, 100, 25, 900)  # One planet runs first, so that everything compiles once.
    with worker_threads() as pool:
        grid = pd.DataFrame(
            tqdm(pool.map(lambda x: compare(*x), planets), total=len(planets), mininterval=5)
        )
    study.table("grid", grid, show=False)

    converged = grid.status.astype(int) & int(jaxpt.Status.NOT_CONVERGED) == 0
    solver = {
        "planets": len(grid),
        "converged": converged.sum(),
        "median_seconds": grid.seconds.median(),
        "mean_seconds": grid.seconds.mean(),
    }
    solver |= {name: grid[name].max() for name in ("flux_error", "interior_flux_error")}
    study.table("grid_solver", pd.Series(solver).to_frame("value"))
    paper = grid[(grid.t_int == 100) & (grid.t_eq > 0)]
    errors = {
        (("no TiO", "TiO")[int(tio)], name): {
            f"{zone}_{kind}": part[f"{name}_{zone}"].agg(kind)
            for kind in ("mean", "max")
            for zone in ZONES
        }
        for tio, part in paper.groupby("tio")
        for name in MODELS
    }
    study.table("grid_models", pd.DataFrame(errors).T)
    study.table("grid_visible_bands", paper.filter(like="bands_").agg(["median", "max"]))
    study.table(
        "grid_albedo",
        paper[paper.tio == 1]
        .assign(ratio=lambda x: x.albedo / x.albedo_fit)
        .pivot(index="t_eff0", columns="gravity", values="ratio"),
    )
    study.table("grid_offsets", offset_spread(grid[grid.t_int == 100]))
    for name, draw in (
        ("models", plot_models),
        ("albedos", plot_albedos),
        ("boundaries", plot_boundaries),
    ):
        study.figure(name, draw(grid))


def plot_models(grid: pd.DataFrame) -> Figure:
    """Plot each model's mean error in each pressure zone, for T_int = 100 K."""
    figure = new_figure(14, 7)
    panels = figure.subplots(3, 6, sharex=True, sharey=True)
    for row, (zone, (low, high)) in zip(panels, ZONES.items(), strict=True):
        for axes, name in zip(row, "ABCDEF", strict=True):
            for (tio, gravity), part in grid[grid.t_int == 100].groupby(["tio", "gravity"]):
                label = f"g = {gravity:g}, {'TiO' if tio else 'no TiO'}"
                axes.loglog(
                    part.t_eff,
                    part[f"{name}_{zone}"],
                    "-" if tio else ":",
                    color=_COLOURS[gravity],
                    label=label,
                )
            axes.axhline(10, color="0.7", lw=0.8)
            axes.set(ylim=(0.2, 150), title=f"Model {name}" if zone == "high" else "")
            tidy(
                axes,
                _T_EFF if zone == "deep" else "",
                f"Error (%)\n{low:g} to {high:g} bar" if name == "A" else "",
            )
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    return figure


def _against_fit(axes: Axes, grid: pd.DataFrame, numerical: str, analytic: str) -> None:
    for gravity, part in grid[grid.tio == 1].groupby("gravity"):
        axes.loglog(
            part.t_eff0, part[numerical], "o", color=_COLOURS[gravity], label=f"g = {gravity:g}"
        )
        axes.loglog(part.t_eff0, part[analytic], color=_COLOURS[gravity])
    plain_log_axis(axes)


def plot_albedos(grid: pd.DataFrame) -> Figure:
    """Plot the numerical albedos as points, and the paper's fit as lines."""
    figure = new_figure(6, 4)
    axes = figure.subplots()
    _against_fit(axes, grid[grid.t_int == 100], "albedo", "albedo_fit")
    tidy(axes, f"{_T_EFF} at zero albedo", "Albedo")
    axes.legend(title="Points: numerical. Lines: the fit", frameon=False)
    return figure


def plot_boundaries(grid: pd.DataFrame) -> Figure:
    """Plot the pressure at the top of the highest convective zone, with model D's as lines."""
    figure = new_figure(12, 4)
    panels = figure.subplots(1, grid.t_int.nunique(), sharey=True, squeeze=False)[0]
    for axes, (t_int, part) in zip(panels, grid.groupby("t_int"), strict=True):
        _against_fit(axes, part, "p_rcb_bar", "p_rcb_D_bar")
        axes.set_title(rf"$T_\mathrm{{int}}$ = {t_int:g} K")
        tidy(
            axes,
            f"{_T_EFF} at zero albedo",
            "Convective boundary (bar)" if axes is panels[0] else "",
        )
    panels[0].invert_yaxis()
    panels[-1].legend(title="Points: numerical. Lines: model D", frameon=False, loc="upper right")
    return figure
