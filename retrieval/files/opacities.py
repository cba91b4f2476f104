"""Readers for correlated-k tables and collision-induced absorption."""

import re
from pathlib import Path

import h5py
import numpy as np
from astropy import units

from jaxpt import CollisionTable, KTable
from retrieval.errors import InputError, shown
from retrieval.files.headings import parse_unit
from retrieval.files.text import PathLike, existing_file, numbered_lines

LARGEST_TABLE = 8e9  # bytes, on disk and in memory

_ATMOSPHERE = 1.01325  # bar
_AMAGAT = 2.68678e25  # molecules per m³
# The order of the pairs in a NEMESIS table. The third and fourth repeat the first two for normal
# hydrogen, where those are for ortho and para hydrogen in equilibrium.
_NEMESIS_PAIRS = "H2-H2 H2-He - - H2-N2 N2-CH4 N2-N2 CH4-CH4 H2-CH4".split()  # noqa: SIM905


def _ascending(table: KTable, centres: np.ndarray) -> KTable:
    pressure, temperature, band = map(np.argsort, (table.pressure, table.temperature, centres))
    return KTable(
        table.pressure[pressure],
        table.temperature[temperature],
        np.sort(table.edges[band], axis=1),
        table.weights,
        table.cross_section[np.ix_(pressure, temperature, band)],
        centres[band],
    )


def _read_kta(path: Path) -> KTable:
    words = np.fromfile(path, "<f4", path.stat().st_size // 4)
    if words.size < 10:
        raise InputError(f"{path}: too short for a NEMESIS k-table")
    start, bands, _, _, _, pressures, temperatures, terms = words[:8].view("<i4").tolist()
    first, step, width = words[2:5].tolist()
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
    # The format holds only centres, so the bands meet halfway between them.
    steps = np.diff(centres) if bands > 1 else np.array([width])
    cuts = np.concatenate(
        [centres[:1] - steps[:1] / 2, centres + np.append(steps, steps[-1])[:bands] / 2]
    )
    k = words[start - 1 : start - 1 + size].reshape(bands, pressures, temperatures, terms)
    edges = np.transpose([cuts[:-1], cuts[1:]])
    cross_section = k.transpose(1, 2, 0, 3).astype(float) * 1e-24
    return _ascending(
        KTable(pressure * _ATMOSPHERE, temperature, edges, weights, cross_section), centres
    )


def _scale(path: Path, data: h5py.Dataset, target: str) -> float:
    text = data.attrs.get("units", "")
    text = text.decode() if isinstance(text, bytes) else str(text)
    unit = parse_unit(re.sub(r"/\s*molec\w*", "", text))
    if unit is None or not unit.is_equivalent(target):
        raise InputError(
            f"{path}: {data.name} has units = {shown(text)}, which is not like {target}"
        )
    return float(unit.to(units.Unit(target)))


def _read_hdf5(path: Path, limits: tuple[float, float]) -> KTable:
    with h5py.File(path, "r") as file:
        for name in ("kcoeff", "p", "t", "bin_edges", "weights"):
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{path}: no dataset {name!r}, so it is not an ExoMolOP k-table")
            if file[name].size * 8 > LARGEST_TABLE or file[name].external or file[name].is_virtual:
                raise InputError(
                    f"{path}: {name} is over {LARGEST_TABLE / 1e9:g} GB, or in another file"
                )
        pressure = file["p"][:] * _scale(path, file["p"], "bar")
        stated = "units" in file["bin_edges"].attrs  # the layout prescribes 1/cm
        wavenumber = file["bin_edges"][:] * (
            _scale(path, file["bin_edges"], "1/cm") if stated else 1
        )
        temperature, weights = file["t"][:].astype(float), file["weights"][:].astype(float)
        shape = (pressure.size, temperature.size, wavenumber.size - 1, weights.size)
        if file["kcoeff"].shape != shape:
            raise InputError(
                f"{path}: kcoeff has shape {file['kcoeff'].shape}, but its axes {shape}"
            )
        cuts = 1e4 / np.maximum(wavenumber, 1e-3)
        edges = np.sort(np.transpose([cuts[:-1], cuts[1:]]), axis=1)
        wanted = np.flatnonzero((edges[:, 1] > limits[0]) & (edges[:, 0] < limits[1]))
        if not wanted.size:
            raise InputError(f"{path}: no band lies between {limits[0]:g} and {limits[1]:g} µm")
        bands = slice(wanted[0], wanted[-1] + 1)
        k = file["kcoeff"][:, :, bands].astype(float) * _scale(path, file["kcoeff"], "m2")
    return _ascending(KTable(pressure, temperature, edges[bands], weights, k), edges[bands].mean(1))


def read_ktable(path: PathLike, wavelength_range: tuple[float, float] = (0, np.inf)) -> KTable:
    """A correlated-k table: HDF5 as ExoMolOP, petitRADTRANS and exo_k write it, or NEMESIS `.kta`.

    Args:
        path: A `.kta` file has its pressures in atm and wavelengths in µm, as in NEMESIS.
        wavelength_range: In µm. Of an HDF5 table, only the bands that touch it are loaded.
    """
    path = existing_file(path, LARGEST_TABLE)
    if path.suffix.lower() == ".kta":
        return _read_kta(path)
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: a k-table must be an HDF5 file, or a NEMESIS file named *.kta")
    try:
        return _read_hdf5(path, wavelength_range)
    except (OSError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: the HDF5 file is damaged, or has another layout ({error})"
        ) from error


def _read_nemesis_cia(path: Path, step: float) -> list[CollisionTable]:
    from scipy.io import FortranFile

    try:
        with FortranFile(path, header_dtype="<u4") as file:
            temperature = file.read_reals("<f8")
            k = file.read_reals("<f4").reshape(-1, temperature.size, len(_NEMESIS_PAIRS))
    except (ValueError, TypeError, OSError) as error:
        raise InputError(f"{path}: cut short, or not a NEMESIS CIA table of nine pairs") from error
    wavenumber, k = step * np.arange(len(k)), k.T.astype(float) * 100 / _AMAGAT**2
    return [
        CollisionTable((pair.split("-")[0], pair.split("-")[1]), temperature, wavenumber, values)
        for pair, values in zip(_NEMESIS_PAIRS, k, strict=True)
        if pair != "-" and values.any()
    ]


def _read_hitran_cia(path: Path) -> list[CollisionTable]:
    lines = ((number, line) for number, line in numbered_lines(path) if line.strip())
    heading = re.compile(
        r"\s*(?:eq?-|n-)?([A-Z]\w*?) *-+ *(?:eq?-|n-)?([A-Z]\w*)\s+\S+\s+\S+\s+(\d+)\s+([\d.]+)"
    )
    blocks: dict[tuple[str, str], dict[float, np.ndarray]] = {}
    for number, line in lines:
        match = heading.match(line)
        if not match:
            raise InputError(f"{path}, line {number}: {shown(line)} is not a HITRAN CIA heading")
        try:
            values = np.zeros((min(int(match[3]), 10**7), 2))
            for row in values:
                number, line = next(lines)
                row[0], row[1] = map(float, line.split()[:2])
            temperature = float(match[4])
        except StopIteration:
            raise InputError(f"{path}: cut short after line {number}") from None
        except ValueError:
            raise InputError(f"{path}, line {number}: {shown(line)} is not two numbers") from None
        if not np.isfinite(values).all() or not len(values):
            raise InputError(f"{path}: the block that ends on line {number} is empty or not finite")
        sets = blocks.setdefault((match[1], match[2]), {})
        sets[temperature] = np.concatenate([sets.get(temperature, values[:0]), values])
    if not blocks:
        raise InputError(f"{path}: there are no rows of data")
    return [_on_one_grid(path, pair, sets) for pair, sets in blocks.items()]


def _on_one_grid(
    path: Path, pair: tuple[str, str], sets: dict[float, np.ndarray]
) -> CollisionTable:
    curves = [sets[t][np.argsort(sets[t][:, 0], kind="stable")].T for t in sorted(sets)]
    ranges = np.array([x[[0, -1]] for x, _ in curves])
    if np.ptp(ranges, axis=0).max() > 0.05 * np.ptp(ranges):
        raise InputError(
            f"{path}: the {'-'.join(pair)} blocks cover different wavenumbers at different "
            "temperatures. Keep the blocks of one range"
        )
    wavenumber = max((x for x, _ in curves), key=len)
    k = np.array([np.interp(wavenumber, x, y, 0, 0) for x, y in curves]) * 1e-10
    return CollisionTable(pair, np.array(sorted(sets)), wavenumber, np.maximum(k, 0))


def read_cia(path: PathLike, wavenumber_step: float = 10.0) -> list[CollisionTable]:
    """Collision-induced absorption, one table for each pair: HITRAN `.cia`, or NEMESIS `.tab`.

    Args:
        path: Of a NEMESIS table, hydrogen in ortho–para equilibrium is taken.
        wavenumber_step: In 1/cm, for a NEMESIS table, which does not record it.
    """
    path = existing_file(path, 1e9)
    if path.suffix.lower() == ".tab":
        return _read_nemesis_cia(path, wavenumber_step)
    return _read_hitran_cia(path)
