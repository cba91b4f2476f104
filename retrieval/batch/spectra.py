"""Emission and transit spectra of the planets in a batch."""

import os
from collections.abc import Collection, Sequence

import jax
import numpy as np

import jaxpt
from jaxpt.toolkit import (
    MERGED_POWER,
    REFERENCE_PRESSURE,
    check_choice,
    check_reference,
    on_cpu,
    usual_bins,
)
from retrieval.errors import InputError
from retrieval.files.observations import read_bins
from retrieval.files.text import PathLike

VARIABLES = {"emission": ("flux", "W/(m2 um)"), "transit": ("depth", "")}


def spectral_bins(
    spectrum: str,
    pressure: np.ndarray,
    names: Collection[str],
    bins: PathLike | Sequence[jaxpt.Passband] | None,
) -> Sequence[jaxpt.Passband]:
    """Return a batch's passbands. Raise if its levels or bins do not suit the kind of spectrum."""
    check_choice("spectrum", spectrum, VARIABLES)
    if pressure.size < 2 or not (np.diff(pressure) > 0).all():
        raise InputError("for spectra, pressure must increase over two or more levels")
    if spectrum == "transit" and "reference_pressure" not in names:
        check_reference(pressure, np.asarray(REFERENCE_PRESSURE))
    if isinstance(bins, str | os.PathLike):
        rows = read_bins(str(bins))
        for place in rows["place"][np.isnan(rows["wavelength"] + rows["half_width"])][:1]:
            raise InputError(f"{place}: a bin needs a wavelength and a width, or both edges")
        return jaxpt.bins(rows["wavelength"].value, rows["half_width"].value)
    return bins or usual_bins(MERGED_POWER)


def evaluate_spectra(
    spectrum: str,
    passbands: Sequence[jaxpt.Passband],
    settings: dict,
    columns: dict[str, jax.Array],
) -> dict[str, jax.Array]:
    """Return each planet's profile and spectrum. An invalid one has NaN in its own row only."""

    def one(planet: dict[str, jax.Array]) -> dict[str, jax.Array]:
        air = jaxpt.atmosphere(**planet, **settings)
        seen = air.transit(passbands) if spectrum == "transit" else air.emission(passbands)
        names = ("temperature", "p_rcb", "t_eff", "t_mu", "albedo")
        found = {name: getattr(air.profile, name) for name in names}
        found[VARIABLES[spectrum][0]] = getattr(seen, VARIABLES[spectrum][0])
        invalid = seen.status == int(jaxpt.Status.INVALID_INPUT)
        found = {name: jax.numpy.where(invalid, np.nan, x) for name, x in found.items()}
        return found | {"status": seen.status}

    # One spectrum fills a core's cache, so a CPU takes the planets one at a time.
    return jax.lax.map(one, columns) if on_cpu() else jax.vmap(one)(columns)
