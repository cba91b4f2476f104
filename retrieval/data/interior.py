"""The interior as a term of the likelihood, which ties T_int to the mass, the radius and the age.

The term has up to two points, ln(interior's radius / `r_planet`) and ln(time to cool to T_int /
age). Each is compared with zero, and its error is the uncertainty of the interior model.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array

from jaxpt import surface_gravity
from jaxpt.arrays import SECTIONS
from jaxpt.constants import EARTHS_PER_JUPITER
from jaxpt.model import Forward, PlanetState, Settings
from retrieval.data.base import Context, Data, Findings, Observations, Term
from retrieval.errors import InputError
from retrieval.parameters import Parameter, stated, typical_value
from retrieval.schema import Files, Positive, parameters, section_of

RADIUS_ERROR, AGE_ERROR = 0.03, 0.2
HEAVIEST_PLANET = 13.0  # M_Jup: a heavier object has no core by default
_SIZE = ("mass", "gravity", "r_planet")
_UNBOUNDED = 1000.0  # an error bar so wide that the age sets no limit on that side

InteriorSection = section_of(
    "interior", radius_error=(Positive | None, None), age_error=(Positive | None, None)
)


def has_core(mass: float, starless: bool) -> bool:
    """Return whether an object of this mass, in M_Jup, is given a core by default."""
    return not starless and mass <= HEAVIEST_PLANET


@dataclasses.dataclass(frozen=True, kw_only=True)
class Interior(Data):
    """An interior model for a fit: a core and an envelope, as in `jaxpt.structure`.

    A planet with a star may be heated, so its age gives only a lower limit on T_int. With no star,
    the age fixes the object's place on its cooling track.

    Attributes:
        age: The age in Gyr. Without it, only the radius constrains T_int.
        core_mass: The core's mass in M_Earth. Without it, a planet has the heavy-element mass that
            `jaxpt.expected_core_mass` expects for its mass, and an object with no star, or above
            13 M_Jup, has no core.
        heavy_fraction: The envelope's heavy-element fraction. If None, it follows the metallicity.
        heavy_quantile: The planet's quantile, from 0 to 1, in the expected distribution of
            heavy-element mass. If None, it has a uniform prior.
        radius_error: The interior model's uncertainty in ln R.
        age_error: The interior model's uncertainty in the logarithm of the cooling time.
    """

    age: Parameter | None = None
    core_mass: Parameter | None = None
    heavy_fraction: Parameter | None = None
    heavy_quantile: Parameter | None = None
    radius_error: float = RADIUS_ERROR
    age_error: float = AGE_ERROR
    name: str = "interior"

    kind, unit, section = "interior", "ln", InteriorSection
    view, needs_star = "inside", False

    @classmethod
    def from_section(cls, section: Any, files: Files) -> Self:  # noqa: ANN401
        """Build the interior from the values in its config section."""
        given: dict = stated(**parameters(section))
        return cls(**given)

    def uses(self) -> dict[str, str | None]:
        """Return the parameters used: the radius, and the pressure to which it refers."""
        return {"r_planet": "[interior] needs the radius", "reference_pressure": None}

    def with_heavy_elements(self, planet: Mapping[str, Parameter], starless: bool) -> Self:
        """Return a copy with the default core or heavy-element prior, if neither was given."""
        if self.core_mass is not None and self.heavy_quantile is not None:
            raise InputError(
                "interior: core_mass takes the place of heavy_quantile, so give one of them"
            )
        if self.core_mass is not None or self.heavy_quantile is not None:
            return self
        mass = _mass({name: typical_value(name, x) for name, x in planet.items() if name in _SIZE})
        if not has_core(mass, starless):
            return dataclasses.replace(self, core_mass=0.0)
        return dataclasses.replace(self, heavy_quantile=dist.Uniform(0.0, 1.0))

    def prepare(self, context: Context) -> Observations:
        """Build the likelihood term, with a point for the radius and one for the age, if given."""
        errors = {"radius": self.radius_error, "age": self.age_error}
        for name, error in errors.items():
            if not (isinstance(error, int | float) and 0 < error < 1):
                raise InputError(f"interior: {name}_error = {error!r} must be between 0 and 1")
        labels = ("radius", "age")[: 1 + (self.age is not None)]
        high = np.array([errors[x] for x in labels], float)
        low = high if context.starless else np.array([high[0], _UNBOUNDED])[: len(labels)]
        given = stated(**{name: getattr(self, name) for name in SECTIONS["interior"]})
        places = [f"the interior's {x}" for x in labels]
        return Observations(Term(0 * high, low, high), given, places, labels=labels)

    def review(
        self,
        observations: Observations,
        forward: Forward,
        settings: Settings,
        typical: Mapping[str, float],
    ) -> None:
        """Raise unless the core is lighter than the whole planet."""
        whole = EARTHS_PER_JUPITER * _mass(typical)
        if typical.get("core_mass", 0) >= whole:
            raise InputError(
                f"interior: core_mass is about {typical['core_mass']:.3g} M_Earth, but the whole "
                f"planet has only {whole:.3g} M_Earth"
            )

    @staticmethod
    def predict(forward: Forward, atmosphere: PlanetState, term: Term) -> tuple[Array, Array]:
        """Return ln(radius / r_planet) and, if there is an age, ln(cooling time / age)."""
        inside, system = atmosphere.inside, atmosphere.system
        assert inside
        ratios = [inside.radius / system.r_planet]
        ratios += [] if inside.cooling_time is None else [inside.cooling_time / system.age]
        value = jnp.log(jnp.stack(ratios))
        return value, 0 * value

    @staticmethod
    def tells_of_t_int(findings: Findings) -> str:
        """Return the report's phrase: the radius constrains the entropy, and so T_int."""
        return "the interior, whose size and cooling depend on it"


def _mass(values: Mapping[str, float]) -> float:
    if "mass" in values:
        return values["mass"]
    return values["gravity"] / float(surface_gravity(jnp.ones(()), jnp.asarray(values["r_planet"])))


KIND = Interior
