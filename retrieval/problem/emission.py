"""How a retrieval computes emission: the opacity, the star and the grid."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

import jaxpt
from jaxpt.arrays.inputs import Number, check_choice, check_count, checked, checked_switch
from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter

# Levels for each decade of pressure, in proportion. Photospheres lie where there are most.
_DECADES, _DENSITY = (-6, -4.5, -3, 0.7, 2, 3), (1.6, 3.6, 5.3, 5.3, 3.2, 1.5)
_TRANSIT_DENSITY, _TRANSIT_TOP = (4.5, 5.3, 5.3, 5.3, 3.2, 1.5), 1e-8  # chords see far higher


class _UnsetText(str):
    """A default that chemistry changes."""


class _UnsetCount(int):
    """A default that chemistry changes."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Emission:
    """Settings for spectra. Where two defaults are given, the second is that with a `Chemistry`.

    Attributes:
        opacity: "solar" or "molecular", or "picket-fence", a premixed table, or a table for each
            gas by formula.
        cia: With tables, collision-induced absorption.
        channels: With tables, whether each of their bands was made for one of the data's points.
        log10_abundances: log10 of the volume mixing ratios of gases that are constant with height.
        star: Wavelengths in µm and the surface flux in W/m²/µm, in place of `star_model`.
        pressure_range: The top and the bottom of the grid, in bar. A transit's top is 1e-8.
        levels: 64 evenly in ln P, or 40 that crowd about the photosphere. With a transit, 52.
        angles: 3 or 2 Gauss angles.
        star_model: "blackbody" or "bt-settl", at `t_star`.
        conserve_energy: False or True: whether the profile is scaled to emit σT_eff⁴.
        tables: With "molecular", k-tables by formula that replace or add single gases.
        terms: With "molecular", the number of k-terms.
        reflection: Whether eclipses and phase curves hold the light of clouds and of Rayleigh
            scattering. None: with a cloud's material, or with gases and data below 1 µm.
        cloud_heating: Whether the cloud holds in the internal heat. None: if it has a base or a
            material.
        systematics: Whether the intervals of gravity and metallicity carry the errors that we
            make on other codes' dwarfs. None: with "molecular", no star and a free model_error.
    """

    opacity: str | jaxpt.KTable | Mapping[str, jaxpt.KTable] = _UnsetText("solar")
    cia: Sequence[jaxpt.CollisionTable] = ()
    channels: bool = False
    log10_abundances: Mapping[str, Parameter] = dataclasses.field(default_factory=dict)
    star: tuple[Number, Number] | None = None
    pressure_range: tuple[float, float] = (1e-6, 1e3)
    levels: int = _UnsetCount(64)
    angles: int = _UnsetCount(3)
    star_model: Literal["blackbody", "bt-settl"] | None = None
    conserve_energy: bool | None = None
    tables: Mapping[str, jaxpt.KTable] = dataclasses.field(default_factory=dict)
    terms: int = 4
    reflection: bool | None = None
    cloud_heating: bool | None = None
    systematics: bool | None = None

    @property
    def label(self) -> str:
        """The kind of opacity, in a word."""
        return str(self.opacity) if isinstance(self.opacity, str) else "tables"

    def settled(self, chemical: bool, transit: bool = False) -> "Emission":
        """Checked, and with the defaults that go with chemistry or without it."""
        if self.star is not None and self.star_model:
            raise InputError("emission: star takes the place of star_model, so give only one")
        new: dict = {"opacity": "molecular", "levels": 40, "angles": 2} if chemical else {}
        new |= {"levels": 52} if transit else {}
        new = {
            k: v for k, v in new.items() if isinstance(getattr(self, k), _UnsetText | _UnsetCount)
        }
        conserve = chemical if self.conserve_energy is None else self.conserve_energy
        settled = dataclasses.replace(
            self,
            star_model=self.star_model or ("bt-settl" if chemical else "blackbody"),
            conserve_energy=checked_switch("emission: conserve_energy", conserve),
            **new,
        )
        check_choice("emission: star_model", settled.star_model, ("blackbody", "bt-settl"))
        check_count("emission: levels", settled.levels, least=10)
        check_count("emission: angles", settled.angles)
        return settled

    def grid(self, crowded: bool, transit: bool = False) -> np.ndarray:
        """The levels in bar, from the top."""
        top, bottom = np.sort(checked(pressure=self.pressure_range)["pressure"])
        if bottom < 100 * top:
            raise InputError("emission: pressure_range must span at least two decades")
        if transit and tuple(self.pressure_range) == Emission.pressure_range:
            top = _TRANSIT_TOP
        if not crowded:
            return np.geomspace(top, bottom, self.levels)
        x = np.linspace(np.log10(top), np.log10(bottom), 1000, dtype=float)
        count = np.cumsum(np.interp(x, _DECADES, _TRANSIT_DENSITY if transit else _DENSITY))
        return 10 ** np.interp(np.linspace(count[0], count[-1], self.levels), count, x)
