"""Opacity from a user's correlated-k tables and collision-induced absorption."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number
from jaxpt.arrays.parameters import AnyArray
from jaxpt.chemistry.gases import PREMIXED_MOLAR_MASS
from jaxpt.constants import ATOMIC_MASS, BAR, BOLTZMANN
from jaxpt.opacity.base import Terms
from jaxpt.opacity.ktable import CollisionTable, KTable, on_one_grid
from jaxpt.opacity.mixture import Absorber, Mixture


def _bracket(axis: AnyArray, x: Array) -> tuple[Array, Array, Array, Array]:
    """Return the nodes around x, its fraction between them, and whether it is off the axis."""
    axis = jnp.asarray(axis, x.dtype)
    upper = jnp.clip((x[:, None] >= axis[None]).sum(1), min(1, axis.size - 1), axis.size - 1)
    lower = jnp.maximum(upper - 1, 0)
    fraction = (x - axis[lower]) / jnp.where(upper > lower, axis[upper] - axis[lower], 1)
    return lower, upper, jnp.clip(fraction, 0, 1), (fraction < -1e-4) | (fraction > 1 + 1e-4)


class TabulatedLines(Absorber):
    """One gas's k-table, or a premixed one.

    `values` is ln of m² per atomic mass unit, by (pressure, temperature, term, band). The bands
    come last, where they vectorise best.
    """

    log_pressure: AnyArray
    log_temperature: AnyArray
    values: AnyArray
    gases: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, table: KTable, gases: tuple[str, ...]) -> Self:
        """Build the absorber from a table that has been checked."""
        values = np.log(np.maximum(np.asarray(table.cross_section, float) / ATOMIC_MASS, 1e-25))
        values = np.ascontiguousarray(values.swapaxes(2, 3))
        return cls(np.log(table.pressure), np.log(table.temperature), values, gases)

    def subset(self, bands: np.ndarray) -> Self:
        """Return the same lines in the given bands only."""
        return dataclasses.replace(self, values=self.values[..., bands])

    def in_single_precision(self) -> Self:
        """Return the same lines, stored and interpolated in float32."""
        return dataclasses.replace(self, values=self.values.astype(np.float32))

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        """Return κ, interpolated in ln κ against ln P and ln T, and the levels off the table."""
        low, high, up, off_pressure = _bracket(self.log_pressure, jnp.log(pressure))
        cool, warm, t_fraction, off_temperature = _bracket(
            self.log_temperature, jnp.log(temperature)
        )
        premixed = jnp.full_like(up, 1 / PREMIXED_MOLAR_MASS)
        amount = share[self.gases[0]] / mass if self.gases else premixed
        values = jnp.asarray(self.values)
        dtype = values.dtype
        up, t_fraction, amount = (x.astype(dtype)[:, None, None] for x in (up, t_fraction, amount))
        cooler, warmer = (values[low, t] * (1 - up) + values[high, t] * up for t in (cool, warm))
        kappa = amount * jnp.exp(cooler + t_fraction * (warmer - cooler))
        return jnp.unstack(kappa[:, None], axis=2), off_pressure | off_temperature


class _TabulatedPair(Absorber):
    temperature: AnyArray
    values: AnyArray  # in units that keep float32 in range, by (temperature, band)
    gases: tuple[str, ...] = eqx.field(static=True)

    def subset(self, bands: np.ndarray) -> Self:
        return dataclasses.replace(self, values=self.values[:, bands])

    def kappa(
        self, pressure: Array, temperature: Array, share: Mapping[str, Array], mass: Array
    ) -> tuple[Terms, Array]:
        cool, warm, t_fraction, outside = _bracket(self.temperature, temperature)
        values = jnp.asarray(self.values, t_fraction.dtype)
        strength = values[cool] + t_fraction[:, None] * (values[warm] - values[cool])
        pairs = share[self.gases[0]] * share[self.gases[1]] / mass * pressure / temperature
        return ((strength * pairs[:, None])[:, None],), outside


def _continuum(table: CollisionTable, edges: np.ndarray) -> _TabulatedPair:
    """Average over each band, and scale so that multiplying by P/T over the mass gives m²/kg."""
    wavenumber = np.linspace(1e4 / edges[:, 1], 1e4 / edges[:, 0], 33)[1::2]
    rows = [np.interp(wavenumber, table.wavenumber, row, 0, 0).mean(0) for row in table.coefficient]
    scale = BAR / BOLTZMANN / ATOMIC_MASS
    values = np.maximum(rows, 0) * scale
    return _TabulatedPair(np.asarray(table.temperature, float), values, tuple(table.pair))


def table_opacity(
    tables: KTable | Mapping[str, KTable],
    *,
    abundances: Mapping[str, Number] | None = None,
    cia: Sequence[CollisionTable] = (),
    channels: bool = False,
) -> Mixture:
    """Return an opacity from correlated-k tables, interpolated in ln κ against ln P and ln T.

    Beyond a table's pressures or temperatures its edge values are used, and a spectrum's status has
    `Status.OUTSIDE_TABLE`. `retrieval.read_ktable` and `retrieval.read_cia` read the usual files.

    Args:
        tables: One premixed table, per molecule of a mixture of molar mass 2.33, or one for each
            gas by its formula. Tables with different bands are rebinned to the coarsest one's
            bands.
        abundances: For each gas, its volume mixing ratio, constant with height; or an
            `Abundances`, by level. Hydrogen and helium in solar proportion make up the rest.
        cia: Collision-induced absorption, for pairs of gases that are present.
        channels: Whether each band of the tables was made for one passband of the data.
    """
    named = {"the table": tables} if isinstance(tables, KTable) else dict(tables)
    abundances = abundances or {}
    if not named:
        raise ValueError("tables is empty: give at least one KTable")
    if isinstance(tables, KTable) and abundances:
        raise ValueError("a premixed table takes no abundances: give one table for each gas")
    gases = () if isinstance(tables, KTable) else tuple(dict.fromkeys([*named, *abundances]))
    if gases and abundances.keys() != set(gases):
        raise ValueError(f"abundances names {list(abundances)}, but needs {list(gases)}")
    for name, table in named.items():
        table.check(name)
    named = on_one_grid(named)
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
    return Mixture(
        None,
        tuple(TabulatedLines.of(x, (name,) if gases else ()) for name, x in named.items()),
        tuple(_continuum(table, edges) for table in cia),
        first.weights / np.sum(first.weights),
        tuple((low, high) for low, high in edges.tolist()),
    ).with_abundances(abundances)
