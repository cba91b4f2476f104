"""A TauREx 3 plugin for jaxpt's temperature profile. TauREx loads it through an entry point."""

from collections.abc import Callable
from typing import Literal

import jax
import numpy as np
from taurex.exceptions import InvalidModelException
from taurex.output import OutputGroup
from taurex.temperature import TemperatureProfile

import jaxpt
from jaxpt.constants import BAR, T_SUN

# Each fittable parameter has a LaTeX symbol and default bounds.
_FITTABLE = {
    "t_eq": (r"$T_\mathrm{eq}$", (300, 3000)),
    "t_int": (r"$T_\mathrm{int}$", (50, 1000)),
    "albedo": ("$A$", (0, 0.9)),
    "redistribution": ("$f$", (0.25, 0.667)),
    "metallicity": ("[M/H]", (-1, 2)),
    **{f"log10_gamma_v{i}": (rf"$\Delta\log\gamma_{{v{i}}}$", (-1, 1)) for i in (1, 2, 3)},
    "log10_gamma_p": (r"$\Delta\log\gamma_P$", (-1, 1)),
    "logit_beta": (r"$\Delta\,\mathrm{logit}\,\beta$", (-1.5, 1.5)),
    "log10_kappa": (r"$\Delta\log\kappa_R$", (-0.6, 0.6)),
}


class JaxptProfile(TemperatureProfile):
    """The temperature profile that `profile_type = jaxpt` selects in TauREx.

    The arguments are those of `jaxpt.temperature_profile`, and the gravity comes from TauREx's
    planet. If the albedo is neither given nor fitted, the model's built-in albedo is used.
    """

    def __init__(
        self,
        t_eq: float = 1400.0,
        t_int: float = 100.0,
        albedo: float | None = None,
        redistribution: float = 0.25,
        metallicity: float = 0.0,
        log10_gamma_v1: float = 0.0,
        log10_gamma_v2: float = 0.0,
        log10_gamma_v3: float = 0.0,
        log10_gamma_p: float = 0.0,
        logit_beta: float = 0.0,
        log10_kappa: float = 0.0,
        tio: bool = True,
        convection: Literal["local", "paper", "none"] = "local",
        refinement: float = 1,
        model: str = "D",
        t_star: float = T_SUN,
    ) -> None:
        given = locals()
        super().__init__("jaxpt")
        self._values = {name: given[name] for name in _FITTABLE}
        self._choices: dict = {
            "tio": tio,
            "convection": convection,
            "model": model,
            "t_star": t_star,
        }
        # TauREx reads every number in a .par file as a float.
        self._choices["refinement"] = int(refinement) if refinement % 1 == 0 else refinement
        self._reported: set[str] = set()
        for name, (symbol, bounds) in _FITTABLE.items():
            getter, setter = (
                _bound(method, name) for method in (JaxptProfile._get, JaxptProfile._set)
            )
            self.add_fittable_param(name, symbol, getter, setter, "linear", False, bounds)

    def _get(self, name: str) -> float:
        if self._values[name] is None:
            return float(self._solve().albedo) if getattr(self, "planet", None) else 0.0
        return self._values[name]

    def _set(self, name: str, value: float) -> None:
        self._values[name] = value

    def _solve(self) -> jaxpt.Profile:
        planet = dict(self._values)
        visible = [planet.pop(f"log10_gamma_v{i}") for i in (1, 2, 3)]
        offsets = jaxpt.Offsets(visible, *(planet.pop(x) for x in jaxpt.Offsets._fields[1:]))
        try:
            with jax.enable_x64(True):
                return jaxpt.temperature_profile(
                    self.pressure_profile / BAR,
                    gravity=self.planet.gravity,
                    offsets=offsets,
                    **planet,
                    **self._choices,
                )
        except ValueError as error:
            raise InvalidModelException(str(error)) from error

    @property
    def profile(self) -> np.ndarray:
        """The temperature in K of each layer, in TauREx's order."""
        result = self._solve()
        messages, temperature = jaxpt.describe_status(result.status), np.array(result.temperature)
        if not np.isfinite(temperature).all():
            raise InvalidModelException(" ".join(messages))
        for message in set(messages) - self._reported:
            self.warning(message)
        self._reported.update(messages)
        return temperature

    def write(self, output: OutputGroup) -> OutputGroup:
        """Record the parameters in TauREx's output."""
        group = super().write(output)
        for name in _FITTABLE:
            group.write_scalar(name, self._get(name))
        for name in ("tio", "refinement", "t_star"):
            group.write_scalar(name, self._choices[name])
        for name in ("convection", "model"):
            group.write_string(name, self._choices[name])
        return group

    @classmethod
    def input_keywords(cls) -> tuple[str, ...]:
        """Return the values of `profile_type` that select this class."""
        return ("jaxpt", "parmentier2015")


def _bound(method: Callable[..., object], name: str) -> Callable[..., object]:
    """Return `method` with its `name` argument filled in, as a function that TauREx can bind."""
    return lambda self, *value: method(self, name, *value)
