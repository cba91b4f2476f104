"""Fit the interiors of a catalogue's planets, and save and load the results."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from tqdm.auto import tqdm

import jaxpt
from jaxpt.arrays import PARAMETERS, worker_threads
from jaxpt.constants import STEFAN_BOLTZMANN
from retrieval.analysis.interior_sampling import COLDEST, Posterior, Weigher
from retrieval.errors import InputError
from retrieval.files.atomic import claimed, replacing
from retrieval.files.catalogues import Entry, read_catalogue
from retrieval.files.cells import as_csv, to_number
from retrieval.files.hdf5 import save_netcdf
from retrieval.files.headings import Role
from retrieval.files.table import find_table
from retrieval.files.text import PathLike, existing_file
from retrieval.plots.style import BLUE, ORANGE, RED, label, new_figure, tidy
from retrieval.report.sources import heavy_shift, is_upper_limit
from retrieval.results.result import Result

FORMAT_VERSION = 1
_FORMAT = "jaxpt interiors"
_WITH_INTERVALS = ("t_int", "heating", "heavy_mass", "core_mass")
_COLUMNS = (
    *("name", "t_eq"),
    *(f"{name}{end}" for name in _WITH_INTERVALS for end in ("", "_low", "_high")),
    *("t_int_cooling", "t_int_shift", "source", "mass", "r_planet", "age", "effective_draws"),
    *("flags", "note", "reason"),
)
_TEXTS = ("name", "source", "flags", "note", "reason")
_COMMON = 0.1  # A flag is listed if at least this fraction of a planet's draws have it.
_WEAK, _UNMOVED = 0.5, 0.85  # thresholds on the variance of ln T_int, posterior over prior


def _source(entry: Entry, found: Posterior) -> str:
    """Return what constrains T_int, by comparing its posterior with what prior and age allow."""
    t_int, cooling = found.draws["t_int"], found.draws["t_int_cooling"]
    dated = math.isfinite(entry.age.value)
    if entry.t_eq == 0 and dated:
        return "age"
    least = np.median(cooling) if dated else COLDEST
    kept = np.log(t_int).var() / (np.log(found.prior["t_int"].max() / least) ** 2 / 12)
    if kept > _UNMOVED:
        return "prior"
    if entry.t_eq > 0 and is_upper_limit(t_int, cooling if dated else None):
        return "radius, limit"
    return "radius, weakly" if kept > _WEAK else "radius"


def _row(entry: Entry, found: Posterior) -> dict[str, object]:
    row: dict = dict.fromkeys(_TEXTS, "") | {"name": entry.name, "t_eq": entry.t_eq}
    row |= {"mass": entry.mass.value, "r_planet": entry.radius.value, "age": entry.age.value}
    row |= {"note": "; ".join(entry.notes), "reason": entry.reason or found.reason}
    if not (draws := found.draws):
        return row
    for name in _WITH_INTERVALS:
        ends = np.quantile(draws[name], [0.5, 0.05, 0.95]).round(12)
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), ends, strict=True))
    dated = math.isfinite(entry.age.value)
    idle = 0 if dated else jaxpt.Status.HELIUM_RAIN
    flags = (x for x in jaxpt.Status if np.mean(draws["status"] & int(x & ~idle) > 0) >= _COMMON)
    shift = heavy_shift(draws["t_int"], draws["heavy_mass"], found.prior["heavy_mass"])
    return row | {
        "t_int_cooling": np.median(draws["t_int_cooling"]),
        "t_int_shift": shift if draws["core_mass"].max() > 0.01 else math.nan,
        "source": _source(entry, found),
        "effective_draws": round(found.effective),
        "flags": " ".join(str(x.name) for x in flags),
    }


@dataclasses.dataclass(frozen=True)
class Interiors:
    """The interiors that `fit_interiors` finds for a catalogue of planets.

    Attributes:
        table: A row for each row of the catalogue, indexed from 1, with medians and 90% intervals.
            `docs/interior.md` lists the columns.
        posterior, prior: The draws of the planets that could be fitted, with the dimensions (row,
            draw).
    """

    table: pd.DataFrame
    posterior: xr.Dataset
    prior: xr.Dataset

    def query(self, condition: str) -> "Interiors":
        """Return the rows that meet a condition on the table's columns, such as "mass > 0.5"."""
        return dataclasses.replace(self, table=self.table.query(condition))

    def results(self) -> Iterator[tuple[str, Result]]:
        """Yield each fitted planet's name, and its draws as a `Result` for `population`."""
        fitted = self.table[self.table.reason == ""]
        for row, planet in fitted.iterrows():
            posterior, prior = (
                x.sel(row=row, drop=True).astype(float).expand_dims("chain")
                for x in (self.posterior, self.prior)
            )
            top = float(prior.t_int.max())
            ends = {"lower_bound": COLDEST, "upper_bound": top}
            log_prior = {"t_int": (-np.log(posterior.t_int)).assign_attrs(ends)}
            if planet.t_eq > 0:  # T_int⁴ is linear in the heating.
                ends = {"lower_bound": 0.0, "upper_bound": (top / planet.t_eq) ** 4}
                log_prior["heating"] = (-4 * np.log(posterior.t_int)).assign_attrs(ends)
            groups = {"posterior": posterior, "log_prior": xr.Dataset(log_prior)}
            groups["prior"] = prior.assign_attrs(free_parameters="[]")
            twin = (fitted.name == planet["name"]).sum() > 1
            name = planet["name"] + (f" (row {row})" if twin else "")
            yield name, Result(groups, {"fixed": json.dumps({"t_eq": planet.t_eq})})

    def figure(self) -> Figure:
        """Return the plot of T_int and of the heating against T_eq."""
        return plot_interiors(self.table)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table as CSV, with the draws (.nc) and the plot (.png) beside it."""
        table, draws, plot = files_of(Path(path), overwrite)
        attrs = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "jaxpt_version": jaxpt.__version__,
        }
        columns = {k: ("row", np.array(x.tolist())) for k, x in self.table.items()}
        groups = {"posterior": self.posterior, "prior": self.prior}
        groups["table"] = xr.Dataset(columns, {"row": self.table.index.values})
        with claimed(table):
            save_netcdf(draws, xr.Dataset(attrs=attrs), groups)
            with replacing(table) as temporary:
                listing = self.table.reset_index().set_index("name")[[*_COLUMNS[1:], "row"]]
                temporary.write_text(as_csv(listing, "%.5g"), encoding="utf-8")
            with replacing(plot) as temporary:
                self.figure().savefig(temporary, format="png", dpi=110)


def files_of(path: Path, overwrite: bool) -> tuple[Path, Path, Path]:
    """Return the paths of the table, draws and plot. Raise if one exists, unless `overwrite`."""
    if path.suffix.lower() in (".nc", ".png") or path.is_dir():
        raise InputError(f"{path} must be the name of a CSV file, such as t_int.csv")
    files = path, path.with_suffix(".nc"), path.with_suffix(".png")
    existing = [x for x in files if x.exists()]
    if existing and not overwrite:
        raise InputError(
            f"{existing[0]} exists already. Choose another --output, or pass --overwrite"
        )
    return files


def is_interiors(path: Path) -> bool:
    """Return whether a path is a table that `jaxpt interior` wrote, or its file of draws."""
    if not path.is_file() or path.suffix != ".nc":
        return path.is_file() and path.with_suffix(".nc").is_file()
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            return root.attrs.get("format") == _FORMAT
    except OSError:
        return False


def _listed_rows(path: Path) -> list[int]:
    """Return the numbers of the rows that are left in a table, however it was saved again."""
    table = find_table(path, dict.fromkeys((*_COLUMNS, "row"), Role(None)), named_rows=True)
    place = (table.headings or []).index("row")
    cells = (row[place] for _, row in table.rows() if place < len(row) and row[place])
    return list(dict.fromkeys(int(to_number(cell, table.decimal)) for cell in cells))


def load_interiors(path: PathLike) -> Interiors:
    """Return the `Interiors` that `Interiors.save` or `jaxpt interior` wrote.

    `path` may be the CSV table or the .nc file beside it. Given the CSV table, any rows that were
    deleted from it are left out.
    """
    path = existing_file(path, math.inf)
    draws = existing_file(path.with_suffix(".nc"), math.inf)
    if not is_interiors(draws):
        raise InputError(f"{draws} is damaged, or was not written by `jaxpt interior`")
    root, table, posterior, prior = (
        xr.load_dataset(draws, group=x, engine="h5netcdf")
        for x in (None, "table", "posterior", "prior")
    )
    if root.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{draws} has format version {root.format_version}: upgrade jaxpt to read it"
        )
    frame = table.to_dataframe()[list(_COLUMNS)]
    if path != draws:
        try:
            frame = frame.loc[_listed_rows(path)].rename_axis("row")
        except (KeyError, ValueError) as error:
            raise InputError(
                f"{path}: its column `row` is missing, or does not match the rows of {draws}"
            ) from error
    return Interiors(frame, posterior, prior)


def _stacked(draws: dict[int, dict[str, np.ndarray]]) -> xr.Dataset:
    names = [name for name in next(iter(draws.values()), {}) if name != "status"]
    arrays = {name: np.array([x[name] for x in draws.values()], np.float32) for name in names}
    columns = {
        k: (("row", "draw"), x, {"units": PARAMETERS[k].bounds.unit}) for k, x in arrays.items()
    }
    return xr.Dataset(columns, {"row": list(draws)})


def fit_interiors(
    catalogue: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Interiors:
    """Find T_int, the heavy elements and the heating of every planet in a catalogue.

    Each planet's posterior is the one that a config with only an `[interior]` section would give.
    The prior on T_int is log-uniform from 30 to 1200 K, or up to 3000 K for an object that is
    young, above 13 M_Jup, or held down by that end. A row that cannot be fitted stays in the table,
    and the column `reason` says why.

    Args:
        catalogue: A file of the Extrasolar Planets Encyclopaedia, the NASA Exoplanet Archive,
            TEPCat, PlanetS or the Open Exoplanet Catalogue. It may also be a table with the columns
            `mass`, `radius` and `t_eq`, and any of `name`, `age`, `eccentricity`, `metallicity` and
            the errors.
        columns: The columns' names and units in the file's order, if its headings are not known.
        seed: The seed of the random draws from the priors.
        progress: Whether to show a progress bar.

    Returns:
        An `Interiors`, with a table of medians and 90% intervals, and each planet's draws.
    """
    entries, weigh = dict(enumerate(read_catalogue(catalogue, columns), 1)), Weigher(seed)
    usable = {row: entry for row, entry in entries.items() if not entry.reason}
    planets = list(usable.values())
    with (
        tqdm(usable, "Interiors", disable=not progress, mininterval=1) as bar,
        worker_threads() as pool,
    ):
        first = [*map(weigh, planets[:1])]  # The first planet runs alone, to compile the programs.
        found = dict(zip(bar, itertools.chain(first, pool.map(weigh, planets[1:])), strict=True))
    rows = [_row(entry, found.get(row, Posterior())) for row, entry in entries.items()]
    table = pd.DataFrame(rows, pd.Index(entries, name="row"), _COLUMNS)
    fitted = {row: x for row, x in found.items() if x.draws}
    draws, prior = (_stacked({row: x[part] for row, x in fitted.items()}) for part in (0, 1))
    return Interiors(table, draws, prior)


def thorngren_heating(t_eq: np.ndarray) -> np.ndarray:
    """Return the fraction of starlight that heats the interior, by Thorngren & Fortney 2018."""
    log_flux = np.log10(4e3 * STEFAN_BOLTZMANN * t_eq**4)  # in erg/s/cm²
    return 0.0237 * np.exp(-(((log_flux - 9.14) / 0.37) ** 2) / 2)


def sarkis_heating(t_eq: np.ndarray) -> np.ndarray:
    """Return the fraction of starlight that heats the interior, by Sarkis et al. 2021.

    The constants are the medians of their posterior draws for a uniform prior.
    """
    return 0.0249 * np.exp(-(((t_eq - 1862) / 508) ** 2) / 2)


_LAWS = {
    "Thorngren & Fortney 2018": (thorngren_heating, ORANGE),
    "Sarkis et al. 2021": (sarkis_heating, RED),
}


def plot_interiors(table: pd.DataFrame) -> Figure:
    """Plot T_int and the heating of the fitted planets against T_eq, with 90% intervals."""
    figure, fitted = new_figure(9, 8.5), table[table.reason == ""]
    upper, lower = figure.subplots(2, sharex=True)
    faint = 0.15 if len(fitted) > 60 else 0.6
    for axes, name, scale in ((upper, "t_int", 1), (lower, "heating", 100)):
        shown = fitted if name == "t_int" else fitted[fitted.t_eq > 0]
        x, low, middle, high = shown.t_eq, *(scale * shown[name + x] for x in ("_low", "", "_high"))
        limit, prior = (shown.source == word for word in ("radius, limit", "prior"))
        known = ~limit & ~prior
        axes.vlines(x[known], low[known], high[known], color=BLUE, alpha=faint, lw=0.8)
        axes.plot(x[known], middle[known], "o", color=BLUE, ms=3, label="median and 90% interval")
        axes.plot(x[limit], high[limit], "v", color="0.5", ms=3, label="95% upper limit")
        axes.plot(x[prior], middle[prior], "x", color="0.75", ms=3, label="only the prior")
    t_eq = np.linspace(900, 2800, 100)
    for name, (law, colour) in _LAWS.items():
        upper.plot(t_eq, t_eq * law(t_eq) ** 0.25, color=colour, label=name)
        lower.plot(t_eq, 100 * law(t_eq), color=colour)
    lower.set(yscale="log", ylim=(1e-3, 300))
    tidy(upper, "", label("t_int", "K"))
    tidy(lower, label("t_eq", "K"), "Heating (% of the starlight)")
    figure.legend(
        *upper.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure
