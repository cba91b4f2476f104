"""The composition of the atmosphere: its gases and its clouds."""

from jaxpt import Condensate, condensate
from jaxpt.toolkit import KEYS, PARAMETERS, SECTIONS, check_choice, check_keys
from retrieval.errors import InputError
from retrieval.problem.parameters import Parameter, stated
from retrieval.problem.records import record


class Chemistry(record(("kind", *SECTIONS["chemistry"]), 3, kind="equilibrium")):  # type: ignore[misc]
    """The chemistry that sets the gases' mixing ratios. It also uses `Planet`'s `metallicity`.

    Attributes:
        kind: "equilibrium", "quenched", or "free", which takes every gas from
            `Emission.log10_abundances`. With any kind, a gas named there is constant with height.
        c_to_o: The C/O ratio before rain-out, as a value or a prior. The default is 0.55.
        log10_kzz: log10 of the eddy diffusion coefficient in cm²/s, as a value or a prior.
            "quenched" requires it, and the other kinds do not accept it.
    """

    def parameters(self) -> dict[str, Parameter]:
        """Return the values or priors of the chemistry's parameters, by name."""
        check_choice("chemistry: kind", self.kind, ("equilibrium", "quenched", "free"))
        if (self.kind == "quenched") != (self.log10_kzz is not None):
            raise InputError(
                'chemistry: kind = "quenched" and log10_kzz go together: give both or neither'
            )
        if self.kind == "free":
            if self.c_to_o is not None:
                raise InputError('chemistry: c_to_o has no effect with kind = "free"')
            return {}
        usual = stated(**{name: PARAMETERS[name].default for name in SECTIONS["chemistry"]})
        return usual | stated(**{name: getattr(self, name) for name in SECTIONS["chemistry"]})


class Cloud(record((*KEYS, "material"))):  # type: ignore[misc]
    """A cloud, with the fields of `jaxpt.CloudOptions`. Each number may be a value or a prior.

    If every field is None, the sky is clear.
    """

    def parameters(self, prefix: str = "") -> dict[str, Parameter]:
        """Return the values or priors of the cloud's parameters, with `prefix` before each name."""
        given = stated(**{key: getattr(self, key) for key in KEYS})
        check_keys(given, self.material)
        return {prefix + key: value for key, value in given.items()}

    def optics(self) -> Condensate | None:
        """Return the optical properties of the cloud's material, or None if it has no material."""
        return None if self.material is None else condensate(self.material)
