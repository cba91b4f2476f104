"""Reading phase curves from files, and checking their phases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy import units
from astropy.table import QTable, vstack

from retrieval.data.brightness import BRIGHTNESS
from retrieval.data.eclipse import DEPTH, check_depth_scale
from retrieval.errors import InputError, listed, warn
from retrieval.files.arrays import has_arrays
from retrieval.files.columns import column_names, stated_headings
from retrieval.files.cubes import MatrixFiles, cube_table, matrix_table
from retrieval.files.formats import open_table
from retrieval.files.headings import PPM, Role, Roles, recognise
from retrieval.files.observations import ColumnNames, read_spectrum, spectral_roles
from retrieval.files.occultations import USUAL_PHASES, occulted
from retrieval.files.table import TextTable
from retrieval.files.text import PathLike, existing_file

_FLUX = "flux planet_flux relative_flux normalised_flux normalized_flux fp"
_WHEN = {
    "phase": Role(units.cycle, "orbital_phase phi φ", implied=True),
    "time": Role(units.day, "bjd bjd_tdb bmjd bmjd_tdb mjd jd hjd", implied=True),
}
_DEPTHS = {**spectral_roles("depth", PPM, f"{DEPTH} {_FLUX}"), **_WHEN}
_TEMPERATURES = {**spectral_roles("temperature", units.K, BRIGHTNESS), **_WHEN}
_FARTHEST = 20_000  # days: a time further than this from transit_time must be on another time scale
_MOST_ORBITS = 3
_ASTRAY = 0.003  # orbits: a timing error that would shift a hot spot's offset by about 1°


class Ephemeris(NamedTuple):
    """A transit ephemeris, which converts times to orbital phases.

    `transit_time` is the middle of any one transit, on the same time scale as the data (such as
    BJD). `period` is the orbital period in days.
    """

    transit_time: float
    period: float

    def phases(self, source: PathLike, time: np.ndarray) -> np.ndarray:
        """Return the phase of each time, as the fraction of an orbit since the last transit."""
        if not 0 < self.period < np.inf:
            raise InputError(f"period = {self.period} must be above 0 days")
        if not np.abs(time - self.transit_time).max() < _FARTHEST:
            raise InputError(
                f"{source}: its times are near {np.median(time):.1f}, but transit_time is "
                f"{self.transit_time}. Give both as BJD, or both as BJD − 2400000.5"
            )
        return (time - self.transit_time) / self.period % 1


def refuse_slips(source: object, phase: np.ndarray, ppm: np.ndarray) -> None:
    """Raise if the phases are not in orbits, or if the flux still includes the star's light."""
    farthest = np.abs(phase).max()
    if (
        farthest > 1000
        or farthest > _MOST_ORBITS
        and np.ptp(phase) < 0.05 * farthest
        and np.ptp(phase)
    ):
        raise InputError(
            f"{source}: a phase of {farthest:.8g} looks like a date. Name that column time, "
            "and give transit_time and period"
        )
    if farthest > _MOST_ORBITS:
        raise InputError(
            f"{source}: a phase of {farthest:g} looks like degrees or radians, but 0 is the "
            "transit and 0.5 the eclipse. Divide it by 360, or name it phase_deg, or phase_rad"
        )
    if np.median(ppm) > 5e5 or np.abs(ppm - 1).max() < 0.1:
        raise InputError(
            f"{source}: the flux is near 1, so it still includes the star's own light. Divide it "
            "by its level in eclipse, subtract 1, and give it as a fraction"
        )


def unocculted(
    source: str, names: np.ndarray, phase: np.ndarray, *points: np.ndarray
) -> np.ndarray:
    """Return a mask of the points outside transit and eclipse, and warn of those dropped."""
    keep = np.ones(phase.size, bool)
    for event, (centre, inside) in occulted(phase, *points).items():
        warn(
            f"{source}: dropped {inside.sum()} of {keep.size} points in {event}, at phases "
            f"{listed(f'{x:.4g}' for x in np.unique(phase[inside]))} ({listed(names[inside])})"
        )
        if abs(centre - USUAL_PHASES[event]) > _ASTRAY:
            warn(
                f"{source}: the {event} is centred on phase {centre:.3f}, but a circular orbit "
                f"has it at {USUAL_PHASES[event]:g}. Check the ephemeris, and that [planet] has "
                "the eccentricity"
            )
        keep &= ~inside
    return keep


def _opened(
    path: PathLike, columns: ColumnNames, matrix: MatrixFiles | None
) -> tuple[Roles, TextTable]:
    """Return the column roles and a file's table. Depths are preferred to temperatures."""
    both, path = {**_TEMPERATURES, **_DEPTHS}, existing_file(path)
    if matrix or has_arrays(path):
        table = matrix_table(path, matrix) if matrix else cube_table(path, both)
    else:
        table = open_table(path, _DEPTHS)
    named = (
        [recognise(x, both) for x in column_names(columns)]
        if columns
        else stated_headings(table, both)
    )
    found = {heading.role for heading in named}
    return _TEMPERATURES if "temperature" in found and "depth" not in found else _DEPTHS, table


def _rows(
    path: PathLike,
    columns: ColumnNames,
    limits: Sequence[float] | None,
    phase: float | None,
    band: str | None,
    ephemeris: Ephemeris | None,
    matrix: MatrixFiles | None,
) -> QTable:
    roles, cells = _opened(path, columns, matrix)
    table = read_spectrum(path, roles, columns, limits, cells, band)
    if ephemeris and "time" not in table.colnames:
        raise InputError(f"{path}: it has no column named time, so remove transit_time and period")
    if ephemeris:
        table["phase"] = ephemeris.phases(path, table["time"].value)
    elif "time" in table.colnames and "phase" not in table.colnames:
        raise InputError(f"{path}: it has times and no phases, so give transit_time and period")
    table = table[[name for name in table.colnames if name != "time"]]
    if ("phase" in table.colnames) == (phase is not None):
        raise InputError(
            f"{path}: it has phases of its own, so remove `phase`"
            if phase is not None
            else f"{path}: no column gives the phase. Add one named phase or phase_deg, put it in "
            "the headings as in depth_ppm_0.25, or give `phase` for the whole file"
        )
    if phase is not None:
        table.add_column(float(phase), 0, "phase")
    table["file"] = str(path)
    return table


def read_phase_curve(
    path: PathLike | Sequence[PathLike],
    columns: ColumnNames = None,
    wavelength_range: Sequence[float] | None = None,
    *,
    phase: float | Sequence[float] | None = None,
    band: str | Sequence[str] | None = None,
    ephemeris: Ephemeris | None = None,
    matrix: MatrixFiles | None = None,
) -> QTable:
    """Read a phase curve, and return the columns of `read_eclipse` together with `phase`.

    The phase is in orbits from the transit. A file of brightness temperatures gives the column
    `temperature` in place of `depth`. Depths in transit or in eclipse are dropped with a warning.

    Args:
        path: A table with a column of phases or of times, or with columns for each phase. It may
            also be an HDF5 or netCDF cube, a text matrix, or a list of several files.
        columns, wavelength_range: As in `read_eclipse`.
        phase: The phase of each file, in orbits, if the files do not give it.
        band: One filter for all files or one for each, such as "IRAC2", if the files name none.
        ephemeris: The transit time and period that convert a column of times to phases.
        matrix: The files of the axes and the errors, if `path` is a bare matrix of values.
    """
    paths = [path] if isinstance(path, str) or not isinstance(path, Sequence) else list(path)
    phases = [None] * len(paths) if phase is None else np.ravel(phase).tolist()
    if len(phases) != len(paths) or not paths:
        raise InputError(f"there are {len(paths)} files, but {len(phases)} phases")
    bands = [band] * len(paths) if band is None or isinstance(band, str) else list(band)
    if len(bands) != len(paths):
        raise InputError(f"there are {len(paths)} files, but {len(bands)} bands")
    tables = [
        _rows(file, columns, wavelength_range, at, label, ephemeris, matrix)
        for file, at, label in zip(paths, phases, bands, strict=True)
    ]
    if len({"depth" in x.colnames for x in tables}) > 1:
        raise InputError("some files hold depths and others temperatures, so give each a [[data]]")
    table = vstack(tables, metadata_conflicts="silent")
    table.meta = tables[0].meta if len(tables) == 1 else {}
    table.sort("phase", kind="stable")
    source, values = listed(paths, 3), {name: table[name].value for name in table.colnames}
    if "temperature" in values:  # A fit finds the occultations later, after converting to depths.
        refuse_slips(source, values["phase"], values["temperature"])
        return table
    refuse_slips(source, values["phase"], values["depth"])
    channel = np.char.add(values["instrument"], values["wavelength"].astype(str))
    lines = np.char.add("line ", values["line"].astype(str))
    table = table[
        unocculted(source, lines, values["phase"], values["depth"], values["error_high"], channel)
    ]
    check_depth_scale(source, table)
    return table
