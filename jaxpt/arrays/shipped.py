"""The fits that ship with the package. Each has a tool in `tools/` that makes it."""

import functools
from importlib import resources

import numpy as np


@functools.cache
def load_fit(package: str, name: str, version: int) -> dict[str, np.ndarray]:
    """The arrays of `name.npz` in a package."""
    with resources.files(package).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as fit:
        assert fit["format_version"] == version
        return dict(fit)
