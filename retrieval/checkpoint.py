"""The state of a run on disk, and the fingerprint that ties it to one retrieval."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path

import jax
import numpy as np
from numpyro.infer.hmc import HMCState
from numpyro.infer.hmc_util import HMCAdaptState

from retrieval.definition import Retrieval
from retrieval.files.atomic import replacing
from retrieval.model import Choices
from retrieval.nuts import Chain
from retrieval.problems import InputError

FORMAT_VERSION = 1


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


def fingerprint(retrieval: Retrieval, settings: str) -> str:
    """A digest of the data, the priors, the model and the settings. Comments do not count."""
    model = retrieval.model
    choices = changed_options(model.choices._asdict(), Choices()._asdict())
    kinds = [type(model.priors[name]).__name__ for name in model.names]
    words = (settings, choices, model.names, kinds, retrieval.emission.label, sorted(model.fixed))
    digest = hashlib.sha256(repr((*words, retrieval.provenance.get("data_checksums"))).encode())
    # Rounded, since tables that we derive can differ in their last digits between machines.
    for leaf in jax.tree.leaves(model):
        digest.update(np.asarray(leaf, np.float32).tobytes())
    digest.update(str(model.telescope and model.telescope.angles).encode())
    digest.update(np.asarray(retrieval.points.observed).tobytes())
    return digest.hexdigest()


def _named(chain: Chain) -> dict[str, np.ndarray]:
    state, adapt = chain.state._asdict(), chain.state.adapt_state._asdict()
    arrays = {"history": chain.history, **{k: v for k, v in state.items() if k != "adapt_state"}}
    for name, value in adapt.items():
        parts = enumerate(value) if isinstance(value, tuple) else [("", value)]
        arrays |= {f"adapt.{name}.{index}": part for index, part in parts}
    return {name: value for name, value in arrays.items() if value is not None}


def _chain(arrays: dict[str, np.ndarray]) -> Chain:
    def adapted(name: str) -> object:
        parts = tuple(
            value for key, value in sorted(arrays.items()) if key.startswith(f"adapt.{name}.")
        )
        return arrays.get(f"adapt.{name}.", parts)

    state = HMCState(*map(arrays.get, HMCState._fields))
    adapt = HMCAdaptState(*map(adapted, HMCAdaptState._fields))
    return Chain(state._replace(adapt_state=adapt), arrays["history"])


def save_checkpoint(path: Path, identity: str, best: np.ndarray, chains: list[Chain]) -> None:
    """Write the chains, with the best-fitting point."""
    arrays: dict = {"format_version": FORMAT_VERSION, "fingerprint": identity, "best": best}
    for index, chain in enumerate(chains):
        arrays |= {f"{index}:{name}": value for name, value in _named(chain).items()}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, chains=len(chains), **arrays)


def refuse_other_run(path: Path, stored: object, identity: str) -> None:
    """Raise unless a stored fingerprint is this run's."""
    if str(stored) != identity:
        raise InputError(
            f"{path} is from a run with other data or another config, so it cannot be resumed. "
            "Undo the change, choose another output, or start again with --overwrite"
        )


def load_checkpoint(path: Path, identity: str) -> tuple[np.ndarray, list[Chain]]:
    """The best-fitting point and the chains, if they belong to this run."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        version, count = int(arrays["format_version"]), int(arrays["chains"])
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Start again with --overwrite") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}: upgrade jaxpt to resume it")
    refuse_other_run(path, arrays["fingerprint"], identity)
    chains = [
        _chain({k.split(":")[1]: v for k, v in arrays.items() if k.startswith(f"{index}:")})
        for index in range(count)
    ]
    return arrays["best"], chains
