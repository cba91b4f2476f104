"""One planet's spectrum over the whole of a named opacity, as `jaxpt spectrum` prints it."""

from collections.abc import Mapping
from operator import itemgetter

import jax
import numpy as np

import jaxpt
from jaxpt.arrays.inputs import checked
from jaxpt.chemistry.equilibrium import GASES
from jaxpt.emission.passbands import covering_bins
from jaxpt.emission.spectrum import spectrum_of
from jaxpt.opacity.molecular import TERMS
from retrieval.errors import InputError
from retrieval.forward.atmosphere import Forward
from retrieval.forward.column import ColumnModel, Levels
from retrieval.forward.disc import Disc
from retrieval.forward.opacities import broadband, source_of, takes_gases
from retrieval.forward.system import Choices, System, Values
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
    calibration = options["model"] if isinstance(options["model"], jaxpt.ModelG) else None
    choices = Choices(**options)._replace(model="G" if calibration else options["model"])
    conserve = bool(chemistry) if conserve is None else conserve
    column = ColumnModel(
        levels=Levels.build(pressure, np.empty(0), chemistry)._replace(plotted=np.empty(0)),
        broadband=broadband(opacity, 4) if conserve else None,
        calibration=calibration,
        choices=choices,
        source=name,
        angles=emission.angles,
        chemistry=chemistry,
    )
    disc = Disc.build(emission, opacity, covering_bins(np.array(opacity.edges)))
    values = checked(**dict.fromkeys(jaxpt.Offsets._fields, 0.0) | {"c_to_o": 0.55, **given})
    System.of(values).profile(pressure[:1], choices, calibration)  # raises for an impossible planet
    return _spectrum(Forward(column=column, disc=disc), values)


@jax.jit
def _spectrum(forward: Forward, values: Values) -> tuple[jaxpt.Profile, jaxpt.Spectrum]:
    atmosphere = forward(values)
    assert forward.disc
    light = jax.tree.map(itemgetter(0), atmosphere.radiance)
    return atmosphere.column.profile, spectrum_of(light, forward.disc.spectrograph)
