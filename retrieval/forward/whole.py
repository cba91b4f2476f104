"""One planet's spectrum over the whole of a named opacity, as `jaxpt spectrum` prints it."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt
from jaxpt.arrays.inputs import checked
from jaxpt.chemistry.equilibrium import GASES
from jaxpt.emission.passbands import covering_bins
from jaxpt.opacity.molecular import TERMS
from retrieval.errors import InputError
from retrieval.forward.atmosphere import Forward, deeper_levels
from retrieval.forward.opacities import for_all_heat, source_of, takes_gases
from retrieval.forward.system import Choices, System
from retrieval.forward.telescope import Telescope
from retrieval.problem.emission import Emission


def whole_spectrum(
    pressure: np.ndarray,
    given: Mapping[str, float],
    options: dict,
    name: str,
    conserve: bool | None,
) -> tuple[jaxpt.Profile, jaxpt.Spectrum]:
    """The profile that emitted, and its spectrum. `options` are those of `temperature_profile`."""
    if pressure.size < 2:
        raise InputError("a spectrum needs two or more levels")
    emission = Emission(opacity=name, angles=4, terms=TERMS)
    opacity = source_of(emission).build(emission, GASES, options["tio"])
    chemistry = (
        ("quenched" if "log10_kzz" in given else "equilibrium") if takes_gases(opacity) else None
    )
    if not chemistry and given.keys() & {"c_to_o", "log10_kzz"}:
        raise InputError("--c-to-o and --log10-kzz need --opacity molecular")
    telescope = Telescope.build(emission, pressure, opacity, covering_bins(np.array(opacity.edges)))
    calibration = options["model"] if isinstance(options["model"], jaxpt.ModelG) else None
    choices = Choices(**options)._replace(model="G" if calibration else options["model"])
    bolometer = (
        for_all_heat(opacity, 4) if (bool(chemistry) if conserve is None else conserve) else None
    )
    deeper = deeper_levels(chemistry, telescope, np.empty(0))
    forward = Forward(
        np.empty(0), telescope, deeper, bolometer, calibration, choices, name, chemistry, ()
    )
    values = checked(**dict.fromkeys(jaxpt.Offsets._fields, 0.0) | {"c_to_o": 0.55, **given})
    System.of(values).profile(pressure[:1], choices, calibration)  # raises for an impossible planet
    sky = jax.jit(Forward.__call__)(forward, jax.tree.map(jnp.asarray, values))
    assert sky.spectrum
    return sky.profile, sky.spectrum
