"""Opacity from a user's correlated-k tables and collision-induced absorption."""

import dataclasses
import functools
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._constants import ATOMIC_MASS, BAR, BOLTZMANN
from jaxpt._elementary import exp
from jaxpt._inputs import AnyArray, Number, checked, is_traced, refuse
from jaxpt.emission.molecules import molar_mass
from jaxpt.emission.opacity import Edges, static
from jaxpt.emission.transfer import Optics, accumulated, layer_depths

PREMIXED_MOLAR_MASS = 2.33
_HELIUM = 0.162  # its share, by number, of the hydrogen and helium in a solar mixture


class KTable(NamedTuple):
    """Correlated-k coefficients. Every axis ascends.

    Attributes:
        pressure: In bar.
        temperature: In K.
        edges: The (low, high) ends of each band in µm.
        weights: The share of a band in each term, summing to 1.
        cross_section: In m² per molecule, by (pressure, temperature, band, term).
        wavelength: The bands' nominal centres in µm, if they are not midway between the edges.
    """

    pressure: np.ndarray
    temperature: np.ndarray
    edges: np.ndarray
    weights: np.ndarray
    cross_section: np.ndarray
    wavelength: np.ndarray | None = None


class CollisionTable(NamedTuple):
    """Collision-induced absorption by one pair of gases. Every axis ascends.

    Attributes:
        pair: The two gases, such as ("H2", "He").
        temperature: In K.
        wavenumber: In 1/cm. There is no absorption outside its range.
        coefficient: In m⁵ per molecule², by (temperature, wavenumber).
    """

    pair: tuple[str, str]
    temperature: np.ndarray
    wavenumber: np.ndarray
    coefficient: np.ndarray


class _Lines(NamedTuple):
    log_pressure: AnyArray
    log_temperature: AnyArray
    values: AnyArray  # ln of m² per atomic mass unit, by (pressure, temperature, band, term)


class _Continuum(NamedTuple):
    temperature: AnyArray
    values: AnyArray  # in units that keep float32 in range, by (temperature, band)


def _bracket(axis: AnyArray, x: Array) -> tuple[Array, Array, Array, Array]:
    """The nodes on either side, the fraction between them, and where x is off the axis."""
    axis = jnp.asarray(axis, x.dtype)
    upper = jnp.clip((x[:, None] >= axis[None]).sum(1), min(1, axis.size - 1), axis.size - 1)
    lower = jnp.maximum(upper - 1, 0)
    fraction = (x - axis[lower]) / jnp.where(upper > lower, axis[upper] - axis[lower], 1)
    return lower, upper, jnp.clip(fraction, 0, 1), (fraction < -1e-4) | (fraction > 1 + 1e-4)


def _line_opacity(table: _Lines, pressure: Array, temperature: Array) -> tuple[Array, Array]:
    low, high, up, off_pressure = _bracket(table.log_pressure, jnp.log(pressure))
    cool, warm, heat, off_temperature = _bracket(table.log_temperature, jnp.log(temperature))
    values, up, heat = jnp.asarray(table.values, up.dtype), up[:, None, None], heat[:, None, None]
    cooler, warmer = (values[low, t] * (1 - up) + values[high, t] * up for t in (cool, warm))
    return exp(cooler + heat * (warmer - cooler)), off_pressure | off_temperature


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TableOpacity:
    """One premixed table, or one table for each gas."""

    planet: dict[str, AnyArray]
    lines: tuple[_Lines, ...]
    continua: tuple[_Continuum, ...]
    weights: AnyArray
    edges: Edges = static()  # type: ignore[assignment]
    gases: tuple[str, ...] = static()  # type: ignore[assignment]  # those with tables come first
    pairs: tuple[tuple[str, str], ...] = static()  # type: ignore[assignment]

    def subset(self, bands: np.ndarray) -> Self:
        """The same opacity in the given bands only."""
        return dataclasses.replace(
            self,
            lines=tuple(x._replace(values=x.values[:, :, bands]) for x in self.lines),
            continua=tuple(x._replace(values=x.values[:, bands]) for x in self.continua),
            edges=tuple(self.edges[band] for band in bands),
        )

    def with_abundances(self, abundances: Mapping[str, Number]) -> Self:
        """The same tables, with new volume mixing ratios for all of the same gases."""
        if abundances.keys() != set(self.gases):
            raise ValueError(f"abundances names {list(abundances)}, but needs {list(self.gases)}")
        if not self.gases:
            return self
        ratios = [checked(abundances=abundances[gas])["abundances"] for gas in self.gases]
        if is_traced(*ratios):
            stacked = jnp.stack(jnp.broadcast_arrays(*ratios), -1)
            return dataclasses.replace(self, planet={"abundances": stacked})
        values = np.stack(np.broadcast_arrays(*ratios), -1)
        total = np.asarray(values.sum(-1))
        refuse("the sum of the abundances", total, total <= 1, "", "at most 1")
        return dataclasses.replace(self, planet={"abundances": values})

    def _opacities(
        self, pressure: Array, temperature: Array, ratios: Sequence[Array] | Array
    ) -> tuple[list[Array], Array]:
        """κ in m²/kg for each table, with the continuum added to the first."""
        share = dict(zip(self.gases, ratios, strict=True))
        rest = 1 - sum(ratios, jnp.zeros((), pressure.dtype))
        for gas, part in (("H2", 1 - _HELIUM), ("He", _HELIUM)):
            share[gas] = share.get(gas, 0) + part * rest
        mass = sum(molar_mass(gas) * x for gas, x in share.items())
        amounts = [share[gas] / mass for gas in self.gases] or [1 / PREMIXED_MOLAR_MASS]
        found = [_line_opacity(table, pressure, temperature) for table in self.lines]
        kappa = [amount * x for amount, (x, _) in zip(amounts, found, strict=False)]
        outside = [off for _, off in found]
        for (first, second), table in zip(self.pairs, self.continua, strict=True):
            cool, warm, heat, off = _bracket(table.temperature, temperature)
            values = jnp.asarray(table.values, heat.dtype)
            strength = values[cool] + heat[:, None] * (values[warm] - values[cool])
            density = share[first] * share[second] / mass * pressure / temperature
            kappa[0] += (strength * density[:, None])[:, :, None]
            outside.append(off)
        return kappa, functools.reduce(operator.or_, outside)

    def absorption(self, pressure: Array, temperature: Array) -> tuple[Array, Array]:
        """κ in m²/kg by (level, band, term) of a premixed table, and which levels are off it."""
        if self.gases:
            raise ValueError("this needs one premixed table, not one for each gas")
        kappa, outside = self._opacities(pressure, temperature, [])
        return kappa[0], outside

    def optics(self, pressure: Array, planet: dict[str, Array]) -> Optics:
        """Optical depths for one planet."""
        ratios: Sequence[Array] | Array = planet.get("abundances", [])
        kappa, outside = self._opacities(pressure, planet["temperatures"], ratios)
        depth = [accumulated(layer_depths(pressure, x, planet["gravity"])) for x in kappa]
        return Optics(tuple(depth), jnp.asarray(self.weights, pressure.dtype), outside)


def _lines(name: str, table: KTable, first: KTable) -> _Lines:
    axes = (table.pressure, table.temperature, np.asarray(table.edges)[:, 0], table.weights)
    if np.shape(table.cross_section) != tuple(map(len, axes)):
        raise ValueError(
            f"{name}: cross_section has shape {np.shape(table.cross_section)}, but its "
            f"(pressure, temperature, band, term) axes have lengths {tuple(map(len, axes))}"
        )
    if not all(axis[0] > 0 and (np.diff(axis) > 0).all() for axis in axes[:3]):
        raise ValueError(f"{name}: pressure, temperature and edges must be positive and ascend")
    if not abs(np.sum(table.weights) - 1) < 1e-3:
        raise ValueError(f"{name}: the weights sum to {np.sum(table.weights):g}, not 1")
    for field in ("edges", "weights"):
        own, wanted = getattr(table, field), getattr(first, field)
        if np.shape(own) != np.shape(wanted) or not np.allclose(own, wanted, rtol=1e-4, atol=0):
            raise ValueError(f"{name}: its {field} differ from the first table's. Rebin with exo_k")
    values = np.asarray(table.cross_section, float)
    refuse(f"{name}: cross_section", values, (values >= 0) & (values < np.inf), "m2", "at least 0")
    values = np.log(np.maximum(values / ATOMIC_MASS, 1e-25))
    return _Lines(np.log(table.pressure), np.log(table.temperature), values)


def _continuum(table: CollisionTable, edges: np.ndarray) -> _Continuum:
    """Average over each band, and scale so that multiplying by P/T over the mass gives m²/kg."""
    wavenumber = np.linspace(1e4 / edges[:, 1], 1e4 / edges[:, 0], 33)[1::2]
    rows = [np.interp(wavenumber, table.wavenumber, row, 0, 0).mean(0) for row in table.coefficient]
    scale = BAR / BOLTZMANN / ATOMIC_MASS
    return _Continuum(np.asarray(table.temperature, float), np.maximum(rows, 0) * scale)


def table_opacity(
    tables: KTable | Mapping[str, KTable],
    *,
    abundances: Mapping[str, Number] | None = None,
    cia: Sequence[CollisionTable] = (),
    channels: bool = False,
) -> TableOpacity:
    """Opacity from correlated-k tables, interpolated in ln κ against ln P and ln T.

    Beyond a table's pressures or temperatures its edge values stand in, and the result's status
    says so. `retrieval.read_ktable` and `retrieval.read_cia` read the usual files.

    Args:
        tables: One premixed table, per molecule of a mixture of molar mass 2.33, or one for each
            gas by its formula. All must have the same bands and weights.
        abundances: For each gas, its volume mixing ratio, constant with height. Hydrogen and
            helium in solar proportion make up the rest.
        cia: Collision-induced absorption, for pairs of gases that are present.
        channels: Whether each band of the tables was made for one passband of the data.
    """
    named = {"the table": tables} if isinstance(tables, KTable) else dict(tables)
    abundances = abundances or {}
    if not named:
        raise ValueError("tables is empty")
    if isinstance(tables, KTable) and abundances:
        raise ValueError("a premixed table takes no abundances: give one table for each gas")
    gases = () if isinstance(tables, KTable) else tuple(dict.fromkeys([*named, *abundances]))
    for gas in gases:
        molar_mass(gas)
    pairs = tuple((table.pair[0], table.pair[1]) for table in cia)
    for pair in pairs:
        if not {*pair} <= {"H2", "He", *gases}:
            raise ValueError(f"cia has the pair {'-'.join(pair)}, but not both are in abundances")
    if len({frozenset(pair) for pair in pairs}) < len(pairs):
        raise ValueError(f"cia has a pair twice: {pairs}")
    first = next(iter(named.values()))
    edges = np.asarray(first.edges, float)
    if channels:
        centres = edges.mean(1) if first.wavelength is None else first.wavelength
        edges = np.transpose([centres, centres])
    return TableOpacity(
        {},
        tuple(_lines(name, table, first) for name, table in named.items()),
        tuple(_continuum(table, edges) for table in cia),
        first.weights / np.sum(first.weights),
        tuple((low, high) for low, high in edges.tolist()),
        gases,
        pairs,
    ).with_abundances(abundances)
