"""Eclipse depths: the planet's flux as a fraction of its star's."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from astropy.table import QTable
from jaxtyping import Array

import jaxpt
from jaxpt.arrays import Number
from jaxpt.model import Forward, PlanetState, Settings, area_ratio
from retrieval.data.base import Observations, Term
from retrieval.data.spectral import SpectralData, SpectralSection
from retrieval.errors import InputError, warn
from retrieval.files.headings import PPM
from retrieval.files.observations import (
    ColumnNames,
    printed_as,
    read_spectrum,
    spectral_roles,
)
from retrieval.files.text import PathLike

DEPTH = "eclipse_depth fp/fs fpfs fp/f* fp/fstar flux_ratio contrast"
_ROLES = spectral_roles("depth", PPM, DEPTH)


def read_eclipse(
    path: PathLike, columns: ColumnNames = None, wavelength_range: Sequence[float] | None = None
) -> QTable:
    """Read a file of eclipse depths, and return them as a table sorted by wavelength.

    The columns are `wavelength` and `half_width` in µm, `depth`, `error_low` and `error_high` in
    ppm, and `instrument`. NaN or "" marks what the file does not give. Evenly spaced bins with no
    widths get them from their spacing, and the column `width_origin` says so.

    Args:
        path: A table, as text or FITS. `docs/data.md` lists the forms it can take.
        columns: The columns' names and units, in the file's order, if its headings lack them.
        wavelength_range: The range to keep, in µm. Rows centred outside it are dropped.
    """
    table = read_spectrum(path, _ROLES, columns, wavelength_range)
    check_depth_scale(path, table)
    return table


def check_depth_scale(path: PathLike, table: QTable) -> None:
    """Warn if the depths are so large or so small that their unit is probably wrong."""
    deepest = np.abs(table["depth"].value).max() / 1e6
    if deepest > 0.02:
        warn(
            f"{path}: a depth of {deepest:.3g} of the star's light is implausible for an eclipse. "
            "Is the unit percent or ppm, or is this a transit?"
        )
    elif deepest < 1e-6:
        warn(
            f"{path}: every depth is below 1 ppm, which is implausible. Is the unit fraction? "
            "If so, name the column depth_fraction"
        )


class EclipseDataSection(SpectralSection):
    kind: Literal["eclipse"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class EclipseData(SpectralData):
    """Eclipse depths. `depth` and its errors are in ppm, or dimensionless astropy Quantities."""

    depth: Number
    name: str = "eclipse"

    kind, field, unit, section = "eclipse", "depth", "ppm", EclipseDataSection
    label, printed = "Eclipse depth (ppm)", printed_as("depth", "ppm")
    read, roles, also_views = staticmethod(read_eclipse), _ROLES, ("depth",)

    @staticmethod
    def placeholder(typical: Mapping[str, float]) -> float:
        """Return a dummy depth, in ppm, that is small enough to pass the checks for any planet."""
        return 2.0

    def review(
        self,
        observations: Observations,
        forward: Forward,
        settings: Settings,
        typical: Mapping[str, float],
    ) -> None:
        """Check for the usual input errors: a transit, unmodelled reflection, or a wrong star."""
        assert forward.disc
        bands, star = observations.passbands, forward.disc.star
        area = 1e6 * area_ratio(typical["r_planet"], typical["r_star"])
        if (depth := np.median(observations.term.observed)) > 0.8 * area:
            raise InputError(
                f"{self.name}: a depth of {depth:.0f} ppm is near or above (R_p/R_star)², "
                f"{area:.0f} ppm, which is too deep for an eclipse. "
                'If this is a transit, set kind = "transit"'
            )
        unlit = "geometric_albedo" not in typical and not forward.bond_albedo
        if unlit and min(band.centre for band in bands) < 1:
            warn(
                "eclipses below 1 µm include reflected light: give geometric_albedo a prior, "
                "set reflection = true under [emission], or drop them"
            )
        if forward.disc.star_series is not None:
            jaxpt.model_star(
                bands[:1], t_star=typical["t_star"]
            )  # raises if t_star is off the grid
        elif star is None:
            warn(
                "the star is a blackbody, which can be 30% off in the near infrared and so biases "
                "the planet's temperature. Under [emission], remove star_model"
            )
        elif "t_star" in typical:
            blackbody = jaxpt.blackbody_star(bands, t_star=typical["t_star"])
            ratio = float(
                np.median(np.asarray(star)[observations.term.start :][: len(bands)] / blackbody)
            )
            if not 0.4 < ratio < 2.5:
                raise InputError(
                    f"the stellar spectrum is {ratio:.3g} times a blackbody at t_star. It must be "
                    "the flux at the star's surface: check its unit"
                )

    @staticmethod
    def predict(forward: Forward, atmosphere: PlanetState, term: Term) -> tuple[Array, Array]:
        """Return the depth in ppm, and its derivative in ln T.

        Only the thermal emission is diluted or depends on the temperature. Reflected light does
        not.
        """
        emitted, reflected = forward.eclipse_depth(atmosphere, term.where, term.phases)
        slope = forward.eclipse_slope(atmosphere, term.where, term.phases)
        return 1e6 * (emitted + reflected), 1e6 * emitted * slope


KIND = EclipseData
