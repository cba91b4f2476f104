"""Readers for collision-induced absorption."""

import re
from pathlib import Path

import numpy as np

from jaxpt import CollisionTable
from retrieval.errors import InputError, shown
from retrieval.files.text import PathLike, existing_file, numbered_lines

_AMAGAT = 2.68678e25  # molecules per m³
# The order of the pairs in a NEMESIS table. The third and fourth repeat the first two for normal
# hydrogen, where those are for ortho and para hydrogen in equilibrium.
_NEMESIS_PAIRS = "H2-H2 H2-He - - H2-N2 N2-CH4 N2-N2 CH4-CH4 H2-CH4".split()  # noqa: SIM905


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
