"""Converting a user's columns to checked arrays, with errors that name the point at fault."""

from typing import Annotated

import numpy as np
import numpyro.distributions as dist
from astropy import units
from astropy.table import QTable
from pydantic import Field
from scipy import linalg

from jaxpt.arrays import BOUNDS, Number, in_unit
from retrieval.data.base import Data
from retrieval.data.noise import Process
from retrieval.errors import InputError
from retrieval.files.headings import PPM
from retrieval.parameters import Parameter
from retrieval.schema import Names, Positive, Section, Value, parameter


class FileSection(Section):
    """The config keys of any data set that is read from a file."""

    file: str
    name: str | None = None
    columns: Names = None
    covariance: str | None = None
    relative_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    model_error: Value | None = None
    correlation_length: Positive | None = None

    def options(self, table: QTable) -> dict:
        """Return the keyword arguments that all data classes read from a file have in common."""
        names = table["file"] if "file" in table.colnames else [self.file] * len(table)
        word = table.meta.get("row_word", "line")
        options = {
            "name": self.name,
            "model_error": parameter(self.model_error),
            "correlation_length": self.correlation_length,
            "places": [
                f"{file}, {word} {line}" for file, line in zip(names, table["line"], strict=True)
            ],
        }
        return {key: value for key, value in options.items() if value is not None}


class Points:
    """The points of one data set, with methods that convert and check its columns."""

    def __init__(self, data: Data, field: str, unit: str, signed: bool = False) -> None:
        self.data, self.unit = data, unit
        self.size = np.size(getattr(data, field))
        if not self.size:
            raise InputError(f"{data.name}: there are no points")
        self.places = list(data.places or (f"{data.name}, point {i}" for i in range(self.size)))
        self.observed = self.column(field, low=-np.inf if signed else 0)

    def column(
        self, field: str, unit: str | None = None, low: float = 0, gaps: bool = False
    ) -> np.ndarray:
        """Return a field of the data as an array in `unit`, by default the data's own unit.

        Every value must be finite and above `low`. With `gaps`, NaN is allowed too.
        """
        unit, value = self.unit if unit is None else unit, getattr(self.data, field)
        if unit == "ppm" or unit == "K" and "error" in field and isinstance(value, units.Quantity):
            # An error is a difference, so it takes no shift from °C.
            value, unit = as_difference(field, value, PPM if unit == "ppm" else units.K), ""
        array = np.asarray(in_unit(f"{self.data.name}: {field}", value, unit, np.dtype(float)))
        if array.shape not in ((), (self.size,)):
            raise InputError(
                f"{self.data.name}: {field} has shape {array.shape}, for {self.size} points"
            )
        array = np.broadcast_to(array, self.size)
        good = np.isfinite(array) & (array > low) | gaps & np.isnan(array)
        self.require(good, field, array, "finite" + (" and above 0" if low == 0 else ""))
        return array

    def pressure(self) -> np.ndarray:
        """Return the data's pressures in bar, and raise if any is outside the model's range."""
        pressure, bounds = self.column("pressure", "bar"), BOUNDS["pressure"]
        allowed = np.asarray(bounds.allows(pressure))
        self.require(allowed, "pressure", pressure, f"{bounds}. Set pressure_range")
        return pressure

    def require(self, good: np.ndarray, field: str, values: np.ndarray, need: str) -> None:
        """Raise for the first point at which `good` is false. `need` says what it must be."""
        if len(refused := np.flatnonzero(~good)):
            i = refused[0]
            raise InputError(f"{self.places[i]}: {field} = {values[i]:g} must be {need}")


def checked_covariance(name: str, matrix: np.ndarray, size: int) -> np.ndarray:
    """Return a covariance's lower Cholesky factor. Raise if it is not valid for `size` points."""
    if matrix.shape != (size, size):
        raise InputError(f"{name}: covariance has shape {matrix.shape}, for {size} points")
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-9 * np.abs(matrix).max()):
        raise InputError(f"{name}: covariance must be finite and symmetric")
    try:
        return linalg.cholesky(matrix, lower=True)
    except linalg.LinAlgError as failure:
        lowest = linalg.eigvalsh(matrix, subset_by_index=[0, 0])[0]
        raise InputError(
            f"{name}: covariance is not positive definite: its lowest eigenvalue is {lowest:.3g}"
        ) from failure


def as_difference(field: str, value: Number, unit: units.UnitBase) -> Number:
    """Return a difference as a plain number in `unit`, so that 1 °C becomes 1 K."""
    if not isinstance(value, units.Quantity):
        return value
    if value.unit == units.deg_C and unit == units.K:
        return value.value
    if not value.unit.is_equivalent(unit):
        raise InputError(f"{field} is in {value.unit}, which cannot be converted to {unit}")
    return value.to_value(unit)


def has_model_error(amplitude: Parameter | None, typical: float) -> bool:
    """Return whether there is a model-error term. `typical` is the amplitude if none is given."""
    chosen = typical if amplitude is None else amplitude
    return isinstance(chosen, dist.Distribution) or bool(chosen != 0)


def model_error_term(
    name: str,
    amplitude: Parameter | None,
    length: float,
    coordinate: np.ndarray,
    prefix: str,
    typical: float,
) -> tuple[Process | None, dict[str, Parameter]]:
    """Return the Gaussian process of the model-error term, and its amplitude by parameter name.

    With no `amplitude`, the prior is log-normal with the median `typical`.
    """
    if not has_model_error(amplitude, typical):
        return None, {}
    if amplitude is None:
        amplitude = dist.LogNormal(np.log(typical), 0.5)
    if not 0 < length < np.inf:
        raise InputError(f"{name}: correlation_length = {length} must be above 0")
    return Process.along(coordinate, length), {f"{prefix}model_error": amplitude}
