"""What the atmosphere is made of: its gases and its clouds."""

from typing import Literal, NamedTuple

from jaxpt.arrays.inputs import check_choice
from jaxpt.constants import SOLAR_C_TO_O
from jaxpt.opacity.cloud import KEYS, check_keys
from jaxpt.opacity.condensates import Condensate, condensate
from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter, stated


class Chemistry(NamedTuple):
    """How the gases' mixing ratios are set. The planet's `metallicity` goes with it.

    Attributes:
        kind: "equilibrium", "quenched", or "free" for `Emission.log10_abundances` alone. Under any
            kind, a gas that is named there is constant with height.
        c_to_o: Before rain-out. None: 0.55.
        log10_kzz: For "quenched", the eddy diffusion coefficient in cm²/s.
    """

    kind: Literal["equilibrium", "quenched", "free"] = "equilibrium"
    c_to_o: Parameter | None = None
    log10_kzz: Parameter | None = None

    def parameters(self) -> dict[str, Parameter]:
        """The values or priors that it adds."""
        check_choice("chemistry: kind", self.kind, ("equilibrium", "quenched", "free"))
        if (self.kind == "quenched") != (self.log10_kzz is not None):
            raise InputError('chemistry: kind = "quenched" and log10_kzz go together')
        if self.kind == "free":
            if self.c_to_o is not None:
                raise InputError('chemistry: c_to_o has no effect with kind = "free"')
            return {}
        return {"c_to_o": SOLAR_C_TO_O} | stated(c_to_o=self.c_to_o, log10_kzz=self.log10_kzz)


class Cloud(NamedTuple):
    """A cloud, with the keys of `jaxpt.CloudOptions`. None for all is a clear sky."""

    log10_cloud_kappa: Parameter | None = None
    log10_cloud_pressure: Parameter | None = None
    log10_cloud_base: Parameter | None = None
    f_sed: Parameter | None = None
    cloud_fraction: Parameter | None = None
    material: str | Condensate | None = None
    log10_particle_radius: Parameter | None = None
    cloud_slope: Parameter | None = None

    def parameters(self, prefix: str = "") -> dict[str, Parameter]:
        """The values or priors that it adds."""
        given = stated(**{key: getattr(self, key) for key in KEYS})
        check_keys(given, self.material)
        return {prefix + key: value for key, value in given.items()}

    def optics(self) -> Condensate | None:
        """Of its material."""
        return None if self.material is None else condensate(self.material)
