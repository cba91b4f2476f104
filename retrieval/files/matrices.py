"""Reading a covariance matrix from a FITS, NumPy `.npy` or text file."""

from pathlib import Path

import numpy as np
from astropy.table import QTable

from retrieval.errors import InputError, shown
from retrieval.files.cells import to_number
from retrieval.files.fits import is_fits, opened_fits
from retrieval.files.table import find_table
from retrieval.files.text import LARGEST_FILE, existing_file, open_bytes


def _from_text(path: Path) -> np.ndarray:
    table = find_table(path, {})
    matrix: list[np.ndarray] = []
    for number, cells in table.rows():
        row = np.array([to_number(cell, table.decimal) for cell in cells])
        if len(refused := np.flatnonzero(np.isnan(row))):
            index = refused[0]
            raise InputError(
                f"{path}, line {number}, column {index + 1}: {shown(cells[index])} is not a number"
            )
        if matrix and row.size != matrix[0].size:
            raise InputError(
                f"{path}, line {number}: {row.size} numbers, not {matrix[0].size} as in the "
                "first row"
            )
        matrix.append(row)
    return np.array(matrix)


def _from_fits(path: Path) -> np.ndarray:
    """Return the first square image, or square table column as GRAVITY's pipeline writes."""
    with opened_fits(path) as parts:
        for data in (part.data for part in parts if part.data is not None):
            for array in [data[x] for x in data.dtype.names] if data.dtype.names else [data]:
                if array.ndim == 2 and len(array) == array.shape[1]:
                    return np.array(array, float)
    raise InputError(f"{path}: it holds no square matrix")


def _from_any(path: Path) -> np.ndarray:
    with open_bytes(path) as file:
        if file.read(6) != b"\x93NUMPY":
            return _from_fits(path) if is_fits(path) else _from_text(path)
        file.seek(0)
        try:
            return np.lib.format.read_array(file, allow_pickle=False).astype(float)
        except (ValueError, EOFError, TypeError, MemoryError) as error:
            raise InputError(f"{path}: damaged, or not an array of numbers") from error


def read_matrix(path: Path, table: QTable) -> np.ndarray:
    """Read a covariance matrix, and return it in the order of the rows of `table`.

    The matrix may cover every row of the data file, or only the rows that were kept.
    """
    matrix, size = _from_any(existing_file(path, 10 * LARGEST_FILE)), table.meta["rows"]
    rows = np.asarray(table["row"])
    if matrix.shape == (rows.size,) * 2:
        rows = np.argsort(np.argsort(rows))
    elif matrix.shape != (size, size):
        raise InputError(
            f"{path}: it needs {size} rows of {size} numbers, one for each row of the data, but "
            f"its size is {' by '.join(map(str, matrix.shape))}"
        )
    return matrix[np.ix_(rows, rows)]
