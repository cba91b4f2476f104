"""Loading of the fitted tables that ship with the package.

Scripts in `tools/` make them.
"""

import functools
from importlib import resources

import numpy as np


@functools.cache
def load_fit(package: str, name: str, version: int) -> dict[str, np.ndarray]:
    """Return the arrays in a package's `name.npz`, which must have the given format version."""
    with resources.files(package).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as fit:
        assert fit["format_version"] == version
        return dict(fit)
