"""The spectra of a batch's planets."""

import os
from collections.abc import Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt
from jaxpt.arrays.bounds import BOUNDS
from jaxpt.arrays.inputs import check_choice, replace_invalid
from jaxpt.emission.transit import REFERENCE_PRESSURE, check_reference
from retrieval.batch.planets import BANDS
from retrieval.files.observations import read_bins
from retrieval.files.text import PathLike
from retrieval.forward import whole
from retrieval.forward.atmosphere import Forward
from retrieval.problem.emission import Emission

VARIABLES = {"emission": ("flux", "W/(m2 um)"), "transit": ("depth", "")}


def spectral_model(
    spectrum: str,
    pressure: np.ndarray,
    names: Collection[str],
    options: dict,
    bins: PathLike | Sequence[jaxpt.Passband] | None,
    material: str | jaxpt.Condensate | None,
) -> Forward:
    """The built-in gases, as a fit has them."""
    check_choice("spectrum", spectrum, VARIABLES)
    is_file = isinstance(bins, str | os.PathLike)
    passbands: Any = jaxpt.bins(*read_bins(str(bins))) if is_file else bins or whole.usual_bins()
    if not (np.diff(pressure) > 0).all():
        raise ValueError("for spectra, pressure must increase from level to level")
    if spectrum == "transit" and "reference_pressure" not in names:
        check_reference(pressure, np.asarray(REFERENCE_PRESSURE))
    emission = Emission(opacity="molecular", angles=2)
    return whole.forward_for(
        pressure,
        names,
        options,
        emission,
        transit=spectrum == "transit",
        passbands=passbands,
        material=material,
        merged=True,
    )


def evaluate_spectra(forward: Forward, columns: dict[str, jax.Array]) -> dict[str, jax.Array]:
    """A row for each planet. An impossible one is NaN, and spoils no other."""
    levels = forward.column.levels

    def one(planet: dict[str, jax.Array]) -> dict[str, jax.Array]:
        safe, invalid = replace_invalid({k: x for k, x in planet.items() if k in BOUNDS})
        bands = dict.fromkeys(BANDS if planet.keys() & BANDS else (), jnp.zeros(()))
        atmosphere = forward(whole.with_defaults(bands | planet | safe))
        profile = atmosphere.column.profile
        found = {name: getattr(profile, name) for name in ("p_rcb", "t_eff", "t_mu", "albedo")}
        found["temperature"] = profile.temperature[levels.where("radiative")]
        if forward.chord:
            found["depth"] = whole.transit_depth(atmosphere)
        else:
            found["flux"] = forward.disc_flux(atmosphere)
        invalid |= atmosphere.status & int(jaxpt.Status.INVALID_INPUT) > 0
        status = jnp.where(invalid, int(jaxpt.Status.INVALID_INPUT), atmosphere.status)
        return {name: jnp.where(invalid, jnp.nan, x) for name, x in found.items()} | {
            "status": status
        }

    # One spectrum fills a core's cache.
    return jax.lax.map(one, columns) if jax.default_backend() == "cpu" else jax.vmap(one)(columns)
