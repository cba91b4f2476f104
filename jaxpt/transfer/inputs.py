"""Input checks and broadcasting that emission, transit and reflection spectra share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, check_by_level, checked_pressure, is_traced, replace_invalid
from jaxpt.arrays.parameters import AnyArray
from jaxpt.arrays.planets import map_checked, map_fields, planet_shape
from jaxpt.chemistry.equilibrium import equilibrium_abundances
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.opacity.molecular import molecular_opacity
from jaxpt.status import Status
from jaxpt.transfer.spectrograph import Spectrograph


class SpectrumInputs(NamedTuple):
    """The inputs of a spectrum that can differ between the planets of a batch."""

    temperatures: Array
    gravity: Array
    cloud: CloudLayer
    composition: object  # the opacity's `per_planet`
    t_star: Array | None = None
    r_planet: Array | None = None
    r_star: Array | None = None
    reference_pressure: Array | None = None


def _by_level(name: str, values: Array) -> bool:
    varies = name == "abundances" and values.shape[-1] > 1
    return varies or name in ("temperatures", "optical_depths")


def checked_opacity(opacity: object) -> Opacity:
    """Return the argument if it is an `Opacity`, and raise a ValueError otherwise."""
    if not isinstance(opacity, Opacity):
        raise ValueError(
            f"opacity = {opacity!r} must come from molecular_opacity, solar_opacity, picket_fence "
            "or table_opacity"
        )
    return opacity


def given_or_solar(opacity: Opacity | None, pressure: Number, temperature: Number) -> Opacity:
    """Return the checked opacity, or else that of a solar mixture in chemical equilibrium."""
    if opacity is None:
        return molecular_opacity(equilibrium_abundances(pressure, temperature))
    return checked_opacity(opacity)


def checked_levels(pressure: Number, planets: SpectrumInputs) -> tuple[Array, bool]:
    """Return the checked pressure levels, and whether they are known to be in increasing order."""
    levels = checked_pressure(pressure)
    map_fields(
        lambda name, x: check_by_level(name, x, levels, 2) if _by_level(name, x) else None, planets
    )
    planet_shape(planets)
    return levels, not is_traced(levels) and bool((np.diff(levels) >= 0).all())


def map_atmospheres(
    view: Callable[[Array, SpectrumInputs, Opacity], Any],
    pressure: AnyArray,
    planets: SpectrumInputs,
    opacity: Opacity,
    spectrograph: Spectrograph,
    ordered: bool,
) -> Any:  # noqa: ANN401
    """Return `view(levels, planet, opacity)` for each planet, with levels sorted by pressure.

    `view` must return a named tuple with the fields `wavelength`, `half_width` and `status`. If it
    also has a `contribution`, that is put back into the caller's order of levels.
    """
    safe, impossible = replace_invalid({"pressure": pressure})
    order = slice(None) if ordered else jnp.argsort(safe["pressure"])
    restore = order if isinstance(order, slice) else jnp.argsort(order)

    def one(planet: SpectrumInputs, invalid: Array) -> object:
        planet = map_fields(lambda name, x: x[..., order] if _by_level(name, x) else x, planet)
        found = view(safe["pressure"][order], planet, opacity.of_planet(planet.composition))
        invalid |= impossible.any()
        status = jnp.where(invalid, int(Status.INVALID_INPUT), found.status)
        if hasattr(found, "contribution"):
            found = found._replace(contribution=found.contribution[:, restore])
        found = jax.tree.map(lambda x: jnp.where(invalid, jnp.nan, x), found)
        return found._replace(wavelength=None, half_width=None, status=status)

    found: Any = map_checked(one, planets, chunk=1)  # one spectrum fills a CPU core's cache
    inherited = getattr(opacity, "status", None)
    return found._replace(
        wavelength=jnp.asarray(spectrograph.wavelength),
        half_width=jnp.asarray(spectrograph.half_width),
        status=found.status if inherited is None else found.status | inherited,
    )
