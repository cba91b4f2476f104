"""How winds spread the absorbed starlight over a tidally locked planet."""

from typing import NamedTuple

import numpyro.distributions as dist

from jaxpt.arrays.inputs import check_count
from jaxpt.emission.circulation import Zones
from retrieval.problem.parameters import Parameter, stated


class Circulation(NamedTuple):
    """A day and a night, in place of the planet's `redistribution`, `mu` and `dilution`.

    The four after `offset_deg` carry the model's own error. Left at None, each has a prior.

    Attributes:
        efficiency: From 0 to 1: twice the share of the absorbed light that the night emits.
        offset_deg: The hot spot's longitude, east of noon.
        day_exponent: What stays on the day falls as this power of cos θ, from the hot spot.
        polar_exponent: What the winds spread falls as this power of cos(latitude).
        deep_share: The share of the winds' heat that enters from below, as internal heat does.
        brightness_error: An error that all brightness temperatures share, as a fraction.
        zones: The number of the day's columns. The night has one fewer.
    """

    efficiency: Parameter
    offset_deg: Parameter = 0.0
    day_exponent: Parameter | None = None
    polar_exponent: Parameter | None = None
    deep_share: Parameter | None = None
    brightness_error: Parameter | None = None
    zones: int = 6

    def parameters(self) -> dict[str, Parameter]:
        """The values or priors that it adds."""
        usual = {
            "day_exponent": dist.Uniform(0.2, 2.0),
            "polar_exponent": dist.Uniform(0.0, 2.0),
            "deep_share": dist.Uniform(0.0, 1.0),
            "brightness_error": dist.Normal(0.0, 0.01),
        }
        given = stated(**self._asdict())
        del given["zones"]
        return given | {name: x for name, x in usual.items() if name not in given}

    def columns(self) -> Zones:
        """How many each hemisphere has."""
        check_count("circulation: zones", self.zones, least=4)
        return Zones(day=self.zones, night=self.zones - 1)
