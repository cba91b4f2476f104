"""Spectra with no data to fit, as `jaxpt spectrum` prints them and `jaxpt batch` stores them."""

from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt
from jaxpt.arrays.inputs import checked
from jaxpt.chemistry.equilibrium import GASES
from jaxpt.constants import SOLAR_C_TO_O
from jaxpt.emission.eclipse import area_ratio
from jaxpt.emission.passbands import covering_bins
from jaxpt.emission.spectrum import spectrum_of
from jaxpt.emission.transit import REFERENCE_PRESSURE, check_reference
from jaxpt.opacity.cloud import KEYS, check_keys
from jaxpt.opacity.molecular import coverage
from retrieval.errors import InputError
from retrieval.forward.atmosphere import Atmosphere, Forward
from retrieval.forward.column import ColumnModel, Levels
from retrieval.forward.layout import Layout
from retrieval.forward.opacities import broadband, budget_bands, source_of, takes_gases
from retrieval.forward.system import Choices, System, Values
from retrieval.forward.views import Chord, Disc
from retrieval.problem.emission import Emission

USUAL_RANGE = (0.3, 30.0)  # µm


def usual_bins() -> list[jaxpt.Passband]:
    """The built-in opacity's own bands, where telescopes look."""
    edges = coverage()[0]
    return covering_bins(edges[(edges[:, 0] >= USUAL_RANGE[0]) & (edges[:, 1] <= USUAL_RANGE[1])])


def forward_for(
    pressure: np.ndarray,
    names: Collection[str],
    options: dict,
    emission: Emission,
    *,
    transit: bool = False,
    passbands: Sequence[jaxpt.Passband] | None = None,
    material: str | jaxpt.Condensate | None = None,
    merged: bool = False,
) -> Forward:
    """For planets that have these parameters. `options` are those of `temperature_profile`.

    With `merged`, energy is balanced on fewer bands, as in a fit.
    """
    if pressure.size < 2:
        raise InputError("a spectrum needs two or more levels")
    if transit and (missing := [x for x in ("r_planet", "r_star") if x not in names]):
        raise InputError(f"a transit needs {' and '.join(missing)}")
    check_keys({*names} & {*KEYS}, material)
    opacity = source_of(emission).build(emission, GASES, options["tio"])
    chemistry = "quenched" if "log10_kzz" in names else "equilibrium"
    if not takes_gases(opacity) and {*names} & {"c_to_o", "log10_kzz"}:
        raise InputError("--c-to-o and --log10-kzz need --opacity molecular")
    calibration = options["model"] if isinstance(options["model"], jaxpt.ModelG) else None
    conserve = (
        takes_gases(opacity) if emission.conserve_energy is None else emission.conserve_energy
    )
    levels = Levels.build(pressure, np.empty(0), chemistry if takes_gases(opacity) else None)
    column = ColumnModel(
        levels=levels._replace(plotted=np.empty(0)),
        broadband=broadband(opacity, *(budget_bands(4) if merged else (4,))) if conserve else None,
        calibration=calibration,
        choices=Choices(**options)._replace(model="G" if calibration else options["model"]),
        source=emission.label,
        angles=emission.angles,
        chemistry=chemistry if takes_gases(opacity) else None,
        cloud_heating=material is not None or "log10_cloud_base" in names,
    )
    layout = Layout(materials=(None if material is None else jaxpt.condensate(material), None))
    passbands = passbands or covering_bins(np.array(opacity.edges))
    if not transit:
        return Forward(column=column, layout=layout, disc=Disc.build(emission, opacity, passbands))
    return Forward(column=column, layout=layout, chord=Chord.build(emission, opacity, passbands))


def with_defaults(given: Mapping[str, jax.Array]) -> Values:
    """No offsets, and the Sun's C/O, where they are not given."""
    bands = any(name.startswith("log10_gamma_v") for name in given)
    unset = dict.fromkeys(jaxpt.Offsets._fields[bands:], 0.0) | {"c_to_o": SOLAR_C_TO_O}
    return {name: jnp.asarray(x, float) for name, x in {**unset, **given}.items()}


def transit_depth(atmosphere: Atmosphere) -> jax.Array:
    """As a fraction."""
    system = atmosphere.system
    assert atmosphere.limb and system.r_planet is not None and system.r_star is not None
    return area_ratio(system.r_planet, system.r_star) * atmosphere.limb.area


@jax.jit
def _observed(forward: Forward, values: Values) -> tuple[Atmosphere, jaxpt.Spectrum | jax.Array]:
    atmosphere = forward(values)
    if not forward.disc:
        return atmosphere, transit_depth(atmosphere)
    light = jax.tree.map(itemgetter(0), atmosphere.radiance)
    return atmosphere, spectrum_of(light, forward.disc.spectrograph)


def observe(forward: Forward, given: Mapping[str, float]) -> tuple[Atmosphere, Any]:
    """One planet, with its `Spectrum` or its transit's depths. Raises if it is impossible."""
    values, column = with_defaults(checked(**given)), forward.column
    System.of(jax.device_get(values)).profile(np.ones(1), column.choices, column.calibration)
    if forward.chord:
        check_reference(
            column.levels.radiative, np.asarray(given.get("reference_pressure", REFERENCE_PRESSURE))
        )
    return _observed(forward, values)
