"""Read grids of profiles from users' tables and other codes' files, onto common levels."""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from astropy import units

from jaxpt.arrays import checked
from jaxpt.constants import SOLAR_C_TO_O, T_SUN
from retrieval.errors import InputError, listed, suggestion
from retrieval.files.cells import is_empty, to_number
from retrieval.files.headings import Heading, Role, conversion, recognise
from retrieval.files.table import TextTable, find_table
from retrieval.files.text import existing_file
from retrieval.parameters import bounds_of

PRESSURE = np.geomspace(1e-5, 1e3, 41)
COMPARED = (PRESSURE > 0.99e-4) & (PRESSURE < 101)  # as in the paper
NEEDED = ("t_eq", "t_int", "gravity")
DEFAULTS = {
    "metallicity": 0.0,
    "t_star": T_SUN,
    "redistribution": 0.25,
    "tio": 1.0,
    "albedo": np.nan,
    "c_to_o": SOLAR_C_TO_O,
    "log10_kzz": np.nan,
}
_LEFT_OUT = 5  # One planet in this many is held out of the fit, to measure its errors.
_LEVEL = {"pressure": Role(units.bar), "temperature": Role(units.K)}
_ROLES = {
    x: Role(units.Unit("" if x == "tio" else bounds_of(x).unit)) for x in (*NEEDED, *DEFAULTS)
}
_ROLES |= _LEVEL
_WORDS = {"true": 1.0, "false": 0.0}


def _on_levels(pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """Interpolate a profile onto `PRESSURE`, with NaN at the levels that it does not reach."""
    order = np.argsort(pressure)
    wanted = np.log(PRESSURE).clip(*np.log(pressure[order[[0, -1]]]))
    found = np.exp(np.interp(wanted, np.log(pressure[order]), np.log(temperature[order])))
    return np.where(np.abs(wanted - np.log(PRESSURE)) < 0.02, found, np.nan)


def grid_of(
    planets: pd.DataFrame, profiles: list[tuple[np.ndarray, np.ndarray]], source: str
) -> xr.Dataset:
    """Return a grid with dimensions (planet, pressure), less the planets with no temperatures.

    `albedo` is NaN where it is not known, and `log10_kzz` is NaN for chemical equilibrium. Where
    `absorbed` is true, t_eq describes the absorbed starlight, so no albedo is applied to it.
    """
    planets = planets.assign(**{k: v for k, v in DEFAULTS.items() if k not in planets})
    temperature = np.array([_on_levels(*profile) for profile in profiles])
    grid = xr.Dataset(
        {name: ("planet", planets[name].to_numpy(float)) for name in (*NEEDED, *DEFAULTS)},
        {"pressure": PRESSURE},
    ).assign(temperature=(("planet", "pressure"), temperature))
    grid = grid.isel(planet=np.isfinite(temperature[:, COMPARED]).any(1))
    count = grid.sizes["planet"]
    if not count:
        raise InputError(f"{source}: no profile has temperatures between 1e-4 and 100 bar")
    try:
        known = grid.fillna({"albedo": 0, "log10_kzz": 0})
        checked(**{name: known[name].values for name in (*NEEDED, *DEFAULTS) if name != "tio"})
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    left_out = np.random.default_rng(0).permutation(count) % _LEFT_OUT == _LEFT_OUT - 1
    extras = {"source": [source] * count, "left_out": left_out, "absorbed": np.zeros(count, bool)}
    return grid.assign({k: ("planet", x) for k, x in (extras | {"weight": np.ones(count)}).items()})


def _column(
    table: TextTable, heading: Heading, cells: Sequence[str], lines: np.ndarray
) -> np.ndarray:
    """Return a column's values in jaxpt's unit, with NaN for an empty cell."""
    text = heading.text
    if not (name := heading.role):
        raise InputError(
            f"{table.path}: the column {text!r} is not known. {suggestion(text, _ROLES)}"
        )
    plain = (
        heading.unit is None or heading.unit == units.dex and name in ("metallicity", "log10_kzz")
    )
    if not (scale := (1, 0) if plain else conversion(heading, _ROLES[name])):
        raise InputError(f"{table.path}: the column {text!r} is not in a unit of {name}")
    words = _WORDS if name == "tio" else {}
    values = np.array([words.get(x.lower(), to_number(x, table.decimal)) for x in cells])
    values = values * scale[0] + scale[1]
    for row in np.flatnonzero(np.isnan(values) | (name in _LEVEL) & (values <= 0)).tolist():
        if not is_empty(cells[row]) and cells[row].lower() != "nan":
            raise InputError(
                f"{table.path}, line {lines[row]}: {name} = {cells[row]} is not possible"
            )
    return values


def _columns(path: Path) -> pd.DataFrame:
    table, blocks = find_table(path, _ROLES), []
    headings = [recognise(text, _ROLES) for text in table.headings or []]
    roles = [heading.role for heading in headings]
    for name in _ROLES:
        if roles.count(name) > 1:
            raise InputError(f"{path}: two columns give {name}")
    if missing := [name for name in (*NEEDED, *_LEVEL) if name not in roles]:
        raise InputError(f"{path}: no column is named {listed(missing)}")
    for lines, columns, lengths in table.blocks(100_000):
        if len(refused := lines[table.slipped(lengths)]):
            raise InputError(f"{path}, line {refused[0]}: there should be {len(roles)} cells")
        values = {
            heading.role: _column(table, heading, cells, lines)
            for heading, cells in zip(headings, columns, strict=True)
            if heading.text.lower() != "name" and (heading.text or any(cells))
        }
        blocks.append(pd.DataFrame(values))
    if not blocks:
        raise InputError(f"{path}: there are no rows of data")
    return pd.concat(blocks)


def _table(path: Path) -> xr.Dataset:
    table = _columns(path)
    keys = [name for name in (*NEEDED, *DEFAULTS) if name in table]
    groups = table.groupby(keys, sort=False, dropna=False)
    profiles = [(x.pressure.to_numpy(), x.temperature.to_numpy()) for _, x in groups]
    return grid_of(pd.DataFrame([key for key, _ in groups], columns=keys), profiles, path.stem)


def _gastli(file: h5py.File, source: str) -> xr.Dataset:
    """Read petitCODE's profiles from the HDF5 file that GASTLI ships. They have no TiO."""
    axes = np.meshgrid(*(file[x][:] for x in ("FeH", "logg", "Teq", "Tint")), indexing="ij")
    metallicity, log_g, t_eq, t_int = map(np.ravel, axes)
    planets = {"t_eq": t_eq, "t_int": t_int, "gravity": 10**log_g / 100, "metallicity": metallicity}
    pressure = file["pressure"][:]
    profiles = [(pressure, x) for x in file["PT_profiles"][:].reshape(t_eq.size, -1)]
    return grid_of(pd.DataFrame(planets | {"tio": 0.0}), profiles, source)


def read_grid(path: Path, source: str = "") -> xr.Dataset:
    """Read a grid of profiles.

    The file may be a table with a row for each level of each planet, a netCDF file as `jaxpt batch`
    writes it, or GASTLI's HDF5 file.
    """
    if not h5py.is_hdf5(existing_file(path, 2e9)):
        return _table(path)
    with h5py.File(path) as file:
        if "PT_profiles" in file:
            return _gastli(file, source or path.stem)
    stored = xr.load_dataset(path, engine="h5netcdf")
    if missing := [x for x in (*NEEDED, "pressure", "temperature") if x not in stored]:
        raise InputError(f"{path}: no variable is named {listed(missing)}")
    planets = pd.DataFrame({x: stored[x].values for x in (*NEEDED, *DEFAULTS) if x in stored})
    rows = stored.temperature.transpose(..., "pressure").values
    return grid_of(planets, [(stored.pressure.values, x) for x in rows], path.stem)
