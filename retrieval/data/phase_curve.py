"""Phase curves: the planet's flux as a fraction of its star's, around the orbit."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from astropy import units
from astropy.table import QTable
from pydantic import Field

import jaxpt
from jaxpt import Passband
from jaxpt.arrays import Number, check_count
from jaxpt.model import area_ratio
from retrieval.data.base import Context, Observations
from retrieval.data.binning import Bins, runs_of
from retrieval.data.eclipse import EclipseData
from retrieval.data.phase_files import Ephemeris, read_phase_curve, refuse_slips, unocculted
from retrieval.data.points import Points
from retrieval.data.spectral import SpectralSection
from retrieval.errors import InputError
from retrieval.files.cubes import MatrixFiles
from retrieval.files.observations import printed_as
from retrieval.schema import Files, Positive

_TEMPERATURES = np.geomspace(30, 2e4, 300)  # K, at which a blackbody is tabulated


class PhaseCurveDataSection(SpectralSection):
    kind: Literal["phase_curve"]
    file: str | Annotated[list[str], Field(min_length=1)]  # type: ignore[assignment]
    phase: float | list[float] | None = None
    phase_deg: float | list[float] | None = None
    band: str | list[str] | None = None
    transit_time: float | None = None
    period: Positive | None = None
    phase_file: str | None = None
    wavelength_file: str | None = None
    error_file: str | list[str] | None = None
    phases_in_bin: int = 1
    channels_in_bin: int = 1

    def together(self, *keys: str) -> list:
        """Return the values of keys that must be given together, or [] if all are absent."""
        values = [getattr(self, key) for key in keys if getattr(self, key) is not None]
        if 0 < len(values) < len(keys):
            raise InputError(f"phase_curve: {', '.join(keys)} go together, so give them all")
        return values


@dataclasses.dataclass(frozen=True, kw_only=True)
class PhaseCurveData(EclipseData):
    """A phase curve: the planet's flux in ppm of the star's (`depth`), at each point's `phase`.

    Phases are in orbits from the transit, or are angles as astropy Quantities. The model-error term
    is independent from one phase to the next.

    `depth` and its errors may also be brightness temperatures, as Quantities in K. These are
    converted to depths at the central values of the star's parameters, so give the values that the
    temperatures were derived with.

    Attributes:
        phases_in_bin, channels_in_bin: About how many neighbouring phases and wavelengths to
            average into one point. No bin reaches across a gap.
    """

    phase: Number
    phases_in_bin: int = 1
    channels_in_bin: int = 1
    name: str = "phase_curve"

    kind, section, panel = "phase_curve", PhaseCurveDataSection, "phases"  # type: ignore[assignment]
    label, printed = "Planet's light (ppm)", {"phase": "phase"} | printed_as("depth", "ppm")
    read = staticmethod(read_phase_curve)

    @classmethod
    def table_of(cls, section: PhaseCurveDataSection, files: Files) -> QTable:  # type: ignore[override]
        """Read the files that a config section names, and return their rows as one table."""
        if section.phase is not None and section.phase_deg is not None:
            raise InputError("phase_curve: give one of phase and phase_deg")
        phase = (
            section.phase
            if section.phase_deg is None
            else np.divide(section.phase_deg, 360).tolist()
        )
        paths = [files(name) for name in np.atleast_1d(section.file).tolist()]
        times = section.together("transit_time", "period")
        names = section.together("phase_file", "wavelength_file", "error_file")
        others: list = [[*map(files, x)] if isinstance(x, list) else files(x) for x in names]
        table = read_phase_curve(
            paths,
            section.columns,
            section.wavelength_range,
            phase=phase,
            band=section.band,
            ephemeris=Ephemeris(*times) if times else None,
            matrix=MatrixFiles(*others) if others else None,
        )
        if "temperature" in table.colnames:
            table.rename_column("temperature", "depth")
        return table

    @classmethod
    def from_section(cls, section: PhaseCurveDataSection, files: Files) -> Self:  # type: ignore[override]
        """Build the data set from its config section and the files that the section names."""
        counts = {
            "phases_in_bin": section.phases_in_bin,
            "channels_in_bin": section.channels_in_bin,
        }
        return dataclasses.replace(super().from_section(section, files), **counts)  # type: ignore[arg-type]

    def _as_depths(self, context: Context) -> Self:
        """Return the same data with any brightness temperatures turned into depths."""
        if getattr(self.depth, "unit", None) != units.K:
            return self
        if self.covariance is not None:
            raise InputError(f"{self.name}: brightness temperatures take no covariance")
        points = Points(self, self.field, "K", signed=False)
        first, channel = self.channels(points)
        every = self.passbands(points)
        passbands, (low, high) = [every[i] for i in first], self.error_bars(points)
        star = context.starlight(passbands) / area_ratio(
            *map(context.typical, ("r_planet", "r_star"))
        )
        logs = np.log(
            np.asarray(jaxpt.blackbody_star(passbands, t_star=_TEMPERATURES)) / star + 1e-300
        )

        def depth(temperature: np.ndarray) -> np.ndarray:
            coldness = -1 / temperature.clip(_TEMPERATURES[0])
            pairs = zip(coldness, channel, strict=True)
            return 1e6 * np.exp([np.interp(x, -1 / _TEMPERATURES, logs[:, i]) for x, i in pairs])

        middle, lower, upper = (depth(points.observed + x) for x in (0, -low, high))
        # A lower error bar that reaches zero flux is truncated, so the upper one is used instead.
        below = np.where(lower < 1e-3 * upper, upper - middle, middle - lower)
        return dataclasses.replace(
            self, depth=middle, error=None, error_low=below, error_high=upper - middle
        )

    def _in_wider_bins(self) -> Self:
        """Return the same data with `phases_in_bin` and `channels_in_bin` applied."""
        for name in ("phases_in_bin", "channels_in_bin"):
            check_count(f"{self.name}: {name}", getattr(self, name))
        if self.phases_in_bin == self.channels_in_bin == 1:
            return self
        data = self._with_errors(Points(self, self.field, self.unit, signed=True))
        points, phase = Points(data, self.field, self.unit, signed=True), np.asarray(self.phase)
        centres, halves = (points.column(x, "um", gaps=True) for x in ("wavelength", "half_width"))
        keys = np.stack([EclipseData.separate(self, points.size)] * 3)
        for rows in (keys[0] == label for label in np.unique(keys[0])):
            keys[1, rows] = runs_of(phase[rows], self.phases_in_bin)
            keys[2, rows] = runs_of(np.nan_to_num(centres[rows]), self.channels_in_bin)
        bins = Bins.by_keys(keys.T, centres, halves, np.nan_to_num(halves, nan=1))
        # All channels of a phase bin get the same mean phase, even if some lack a few points.
        when = np.unique(keys[:2], return_inverse=True, axis=1)[1]
        means = np.bincount(when, phase) / np.bincount(when)
        return dataclasses.replace(data._joined(points, bins), phase=means[when[bins.first]])

    def error_axis(self, passbands: Sequence[Passband]) -> np.ndarray:
        """Return ln λ plus a large offset for each phase, so that phases are uncorrelated."""
        spectrum = np.unique(np.asarray(self.phase), return_inverse=True)[1]
        return EclipseData.error_axis(self, passbands) + 1000 * spectrum

    def prepare(self, context: Context) -> Observations:
        """Check the phases, drop points in transit or eclipse, bin, and build the term."""
        self = self._as_depths(context)
        in_orbits = self.phase
        if isinstance(in_orbits, units.Quantity) and in_orbits.unit.is_equivalent(units.cycle):
            in_orbits = in_orbits.to_value(units.cycle)
        points = Points(
            dataclasses.replace(self, phase=in_orbits), self.field, self.unit, signed=True
        )
        phase = points.column("phase", "", low=-np.inf)
        refuse_slips(self.name, phase, points.observed)
        channel = self.channels(points)[1]
        bare = self.error is None and self.error_high is None
        errors = np.nan * phase if bare else self.error_bars(points)[1]
        keep = unocculted(
            self.name, np.array(points.places), phase, points.observed, errors, channel
        )
        kept = dataclasses.replace(self.select(keep, points), phase=phase[keep])
        return EclipseData.prepare(kept._in_wider_bins(), context)

    def separate(self, size: int) -> np.ndarray:
        """Return a group number for each point, with one group per instrument and phase."""
        keys = np.transpose([EclipseData.separate(self, size), np.asarray(self.phase)])
        return np.unique(keys, return_inverse=True, axis=0)[1]

    def observations(self, context: Context) -> Observations:
        """Build the likelihood term, listing each passband once for all the phases that use it."""
        observations = EclipseData.observations(self, context)
        first, channel = self.channels(self.located())
        return observations._replace(
            term=dataclasses.replace(
                observations.term,
                passband=channel,
                phase=np.asarray(self.phase),
                phase_count=np.unique(self.phase).size,
            ),
            passbands=tuple(observations.passbands[i] for i in first),
        )


KIND = PhaseCurveData
