"""Transit depths: the fraction of its star's light that the planet blocks."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from astropy import units
from astropy.table import QTable
from jaxtyping import Array

import jaxpt
from jaxpt.arrays import Number
from jaxpt.model import Forward, PlanetState, Settings, area_ratio
from retrieval.data.base import Findings, Observations, Term
from retrieval.data.spectral import SpectralData, SpectralSection
from retrieval.errors import InputError, shown
from retrieval.files.columns import ERRORS, column_names, stated_headings
from retrieval.files.formats import open_table
from retrieval.files.headings import PPM, Heading, Roles, recognise
from retrieval.files.observations import (
    ColumnNames,
    printed_as,
    read_spectrum,
    refuse_eclipse,
    spectral_roles,
)
from retrieval.files.table import TextTable
from retrieval.files.text import PathLike, existing_file

_RATIOS = ["rp/rs", "rp/r*", "rp/r★", "rp/r⋆", "rp/rstar", "rprs", "radius_ratio", "ror"]
_SQUARES = [f"{x}{power}" for y in _RATIOS for x in (y, f"({y})") for power in ("^2", "**2", "2")]
_SQUARES += ["rp2/rs2", "rp^2/rs^2", "rp^2/r*^2"]
_FEATURES = 5.0  # scale heights: model_error is a fraction of a spectral feature of this size
_DEPTH = spectral_roles("transit_depth", PPM, "depth td")
_FORMS = {
    "transit_depth": _DEPTH,
    "square": spectral_roles("square", units.one, " ".join(_SQUARES)),
    "ratio": spectral_roles("ratio", units.one, " ".join(_RATIOS)),
}


def _form(table: TextTable, columns: ColumnNames) -> Roles | None:
    """Return the column roles for the form that the headings name, or None if they name none.

    The forms are a transit depth, the radius ratio R_p/R_star, and the square of that ratio.
    """

    def read_as(roles: Roles) -> list[Heading]:
        if not columns:
            return stated_headings(table, roles)
        return [recognise(name, roles) for name in column_names(columns)]

    read = {name: read_as(roles) for name, roles in _FORMS.items()}
    values = {name: x for name in read for x in read[name] if x.role == name}
    if not values:
        return None
    errors = {name: {x.text for x in read[name] if x.role in ERRORS} for name in values}
    # Among several forms, choose the one that the errors are named for. A bare `error` suits any.
    bare = set.intersection(*errors.values()) if len(values) > 1 else set()
    owners = [name for name in values if errors[name] - bare]
    if bare and not owners:
        raise InputError(
            f"{table.path}: {shown(min(bare))} could be the error of "
            f"{' or of '.join(shown(x.text) for x in values.values())}. Name the columns with "
            "`columns`, and write skip for the one that it is not the error of"
        )
    name = (owners or [*values])[0]
    # A ratio needs no unit. If it has one, errors without a unit are ambiguous, so must state it.
    plain = values[name].unit in (None, units.one)
    return {k: x._replace(implied=plain and x.unit == units.one) for k, x in _FORMS[name].items()}


def read_transit(
    path: PathLike, columns: ColumnNames = None, wavelength_range: Sequence[float] | None = None
) -> QTable:
    """Read a file of transit depths, and return them in ppm.

    The arguments and the table are those of `read_eclipse`. A column of radius ratios, such as
    `rp/rs`, is squared to give depths.
    """
    source = open_table(existing_file(path), {**_FORMS["ratio"], **_FORMS["square"], **_DEPTH})
    stated = _form(source, columns)
    roles = stated or _DEPTH
    if columns or not stated:
        refuse_eclipse(source, roles, columns)
    table, name = read_spectrum(path, roles, columns, wavelength_range, source), next(iter(roles))
    table.rename_column(name, "depth")
    if name == "ratio":
        if len(refused := table["line"][table["depth"] <= 0]):
            raise InputError(
                f"{path}, {source.row_word} {refused[0]}: a radius ratio must be above 0"
            )
        for side in ("error_low", "error_high"):
            table[side] *= 2 * table["depth"]
        table["depth"] **= 2
        del table.meta["scale"]
    for column in ("depth", "error_low", "error_high"):
        table[column] = table[column].to(PPM)
    if name == "square":
        table.meta["scale"] *= 1e6
    if not 0 < (depth := np.median(table["depth"].value)) < 1e6:
        raise InputError(
            f"{path}: a transit cannot hide {depth / 1e6:.3g} of the star. Check the unit"
        )
    return table


class TransitDataSection(SpectralSection):
    kind: Literal["transit"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class TransitData(SpectralData):
    """Transit depths. `depth` and its errors are in ppm, or dimensionless astropy Quantities.

    `model_error` is a fraction of the transit depth that five scale heights of atmosphere add.
    """

    depth: Number
    name: str = "transit"

    kind, field, unit, section, view = "transit", "depth", "ppm", TransitDataSection, "chord"
    label, printed = "Transit depth (ppm)", printed_as("depth", "ppm")
    read, roles = staticmethod(read_transit), _DEPTH

    @staticmethod
    def placeholder(typical: Mapping[str, float]) -> float:
        """Return (R_p/R_star)² in ppm as a dummy depth. A missing radius is reported later."""
        return 1e6 * float(area_ratio(typical.get("r_planet", 1), typical.get("r_star", 1)))

    def review(
        self,
        observations: Observations,
        forward: Forward,
        settings: Settings,
        typical: Mapping[str, float],
    ) -> None:
        """Check for input errors, such as eclipse depths or radius ratios given as depths."""
        area = 1e6 * area_ratio(typical["r_planet"], typical["r_star"])
        depth = np.median(observations.term.observed)
        if not 0.4 < depth / area < 2.5:
            hint = (
                'If this is an eclipse, set kind = "eclipse"'
                if depth < area
                else "If it is R_p/R_star, name its column rp/rs"
            )
            raise InputError(
                f"{self.name}: a depth of {depth:.0f} ppm is far from the {area:.0f} ppm that "
                f"r_planet and r_star imply. {hint}. Or check the unit"
            )
        settings.check_reference(typical.get("reference_pressure"))
        if typical.get("spot_fraction", 0) + typical.get("facula_fraction", 0) > 1:
            raise InputError("spot_fraction and facula_fraction add up to more than the whole star")
        if forward.chord and forward.chord.star_series is not None:
            for name in typical.keys() & {"t_spot", "t_facula"}:
                jaxpt.model_star(
                    observations.passbands[:1], t_star=typical[name]
                )  # raises if the temperature is off the stellar grid

    @staticmethod
    def predict(forward: Forward, atmosphere: PlanetState, term: Term) -> tuple[Array, Array]:
        """Return the transit depth and the signal of five scale heights, both in ppm."""
        system, limb = atmosphere.system, atmosphere.limb
        assert forward.chord and limb
        disc = 1e6 * area_ratio(system.r_planet, system.r_star)
        depth = 1e6 * forward.chord.depth(system, limb)[term.where]
        return depth, _FEATURES * disc * limb.scale_area + 0 * depth

    @staticmethod
    def tells_of_t_int(findings: Findings) -> str:
        """Return the report's phrase: a transit constrains T_int by its gases and scale height."""
        if not findings.p_quench:
            return "the limb's temperature"
        return (
            f"the transit's gases, mixed up from about {findings.p_quench:.2g} bar, and the limb's "
            f"temperature, where {findings.interior_share:.0%} of the flux is internal heat"
        )


KIND = TransitData
