"""The state of a run on disk, and the fingerprint that ties it to one retrieval."""

import dataclasses
import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np

from retrieval.errors import InputError
from retrieval.files.atomic import replacing
from retrieval.forward.system import Choices
from retrieval.model.assembly import Retrieval
from retrieval.problem.sampler import Sampler

FORMAT_VERSION = 2  # may hold an emulator, which version 1 never does
INTERVAL = 5.0  # seconds between two savings


def as_json(options: object) -> str:
    """Options as JSON, with each function by its name."""

    def plain(value: object) -> object:
        is_number = isinstance(value, np.generic)
        return np.asarray(value).item() if is_number else getattr(value, "__qualname__", str(value))

    return json.dumps(options, default=plain)


def changed_options(options: Mapping[str, object], defaults: Mapping[str, object]) -> str:
    """The options that go into a fingerprint.

    Those at their defaults are left out, so that a release which adds an option still knows the
    runs of an earlier one.
    """
    changed = (name for name in options if as_json(options[name]) != as_json(defaults[name]))
    return as_json({name: options[name] for name in sorted(changed)})


def run_identity(retrieval: Retrieval, method: str, sampler: Sampler) -> str:
    """A digest of the data, the priors, the model and the settings. Comments do not count."""
    model, forward = retrieval.model, retrieval.model.forward
    settings = changed_options(dataclasses.asdict(sampler), dataclasses.asdict(Sampler()))
    settings = f"{method} {settings} {jax.dtypes.canonicalize_dtype(float)}"
    choices = changed_options(forward.choices._asdict(), Choices()._asdict())
    kinds = [type(model.priors[name]).__name__ for name in model.names]
    words = (settings, choices, model.names, kinds, retrieval.emission.label, sorted(model.fixed))
    digest = hashlib.sha256(repr((*words, retrieval.provenance.get("data_checksums"))).encode())
    # Rounded, since tables that we derive can differ in their last digits between machines.
    for leaf in jax.tree.leaves(model):
        digest.update(np.asarray(leaf, np.float32).tobytes())
    digest.update(str(forward.telescope and forward.telescope.angles).encode())
    digest.update("".join([forward.chemistry or "", *(x.subject for x in model.terms)]).encode())
    digest.update(np.asarray(retrieval.points.observed).tobytes())
    return digest.hexdigest()


def save_checkpoint(path: Path, identity: str, state: Mapping[str, np.ndarray]) -> None:
    """Write a method's state."""
    arrays: dict = {"format_version": FORMAT_VERSION, "fingerprint": identity, **state}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def refuse_other_run(path: Path, stored: object, identity: str) -> None:
    """Raise unless a stored fingerprint is this run's."""
    if str(stored) != identity:
        raise InputError(
            f"{path} is from a run with other data or another config, so it cannot be resumed. "
            "Undo the change, choose another output, or start again with --overwrite"
        )


def load_checkpoint(path: Path, identity: str) -> dict[str, np.ndarray]:
    """A method's state, if it belongs to this run."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        version, stored = int(arrays["format_version"]), arrays["fingerprint"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Start again with --overwrite") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}: upgrade jaxpt to resume it")
    refuse_other_run(path, stored, identity)
    return arrays
