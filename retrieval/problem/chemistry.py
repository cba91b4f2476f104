"""What the atmosphere is made of: its gases and its clouds."""

from typing import Literal, NamedTuple

from jaxpt.arrays.inputs import check_choice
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
        return {"c_to_o": 0.55} | stated(c_to_o=self.c_to_o, log10_kzz=self.log10_kzz)


class Cloud(NamedTuple):
    """Grey clouds, as `jaxpt.emission_spectrum` takes them. None for both is a clear sky."""

    log10_cloud_kappa: Parameter | None = None
    log10_cloud_pressure: Parameter | None = None
