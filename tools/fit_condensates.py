"""Make jaxpt/opacity/condensates.npz, the Mie tables of the built-in cloud materials.

    python -m tools.fit_condensates DATA

DATA is the validation data. `docs/citing.md` credits each refractive index.
"""

import sys
from pathlib import Path

import numpy as np

from jaxpt.opacity import condensates


def main(data: Path) -> None:
    """Write the tables as differences along the wavelength axis, which compress well."""
    tables = {}
    for name in condensates.MATERIALS:
        (path,) = [x for x in (data / "condensates").iterdir() if x.stem.split("_")[0] == name]
        optics = condensates.Condensate.from_refractive_index(*np.loadtxt(path, skiprows=5).T)
        values = (np.log(optics.extinction), condensates.logit(optics.albedo), optics.asymmetry)
        steps = np.diff(np.round(np.array(values) / condensates.STEP), prepend=0)
        assert np.abs(steps).max() < 2**15
        tables |= {name: steps.astype(np.int16), f"{name}_known": optics.known}
        print(name, optics.known, flush=True)
    path = Path(condensates.__file__).with_suffix(".npz")
    np.savez_compressed(path, format_version=condensates.FORMAT_VERSION, **tables)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
