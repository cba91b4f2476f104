"""The common interface through which atmospheres, retrievals and batches get a profile."""

import abc
import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, check_choice, checked
from jaxpt.arrays.parameters import PARAMETERS, SECTIONS, VISIBLE_OFFSETS
from jaxpt.profile import free, model_g
from jaxpt.profile.coefficients import Offsets, checked_offsets
from jaxpt.profile.convection import Convection
from jaxpt.profile.model_g import ModelG
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.rosseland import OpacityFunction, valencia2013
from jaxpt.profile.temperature import Choices, ModelName, Profile, checked_choices, solve_profile
from jaxpt.status import Status, flag

FREE_PROFILES: Mapping[str, Callable[..., Array]] = {
    "isothermal": free.isothermal_profile,
    "guillot": free.guillot_profile,
    "madhusudhan_seager": free.madhusudhan_seager_profile,
    "knots": free.knots_profile,
}


class ProfileModel(eqx.Module):
    """The base class of models that compute a temperature profile from named parameters."""

    name: eqx.AbstractVar[str]
    # This is True if the model has an energy budget and optical depths.
    physical: eqx.AbstractClassVar[bool]

    @property
    @abc.abstractmethod
    def arguments(self) -> Mapping[str, bool]:
        """The names of the model's parameters, each mapped to True if it is required."""

    @abc.abstractmethod
    def __call__(self, pressure: Number, values: Mapping[str, Array]) -> Profile:
        """Return one planet's profile at pressures in bar. `values` may hold unused names too."""

    def check(self, values: Mapping[str, Number]) -> None:
        """Raise if a user's values, each of them possible, do not suit the model together."""

    @property
    def own(self) -> list[str]:
        """The names in `arguments` that are not parameters of the planet, offsets or chemistry."""
        shared = {x for key in ("planet", "offsets", "chemistry") for x in SECTIONS[key]}
        return [name for name in self.arguments if name not in shared]

    @property
    def options(self) -> dict[str, Any]:
        """The model's settings, which a result records."""
        return {"model": self.name}

    @property
    def ranges(self) -> dict[str, tuple[float, float, str]]:
        """Each parameter's calibrated range, as (low, high, name of the calibration)."""
        return {}

    @property
    def usual_error(self) -> float:
        """The typical fractional error of the model's temperatures."""
        return 0.05


class ParmentierProfile(ProfileModel):
    """Models D to G as a `ProfileModel`. The arguments are as in `temperature_profile`.

    If `tio` is None, the profile has TiO and VO unless the atmosphere that uses it has none.
    """

    physical = True
    calibration: ModelG | None  # This is None unless the user gave a calibration.
    name: str = eqx.field(static=True)
    settings: tuple[tuple[str, Any], ...] = eqx.field(static=True)
    # These change with the values of a user's opacity, so that no stale program is reused.
    choices: Choices = eqx.field(static=True)

    def __init__(
        self,
        model: ModelName | ModelG = "D",
        *,
        tio: bool | None = None,
        convection: Convection = "local",
        opacity: OpacityFunction | float = valencia2013,
        closure: str = "eddington",
        refinement: float = 1,
    ) -> None:
        self.calibration = model if isinstance(model, ModelG) else None
        self.name = "G" if isinstance(model, ModelG) else model
        if not callable(opacity) and not isinstance(opacity, str):
            opacity = float(checked(opacity=opacity)["opacity"])
        self.settings = (
            *(("tio", tio), ("convection", convection), ("opacity", opacity)),
            *(("closure", closure), ("model", self.name), ("refinement", refinement)),
        )
        self.choices = checked_choices(**self.options)

    @property
    def fit(self) -> ModelG | None:
        """The calibration of model G that is in use, or None for models D, E and F."""
        return (self.calibration or ModelG.built_in()) if self.name == "G" else None

    @property
    def visible_bands(self) -> int:
        """The number of bands in which the model absorbs starlight."""
        return 1 if self.name == "F" else 3

    @property
    def is_grey(self) -> bool:
        """Whether the model's thermal opacity is the same at all wavelengths."""
        return self.name in ("E", "F")

    @property
    def arguments(self) -> Mapping[str, bool]:
        """The names of the model's parameters, each mapped to True if it is required.

        Only model G takes `t_star`, `c_to_o` and `log10_kzz`.
        """
        others = ("albedo", "redistribution", "mu", "metallicity", *SECTIONS["offsets"])
        of_g = ("t_star", "c_to_o", "log10_kzz") if self.fit else ()
        needed = dict.fromkeys(("t_eq", "t_int", "gravity"), True)
        return needed | dict.fromkeys((*others, *of_g), False)

    @property
    def options(self) -> dict[str, Any]:
        """The static arguments of `temperature_profile`."""
        options = dict(self.settings)
        return options | {"tio": options["tio"] is None or options["tio"]}

    def with_tio(self, tio: bool | None) -> "ParmentierProfile":
        """Return the profile for an atmosphere with this `tio`. Raise if its own differs."""
        stated = dict(self.settings)
        tio = self.options["tio"] if tio is None else tio
        if stated["tio"] == tio:
            return self
        if stated["tio"] is not None:
            raise ValueError(f"tio = {tio}, but the profile has tio = {stated['tio']}. Give one")
        stated |= {"tio": tio, "model": self.calibration or self.name}
        return ParmentierProfile(**stated)

    @property
    def ranges(self) -> dict[str, tuple[float, float, str]]:
        """Each parameter's calibrated range, as (low, high, name of the calibration).

        `t_eq` is left out, because model G limits the irradiation (4f)^¼ T_eq instead.
        `Status.OUTSIDE_CALIBRATION` reports a planet beyond that limit.
        """
        if not (fit := self.fit):
            return {"gravity": (2.5, 250.0, "the paper")}
        limits = zip(model_g.LIMITED, fit.limits.tolist(), strict=True)
        return {name: (low, high, "model G") for name, (low, high) in limits if name != "t_eq"}

    @property
    def usual_error(self) -> float:
        """The typical fractional error of the temperatures. `docs/model-g.md` has measurements."""
        return 0.035 if self.fit else 0.05

    def check(self, values: Mapping[str, Number]) -> None:
        """Raise if the offsets do not suit the visible bands, or if nothing heats the planet."""
        bands = VISIBLE_OFFSETS[: self.visible_bands]
        by_band = values.keys() & {*VISIBLE_OFFSETS}
        if by_band - {*bands} or (by_band and "log10_gamma_v" in values):
            raise ValueError(f"give either log10_gamma_v, or any of {', '.join(bands)}")
        if "log10_gamma_v" in values:
            checked_offsets(Offsets(values["log10_gamma_v"]), len(bands))
        usual: dict = {"t_eq": 1.0, "redistribution": 0.25, "albedo": 0.0, "t_int": 0.0}
        budget = checked(**{name: values.get(name, x) for name, x in usual.items()})
        unused: dict = {"gravity": None, "mu": None}
        ProfileInputs(**budget, **unused).check_heated()

    def __call__(self, pressure: Number, values: Mapping[str, Array]) -> Profile:
        """Return one planet's profile at pressures in bar. The values are not checked.

        The offsets of the visible bands may be given as one vector, `log10_gamma_v`, or as a number
        for each band, such as `log10_gamma_v1`.
        """
        given: dict = {name: PARAMETERS[name].default for name in ("redistribution", "mu")}
        given |= {name: values[name] for name in self.arguments if name in values}
        if values.keys() & {*VISIBLE_OFFSETS}:
            bands = VISIBLE_OFFSETS[: self.visible_bands]
            given["log10_gamma_v"] = jnp.stack([values.get(name, 0.0) for name in bands])
        if not callable(constant := self.options["opacity"]):
            given["opacity"] = constant
        given = {name: jnp.asarray(x, float) for name, x in given.items()}
        if given.keys() & {*Offsets._fields}:
            visible, *others = (given.pop(name, jnp.zeros(())) for name in Offsets._fields)
            given["offsets"] = Offsets(jnp.atleast_1d(visible), *others)
        planet = ProfileInputs(**given, coefficients=values.get("coefficients"))  # type: ignore[arg-type]
        return solve_profile(self.choices, self.fit, jnp.asarray(pressure, float), planet)


class FreeProfile(ProfileModel):
    """A profile given by any JAX function of pressure and named parameters.

    The `Profile` that it returns has None for the energy budget and the optical depths.
    """

    physical = False
    function: Callable[..., Array] = eqx.field(static=True)
    name: str = eqx.field(static=True)

    @property
    def arguments(self) -> Mapping[str, bool]:
        """The function's parameters after the pressure, each mapped to True if it is required."""
        others = list(inspect.signature(self.function).parameters.values())[1:]
        if any(x.kind in (x.VAR_KEYWORD, x.VAR_POSITIONAL) for x in others):
            raise ValueError(f"the profile {self.name} must name each of its parameters")
        return {x.name: x.default is x.empty for x in others}

    def __call__(self, pressure: Number, values: Mapping[str, Array]) -> Profile:
        """Return the function's temperatures as a `Profile`.

        A temperature that is not positive and finite becomes NaN and sets `Status.INVALID_INPUT`. A
        vector parameter may be given entry by entry, as `t_knot_1`, `t_knot_2` and so on.
        """
        given = {name: values[name] for name in self.arguments if name in values}
        for name in (x for x in self.own if x not in given and f"{x}_1" in values):
            entries = itertools.takewhile(
                values.__contains__, (f"{name}_{i}" for i in itertools.count(1))
            )
            given[name] = jnp.stack([values[x] for x in entries])
        levels = jnp.asarray(pressure, float)
        temperature = jnp.asarray(self.function(levels, **given), float)
        if temperature.shape != levels.shape:
            raise ValueError(
                f"the profile {self.name} must return one temperature for each of {levels.size} "
                f"pressures, but its result has shape {temperature.shape}"
            )
        possible = (temperature > 0) & (temperature < jnp.inf)
        fields: dict = dict.fromkeys(Profile._fields) | {
            "temperature": jnp.where(possible, temperature, jnp.nan),
            "convective": jnp.zeros_like(possible),
            "status": flag(Status.INVALID_INPUT, ~possible.all()),
        }
        return Profile(**fields)


def profile_model(profile: str | Callable[..., Array] | ProfileModel) -> ProfileModel:
    """Return the model that a name in `FREE_PROFILES` or a user's function stands for."""
    if isinstance(profile, ProfileModel):
        return profile
    if callable(profile):
        return FreeProfile(function=profile, name=getattr(profile, "__name__", "of your own"))
    check_choice("profile", profile, FREE_PROFILES)
    return FreeProfile(function=FREE_PROFILES[profile], name=profile)
