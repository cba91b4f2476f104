"""The forward model that a fit's data need: its atmospheric columns and its views.

A view is the geometry of an observation: the "disc" for emission, or the "chord" for a transit.
"""

from collections.abc import Mapping

import numpy as np

import jaxpt
from jaxpt.toolkit import (
    ECLIPSE,
    TRANSIT,
    USUAL_ENERGY_BANDS,
    BondAlbedo,
    Chord,
    ColumnModel,
    Disc,
    Forward,
    Layout,
    Levels,
    Opacity,
    checked_switch,
    distances_of,
    reflects_by_default,
    required_broadband,
    zones_of,
)
from retrieval.data.base import Observations
from retrieval.errors import InputError
from retrieval.model.parts import Parts, passbands_of
from retrieval.problem.chemistry import Cloud
from retrieval.problem.parameters import Parameter

ANGLES = {"disc": ECLIPSE, "chord": TRANSIT}  # the orbital angle at which each view is seen
_REFLECTED = ("eclipse", "phase_curve")


def _layout(parts: Parts, eccentric: bool) -> Layout:
    """Return the layout of the columns. The limb gets its own only if it differs from the disc."""
    views, circulation = parts.views, parts.circulation
    both = {"disc", "chord"} <= views
    stated = parts.emission.separate_limb
    separate = stated is None or checked_switch("emission: separate_limb", stated)
    if both and not separate and (circulation or eccentric):
        raise InputError(
            "emission: separate_limb = false cannot be used with [circulation] or an eccentric "
            "orbit, since the limb is then irradiated differently from the dayside. Remove it"
        )
    zones = zones_of(circulation.zones, eccentric) if circulation else None
    return Layout(
        zones=zones,
        distances=distances_of(zones, eccentric),
        limb=(both and separate)
        or (bool(circulation) and "column" in views)
        or (parts.mean_apart and not circulation and bool(views & {"column", "budget"})),
        night_cloud=parts.night_cloud is not None,
        materials=(parts.cloud.optics(), (parts.night_cloud or Cloud()).optics()),
        tied_albedo=parts.tied,
        angle=next((x for k, x in ANGLES.items() if eccentric and k in views), None),
    )


def _reflects(parts: Parts, given: Mapping[str, Parameter], by_gas: bool, bluest: float) -> bool:
    """Return whether the fit computes reflected light.

    `bluest` is the shortest wavelength of the emission data, in µm.
    """
    emission = parts.emission
    seen = any(dataset.kind in _REFLECTED for dataset in parts.datasets)
    wanted = parts.tied or bool(emission.reflection)
    if wanted and ("geometric_albedo" in given or emission.reflection is False):
        raise InputError(
            'albedo = "cloud" and reflection = true compute the reflected light, so remove '
            "geometric_albedo, and any reflection = false"
        )
    placed = "a" in given or given.keys() >= {"t_eq", "t_star"}
    if emission.reflection is None and seen and "geometric_albedo" not in given and placed:
        wanted |= reflects_by_default(parts.cloud.material, by_gas, bluest)
    if wanted and seen and not placed:
        raise InputError("planet: a is missing: reflected light needs it")
    if wanted and not parts.spectral:
        raise InputError("reflected light needs a spectrum among the data")
    return wanted


def forward_of(
    parts: Parts,
    profile: jaxpt.ProfileModel,
    tio: bool,
    opacity: Opacity | None,
    sets: list[Observations],
    given: Mapping[str, Parameter],
) -> Forward:
    """Return the forward model, as in `jaxpt.atmosphere`, with a view for each kind of spectrum."""
    emission, layout, whole = parts.emission, _layout(parts, "eccentricity" in given), None
    disc, chord = (passbands_of(sets, view) for view in ("disc", "chord"))
    reflecting = _reflects(
        parts,
        given,
        bool(opacity and opacity.takes_gases),
        min((band.centre for band in disc), default=np.inf),
    )
    if opacity and emission.conserve_energy:
        whole = required_broadband("conserve_energy", opacity, *USUAL_ENERGY_BANDS)
    chemistry = parts.chemistry.kind if parts.chemistry else None
    radiative = emission.grid("chord" in parts.views)
    probed = np.concatenate([x.pressure for x in sets])
    cloudy = any(x and x.parameters() for x in (parts.cloud, parts.night_cloud))
    heats = profile.physical if emission.cloud_heating is None else emission.cloud_heating
    column = ColumnModel(
        levels=Levels.build(radiative if opacity else np.empty(0), probed, chemistry, cloudy),
        broadband=whole,
        profile=profile,
        tio=tio,
        angles=emission.angles or 0,
        chemistry=chemistry,
        constant_gases=parts.constant_gases,
        cloudy=cloudy,
        cloud_heating=cloudy and heats,
    )
    if opacity is None:
        return Forward(column, layout, interior=bool(parts.interior))
    modelled = str(emission.star_model)  # Spots have only a temperature, so they need a model star.
    lit = required_broadband("reflection", opacity, emission.terms) if reflecting else None
    return Forward(
        column=column,
        layout=layout,
        disc=Disc.build(opacity, disc, emission.starlight) if disc else None,
        chord=Chord.build(opacity, chord, modelled) if chord else None,
        bond_albedo=BondAlbedo.build(lit, modelled) if lit else None,
        interior=bool(parts.interior),
    )
