"""Readers for correlated-k tables and cross sections."""

import re
from pathlib import Path

import h5py
import numpy as np
from astropy import units

from jaxpt import KTable
from retrieval.errors import InputError, shown, warn
from retrieval.files.headings import parse_unit
from retrieval.files.rebinning import Source, at_resolving_power
from retrieval.files.text import PathLike, existing_file

LARGEST_TABLE = 8e9  # bytes, on disk and in memory
DEFAULT_RESOLVING_POWER = 100.0  # for cross sections

_ATMOSPHERE = 1.01325  # bar
_FAR_INFRARED = 60.0  # a table that ends below this is in µm, whatever its other bands
_GAP = 1.6  # centres further apart than this many band widths have a gap between their bands


def _edges(centres: np.ndarray, width: float = 0.0) -> np.ndarray:
    """Return band edges around ascending centres. Bands meet halfway, unless too narrow to."""
    steps = np.diff(centres)
    own = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    own = np.full(centres.size, width) if width > 0 else own
    edges = centres[:, None] + own[:, None] * [-0.5, 0.5]
    meet = steps < (1.01 if width > 0 else _GAP) * (own[:-1] + own[1:]) / 2
    edges[:-1, 1][meet] = edges[1:, 0][meet] = (centres[:-1] + steps / 2)[meet]
    return edges


def _in_wavenumbers(path: Path, centres: np.ndarray) -> bool:
    """Return whether a NEMESIS table's bands are in 1/cm, rather than in µm.

    The file does not record the unit, so it is inferred from the file's name or the bands' range.
    """
    low, high = centres.min(), centres.max()
    if path.name.lower().endswith((".um.kta", ".cm-1.kta")):
        return path.name.lower().endswith(".cm-1.kta")
    if high > 1000 and low >= 1:
        return True
    ambiguity = (
        f"{path}: its bands run from {low:g} to {high:g}, which could be wavenumbers in 1/cm or "
        "wavelengths in µm. To say which, end its name with .cm-1.kta or .um.kta"
    )
    if high > _FAR_INFRARED:
        if low >= 20 or high > 1000 or low >= 5 and high >= 400:
            raise InputError(ambiguity)
        # Even steps of a tenth of the first centre are too coarse for a table in µm.
        steps = np.abs(np.diff(centres))
        if low >= 5 or np.allclose(steps, steps[0], 1e-3) and steps[0] > low / 10:
            warn(f"{ambiguity}. They are read as µm")
    return False


def _kta(path: Path) -> Source:
    words = _words(path)
    start, bands, _, _, _, pressures, temperatures, terms = words[:8].view("<i4").tolist()
    first, step, width = words[2:5].tolist()
    if temperatures < 0 < min(bands, pressures, terms) and 0 < start <= words.size:
        raise InputError(
            f"{path}: each of its pressures has temperatures of its own (NT = {temperatures}), "
            "but a k-table needs one grid of temperatures. Interpolate it to such a grid"
        )
    counts = [10, terms, terms, 2, pressures, temperatures, bands if step <= 0 else 0]
    size = bands * pressures * temperatures * terms
    if (
        min(bands, pressures, temperatures, terms) < 1
        or not sum(counts) < start <= words.size - size + 1
    ):
        raise InputError(f"{path}: cut short, or not a little-endian NEMESIS k-table")
    parts = np.split(words[: sum(counts)].astype(float), np.cumsum(counts))
    weights, pressure, temperature = parts[2], parts[4], parts[5]
    centres = parts[6] if step <= 0 else first + step * np.arange(bands)
    if bands == 1 and width <= 0:
        raise InputError(f"{path}: a table of one band must give its width")
    order = np.argsort(centres)
    edges = _edges(centres[order], width)[np.argsort(order)]
    if _in_wavenumbers(path, centres):
        edges, centres = 1e4 / np.maximum(edges, 1e-3), 1e4 / centres
    k = words[start - 1 : start - 1 + size].reshape(bands, pressures, temperatures, terms)
    axes = KTable(
        pressure * _ATMOSPHERE, temperature, np.sort(edges), weights, np.empty(0), centres
    )
    return Source(axes, lambda bands: np.asarray(k[bands], float).transpose(1, 2, 0, 3) * 1e-24)


def _words(path: Path) -> np.ndarray:
    if path.stat().st_size < 40:
        raise InputError(f"{path}: too short for a NEMESIS k-table")
    return np.memmap(path, "<f4", "r", shape=path.stat().st_size // 4).view(np.ndarray)


def _scale(path: Path, data: h5py.Dataset, target: str, usual: str = "") -> float:
    text = data.attrs.get("units", usual)
    text = text.decode() if isinstance(text, bytes) else str(text)
    unit = parse_unit(re.sub(r"/\s*molec\w*", "", text))
    if unit is None or not unit.is_equivalent(target):
        raise InputError(
            f"{path}: {data.name} has units = {shown(text)}, which is not convertible to {target}"
        )
    return float(unit.to(units.Unit(target)))


def _hdf5(path: Path) -> Source:
    with h5py.File(path, "r") as file:
        values = "xsecarr" if "xsecarr" in file and "kcoeff" not in file else "kcoeff"
        for name in (values, "p", "t", "bin_edges", *(["weights"] if values == "kcoeff" else [])):
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(
                    f"{path}: no dataset {name!r}, so it is not a k-table or a table of "
                    "cross sections"
                )
            if file[name].size * 8 > LARGEST_TABLE or file[name].external or file[name].is_virtual:
                raise InputError(
                    f"{path}: {name} is over {LARGEST_TABLE / 1e9:g} GB, or in another file"
                )
        pressure = file["p"][:] * _scale(path, file["p"], "bar")
        wavenumber = file["bin_edges"][:] * _scale(path, file["bin_edges"], "1/cm", "cm-1")
        cuts, temperature = 1e4 / np.maximum(wavenumber, 1e-3), file["t"][:].astype(float)
        if values == "kcoeff":
            weights, scale = file["weights"][:].astype(float), _scale(path, file[values], "m2")
            edges, terms = np.sort(np.transpose([cuts[:-1], cuts[1:]])), weights.shape
        else:  # Here bin_edges holds the samples' own wavenumbers, and TauREx omits the unit.
            weights, scale, order = (
                np.ones(1),
                _scale(path, file[values], "m2", "cm2"),
                np.argsort(cuts),
            )
            edges, terms = _edges(cuts[order])[np.argsort(order)], ()
        shape = (pressure.size, temperature.size, len(edges), *terms)
        if file[values].shape != shape:
            raise InputError(
                f"{path}: {values} has shape {file[values].shape}, but its axes imply {shape}"
            )

    def read(bands: slice) -> np.ndarray:
        with h5py.File(path, "r") as file:
            block = file[values][:, :, bands].astype(float)
        return block.reshape(*block.shape[:3], -1) * scale

    return Source(
        KTable(pressure, temperature, edges, weights, np.empty(0), edges.mean(1)), read, not terms
    )


def open_ktable(path: PathLike) -> Source:
    """Open a k-table or a table of cross sections, reading its axes but not yet its values."""
    path = existing_file(path, LARGEST_TABLE)
    if path.suffix.lower() == ".kta":
        return _kta(path)
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: a k-table must be an HDF5 file, or a NEMESIS file named *.kta")
    try:
        return _hdf5(path)
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: the HDF5 file is damaged, or has another layout ({error})"
        ) from error


def read_ktable(
    path: PathLike,
    wavelength_range: tuple[float, float] = (0, np.inf),
    *,
    resolving_power: float | None = None,
    progress: bool = True,
) -> KTable:
    """Read a k-table or a table of cross sections, and return a `jaxpt.KTable`.

    The file is HDF5 from ExoMolOP, petitRADTRANS, TauREx or exo_k, or a NEMESIS `.kta` file.

    Args:
        path: The file. A `.kta` file has its pressures in atm, and a name that
            ends in `.um.kta` or `.cm-1.kta` states the unit of its bands.
        wavelength_range: A range in µm. Only the bands of an HDF5 table that overlap it are loaded.
        resolving_power: The λ/Δλ, from 1 to 10000, to rebin to. The new bands have 16 k-terms and
            are the same for every table. The result is cached by the file's checksum. If None, a
            k-table keeps its own bands, and cross sections are binned to 100.
        progress: Whether to show a progress bar while binning.
    """
    source = open_ktable(path)
    if resolving_power is not None or source.sampled:
        power = DEFAULT_RESOLVING_POWER if resolving_power is None else resolving_power
        return at_resolving_power(Path(path), source, power, wavelength_range, progress)
    low, high = (0, np.inf) if Path(path).suffix.lower() == ".kta" else wavelength_range
    if (table := source.between(low, high)) is None:
        raise InputError(f"{path}: no band lies between {low:g} and {high:g} µm")
    return table
