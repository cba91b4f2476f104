"""The settings with which a retrieval computes spectra: the opacity, the star and the grid."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

import jaxpt
from jaxpt.toolkit import (
    USUAL_ANGLES,
    USUAL_TERMS,
    Number,
    Star,
    check_choice,
    check_count,
    checked_switch,
)
from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter


@dataclasses.dataclass(frozen=True, kw_only=True)
class Emission:
    """The settings for computing spectra.

    Attributes:
        opacity: "molecular" (the default), "solar", "picket-fence", one premixed k-table, or a
            mapping from each gas's formula to its k-table.
        cia: Tables of collision-induced absorption, for use with your own k-tables.
        channels: Whether each band of your k-tables was made for one data point.
        log10_abundances: log10 of the volume mixing ratio of each gas that is constant with height,
            as a value or a prior, by formula.
        star: The stellar spectrum, as wavelengths in µm and the surface flux in W/m²/µm. It
            replaces `star_model`.
        pressure_range: The pressures at the top and the bottom of the grid, in bar. By default the
            top is at 1e-6 bar, or 1e-8 bar with a transit.
        levels: The number of pressure levels, as in `jaxpt.pressure_levels`.
        angles: The number of Gauss quadrature angles. The default is 2.
        star_model: The model of the stellar spectrum at `t_star`: "bt-settl" (the default) or
            "blackbody".
        conserve_energy: Whether the temperature profile is scaled to emit σT_eff⁴. By default it
            is, unless it is a `TemperatureProfile`.
        tables: k-tables, by formula, that replace or add single gases in the "molecular" opacity.
        terms: The number of k-terms in each band of the "molecular" opacity.
        reflection: Whether eclipses and phase curves include starlight reflected by clouds and by
            Rayleigh scattering. By default they do if the cloud has a material, or if the opacity
            is not premixed and there are data below 1 µm, provided that the planet has no
            `geometric_albedo`, and that its distance from the star is known.
        cloud_heating: Whether the cloud warms the profile by trapping the internal heat. By default
            it does, unless the profile is a `TemperatureProfile`.
        systematics: Whether the intervals of gravity, metallicity and T_int are widened by the
            errors that jaxpt makes on other codes' spectra of brown dwarfs. By default they are for
            fluxes with the "molecular" opacity, no star and a free `model_error`.
        separate_limb: Whether, in a joint fit with emission, a transit and any direct measurements
            see a separate column that has the planet's mean irradiation. If False, they see the
            dayside's. By default a transit does, and the others do unless `redistribution` is set.
    """

    opacity: str | jaxpt.KTable | Mapping[str, jaxpt.KTable] | None = None
    cia: Sequence[jaxpt.CollisionTable] = ()
    channels: bool = False
    log10_abundances: Mapping[str, Parameter] = dataclasses.field(default_factory=dict)
    star: tuple[Number, Number] | None = None
    pressure_range: tuple[float, float] | None = None
    levels: int | None = None
    angles: int | None = None
    star_model: Literal["blackbody", "bt-settl"] | None = None
    conserve_energy: bool | None = None
    tables: Mapping[str, jaxpt.KTable] = dataclasses.field(default_factory=dict)
    terms: int = USUAL_TERMS
    reflection: bool | None = None
    cloud_heating: bool | None = None
    systematics: bool | None = None
    separate_limb: bool | None = None

    @property
    def label(self) -> str:
        """The name of the opacity, or "tables" for the user's own k-tables."""
        return str(self.opacity) if isinstance(self.opacity, str) else "tables"

    def settled(self, physical: bool) -> "Emission":
        """Return a checked copy of the settings, with the defaults filled in.

        `physical` is False for a temperature profile of free shape.
        """
        if self.star is not None and self.star_model:
            raise InputError("emission: star takes the place of star_model, so give only one")
        usual: dict = {
            "opacity": "molecular",
            "angles": USUAL_ANGLES,
            "star_model": "bt-settl",
            "conserve_energy": physical,
        }
        unset = {name: x for name, x in usual.items() if getattr(self, name) is None}
        settled = dataclasses.replace(self, **unset)
        checked_switch("emission: conserve_energy", settled.conserve_energy)
        check_choice("emission: star_model", settled.star_model, ("blackbody", "bt-settl"))
        if settled.levels is not None:
            check_count("emission: levels", settled.levels, least=10)
        check_count("emission: angles", settled.angles)
        return settled

    def grid(self, transit: bool) -> np.ndarray:
        """Return the pressure levels in bar, from the top down."""
        return jaxpt.pressure_levels(self.pressure_range, self.levels, transit=transit)

    @property
    def starlight(self) -> Star:
        """The tabulated stellar spectrum if one was given, or else the stellar model's name."""
        return str(self.star_model) if self.star is None else self.star
