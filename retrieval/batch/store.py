"""The batch's netCDF file, written so that killing the run loses at most a few seconds of work.

An HDF5 file is corrupted if the process is killed while it updates the file's structure. The whole
structure is therefore laid out first, and the rows are then written directly at their byte offsets.
Until the last row is on disk, the file has another name and no HDF5 signature, so that nothing can
open it.
"""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h5netcdf
import h5py
import numpy as np
import xarray as xr

import jaxpt
from retrieval.errors import InputError
from retrieval.files.atomic import replacing, writing
from retrieval.files.hdf5 import shielded
from retrieval.results.checkpoint import refuse_other_run

FORMAT_VERSION = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Variable(NamedTuple):
    """The type and attributes of an output variable that has a row for each planet."""

    dtype: np.dtype
    attrs: dict[str, object]
    axis: str | None = None  # the name of its second dimension, if it has one


def _lay_out(
    file: h5netcdf.File,
    count: int,
    axes: Mapping[str, tuple[str, np.ndarray, str]],
    variables: Mapping[str, Variable],
) -> None:
    file.dimensions = {"planet": count} | {axis: x.size for axis, x, _ in axes.values()}
    for name, (axis, values, unit) in axes.items():
        file.create_variable(name, (axis,), data=values).attrs["units"] = unit
    for name, (dtype, properties, second) in variables.items():
        shape = ("planet", second) if second else ("planet",)
        if dtype.kind == "S":
            file.dimensions[f"{name}_bytes"] = dtype.itemsize
            shape, dtype = ("planet", f"{name}_bytes"), np.dtype("S1")
            properties = {**properties, "_Encoding": "utf-8"}
        file.create_variable(name, shape, dtype).attrs.update(properties)


class Store:
    """A batch's output file, with the .partial file and .progress record of an unfinished run.

    Attributes:
        done: The number of rows written so far.
        notes: Values that are saved with the progress record, as JSON.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.partial, self.record = (
            path.with_name(f"{path.name}.{x}") for x in ("partial", "progress")
        )
        self.done, self.identity = 0, ""
        self.notes: dict = {}
        self._places: dict[str, int] = {}

    @property
    def unfinished(self) -> bool:
        """Whether an earlier run left a partial file that can be resumed."""
        return self.record.exists() and self.partial.exists()

    def create(
        self,
        count: int,
        axes: Mapping[str, tuple[str, np.ndarray, str]],
        variables: Mapping[str, Variable],
        attrs: Mapping[str, str],
    ) -> None:
        """Create the partial file. `axes` has each coordinate's dimension, values and unit."""
        self.record.unlink(missing_ok=True)
        self.identity = attrs["fingerprint"]
        with replacing(self.partial) as building:
            with shielded(building, "w+") as stream, h5netcdf.File(stream, "w") as file:
                file.attrs.update({"format": "jaxpt batch", "format_version": FORMAT_VERSION})
                file.attrs.update(attrs)
                _lay_out(file, count, axes, variables)
            with shielded(building, "r+") as stream, h5py.File(stream, "r+") as file:
                for name in variables:
                    file[name][-1] = file[name][-1]  # HDF5 allocates the space on the first write.
                    self._places[name] = file[name].id.get_offset()
            with building.open("rb+") as file:
                file.write(bytes(len(_SIGNATURE)))
        try:
            self.commit()
        except OSError:
            self.partial.unlink()  # Nothing can be resumed without the record.
            raise

    def reopen(self, identity: str) -> None:
        """Reopen an unfinished run. Raise if it is damaged, or is of another run or release."""
        try:
            record = json.loads(self.record.read_text())
            version = record["format_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.record} is damaged. Start again with --overwrite") from error
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.record} has format version {version}: upgrade jaxpt to resume it"
            )
        if record.get("jaxpt_version") != jaxpt.__version__:
            raise self._given_up(record["done"])
        refuse_other_run(self.partial, record["fingerprint"], identity)
        if self.partial.stat().st_size != record["size"]:
            raise InputError(f"{self.partial} is cut short. Start again with --overwrite")
        self.identity, self.done = identity, record["done"]
        self._places, self.notes = record["places"], record["notes"]

    def _given_up(self, done: int) -> InputError:
        """Save the finished rows of another release's run, and return the error to raise."""
        kept = self.path.with_name(f"{self.path.stem}_rows.nc")
        with replacing(kept) as temporary, tempfile.TemporaryFile(dir=kept.parent) as whole:
            with self.partial.open("rb") as file:
                shutil.copyfileobj(file, whole)
            whole.seek(0)
            whole.write(_SIGNATURE)
            whole.seek(0)
            with xr.open_dataset(whole, engine="h5netcdf") as batch:
                rows = batch.isel(planet=slice(done)).drop_encoding()
                rows.to_netcdf(temporary, engine="h5netcdf")
        return InputError(
            f"{self.partial} is from another release of jaxpt, so it cannot be resumed. Its "
            f"{done:,} finished rows are now in {kept}. Finish the run with that release, or start "
            "again with --overwrite"
        )

    def append(self, rows: Mapping[str, np.ndarray]) -> None:
        """Write the next rows of every variable, in the types that they were created with."""
        with writing(self.partial), self.partial.open("rb+") as file:
            for name, place in self._places.items():
                array = np.ascontiguousarray(rows[name])
                file.seek(place + self.done * (array.nbytes // len(array)))
                file.write(array.view(np.uint8).data)
        self.done += len(array)

    def first_rows(self, name: str, like: np.ndarray) -> np.ndarray:
        """Return a variable's first stored rows, at most as many as `like` has, in its type."""
        if not self.unfinished:
            with h5py.File(self.path) as file:
                return file[name][: len(like)]
        shape = (min(len(like), self.done), *like.shape[1:])
        found = np.fromfile(self.partial, like.dtype, math.prod(shape), offset=self._places[name])
        return found.reshape(shape)

    def commit(self) -> None:
        """Flush the rows to disk, and only then update the progress record."""
        with writing(self.partial), self.partial.open("rb+") as file:
            os.fsync(file.fileno())
        record = {"format_version": FORMAT_VERSION, "fingerprint": self.identity, "done": self.done}
        record["jaxpt_version"] = jaxpt.__version__
        record |= {"places": self._places, "notes": self.notes, "size": self.partial.stat().st_size}
        with replacing(self.record) as temporary:
            temporary.write_text(json.dumps(record))

    def finish(self) -> None:
        """Restore the complete file's HDF5 signature, and rename it to the output's name."""
        self.commit()
        with writing(self.partial), self.partial.open("rb+") as file:
            file.write(_SIGNATURE)
            file.flush()
            os.fsync(file.fileno())
        self.partial.replace(self.path)
        self.record.unlink()
