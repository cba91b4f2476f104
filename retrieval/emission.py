"""How a retrieval computes emission: the opacity, the star and the grid."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

import jaxpt
from jaxpt.arrays.inputs import Number, check_choice, check_count, checked
from jaxpt.emission.spectrum import Spectrograph
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.picket_fence import PicketFence
from retrieval.model import Telescope
from retrieval.parameters import Parameter
from retrieval.problems import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Emission:
    """Settings for eclipse and brightness data.

    Attributes:
        opacity: "solar", "picket-fence", a premixed table, or a table for each gas by formula.
        cia: With tables, collision-induced absorption.
        channels: With tables, whether each of their bands was made for one of the data's points.
        log10_abundances: With a table for each gas, log10 of its volume mixing ratio.
        star: Wavelengths in µm and the surface flux in W/m²/µm. None: a blackbody at `t_star`.
        pressure_range: The top and the bottom of the grid, in bar.
        levels: The number of levels in the grid.
        angles: The number of Gauss angles.
    """

    opacity: str | jaxpt.KTable | Mapping[str, jaxpt.KTable] = "solar"
    cia: Sequence[jaxpt.CollisionTable] = ()
    channels: bool = False
    log10_abundances: Mapping[str, Parameter] = dataclasses.field(default_factory=dict)
    star: tuple[Number, Number] | None = None
    pressure_range: tuple[float, float] = (1e-6, 1e3)
    levels: int = 64
    angles: int = 3

    @property
    def label(self) -> str:
        """The kind of opacity, in a word."""
        return self.opacity if isinstance(self.opacity, str) else "tables"

    def build_opacity(self, tio: bool) -> Opacity | None:
        """The opacity in all its bands, or None for the picket fence."""
        if not isinstance(self.opacity, str):
            traces = dict.fromkeys(self.log10_abundances, 0.0)
            return jaxpt.table_opacity(
                self.opacity, abundances=traces, cia=self.cia, channels=self.channels
            )
        check_choice("emission: opacity", self.opacity, ("solar", "picket-fence"))
        if self.cia or self.channels or self.log10_abundances:
            raise InputError(
                f"emission: cia, channels and abundances need k-tables, not {self.opacity!r}"
            )
        return jaxpt.solar_opacity(tio) if self.opacity == "solar" else None

    def telescope(self, opacity: Opacity | None, passbands: Sequence[jaxpt.Passband]) -> Telescope:
        """Ready for the given passbands, with the opacity cut down to them."""
        check_count("emission: levels", self.levels, least=10)
        check_count("emission: angles", self.angles)
        top, bottom = np.sort(checked(pressure=self.pressure_range)["pressure"])
        if bottom < 100 * top:
            raise InputError("emission: pressure_range must span at least two decades")
        spectrograph = Spectrograph.build(passbands, opacity or PicketFence())
        star = None
        if self.star is not None:
            star = jaxpt.tabulated_star(passbands, wavelength=self.star[0], flux=self.star[1])
        opacity = opacity.subset(np.array(spectrograph.bands)) if opacity else None
        return Telescope(
            np.geomspace(top, bottom, self.levels), opacity, spectrograph, star, self.angles
        )
