"""The built-in opacity of any mixture: our fit to published k-tables, line profiles and continua.

ln k is a sum of a few smooth surfaces in temperature and pressure, which all gases and bands share.
`tools/fit_molecular_opacity.py` makes the fit, and names the sources.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import exp, log
from jaxpt.arrays.bounds import AnyArray
from jaxpt.arrays.inputs import Number, check_count
from jaxpt.arrays.shipped import load_fit
from jaxpt.arrays.smooth import chebyshev
from jaxpt.chemistry.gases import Abundances
from jaxpt.opacity.base import Terms
from jaxpt.opacity.ktable import KTable, check_table, covered, overlaps, quadrature, rebinned
from jaxpt.opacity.mixture import Absorber, Mixture
from jaxpt.opacity.tables import TabulatedLines

FORMAT_VERSION = 1
GASES = ("H2O", "CO", "CO2", "CH4", "NH3", "H2S", "SO2", "HCN", "C2H2", "Na", "K", "TiO")
CONTINUA = (("H2", "H2"), ("H2", "He"), ("H", "e-"), ("H-",))
TERMS = 8
TEMPERATURES, PRESSURES = (75.0, 4000.0), (1e-6, 1e3)  # of the fit, which extends its sources
_SOURCES = (100.0, 3400.0, 102.0)  # their coolest, hottest and deepest


def _fit() -> dict[str, np.ndarray]:
    return load_fit(__package__, "molecular", FORMAT_VERSION)


def polynomials(x: Array, ends: tuple[float, float], count: int) -> Array:
    """Chebyshev's, in ln x, by (level, degree). Beyond the ends they keep their values there."""
    low, high = map(math.log, ends)
    return chebyshev(jnp.clip((log(x) - low) * (2 / (high - low)) - 1, -1, 1), count)


def _constant(x: AnyArray, like: Array) -> Array:
    # As in solar.py: no tangent of zeros may reach a matrix product.
    return jax.lax.stop_gradient(jnp.asarray(x, like.dtype))


class FittedLines(Absorber):
    """Many gases. Each band has slots for those that absorb in it, with any empty ones last."""

    surfaces: AnyArray  # (degree in T, degree in P, rank)
    loadings: AnyArray  # ln of m² per atomic mass unit, by (rank, slot, term, band)
    owners: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # by (slot, band); −1: empty
    gases: tuple[str, ...] = eqx.field(static=True)  # VO is last, and absorbs as TiO
    single_precision: bool = eqx.field(static=True, default=False)

    def subset(self, bands: np.ndarray) -> Self:
        """The same in the given bands only."""
        owners = np.array(self.owners)[:, bands]
        slots = max(1, (owners >= 0).any(1).sum())
        loadings = self.loadings[:, :slots][..., bands]
        return dataclasses.replace(self, loadings=loadings, owners=_nested(owners[:slots]))

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        """κ by (level, slot, band), for each term."""
        dtype = jnp.float32 if self.single_precision else pressure.dtype
        surfaces = _constant(self.surfaces, pressure)
        by_heat = polynomials(temperature, TEMPERATURES, surfaces.shape[0])
        by_depth = polynomials(pressure, PRESSURES, surfaces.shape[1])
        basis = by_heat[:, :, None] * by_depth[:, None]
        heights = jnp.tensordot(basis, surfaces, 2, precision="highest").astype(dtype)

        *others, titanium, vanadium = (share[gas] for gas in self.gases)
        by_gas = (jnp.stack([*others, titanium + vanadium], 1) / mass[:, None]).astype(dtype)
        # A product, since the derivative of an indexed read is a scatter, which is slow.
        owned = np.equal.outer(np.arange(by_gas.shape[1]), self.owners).astype(dtype)
        by_slot = jnp.tensordot(by_gas, owned, 1, precision="highest")

        loadings = _constant(self.loadings, heights)
        logs = jnp.unstack(jnp.tensordot(heights, loadings, 1, precision="highest"), axis=2)
        coolest, hottest, deepest = _SOURCES
        outside = (temperature < coolest) | (temperature > hottest) | (pressure > deepest)
        return tuple(jnp.exp(x) * by_slot for x in logs), outside


class _FittedContinuum(Absorber):
    loadings: AnyArray  # by (degree in T, band)
    gases: tuple[str, ...] = eqx.field(static=True)

    def subset(self, bands: np.ndarray) -> Self:
        return dataclasses.replace(self, loadings=self.loadings[:, bands])

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        terms = polynomials(temperature, TEMPERATURES, len(self.loadings))
        strength = exp(jnp.dot(terms, _constant(self.loadings, terms), precision="highest"))
        ratios = [share[gas] for gas in self.gases]
        amount = ratios[0] * ratios[1] * pressure if len(ratios) == 2 else ratios[0]
        return ((strength * (amount / mass)[:, None])[:, None],), jnp.zeros(pressure.size, bool)


def _nested(array: np.ndarray) -> tuple[tuple, ...]:
    return tuple(map(tuple, array.tolist()))


def coverage() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The (low, high) ends of the bands, and for each gas those in which a source describes it."""
    cuts = _fit()["cuts"]
    return np.transpose([cuts[:-1], cuts[1:]]), dict(zip(GASES, _fit()["known"], strict=True))


def _in_terms(loadings: np.ndarray, terms: int) -> np.ndarray:
    """ln k at the nodes of another rule, by the polynomial in √(1 − g) through its own."""
    own, wanted = (np.sqrt(1 - quadrature(count)[0]) for count in (TERMS, terms))
    vander = np.polynomial.chebyshev.chebvander
    change = vander(2 * wanted - 1, TERMS - 1) @ np.linalg.inv(vander(2 * own - 1, TERMS - 1))
    return np.einsum("nt,grtb->grnb", change, loadings)


def _built(gases: tuple[str, ...], terms: int, edges: np.ndarray, replaced: np.ndarray) -> Mixture:
    """The fit on any bands, less the gases that are `replaced`, by (gas, band)."""
    fit, share = _fit(), overlaps(edges, coverage()[0])
    wanted = np.array([x in gases or x == "TiO" and "VO" in gases for x in GASES])
    weights = share[None] * fit["absorbs"][:, None]
    present = (weights.sum(-1) > 0.4) & wanted[:, None] & ~replaced
    weights /= np.maximum(weights.sum(-1, keepdims=True), 1e-9)
    loadings = np.einsum("grtb,gnb->grtn", _in_terms(fit["loadings"], terms), weights)
    order = np.argsort(~present, axis=0, kind="stable")[: max(1, present.sum(0).max())]
    packed = np.take_along_axis(loadings, order[:, None, None], 0).swapaxes(0, 1)
    owners = np.where(np.take_along_axis(present, order, 0), order, -1)
    lines = FittedLines(fit["surfaces"], packed, _nested(owners), (*GASES, "VO"))
    continua = tuple(
        _FittedContinuum(x @ (share / share.sum(1, keepdims=True)).T, pair)
        for x, pair in zip(fit["continua"], CONTINUA, strict=True)
        if {*pair} <= {"H2", "He", *gases}
    )
    return Mixture(None, (lines,), continua, quadrature(terms)[1], _nested(edges))


@functools.lru_cache(maxsize=16)
def fitted_mixture(gases: tuple[str, ...], terms: int, resolving_power: float = np.inf) -> Mixture:
    """The fit with no abundances yet, and with neighbouring bands merged down to about λ/Δλ."""
    cuts = [_fit()["cuts"][0]]
    for cut in _fit()["cuts"][1:]:
        # The ends of the spectrum carry little of a planet's heat.
        if math.log(cut / cuts[-1]) * resolving_power > (0.8 if 0.55 < cut < 14 else 1.8):
            cuts.append(cut)
    edges = np.transpose([cuts[:-1], cuts[1:]])
    return _built(gases, terms, edges, np.zeros((len(GASES), len(edges)), bool))


def in_single_precision(mixture: Mixture) -> Mixture:
    """The built-in lines in float32, which is twice as quick and good to five digits."""
    lines, *tables = mixture.lines
    if tables or not isinstance(lines, FittedLines):
        return mixture
    return dataclasses.replace(mixture, lines=(dataclasses.replace(lines, single_precision=True),))


def _with_tables(gases: tuple[str, ...], terms: int, tables: Mapping[str, KTable]) -> Mixture:
    """On the bands of the widest table, and on our own wherever that has none."""
    for gas, table in tables.items():
        check_table(gas, table)
        if gas not in gases:
            raise ValueError(f"there is a table for {gas}, but no abundance")
    theirs = max(
        (np.asarray(x.edges, float) for x in tables.values()), key=lambda x: np.ptp(np.log(x))
    )
    ours = _fit()["cuts"]
    inside = ((ours[:, None] > 0.999 * theirs[:, 0]) & (ours[:, None] < 1.001 * theirs[:, 1])).any(
        1
    )
    cuts = np.union1d(ours[~inside], theirs.clip(ours[0], ours[-1]))
    cuts = cuts[np.append(True, np.diff(np.log(cuts)) > 1e-6)]
    edges = np.transpose([cuts[:-1], cuts[1:]])
    filled = {gas: covered(table, edges) for gas, table in tables.items()}
    nowhere = np.zeros(len(edges), bool)
    mixture = _built(gases, terms, edges, np.array([filled.get(gas, nowhere) for gas in GASES]))
    lines = list(mixture.lines)
    for gas, table in tables.items():
        table = rebinned(table, edges, np.asarray(mixture.weights))
        table.cross_section[:, :, ~filled[gas]] = 0
        lines.append(TabulatedLines.of(table, (gas,)))
    return dataclasses.replace(mixture, lines=tuple(lines))


def molecular_opacity(
    abundances: Mapping[str, Number],
    *,
    tables: Mapping[str, KTable] | None = None,
    terms: int = TERMS,
) -> Mixture:
    """The opacity of a mixture, at resolving powers of 10 to 100 from 0.5 to 30 µm.

    H2O, CO, CO2, CH4, NH3, H2S, SO2, HCN, C2H2, Na, K, TiO and VO absorb in lines. H2 with H2 and
    He, H⁻ ("H-"), and H with free electrons ("e-") give continua. Any other gas adds only to the
    mean molecular weight. Coarse bands go on from 0.2 to 1000 µm, to close the energy budget.
    Outside 100 to 3400 K, and below 100 bar, a spectrum's status has `Status.OUTSIDE_TABLE`.

    Args:
        abundances: Volume mixing ratios by formula, as `equilibrium_abundances` gives them. Each
            is a number, or an array with the levels on its last axis. Hydrogen and helium in
            solar proportion make up the rest.
        tables: Your own k-tables by formula. Each replaces or adds its gas where it has bands.
        terms: The number of k-terms, from 2 to 8. Time is in proportion.
    """
    check_count("terms", terms, 2)
    if terms > TERMS:
        raise ValueError(f"terms = {terms} must be at most {TERMS}, the number that was fitted")
    if not isinstance(abundances, Mapping):
        raise ValueError('abundances must map formulas to mixing ratios, as in {"H2O": 1e-3}')
    gases = tuple(sorted(abundances))
    mixture = _with_tables(gases, terms, tables) if tables else fitted_mixture(gases, terms)
    return mixture.with_abundances(Abundances(abundances, getattr(abundances, "status", None)))
