"""Checkpoints of a run, and the fingerprint (a hash) that ties a checkpoint to one retrieval."""

import dataclasses
import functools
import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import jaxpt
from retrieval import migration
from retrieval.errors import InputError
from retrieval.files.atomic import replacing
from retrieval.files.hdf5 import save_netcdf
from retrieval.inference.base import Run
from retrieval.inference.sameness import probe_differs
from retrieval.inference.schedule import Schedule
from retrieval.model.assembly import Retrieval

FORMAT_VERSION = 5
DRAWS_FORMAT_VERSION = 1
INTERVAL = 5.0  # seconds between checkpoints
_DRAWS = "draws:"  # begins the names of the arrays that any release can read


def _name(value: object) -> str:
    """Return a name for `value` without a memory address, which would differ in every process."""
    return getattr(
        value, "__qualname__", type(value).__qualname__ if callable(value) else str(value)
    )


def as_json(options: object) -> str:
    """Return the options as JSON, with each function replaced by its name."""

    def plain(value: object) -> object:
        while isinstance(value, functools.partial):
            value = value.func
        is_number = isinstance(value, np.generic)
        return np.asarray(value).item() if is_number else _name(value)

    return json.dumps(options, default=plain)


def run_identity(retrieval: Retrieval, method: str, schedule: Schedule) -> str:
    """Return a run's fingerprint: a SHA-256 hash of its resolved settings, its priors and its data.

    So a comment in the config does not affect it, and nor does stating a default.
    """
    model, column = retrieval.model, retrieval.model.forward.column
    layout = model.forward.layout
    settings = {
        "method": method,
        "sampler": dataclasses.asdict(schedule),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "profile": column.profile.options,
        "column": [column.tio, column.angles, column.chemistry, column.cloud_heating],
        "layout": layout._replace(materials=(None, None)),
        "opacity": retrieval.emission.label,
        "priors": {name: type(model.priors[name]).__name__ for name in model.names},
        "fixed": sorted(model.fixed),
        "data": [(x.name, x.kind, x.subject, x.calibration, x.uncorrelated) for x in model.terms],
    }
    digest = hashlib.sha256(as_json(settings).encode())
    optics = [(x.extinction, x.albedo) for x in layout.materials if x]
    # The arrays are rounded to float32, since derived tables can differ in their last digits
    # between machines.
    for leaf in jax.tree.leaves((model, optics)):
        digest.update(np.asarray(leaf, np.float32).tobytes())
    digest.update(np.asarray(retrieval.points.observed).tobytes())
    return digest.hexdigest()


def save_checkpoint(
    path: Path, identity: str, state: Mapping[str, np.ndarray], draws: Mapping[str, np.ndarray]
) -> None:
    """Write a method's state, its draws so far and the run's fingerprint, atomically."""
    arrays: dict = {"format_version": FORMAT_VERSION, "jaxpt_version": jaxpt.__version__}
    arrays |= {"fingerprint": identity, **state} | {_DRAWS + k: x for k, x in draws.items()}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def refuse_other_run(path: Path, stored: object, identity: str) -> None:
    """Raise unless the stored fingerprint matches this run's."""
    if str(stored) != identity:
        raise InputError(
            f"{path} is from a run with other data or another config, so it cannot be resumed. "
            "Undo the change, choose another output, or start again with --overwrite"
        )


def refuse_other_release(path: Path, version: object) -> None:
    """Raise if a finished file is from another release, whose model may differ from this one's."""
    if str(version) != jaxpt.__version__:
        raise InputError(
            f"{path} is finished, and was written by another release of jaxpt. It is intact. To "
            "compute it with this release, choose another output, or pass --overwrite"
        )


def _given_up(run: Run, path: Path, arrays: Mapping[str, np.ndarray]) -> InputError:
    """Save the draws of another release's checkpoint beside it, and return the error to raise."""
    draws = {k.removeprefix(_DRAWS): x for k, x in arrays.items() if k.startswith(_DRAWS)}
    proviso = ""
    if not draws:
        draws, proviso = migration.checkpoint_draws(arrays, run.retrieval, run.sampler.warmup)
    kept = path.with_name(f"{path.stem}_draws.nc")
    columns = {name: (("draw", "band")[: x.ndim], x) for name, x in draws.items()}
    stamp = {"format": "jaxpt draws", "format_version": DRAWS_FORMAT_VERSION}
    save_netcdf(kept, xr.Dataset(columns, attrs=stamp), {})
    return InputError(
        f"{path} is from another release of jaxpt, so it cannot be resumed: draws of two models "
        f"must not be mixed. Its draws are now in {kept}{proviso}. Finish the run with that "
        "release, or start again with --overwrite"
    )


def load_checkpoint(run: Run) -> dict[str, np.ndarray]:
    """Return the state in a run's checkpoint.

    Raise if it is damaged, or is from another run, another model or another release.
    """
    path = run.checkpoint
    assert path
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        version, stored = int(arrays["format_version"]), arrays["fingerprint"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Start again with --overwrite") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}: upgrade jaxpt to read it")
    if str(arrays.get("jaxpt_version")) != jaxpt.__version__:
        raise _given_up(run, path, arrays)
    refuse_other_run(path, stored, run.identity)
    if probe_differs(run.retrieval, arrays):
        raise InputError(
            f"{path} cannot be resumed: the model's values now come out otherwise, so a function "
            "of yours has changed. Draws of two models must not be mixed. Undo the change, choose "
            "another output, or start again with --overwrite"
        )
    return arrays
