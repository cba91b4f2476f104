"""Molar masses of gases, and the container for their mixing ratios."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
from jaxtyping import Array

# This is helium's fraction, by number, of the hydrogen and helium in a solar mixture.
HELIUM = 0.162
PREMIXED_MOLAR_MASS = 2.33  # This mean molar mass, in g/mol, is assumed for a premixed table.

# These are the standard atomic weights (IUPAC) of the elements that have opacity tables for giant
# planets.
_ATOMS = {
    "H": 1.008, "D": 2.014, "He": 4.0026, "Li": 6.94, "C": 12.011, "N": 14.007, "O": 15.999,
    "F": 18.998, "Ne": 20.18, "Na": 22.99, "Mg": 24.305, "Al": 26.982, "Si": 28.085, "P": 30.974,
    "S": 32.06, "Cl": 35.45, "Ar": 39.95, "K": 39.098, "Ca": 40.078, "Sc": 44.956, "Ti": 47.867,
    "V": 50.942, "Cr": 51.996, "Mn": 54.938, "Fe": 55.845, "Ni": 58.693, "Rb": 85.468, "Cs": 132.91,
}  # fmt: skip
# M is not an element. It stands for the metals that absorb below 1.32 µm and whose lines the
# built-in opacity lacks. The chemistry gives it the mixing ratio of K, with which they condense.
_ATOMS["M"] = _ATOMS["K"]


def molar_mass(formula: str) -> float:
    """Return the molar mass in g/mol, for a formula such as "H2O", "TiO", "H-" or "e-"."""
    if formula in ("e-", "H-"):
        return 5.486e-4 + _ATOMS["H"] * (formula == "H-")
    parts = re.findall(r"([A-Z][a-z]?)(\d*)", formula)
    if (
        not parts
        or "".join(map("".join, parts)) != formula
        or any(x not in _ATOMS for x, _ in parts)
    ):
        raise ValueError(f"{formula!r} is not a known formula: write gases as H2O, CO2 or TiO")
    return sum(_ATOMS[atom] * int(count or 1) for atom, count in parts)


def atoms_in(formula: str, element: str) -> int:
    """Return the number of one element's atoms in a molecule."""
    return sum(int(n or 1) for x, n in re.findall(r"([A-Z][a-z]?)(\d*)", formula) if x == element)


@jax.tree_util.register_pytree_node_class
class Abundances(dict[str, Array]):
    """A dictionary of volume mixing ratios, keyed by chemical formula.

    Each value is a number, or an array with the levels on its last axis. `abundances | {"SO2":
    1e-6}` returns a copy in which one gas is set and the others are kept.

    Attributes:
        status: Bits of `Status`, for each planet. A spectrum's status inherits them.
        quench_pressure: The pressure in bar at which the conversion between CO and CH4 quenches.
            It is None without quenching.
    """

    def __init__(
        self,
        ratios: Mapping[str, Any],
        status: Array | None = None,
        quench_pressure: Array | None = None,
    ) -> None:
        super().__init__(ratios)
        self.status, self.quench_pressure = status, quench_pressure

    def __or__(self, other: Mapping) -> Self:  # type: ignore[override]  # keys stay formulas
        return type(self)({**self, **other}, self.status, self.quench_pressure)

    def copy(self) -> Self:
        """Return a shallow copy."""
        return self | {}

    def tree_flatten(self) -> tuple[list[Array | None], tuple[str, ...]]:
        """Return the arrays and the formulas separately, so that JAX can treat this as a pytree."""
        return [*self.values(), self.status, self.quench_pressure], tuple(self)

    @classmethod
    def tree_unflatten(cls, gases: tuple[str, ...], leaves: Sequence[Array]) -> Self:
        """Rebuild the abundances from the results of `tree_flatten`."""
        return cls(dict(zip(gases, leaves, strict=False)), *leaves[-2:])
