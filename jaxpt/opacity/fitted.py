"""The built-in fit to published k-tables, line lists and continua, and its rebinning.

ln k is a sum of a few smooth surfaces in temperature and pressure, which all gases and bands share.
`tools/fit_molecular_opacity.py` makes the fit, and names the sources.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial.chebyshev import chebpts1, chebvander

from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.shipped import load_fit
from jaxpt.arrays.smooth import chebyshev
from jaxpt.constants import ATOMIC_MASS
from jaxpt.opacity.base import Terms
from jaxpt.opacity.ktable import (
    overlaps,
    quadrature,
    quantiles,
)
from jaxpt.opacity.mixture import Absorber, Mixture

FORMAT_VERSION = 1
GASES: tuple[str, ...] = ("H2O", "CO", "CO2", "CH4", "NH3", "H2S", "SO2", "HCN", "C2H2", "PH3")
GASES += ("FeH", "Na", "K", "M", "TiO")
CONTINUA = (("H2", "H2"), ("H2", "He"), ("H", "e-"), ("H-",))
TERMS = 8
_FAINT = 1e-33 / ATOMIC_MASS  # the cross section of a gas in a band where it does not absorb
TEMPERATURES, PRESSURES = (75.0, 4000.0), (1e-6, 1e3)  # of the fit, which extends its sources
# The sources' lowest and highest T in K, and their highest P in bar.
_SOURCES = (100.0, 3400.0, 102.0)


def _fit() -> dict[str, np.ndarray]:
    return load_fit(__package__, "molecular", FORMAT_VERSION)


def polynomials(x: Array, ends: tuple[float, float], count: int) -> Array:
    """Return Chebyshev polynomials in ln x, by (level, degree), held constant beyond `ends`."""
    low, high = map(math.log, ends)
    return chebyshev(jnp.clip((jnp.log(x) - low) * (2 / (high - low)) - 1, -1, 1), count)


def _constant(x: AnyArray, like: Array) -> Array:
    # This spares a matrix product with a tangent of zeros.
    return jax.lax.stop_gradient(jnp.asarray(x, like.dtype))


class FittedLines(Absorber):
    """The fitted line opacity of many gases.

    To save work, each band stores only the gases that absorb in it. Each such gas fills one slot,
    and any empty slots come last.
    """

    surfaces: AnyArray  # (degree in T, degree in P, rank)
    loadings: AnyArray  # ln of m² per atomic mass unit, by (rank, slot, term, band)
    owners: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # by (slot, band); −1: empty
    gases: tuple[str, ...] = eqx.field(static=True)  # if VO is among them, it absorbs as TiO
    single_precision: bool = eqx.field(static=True, default=False)

    def subset(self, bands: np.ndarray) -> Self:
        """Return the same lines in the given bands only."""
        owners = np.array(self.owners)[:, bands]
        slots = max(1, (owners >= 0).any(1).sum())
        loadings = self.loadings[:, :slots][..., bands]
        return dataclasses.replace(self, loadings=loadings, owners=_nested(owners[:slots]))

    def in_single_precision(self) -> Self:
        """Return the same lines, computed in float32."""
        return dataclasses.replace(self, single_precision=True)

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        """Return κ by (level, slot, band) for each k-term, and the levels outside the sources."""
        dtype = jnp.float32 if self.single_precision else pressure.dtype
        surfaces = _constant(self.surfaces, pressure)
        by_temperature = polynomials(temperature, TEMPERATURES, surfaces.shape[0])
        by_pressure = polynomials(pressure, PRESSURES, surfaces.shape[1])
        basis = by_temperature[:, :, None] * by_pressure[:, None]
        heights = jnp.tensordot(basis, surfaces, 2, precision="highest").astype(dtype)

        *others, titanium = (share[gas] for gas in GASES)
        oxides = titanium + share["VO"] if "VO" in self.gases else titanium
        by_gas = (jnp.stack([*others, oxides], 1) / mass[:, None]).astype(dtype)
        # A matrix product replaces indexing here, because the derivative of an indexed read is a
        # scatter, which is slow.
        owned = np.equal.outer(np.arange(by_gas.shape[1]), self.owners).astype(dtype)
        by_slot = jnp.tensordot(by_gas, owned, 1, precision="highest")

        loadings = _constant(self.loadings, heights)
        # One product for each term keeps the results in the cache until they are used.
        logs = (
            jnp.tensordot(heights, x, 1, precision="highest") for x in jnp.unstack(loadings, axis=2)
        )
        coolest, hottest, deepest = _SOURCES
        outside = (temperature < coolest) | (temperature > hottest) | (pressure > deepest)
        return tuple(jnp.exp(x) * by_slot for x in logs), outside


class _FittedContinuum(Absorber):
    loadings: AnyArray  # by (degree in T, band)
    gases: tuple[str, ...] = eqx.field(static=True)
    single_precision: bool = eqx.field(static=True, default=False)

    def subset(self, bands: np.ndarray) -> Self:
        return dataclasses.replace(self, loadings=self.loadings[:, bands])

    def in_single_precision(self) -> Self:
        return dataclasses.replace(self, single_precision=True)

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        terms = polynomials(temperature, TEMPERATURES, len(self.loadings))
        terms = terms.astype(jnp.float32) if self.single_precision else terms
        strength = jnp.exp(jnp.dot(terms, _constant(self.loadings, terms), precision="highest"))
        ratios = [share[gas] for gas in self.gases]
        amount = ratios[0] * ratios[1] * pressure if len(ratios) == 2 else ratios[0]
        per_mass = (amount / mass).astype(strength.dtype)
        return ((strength * per_mass[:, None])[:, None],), jnp.zeros(pressure.size, bool)


def _nested(array: np.ndarray) -> tuple[tuple, ...]:
    return tuple(map(tuple, array.tolist()))


def coverage() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the bands' (low, high) edges, and for each gas the bands that its sources cover."""
    cuts = _fit()["cuts"]
    return np.transpose([cuts[:-1], cuts[1:]]), dict(zip(GASES, _fit()["known"], strict=True))


def _in_terms(loadings: np.ndarray, terms: int) -> np.ndarray:
    """Resample ln k to another number of k-terms, by polynomial interpolation in √(1 − g)."""
    own, wanted = (np.sqrt(1 - quadrature(count)[0]) for count in (TERMS, terms))
    change = chebvander(2 * wanted - 1, TERMS - 1) @ np.linalg.inv(
        chebvander(2 * own - 1, TERMS - 1)
    )
    return np.einsum("nt,grtb->grnb", change, loadings)


def _pooled(share: np.ndarray, gases: np.ndarray) -> np.ndarray:
    """Return the loadings of wide bands, given the fraction of each that the fit's bands fill.

    The k-terms of the merged bands are sorted together on a grid of temperatures and pressures, and
    the surfaces are fitted to the result. That preserves the opacity windows, which a mean of ln k
    would fill in.
    """
    fit, (nodes, weights) = _fit(), quadrature(TERMS)
    degrees = fit["surfaces"].shape[:2]
    by_temperature, by_pressure = (chebvander(chebpts1(count), count - 1) for count in degrees)
    heights = np.einsum("ta,pb,abr->tpr", by_temperature, by_pressure, fit["surfaces"])
    heights = heights.reshape(-1, heights.shape[-1])
    logs = np.einsum("pr,grtb->gptb", heights, fit["loadings"][gases], optimize=True)
    values = np.where(fit["absorbs"][gases, None, None], np.exp(logs), _FAINT)

    def pool(row: np.ndarray) -> np.ndarray:
        parts = values[..., row > 1e-6].reshape(*values.shape[:2], -1)
        return quantiles(parts, np.outer(weights, row[row > 1e-6]).ravel(), nodes)

    pooled = np.log(np.stack([pool(row) for row in share], -1))
    return np.einsum("rp,gptn->grtn", np.linalg.pinv(heights), pooled, optimize=True)


def mixture_on(
    gases: tuple[str, ...], terms: int, edges: np.ndarray, replaced: np.ndarray | bool = False
) -> Mixture:
    """Return the fit on any bands, leaving out lines where `replaced[gas, band]` is true."""
    fit, share = _fit(), overlaps(edges, coverage()[0])
    wanted = np.array([x in gases or x == "TiO" and "VO" in gases for x in GASES])
    weights = share[None] * fit["absorbs"][:, None]
    present = (weights.sum(-1) > 0.4) & wanted[:, None] & np.logical_not(replaced)
    weights /= np.maximum(weights.sum(-1, keepdims=True), 1e-9)
    loadings = fit["loadings"] @ weights.swapaxes(1, 2)[:, None]
    wide = share @ (1 / np.diff(np.log(fit["cuts"]))) * np.diff(np.log(edges))[:, 0] > 1.2
    if wide.any() and wanted.any():
        ranks, k_terms = (np.arange(size) for size in loadings.shape[1:3])
        loadings[np.ix_(wanted, ranks, k_terms, wide)] = _pooled(share[wide], wanted)
    loadings = _in_terms(loadings, terms)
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
