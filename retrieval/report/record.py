"""What a result holds, and the numbers that follow from it."""

import dataclasses
import functools
import json
from typing import Any

import pandas as pd
import xarray as xr

from retrieval.inference import method_of
from retrieval.inference.base import Method
from retrieval.report.sources import with_sources
from retrieval.report.summary import residuals, summary_table


@dataclasses.dataclass(frozen=True)
class Record:
    """A result's groups and attributes, as `docs/results.md` lists them. It needs no other file."""

    groups: dict[str, xr.Dataset]
    attrs: dict[str, Any]

    @property
    def method(self) -> Method:
        """How it was made."""
        return method_of(self.attrs["method"])

    @property
    def posterior(self) -> xr.Dataset:
        """The draws by (chain, draw), of the parameters and of what follows from them."""
        return self.groups["posterior"]

    @property
    def free(self) -> list[str]:
        """The names of the parameters that have priors."""
        return json.loads(self.groups["prior"].attrs["free_parameters"])

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the others."""
        return json.loads(self.attrs["fixed"])

    @functools.cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each parameter. `eti90` is the 90% equal-tailed interval."""
        table = summary_table(self.groups, self.method.chains)
        return with_sources(table, self.groups, self.free, self.fixed)

    @property
    def chi_squared(self) -> float:
        """Of the best fit, against the data's own errors."""
        return float((residuals(self.groups, self.groups["best_fit"].model) ** 2).sum(skipna=False))

    @property
    def log_evidence(self) -> float | None:
        """ln Z, for the data in the units of `observed_data`. None unless the method gives it."""
        return self._number("log_evidence")

    @property
    def log_evidence_error(self) -> float | None:
        """Its standard deviation."""
        return self._number("log_evidence_error")

    def _number(self, name: str) -> float | None:
        return float(self.attrs[name]) if name in self.attrs else None


def seen_gases(curves: xr.Dataset) -> pd.Series:
    """The gases' shares of the spectrum that round to 1% or more, from the largest down."""
    shares = curves.gas_share.to_series().sort_values(ascending=False)
    return shares[shares > 0.005]
