"""Test the methods that build the opacity, on tables and spectra that those methods do not use.

    python -m tools.check_opacity OPACITY DATA

The arguments are those of `fit_molecular_opacity.py`. Elf Owl's file is in dwarfs/, beside
OPACITY. Errors are rms in dex, from 600 to 2000 K and from 0.001 to 10 bar.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxpt
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.ktable import overlaps
from tools import opacity_lines as lines
from tools import opacity_shapes as shapes
from tools.fit_solar_opacity import read_table
from tools.opacity_grid import WEIGHTS, edges_of
from tools.opacity_sources import Folders
from tools.studies.dwarfs import dwarfs

_FAINT = 1e-30  # m²: any weaker cross section is raised to this value.


def _part(table: jaxpt.KTable, bands: np.ndarray) -> jaxpt.KTable:
    return table._replace(edges=table.edges[bands], cross_section=table.cross_section[:, :, bands])


def errors(found: jaxpt.KTable, truth: jaxpt.KTable) -> str:
    """Return the rms errors in dex of the bands' means and of their weighted k-terms, as text."""

    def terms(table: jaxpt.KTable) -> np.ndarray:
        logs = np.log(table.rebinned(truth.edges, WEIGHTS).cross_section + _FAINT)
        for axis, wanted in enumerate(([1e-3, 0.1, 1, 10], [600, 1000, 2000])):
            logs = shapes.linear(np.log(table[axis]), logs, np.log(wanted), axis)
        return np.exp(logs)

    ours, theirs = terms(found), terms(truth)
    squares = (
        np.log10((ours @ WEIGHTS) / (theirs @ WEIGHTS)) ** 2,
        np.log10(ours / theirs) ** 2 @ WEIGHTS,
    )
    return ", ".join(f"{np.sqrt(x.mean()):.2f}" for x in squares)


def merged_and_split(truth: jaxpt.KTable, count: int, shape: shapes.Shape) -> str:
    """Merge a table's bands in groups, split them again, and return the errors of both stages."""
    runs = np.split(
        truth.edges, np.flatnonzero(truth.edges[1:, 0] > 1.001 * truth.edges[:-1, 1]) + 1
    )
    groups = (x for run in runs for x in np.array_split(run, round(len(run) / count)))
    wide = truth.rebinned(np.array([(x[0, 0], x[-1, 1]) for x in groups]), truth.weights)
    found = shapes.split(wide, shape, truth.edges[:, 0])
    return f"flat {errors(wide, truth)}; split {errors(found, truth)}"


def tables(folders: Folders) -> None:
    """Print the errors of split bands, of borrowed k-distributions, and of line-by-line CO."""
    for gas in ("H2O", "CH4", "CO2", "NH3", "SO2"):
        best, shape = folders.exomol(gas, "g395"), folders.shape(gas)
        print(gas, "at R = 100, merged by 7:", merged_and_split(best, 7, shape))
        if ariel := folders.exomol(gas, "ariel"):
            ariel = _part(ariel, (ariel.edges[:, 0] > 1.94) & (ariel.edges[:, 1] < 2.87))
            print(gas, "at R = 50, merged by 5:", merged_and_split(ariel, 5, shape))
    best, hot = folders.exomol("CH4", "g395"), folders.samples("CH4")
    near = (hot.wavelength > 2.1) & (hot.wavelength < 6)
    cold = np.tile(hot.values[hot.temperature == 200][:, near], (hot.temperature.size, 1))
    cold = shapes.warmed(shapes.Shape(hot.temperature, hot.wavelength[near], cold), ())
    print("CH4 by its shape at 200 K:", merged_and_split(best, 7, cold))
    for gas in ("H2S", "PH3", "HCN"):
        best = folders.exomol(gas, "g395")
        like, truth = (_part(best, np.arange(start, len(best.edges), 2)) for start in (0, 1))
        found = shapes.from_samples(shapes.completed(folders.samples(gas), like), like, truth.edges)
        print(gas, "from samples, scaled by every other band:", errors(found, truth))
    folder, best = folders.opacity / "lines", folders.exomol("CO", "g395")
    truth = _part(best, best.edges[:, 0] > 4.3)
    found = lines.line_by_line(lines.carbon_monoxide(folder), folder, truth.edges)
    print("CO line by line, against ExoMolOP:", errors(found, truth))
    truth = _part(folders.exomol("Na", "ariel"), np.array([0]))
    warm, section = (
        truth.temperature == 2000,
        lines.alkali_section("Na", np.linspace(*1e4 / truth.edges[0], 4000)),
    )
    ours = shapes.linear(-1 / lines.TEMPERATURE, np.log(section[12].mean(-1)), -1 / 2000, 0)
    theirs = truth.cross_section[15, warm, 0] @ truth.weights
    print(f"Na at 1.14 µm, 2000 K and 1 bar, over ExoMolOP's: {np.exp(ours) / theirs[0]:.2f}")


def iron_hydride(data: Path) -> None:
    """Print the factor on FeH's opacity that best matches Elf Owl, and that for Lupu's table.

    Both comparisons use Elf Owl's abundances.
    """
    owl = xr.load_dataset(next((data / "dwarfs").glob("spectra_logzz*.nc")))
    column, dwarf = (owl.pressure.values, owl.temperature.values), dwarfs(data)["Elf Owl"]
    ours = jaxpt.equilibrium_abundances(*column, tio=False)
    gases = jaxpt.Abundances(ours | {x: owl[x].values for x in ("H2O", "CH4", "Na", "K", "FeH")})

    cuts, factors = np.geomspace(0.93, 1.08, 13), np.geomspace(1 / 16, 16, 49)
    edges = edges_of(cuts)
    flux = jaxpt.emission_spectrum(
        *column,
        gravity=dwarf.gravity,
        opacity=jaxpt.molecular_opacity(gases | {"FeH": np.outer(factors, gases["FeH"])}),
        passbands=jaxpt.bins(edges.mean(1), np.diff(cuts) / 2),
    ).flux
    misfit = np.polyfit(edges.mean(1), np.log(flux / dwarf.binned(edges)).T, 1, full=True)[1]
    good = factors[misfit < 1.4 * misfit.min()]
    print(f"FeH in Elf Owl: {factors[misfit.argmin()]:.1f}, {good[0]:.1f} to {good[-1]:.1f}")

    # In hot gas with no TiO, FeH has most of the mean absorption of Lupu's band about 1 µm.
    table = read_table(data / "opacity" / "lupu11", tio=False, lines_only=True)
    band = np.searchsorted(table.edges[:, 1], 1.0)

    def mean_kappa(opacity: Opacity) -> np.ndarray:
        terms, weights, _ = opacity.absorption(*map(jnp.asarray, column))
        shares = overlaps(table.edges[[band]], np.array(opacity.edges))[0] / np.mean(
            opacity.edges, 1
        )
        return np.stack(terms, -1).sum(1) @ weights @ shares / shares.sum()

    theirs = mean_kappa(jaxpt.table_opacity(table))
    lines_only = jaxpt.Abundances({x: gases[x] for x in gases if x not in ("H-", "e-")})
    whole, without = (mean_kappa(jaxpt.molecular_opacity(lines_only | x)) for x in ({}, {"FeH": 0}))
    hot = (column[1] > 2000) & (column[1] < 3000)
    factor, share = ((theirs - without) / (whole - without))[hot], (1 - without / whole)[hot]
    print(f"FeH in Lupu's table, where it is {share.min():.0%} or more: {factor.round(2)}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folders = Folders(*map(Path, sys.argv[1:]))
    tables(folders)
    iron_hydride(folders.opacity.parent)
