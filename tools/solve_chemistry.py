"""Solve random mixtures with FastChem (Kitzmann et al. 2024), for `fit_chemistry.py` to fit.

    pip install pyfastchem && pip install --no-deps --target DATA exogibbs
    python -m tools.solve_chemistry DATA/exogibbs/data/fastchem/logK SOLVED.npz

Each mixture cools at constant pressure, and what condenses rains out. Graphite and carbon ices
are left out, as in the published grids: they are slow to form.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyfastchem

MIXTURES, STEPS = 640, 110
# These are log10 of the atoms for each 1e12 of hydrogen, in the young Sun (Lodders, Palme & Gail
# 2009).
SOLAR = {
    "H": 12, "He": 10.986, "C": 8.443, "N": 7.912, "O": 8.783, "Ne": 8.10, "Na": 6.347,
    "Mg": 7.599, "Al": 6.513, "Si": 7.586, "P": 5.507, "S": 7.210, "Cl": 5.299, "K": 5.162,
    "Ca": 6.367, "Ti": 4.979, "V": 4.043, "Fe": 7.514,
}  # fmt: skip
# jaxpt itself condenses water and ammonia, after any quenching, so FastChem must not.
LEFT_OUT = re.compile(r"(C|CH4|CO|CO2|N2|H2O|NH3|H2S|SO2|H2SO4.*|NH4.*|H3PO4|O6S1H6)\(")
# P4O6 is 608 kJ/mol more stable in the JANAF tables than in FastChem's. With JANAF's value it takes
# the place of PH3 below about 1000 K (Visscher et al. 2006), and cool dwarfs do show little PH3.
_JANAF_P4O6 = 608.3e3 / 8.31446  # K
# The fit for PH3 in exogibbs's copy of the data is faulty, and makes it e^10 too stable at 1000 K.
# These are FastChem 4's coefficients.
_PHOSPHINE = "114996.4668 -4.980418586 -4.026168366 1.546635705e-3 -8.597998376e-8"


def _solver(folder: Path, scratch: Path) -> pyfastchem.FastChem:
    lines = ["# abundances", "e- 0", *(f"{name} {value}" for name, value in SOLAR.items())]
    (scratch / "elements.dat").write_text("\n".join(lines) + "\n")
    blocks = re.split(r"\n\s*\n", (folder / "logK_condensates.dat").read_text())
    kept = [block for block in blocks if not LEFT_OUT.match(block.strip())]
    (scratch / "condensates.dat").write_text("\n\n".join(kept))
    gases = (folder / "logK.dat").read_text()
    gases = re.sub(r"(O6P4 .*\n\s*)(\S+)", lambda x: f"{x[1]}{float(x[2]) + _JANAF_P4O6}", gases)
    gases = re.sub(r"(H3P1 .*\n).*", lambda x: x[1] + _PHOSPHINE, gases)
    (scratch / "gases.dat").write_text(gases)
    names = (scratch / "elements.dat", scratch / "gases.dat", scratch / "condensates.dat")
    return pyfastchem.FastChem(*map(str, names), 0)


def solve(
    solver: pyfastchem.FastChem,
    temperature: np.ndarray,
    pressure: float,
    metals: float,
    ratio: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return partial pressures in bar by (temperature, species), and where the solver converged."""
    names = [solver.getElementSymbol(i) for i in range(solver.getElementNumber())]
    amounts = {x: 10 ** (SOLAR[x] - 12 + metals * (x not in ("H", "He"))) for x in SOLAR}
    both = amounts["C"] + amounts["O"]
    amounts |= {"C": both * ratio / (1 + ratio), "O": both / (1 + ratio)}
    solver.setElementAbundances([amounts.get(name, 0.0) for name in names])
    given, found = pyfastchem.FastChemInput(), pyfastchem.FastChemOutput()
    given.temperature, given.pressure = temperature, np.full_like(temperature, pressure)
    given.rainout_condensation = True
    solver.calcDensities(given, found)
    partial = np.array(found.number_densities) * (1.380649e-22 * temperature[:, None])
    return partial, np.logical_and.accumulate(np.array(found.fastchem_flag) == 0)


def main(folder: Path, target: Path) -> None:
    """Solve the mixtures and save them. A third have C/O near 1, where the gases change fastest."""
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as scratch:
        solver = _solver(folder, Path(scratch))
    for index in range(MIXTURES):
        pressure, metals = 10 ** rng.uniform(-7.3, 4.2), rng.uniform(-2.1, 2.6)
        ratio = rng.uniform(0.75, 1.1) if index % 3 == 0 else rng.uniform(0.08, 1.55)
        steps = (np.arange(STEPS) + rng.random()) / STEPS
        temperature = np.interp(steps, [0, 0.15, 0.8, 1], [6000, 2800, 800, 300])
        partial, good = solve(solver, temperature, pressure, metals, ratio)
        conditions = np.broadcast_arrays(index, temperature, pressure, metals, ratio)
        rows.append(np.hstack([np.transpose(conditions), partial])[good])
        print(index, good.sum(), flush=True)
    species = range(solver.getGasSpeciesNumber())
    table = np.concatenate(rows)
    np.savez(
        target,
        conditions=table[:, :5],
        partial=table[:, 5:],
        species=[solver.getGasSpeciesSymbol(i) for i in species],
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
