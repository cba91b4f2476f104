"""The heat transport that spreads absorbed starlight over a tidally locked planet."""

import numpy as np
import numpyro.distributions as dist

from jaxpt.toolkit import SECTIONS
from retrieval.problem.parameters import Parameter, stated
from retrieval.problem.records import record

# The model's error in a few passbands does not average out as it does over the whole spectrum.
_COVERED, _BRIGHTNESS = (0.15, 0.3), (0.03, 0.01)
_DECLARED = SECTIONS["circulation"]
_Fields = record((*_DECLARED, "zones"), 1, ["efficiency"], offset_deg=0.0)


class Circulation(_Fields):  # type: ignore[misc,valid-type]
    """A model of the dayside and the nightside of a tidally locked planet.

    It replaces the `redistribution`, `mu` and `dilution` of `Planet`. Every field but `zones` may
    be a value or a prior. `day_exponent`, `polar_exponent`, `deep_share`, `terminator_share` and
    `brightness_error` represent the model's own uncertainty, so each is inferred under a default
    prior if left at None.

    Attributes:
        efficiency: The circulation efficiency, from 0 to 1. It is twice the fraction of the
            absorbed starlight that the nightside emits.
        offset_deg: The hot spot's longitude, in degrees east of the substellar point.
        day_exponent: The energy that stays on the dayside falls as this power of cos θ, where θ is
            the angle from the hot spot. The default prior is uniform from 0 to 2.
        polar_exponent: The energy that the winds spread falls as this power of cos(latitude). The
            default prior is uniform from 0 to 2.
        deep_share: The fraction of the wind-borne energy that enters a column from below, as
            internal heat does. The default prior is uniform from 0 to 1.
        brightness_error: A fractional error common to all brightness temperatures. The default
            prior is normal about 0. Its width is 0.01, or up to 0.03 for data that cover little of
            the dayside's flux.
        zones: The number of atmospheric columns on the dayside. The nightside has one fewer. The
            default is 6, or 8 on an eccentric orbit.
        terminator_share: The fraction of the wind-borne energy that stays near the terminator. The
            default prior is uniform from 0 to 1.
        elongation: The ratio of the planet's long axis to its radius in transit. The default is 1,
            or the tidal value if the planet has a `period`.
    """

    def parameters(self, covered: float) -> dict[str, Parameter]:
        """Return the values or priors of the circulation's parameters, default priors included.

        `covered` is the fraction of the dayside's flux that lies in the data's passbands.
        """
        usual = {name: dist.Uniform(*x.prior) for name, x in _DECLARED.items() if x.prior}
        usual |= {"brightness_error": dist.Normal(0.0, np.interp(covered, _COVERED, _BRIGHTNESS))}
        given = stated(**{name: getattr(self, name) for name in _DECLARED})
        return given | {name: x for name, x in usual.items() if name not in given}
