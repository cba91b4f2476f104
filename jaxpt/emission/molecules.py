"""Molar masses from chemical formulas."""

import re

# Standard atomic weights (IUPAC), of the elements that have opacity tables for giant planets.
_ATOMS = {
    "H": 1.008, "D": 2.014, "He": 4.0026, "Li": 6.94, "C": 12.011, "N": 14.007, "O": 15.999,
    "F": 18.998, "Ne": 20.18, "Na": 22.99, "Mg": 24.305, "Al": 26.982, "Si": 28.085, "P": 30.974,
    "S": 32.06, "Cl": 35.45, "Ar": 39.95, "K": 39.098, "Ca": 40.078, "Sc": 44.956, "Ti": 47.867,
    "V": 50.942, "Cr": 51.996, "Mn": 54.938, "Fe": 55.845, "Ni": 58.693, "Rb": 85.468, "Cs": 132.91,
}  # fmt: skip


def molar_mass(formula: str) -> float:
    """In g/mol, for a formula such as "H2O" or "TiO"."""
    parts = re.findall(r"([A-Z][a-z]?)(\d*)", formula)
    if (
        not parts
        or "".join(map("".join, parts)) != formula
        or any(x not in _ATOMS for x, _ in parts)
    ):
        raise ValueError(f"{formula!r} is not a known formula: write gases as H2O, CO2 or TiO")
    return sum(_ATOMS[atom] * int(count or 1) for atom, count in parts)
