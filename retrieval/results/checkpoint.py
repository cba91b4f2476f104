"""Checkpoints of a run, and the fingerprint (a hash) that ties a checkpoint to one retrieval.

A fingerprint covers the data and the settings. It cannot detect an edit to a user's function, so
the model's values are compared as well.
"""

import dataclasses
import functools
import hashlib
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import jaxpt
from retrieval import migration
from retrieval.errors import InputError
from retrieval.files.atomic import replacing
from retrieval.files.hdf5 import save_netcdf
from retrieval.inference.blocks import BLOCK
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.method import Arrays
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import prior_points
from retrieval.problem.retrieval import Retrieval

FORMAT_VERSION = 5
DRAWS_FORMAT_VERSION = 1
_DRAWS = "draws:"  # begins the names of the arrays that any release can read
_ROUNDING = 1e-4  # the relative tolerance; another CPU changes a value by up to 3e-6
_NEGLIGIBLE = 1e-3  # the absolute tolerance, as a fraction of a data point's error
# This fraction of draws may differ, since rounding can tip an extreme prior draw over a threshold.
_STRAYS = 0.15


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
        "layout": layout._replace(materials=(None, None), regions=()),
        "regions": [(x.name, x.views, x.own_cloud) for x in layout.regions],
        "opacity": retrieval.settings.opacity_name,
        "priors": {name: type(model.priors[name]).__name__ for name in model.names},
        "fixed": sorted(model.fixed),
        "data": [(x.name, x.kind, x.subject, x.calibration, x.uncorrelated) for x in model.terms],
    }
    digest = hashlib.sha256(as_json(settings).encode())
    optics = [(x.extinction, x.albedo) for x in layout.condensates]
    # The arrays are rounded to float32, since derived tables can differ in their last digits
    # between machines.
    for leaf in jax.tree.leaves((model, optics)):
        digest.update(np.asarray(leaf, np.float32).tobytes())
    digest.update(np.asarray(retrieval.points.observed).tobytes())
    return digest.hexdigest()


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


def _differ(retrieval: Retrieval, stored: np.ndarray, present: np.ndarray) -> bool:
    """Return whether two models' values, by (draw, point), differ. The first draw must match."""
    slack = _NEGLIGIBLE * retrieval.points.error_high.values
    same = np.isclose(present, stored, _ROUNDING, slack, equal_nan=True).all(1)
    return bool(not same[0] or same.mean() < 1 - _STRAYS)


def _signals(retrieval: Retrieval, points: np.ndarray) -> np.ndarray:
    return np.asarray(Evaluator(retrieval.model)(points).signal[:, 0])


def refuse_other_result(path: Path, retrieval: Retrieval, groups: Mapping[str, xr.Dataset]) -> None:
    """Raise unless the model still gives the values that a finished result stores."""
    models = groups["prior_predictive"].model.isel(chain=0, draw=slice(BLOCK - 1))
    draws = groups["prior"].isel(chain=0).sel(draw=models.draw)
    values = {name: draws[name].values for name in retrieval.parameter_names}
    stored = models.values
    if best := groups.get("best_fit"):
        values = {name: np.concatenate([best[name].values[None], x]) for name, x in values.items()}
        stored = np.vstack([best.model.values, stored])
    if _differ(retrieval, stored, np.asarray(retrieval.predict(values))):
        raise InputError(
            f"{path} is a finished fit of another model: its values now come out otherwise, so a "
            "function of yours or jaxpt itself has changed. The file is intact. To fit the "
            "present model, choose another output, or pass --overwrite"
        )


@dataclasses.dataclass
class CheckpointFile:
    """A `Checkpoint` in a file, which only the run that wrote it can resume."""

    path: Path
    identity: str
    retrieval: Retrieval
    warmup: int
    _probe: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def save(self, state: Arrays, draws: Arrays, good: Sequence[np.ndarray]) -> None:
        """Write a method's state, its draws so far and the run's fingerprint, atomically."""
        if not self._probe or not np.array_equal(self._probe["probe_points"][0], good[0]):
            points = np.vstack([*good, prior_points(self.retrieval.target, BLOCK, 0)])[:BLOCK]
            self._probe = {"probe_points": points, "probe_values": _signals(self.retrieval, points)}
        arrays: dict = {"format_version": FORMAT_VERSION, "jaxpt_version": jaxpt.__version__}
        arrays |= {"fingerprint": self.identity, **state, **self._probe}
        arrays |= {_DRAWS + name: x for name, x in draws.items()}
        with replacing(self.path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)

    def load(self) -> dict[str, np.ndarray]:
        """Return the saved state. Raise if it is damaged, or of another run, model or release."""
        path = self.path
        if not path.exists():
            return {}
        try:
            with np.load(path, allow_pickle=False) as file:
                arrays = dict(file)
            version, stored = int(arrays["format_version"]), arrays["fingerprint"]
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Start again with --overwrite") from error
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}: upgrade jaxpt to read it")
        if str(arrays.get("jaxpt_version")) != jaxpt.__version__:
            raise self._given_up(arrays)
        refuse_other_run(path, stored, self.identity)
        present = _signals(self.retrieval, arrays["probe_points"])
        if _differ(self.retrieval, arrays["probe_values"], present):
            raise InputError(
                f"{path} cannot be resumed: the model's values now come out otherwise, so a "
                "function of yours has changed. Draws of two models must not be mixed. Undo the "
                "change, choose another output, or start again with --overwrite"
            )
        return arrays

    def _given_up(self, arrays: Arrays) -> InputError:
        """Save the draws of another release's checkpoint beside it. Return the error to raise."""
        draws = {k.removeprefix(_DRAWS): x for k, x in arrays.items() if k.startswith(_DRAWS)}
        proviso = ""
        if not draws:
            draws, proviso = migration.checkpoint_draws(arrays, self.retrieval, self.warmup)
        kept = self.path.with_name(f"{self.path.stem}_draws.nc")
        columns = {name: (("draw", "band")[: x.ndim], x) for name, x in draws.items()}
        stamp = {"format": "jaxpt draws", "format_version": DRAWS_FORMAT_VERSION}
        save_netcdf(kept, xr.Dataset(columns, attrs=stamp), {})
        return InputError(
            f"{self.path} is from another release of jaxpt, so it cannot be resumed: draws of two "
            f"models must not be mixed. Its draws are now in {kept}{proviso}. Finish the run with "
            "that release, or start again with --overwrite"
        )
