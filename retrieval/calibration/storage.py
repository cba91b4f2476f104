"""The file that holds a calibration of model G."""

import zipfile
from pathlib import Path

import numpy as np

from jaxpt import ModelG
from retrieval import migration
from retrieval.errors import InputError
from retrieval.files.atomic import replacing
from retrieval.files.text import PathLike, existing_file

CALIBRATION = "model_g.npz"


def save_calibration(model: ModelG, path: Path) -> None:
    """Write a calibration of model G to a file, atomically."""
    arrays: dict = model.arrays()
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_calibration(path: PathLike) -> ModelG:
    """Load a calibration of model G that `jaxpt calibrate` wrote.

    `path` is the file or its folder. The result is a `jaxpt.ModelG`, which can be passed as
    `model`.
    """
    path = Path(path) / CALIBRATION if Path(path).is_dir() else Path(path)
    existing_file(path)
    try:
        with np.load(path, allow_pickle=False) as file:
            version, arrays = int(file["format_version"]), dict(file)
        model = None
        if version <= ModelG.built_in().arrays()["format_version"]:
            model = ModelG.from_arrays(dict(migration.calibration(arrays)))
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged, or is not a calibration of model G") from error
    if model is None:
        raise InputError(f"{path} has format version {version}: upgrade jaxpt to read it")
    return model
