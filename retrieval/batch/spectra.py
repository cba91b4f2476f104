"""Emission and transit spectra of the planets in a batch."""

import os
from collections.abc import Sequence

import jax
import numpy as np

import jaxpt
from jaxpt.arrays import map_planets
from jaxpt.model import Settings, usual_bins
from retrieval.errors import InputError
from retrieval.files.observations import read_bins
from retrieval.files.text import PathLike

VARIABLES = {"emission": ("flux", "W/(m2 um)"), "transit": ("depth", "")}


def spectral_bins(
    spectrum: str,
    settings: Settings,
    bins: PathLike | Sequence[jaxpt.Passband] | None,
) -> Sequence[jaxpt.Passband]:
    """Return a batch's passbands. Raise if its levels or bins do not suit the kind of spectrum."""
    if spectrum == "transit" and not settings.has("reference_pressure"):
        settings.check_reference()
    if isinstance(bins, str | os.PathLike):
        rows = read_bins(str(bins))
        if len(refused := rows["place"][np.isnan(rows["wavelength"] + rows["half_width"])]):
            raise InputError(f"{refused[0]}: a bin needs a wavelength and a width, or both edges")
        return jaxpt.bins(rows["wavelength"].value, rows["half_width"].value)
    return bins or usual_bins(merged=True)


def evaluate_spectra(
    spectrum: str,
    passbands: Sequence[jaxpt.Passband],
    settings: Settings,
    columns: dict[str, jax.Array],
) -> dict[str, jax.Array]:
    """Return each planet's profile and spectrum. An invalid one has NaN in its own row only."""
    chosen = {name: getattr(settings, name) for name in ("profile", "material")}
    chosen["pressure"] = settings.grid

    def one(planet: dict) -> dict[str, jax.Array]:
        air = jaxpt.atmosphere(**planet, **chosen)
        seen = air.transit(passbands) if spectrum == "transit" else air.emission(passbands)
        names = ("temperature", "p_rcb", "t_eff", "t_mu", "albedo")
        found = {name: getattr(air.profile, name) for name in names}
        found[VARIABLES[spectrum][0]] = getattr(seen, VARIABLES[spectrum][0])
        invalid = seen.status == int(jaxpt.Status.INVALID_INPUT)
        found = {name: jax.numpy.where(invalid, np.nan, x) for name, x in found.items()}
        return found | {"status": seen.status}

    return map_planets(one, columns, chunk=1)
