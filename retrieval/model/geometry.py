"""The columns and the views that a fit's data need."""

import dataclasses
from collections.abc import Mapping, Sequence

import jaxpt
from jaxpt.opacity.base import Opacity
from retrieval.data.base import Data
from retrieval.errors import InputError
from retrieval.forward.atmosphere import Forward
from retrieval.forward.column import ColumnModel
from retrieval.forward.layout import Layout
from retrieval.forward.opacities import broadband, budget_bands
from retrieval.forward.views import BondAlbedo, Chord, Disc
from retrieval.problem.chemistry import Cloud
from retrieval.problem.circulation import Circulation
from retrieval.problem.emission import Emission
from retrieval.problem.parameters import Parameter

_REFLECTED = ("eclipse", "phase_curve")


def wind_parameters(
    circulation: Circulation | None,
    night_cloud: Cloud | None,
    given: dict[str, Parameter],
    datasets: list[Data],
) -> dict[str, Parameter]:
    """The parameters of the day and the night, if the rest of the fit suits them."""
    if circulation is None:
        if night_cloud is not None or any(x.kind == "phase_curve" for x in datasets):
            raise InputError(
                "a phase curve or a night_cloud needs [circulation], with its efficiency"
            )
        return {}
    for name in given.keys() & {"redistribution", "mu", "dilution"}:
        raise InputError(f"planet: [circulation] takes the place of {name}, so remove that")
    if not any(dataset.view == "disc" for dataset in datasets):
        raise InputError("[circulation] needs a phase curve, or some other emission to fit")
    return circulation.parameters() | (night_cloud or Cloud()).parameters("night_")


def layout_of(
    datasets: list[Data],
    cloud: Cloud,
    circulation: Circulation | None,
    night_cloud: Cloud | None,
    tied: bool,
) -> Layout:
    """The limb is a column of its own only if the disc's are not like it."""
    views = {dataset.view for dataset in datasets}
    return Layout(
        zones=circulation.columns() if circulation else None,
        limb={"disc", "chord"} <= views or bool(circulation) and "column" in views,
        night_cloud=night_cloud is not None,
        materials=(cloud.optics(), (night_cloud or Cloud()).optics()),
        tied_albedo=tied,
    )


def reflects(
    emission: Emission,
    layout: Layout,
    given: Mapping[str, Parameter],
    datasets: list[Data],
    bluest: float,
) -> bool:
    """Whether the fit computes reflected light. `bluest` is its eclipses' shortest wavelength."""
    seen = any(dataset.kind in _REFLECTED for dataset in datasets)
    wanted = layout.tied_albedo or bool(emission.reflection)
    if wanted and ("geometric_albedo" in given or emission.reflection is False):
        raise InputError(
            'albedo = "cloud" and reflection = true compute the reflected light, so remove '
            "geometric_albedo, and any reflection = false"
        )
    if emission.reflection is None and seen and "geometric_albedo" not in given and "a" in given:
        wanted |= bool(layout.materials[0]) or bluest < 1 and emission.label == "molecular"
    if wanted and seen and "a" not in given:
        raise InputError("planet: a is missing: reflected light needs it")
    if wanted and not any(dataset.view in ("disc", "chord") for dataset in datasets):
        raise InputError("reflected light needs a spectrum among the data")
    return wanted


def forward_of(
    column: ColumnModel,
    layout: Layout,
    emission: Emission,
    opacity: Opacity,
    passbands: Mapping[str, Sequence[jaxpt.Passband]],
    starless: bool,
    reflecting: bool,
) -> Forward:
    """With a view for each list of passbands that is not empty."""
    bands = budget_bands(emission.terms, starless=starless, orbit=bool(layout.zones))
    whole = broadband(opacity, *bands) if emission.conserve_energy else None
    unmerged = broadband(opacity, emission.terms) if reflecting else None  # or it reflects too much
    if emission.conserve_energy and whole is None or reflecting and unmerged is None:
        key = "conserve_energy" if emission.conserve_energy else "reflection"
        raise InputError(
            f"emission: {key} needs a premixed table that covers 0.5 to 50 µm without gaps. "
            f"Use a table for each gas, or set {key} = false"
        )
    unmeasured = dataclasses.replace(emission, star=None)  # a spot has only a temperature
    return Forward(
        column=dataclasses.replace(column, broadband=whole),
        layout=layout,
        disc=Disc.build(emission, opacity, passbands["disc"]) if passbands["disc"] else None,
        chord=Chord.build(unmeasured, opacity, passbands["chord"]) if passbands["chord"] else None,
        bond_albedo=BondAlbedo.build(emission, unmerged) if unmerged else None,
    )
