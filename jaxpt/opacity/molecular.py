"""The built-in opacity of any mixture of gases, at full or reduced resolution."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Self, cast

import numpy as np

from jaxpt.arrays.inputs import Number, check_count
from jaxpt.chemistry.gases import Abundances
from jaxpt.opacity.base import Edges
from jaxpt.opacity.fitted import GASES, TERMS, FittedLines, coverage, mixture_on
from jaxpt.opacity.ktable import (
    KTable,
)
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.tables import TabulatedLines

MERGED_POWER = 30.0  # the least λ/Δλ at which merged bands still give a spectrum to 0.3% or so
_NARROW, _BROAD = 0.015, 0.1  # in ln λ: the widths between which a passband has bands of its own
# The cuts, among the fit's, of the 56 bands that best give a bolometric flux with three k-terms.
# `tools/fit_energy_bands.py` chooses them.
ENERGY_TERMS = 3
ENERGY_CUTS: tuple[int, ...] = (
    0,
    1,
    2,
    4,
    27,
    58,
    61,
    76,
    84,
    91,
    94,
    100,
    101,
    104,
    110,
    114,
    121,
    122,
    126,
    133,
)
ENERGY_CUTS += (140, 144, 148, 154, 162, 167, 175, 182, 187, 203, 210, 214, 217, 218, 222, 223, 225)
ENERGY_CUTS += (230, 233, 237, 242, 259, 271, 284, 287, 297, 313, 327, 329, 332, 335, 337, 339, 341)
ENERGY_CUTS += (342, 343, 344)


def merged_edges(resolving_power: float | None) -> np.ndarray:
    """Return the ends of the fit's bands, merged down to about this λ/Δλ or to `ENERGY_CUTS`."""
    own = coverage()[0]
    if resolving_power is None:
        chosen = np.unique(own)[[*ENERGY_CUTS]]
        return np.transpose([chosen[:-1], chosen[1:]])
    cuts = [own[0, 0]]
    for cut in own[:, 1]:
        # The ends of the spectrum carry little of a planet's flux, so their bands can be wider.
        if math.log(cut / cuts[-1]) * resolving_power > (0.8 if 0.55 < cut < 14 else 1.8):
            cuts.append(cut)
    return np.transpose([cuts[:-1], cuts[1:]])


@functools.lru_cache(maxsize=16)
def fitted_mixture(
    gases: tuple[str, ...], terms: int, resolving_power: float | None = np.inf
) -> Mixture:
    """Return the fit on its `merged_edges`, with no abundances yet."""
    return mixture_on(gases, terms, merged_edges(resolving_power))


def in_single_precision(mixture: Mixture) -> Mixture:
    """Return the mixture with its lines in float32, which is quicker and good to 5 digits."""
    lines, continua = (
        tuple(x.in_single_precision() for x in group) for group in (mixture.lines, mixture.continua)
    )
    return dataclasses.replace(mixture, lines=lines, continua=continua)


@functools.lru_cache(maxsize=16)
def _in_bands(gases: tuple[str, ...], terms: int, edges: Edges) -> Mixture:
    return in_single_precision(mixture_on(gases, terms, np.array(edges)))


class MergingMixture(Mixture):
    """The built-in opacity as retrievals use it, which merges bands that a passband cannot resolve.

    Each passband's bands depend on that passband alone, so its flux does not change when other
    passbands are added.
    """

    @classmethod
    def of(cls, mixture: Mixture) -> Self:
        """Make it from the built-in opacity in its own bands, with no tables."""
        return cls(**{x.name: getattr(mixture, x.name) for x in dataclasses.fields(mixture)})

    def bands_for(self, spans: np.ndarray) -> Sequence[np.ndarray]:
        """Give a bin one band or a few equal ones, and a filter those of `MERGED_POWER`."""
        own, merged = np.array(self.edges), merged_edges(MERGED_POWER)

        def bands(low: float, high: float) -> np.ndarray:
            width, inside = math.log(high / low), ((own[:, 1] > low) & (own[:, 0] < high)).sum()
            count = math.ceil(0.9 * width * MERGED_POWER)
            if width < _NARROW or inside <= count + 1 or low < own[0, 0] or high > own[-1, 1]:
                return own
            cuts = np.geomspace(low, high, count + 1)
            return merged if width > _BROAD else np.transpose([cuts[:-1], cuts[1:]])

        return [bands(*span) for span in spans]

    def in_bands(self, edges: Edges) -> Self:
        """Return the same gases in these bands."""
        found = _in_bands(tuple(sorted(self.gases)), len(self.weights), edges)
        return dataclasses.replace(self, lines=found.lines, continua=found.continua, edges=edges)


def _with_tables(gases: tuple[str, ...], terms: int, tables: Mapping[str, KTable]) -> Mixture:
    """Return a mixture on the widest table's bands, and on the built-in bands outside those."""
    for gas, table in tables.items():
        table.check(gas)
        if gas not in gases:
            raise ValueError(f"there is a table for {gas}, but no abundance")
    theirs = max(
        (np.asarray(x.edges, float) for x in tables.values()), key=lambda x: np.ptp(np.log(x))
    )
    ours = np.unique(coverage()[0])
    inside = ((ours[:, None] > 0.999 * theirs[:, 0]) & (ours[:, None] < 1.001 * theirs[:, 1])).any(
        1
    )
    cuts = np.union1d(ours[~inside], theirs.clip(ours[0], ours[-1]))
    cuts = cuts[np.append(True, np.diff(np.log(cuts)) > 1e-6)]
    edges = np.transpose([cuts[:-1], cuts[1:]])
    filled = {gas: table.covers(edges) for gas, table in tables.items()}
    nowhere = np.zeros(len(edges), bool)
    mixture = mixture_on(gases, terms, edges, np.array([filled.get(gas, nowhere) for gas in GASES]))
    lines = list(mixture.lines)
    if "VO" in tables:  # Otherwise it would absorb twice, since the fit counts it as TiO.
        lines = [dataclasses.replace(cast(FittedLines, x), gases=GASES) for x in lines]
    for gas, table in tables.items():
        table = table.rebinned(edges, np.asarray(mixture.weights))
        table.cross_section[:, :, ~filled[gas]] = 0
        lines.append(TabulatedLines.of(table, (gas,)))
    return dataclasses.replace(mixture, lines=tuple(lines))


def molecular_opacity(
    abundances: Mapping[str, Number],
    *,
    tables: Mapping[str, KTable] | None = None,
    terms: int = TERMS,
) -> Mixture:
    """Return the built-in opacity of a mixture of gases.

    The resolving power is 100 from 0.54 to 12.4 µm, and coarser bands extend the range to 0.2 and
    1000 µm.

    H2O, CO, CO2, CH4, NH3, H2S, SO2, HCN, C2H2, PH3, FeH, Na, K, TiO and VO absorb in lines. H2
    with H2 and He, H⁻ ("H-"), and H with free electrons ("e-") give continua. Any other gas adds
    only to the mean molecular weight. Outside 100 to 3400 K, and at pressures above 100 bar, a
    spectrum's status has `Status.OUTSIDE_TABLE`.

    Args:
        abundances: Volume mixing ratios by formula, as `equilibrium_abundances` gives them. Each
            is a number, or an array with the levels on its last axis. Hydrogen and helium in
            solar proportion make up the rest.
        tables: Your own k-tables by formula. Each replaces or adds its gas where it has bands.
            VO has no built-in lines and absorbs as TiO does, so a table for either replaces that.
        terms: The number of k-terms, from 2 to 8. The run time is proportional to it.
    """
    check_count("terms", terms, 2)
    if terms > TERMS:
        raise ValueError(f"terms = {terms} must be at most {TERMS}, the number that was fitted")
    if not isinstance(abundances, Mapping):
        raise ValueError('abundances must map formulas to mixing ratios, as in {"H2O": 1e-3}')
    gases = tuple(sorted(abundances))
    mixture = _with_tables(gases, terms, tables) if tables else fitted_mixture(gases, terms)
    return mixture.with_abundances(Abundances(abundances, getattr(abundances, "status", None)))
