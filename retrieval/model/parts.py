"""The sections of a retrieval, with their defaults filled in, and the parameters of each."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Self

import numpy as np
import numpyro.distributions as dist

import jaxpt
from jaxpt import ProfileModel
from jaxpt.toolkit import ORBIT, SECOND_CONSTANT, AnyArray
from retrieval.data import kind_of
from retrieval.data.base import Data, Observations
from retrieval.data.interior import Interior
from retrieval.errors import InputError
from retrieval.model.systematics import systematics
from retrieval.problem.chemistry import Chemistry, Cloud
from retrieval.problem.circulation import Circulation
from retrieval.problem.emission import Emission
from retrieval.problem.offsets import OffsetPriors, offset_parameters
from retrieval.problem.parameters import Parameter, checked_parameter, stated, typical_value
from retrieval.problem.planet import Planet, check_planet
from retrieval.problem.priors import Priors
from retrieval.problem.profile import TemperatureProfile

DAYSIDE = (0.25, 2 / 3)  # a dayside's redistribution factor, from full circulation to none
_DAY_OVER_T_EQ = 1.2  # the temperature of a typical dayside
_CLASSES = {
    "planet": Planet,
    "offsets": OffsetPriors,
    "emission": Emission,
    "cloud": Cloud,
    "chemistry": Chemistry,
    "circulation": Circulation,
    "night_cloud": Cloud,
    "profile": TemperatureProfile,
    "interior": Interior,
}


class Parts(NamedTuple):
    """The data sets and the sections that the user passed to `Retrieval`."""

    datasets: list[Data]
    planet: Planet
    offsets: OffsetPriors
    emission: Emission
    cloud: Cloud
    chemistry: Chemistry | None = None
    circulation: Circulation | None = None
    night_cloud: Cloud | None = None
    profile: TemperatureProfile | None = None
    interior: Interior | None = None

    def settled(self) -> Self:
        """Check each section's class, and fill in the defaults that depend on other sections."""
        for name, wanted in _CLASSES.items():
            value = getattr(self, name)
            if not isinstance(value, wanted) and not (
                value is None and name in self._field_defaults
            ):
                raise InputError(f"{value!r} must be a retrieval.{wanted.__name__}")
        if not self.datasets and self.interior is None:
            raise InputError(
                "data must be one or more of ProfileData, EclipseData and the other data classes"
            )
        if self.interior and self.profile:
            raise InputError("[interior] needs one of the models D to G, so remove [profile]")
        emission, chemistry = self.emission.settled(not self.profile), self.chemistry
        if self.spectral and chemistry is None:
            by_gas = emission.label == "molecular" or isinstance(emission.opacity, Mapping)
            if emission.log10_abundances and self.emission.opacity is None:
                raise InputError(
                    '[abundances] needs [chemistry]. Its kind is "free" if these are the only '
                    'gases, or "equilibrium" if the other gases are in equilibrium'
                )
            if by_gas:
                chemistry = Chemistry("free" if emission.log10_abundances else "equilibrium")
        return self._replace(emission=emission, chemistry=chemistry)

    @property
    def views(self) -> set[str]:
        """The views that the data need, such as "disc" for emission and "chord" for transits."""
        return {dataset.view for dataset in self.datasets}

    @property
    def spectral(self) -> bool:
        """Whether any of the data are spectra."""
        return bool(self.views & {"disc", "chord"})

    @property
    def tied(self) -> bool:
        """Whether the Bond albedo is computed from the cloud's reflection (`albedo = "cloud"`)."""
        return isinstance(self.planet.albedo, str) and self.planet.albedo == "cloud"

    @property
    def unknown_day(self) -> bool:
        """Whether the data see an irradiated planet's dayside, and nothing states its heating."""
        of_day = any(dataset.kind in ("eclipse", "brightness") for dataset in self.datasets)
        unstated = self.planet.redistribution is None and self.circulation is None
        heated = self.profile is None or "redistribution" in self.profile.model.arguments
        return of_day and unstated and heated and not is_starless(vars(self.planet))

    @property
    def mean_apart(self) -> bool:
        """Whether direct measurements see the planet's mean column, and not the dayside's."""
        separate = self.emission.separate_limb
        return "disc" in self.views and (self.unknown_day if separate is None else separate)

    @property
    def constant_gases(self) -> tuple[str, ...]:
        """The gases whose mixing ratios are parameters."""
        return tuple(self.emission.log10_abundances) if self.spectral or self.chemistry else ()

    def planet_parameters(self, profile: ProfileModel) -> dict[str, Parameter]:
        """Return the planet's values and priors. Raise unless they suit the profile and data."""
        given = stated(**vars(self.planet) | ({"albedo": None} if self.tied else {}))
        alone = not all(x.needs_star for x in self.datasets)
        alone |= not self.datasets and not given.keys() & {"t_star", "r_star"}
        if alone and not given.keys() & {"t_eq", "a"} and "t_eq" in profile.arguments:
            given["t_eq"] = 0.0
        if self.unknown_day:
            given["redistribution"] = dist.Uniform(*DAYSIDE)
        reason = "every planet needs it" if profile.physical else f"{profile.name} needs it"
        arguments = profile.arguments.items()
        uses = {k: reason if needed else None for k, needed in arguments if k in vars(self.planet)}
        kind = self.chemistry.kind if self.chemistry else "free"
        uses |= (
            {"gravity": "spectra and quenching need it"}
            if self.spectral or kind == "quenched"
            else {}
        )
        uses |= {} if kind == "free" or "metallicity" in uses else {"metallicity": None}
        for dataset in filter(None, [*self.datasets, self.interior]):
            wanted = dataset.uses(given, self.emission.star is not None)
            uses |= {name: why or uses.get(name) for name, why in wanted.items()}
        if not self.datasets:  # An interior depends only on the planet's mean irradiation.
            uses = {k: x for k, x in uses.items() if k not in ("redistribution", "mu")}
        check_planet(given, uses | self._orbit_uses(given, uses))
        return given

    def _orbit_uses(self, given: Collection[str], uses: Collection[str]) -> dict[str, str | None]:
        """Return the orbital parameters that the fit uses, each with any reason it is required."""
        found: dict[str, str | None] = {}
        if self.circulation:
            found |= dict.fromkeys(("inclination_deg", "period"))
        if "omega_deg" in given and "eccentricity" not in given:
            raise InputError("planet: eccentricity is missing: omega_deg has no effect without it")
        if "eccentricity" in given and "t_eq" in uses:
            found |= {"eccentricity": None} | ({"period": None} if self.interior else {})
        if "eccentricity" in given and self.spectral:
            found["omega_deg"] = "on an eccentric orbit it sets the distance at transit and eclipse"
        return found

    def profile_parameters(self, profile: ProfileModel, starless: bool) -> dict[str, Parameter]:
        """Return the offsets of one of the models D to G, or else a free profile's parameters."""
        if isinstance(profile, jaxpt.ParmentierProfile):
            return offset_parameters(self.offsets, profile, starless)
        if self.offsets != OffsetPriors():
            raise InputError("[offsets] belong to the models D to G, so remove them or [profile]")
        if "budget" in self.views:
            raise InputError("a measured T_eff needs one of the models D to G, so remove [profile]")
        assert self.profile
        return self.profile.parameters()

    def wind_parameters(
        self, given: Mapping[str, Parameter], sets: list[Observations]
    ) -> dict[str, Parameter]:
        """Return the parameters of the circulation and the nightside cloud. Raise on a conflict."""
        if self.circulation is None:
            if self.night_cloud is not None or any(x.kind == "phase_curve" for x in self.datasets):
                raise InputError(
                    "a phase curve or a night_cloud needs [circulation], with its efficiency"
                )
            return {}
        for name in given.keys() & {"redistribution", "mu", "dilution"}:
            raise InputError(f"planet: [circulation] takes the place of {name}, so remove that")
        if "disc" not in self.views:
            raise InputError("[circulation] needs a phase curve, or some other emission to fit")
        typical = {
            name: typical_value(name, given[name]) for name in given.keys() & {"t_eq", *ORBIT}
        }
        t_eq = typical["t_eq"] if "t_eq" in typical else jaxpt.equilibrium_temperature(**typical)
        covered = _covered(passbands_of(sets, "disc"), _DAY_OVER_T_EQ * float(t_eq))
        return self.circulation.parameters(covered) | (self.night_cloud or Cloud()).parameters(
            "night_"
        )

    def parameters(
        self, planet: dict[str, Parameter], profile: ProfileModel, sets: list[Observations]
    ) -> dict[str, Parameter]:
        """Return every value and prior of the fit, by name."""
        starless = is_starless(planet)
        given = planet | self.profile_parameters(profile, starless)
        added = {f"log10_{x}": self.emission.log10_abundances[x] for x in self.constant_gases}
        added |= (self.chemistry.parameters() if self.chemistry else {}) | self.cloud.parameters()
        added |= self.wind_parameters(planet, sets)
        for observations in sets:
            added |= observations.parameters
        for name in given.keys() & added.keys():
            raise InputError(f"profile: another section has a parameter {name}, so rename yours")
        return given | added | systematics(self.emission, starless, given | added, sets)


def passbands_of(sets: list[Observations], view: str) -> list[jaxpt.Passband]:
    """Return the passbands of all the data sets that have the given view."""
    return [band for x in sets if kind_of(x.term.kind).view == view for band in x.passbands]


def _covered(passbands: list[jaxpt.Passband], temperature: float) -> float:
    """Return the fraction of a blackbody's flux that lies within some passbands."""
    wavelength = np.geomspace(0.1, 1000, 10_000)
    centres, halves = np.transpose([(x.centre, x.half_width) for x in passbands])
    begun, ended = (np.searchsorted(np.sort(centres + x), wavelength) for x in (-halves, halves))
    x = np.minimum(SECOND_CONSTANT / (wavelength * max(temperature, 1)), 500)
    return float(np.average(begun > ended, weights=x**4 / np.expm1(x)))


def is_starless(given: Mapping[str, Parameter]) -> bool:
    """Return whether the object has no star, which means that T_eq is fixed at zero."""
    t_eq = given.get("t_eq")
    if t_eq is None or isinstance(t_eq, dist.Distribution):
        return False
    return bool(checked_parameter("t_eq", t_eq) == 0)


def fixed_and_free(
    given: Mapping[str, Parameter], profile: ProfileModel
) -> tuple[dict[str, AnyArray], Priors]:
    """Check the parameters, and return the fixed values and the priors separately."""
    parameters = {name: checked_parameter(name, x, profile.own) for name, x in given.items()}
    priors = Priors({k: v for k, v in parameters.items() if isinstance(v, dist.Distribution)})
    if not priors:
        raise InputError("every parameter is fixed: give at least one a prior")
    return {k: v for k, v in parameters.items() if not isinstance(v, dist.Distribution)}, priors
