"""The checking of a user's keyword arguments, and the forward model that they describe."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import on_cpu
from jaxpt.arrays.bounds import AnyArray, Bounds
from jaxpt.arrays.inputs import (
    Number,
    check_choice,
    check_count,
    checked_pressure,
    checked_switch,
    common_shape,
    in_unit,
    invalid_to_nan,
    is_traced,
    refuse,
)
from jaxpt.arrays.parameters import PARAMETERS, SECTIONS, VISIBLE_OFFSETS, declaration_of
from jaxpt.chemistry.gases import molar_mass
from jaxpt.emission.circulation import Zones
from jaxpt.forward.column import ColumnModel, gases_of
from jaxpt.forward.layout import Layout, distances_of
from jaxpt.forward.levels import Levels, pressure_levels
from jaxpt.forward.opacities import (
    USUAL_ANGLES,
    USUAL_ENERGY_BANDS,
    USUAL_TERMS,
    named_opacity,
    required_broadband,
)
from jaxpt.forward.planet import Forward
from jaxpt.forward.system import ORBIT, check_names
from jaxpt.forward.views import BondAlbedo, Star
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import KEYS, check_keys
from jaxpt.opacity.condensates import Condensate, condensate
from jaxpt.opacity.ktable import KTable
from jaxpt.opacity.molecular import MERGED_POWER
from jaxpt.profile.budget import equilibrium_temperature
from jaxpt.profile.model_g import ModelG
from jaxpt.profile.models import ParmentierProfile, ProfileModel, profile_model
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.temperature import ModelName
from jaxpt.status import Status

Result = TypeVar("Result")

MIXING_RATIO = Bounds("", high=0, high_allowed=True, harmless=-10.0)  # as a logarithm
_OF_ANY_ATMOSPHERE = (*ORBIT, "gravity", "mass", "r_planet", "reference_pressure", "metallicity")


@dataclasses.dataclass(frozen=True, kw_only=True)
class AtmosphereSettings:
    """The static arguments of `atmosphere` and `phase_curve`. See `atmosphere` for each one."""

    profile: str | Callable[..., Array] | ProfileModel | None = None
    model: ModelName | ModelG | None = None
    tio: bool | None = None
    chemistry: str | None = None
    material: str | Condensate | None = None
    pressure: Number | None = None
    opacity: str | Opacity = "molecular"
    tables: Mapping[str, KTable] | None = None
    terms: int = USUAL_TERMS
    angles: int = USUAL_ANGLES
    star: Star = "bt-settl"
    conserve_energy: bool | None = None
    energy_bands: tuple[int, float] | None = None
    cloud_heating: bool | None = None

    def profile_model(self) -> ProfileModel:
        """Return the profile that `profile` or `model` names."""
        if self.profile is None:
            return ParmentierProfile(self.model or "G", tio=self.tio)
        if self.model is not None:
            raise ValueError("model names a profile, so give only one of model and profile")
        profile = profile_model(self.profile)
        return profile.with_tio(self.tio) if isinstance(profile, ParmentierProfile) else profile

    def levels(self, transit: bool) -> np.ndarray:
        """Return the user's pressure levels in bar, or else the default ones."""
        if self.pressure is None:
            return pressure_levels(transit=transit)
        levels = checked_pressure(self.pressure)
        if is_traced(levels) or levels.size < 2 or not (np.diff(levels) > 0).all():
            raise ValueError("pressure must be two or more increasing levels, static under jax.jit")
        return np.asarray(levels)


class PlanetValues(NamedTuple):
    """Checked parameters of any number of planets. Each array begins with the planets' axes."""

    values: dict[str, Array]
    invalid: Array  # marks planets with an impossible value, which a placeholder has replaced

    def map(self, function: Callable[..., Result], *others: object) -> Result:
        """Return `function(values, *others)` of each planet, with NaN and a flag if it is invalid.

        The result is a named tuple with a `status`. `others` begin with the planets' axes too.
        """

        def one(row: tuple) -> Result:
            (values, invalid), *rest = row
            found: Any = function(values, *rest)
            invalid |= found.status & int(Status.INVALID_INPUT) > 0
            masked = jax.tree.map(
                lambda x: invalid_to_nan(x, invalid) if x.dtype.kind == "f" else x, found
            )
            status = jnp.where(invalid, int(Status.INVALID_INPUT), found.status)
            return masked._replace(status=status)

        if not (shape := self.invalid.shape):
            return one((self, *others))
        count = self.invalid.size
        rows = jax.tree.map(lambda x: x.reshape(count, *x.shape[len(shape) :]), (self, *others))
        # One spectrum fills the cache of a CPU's core.
        found = jax.lax.map(one, rows) if on_cpu() else jax.vmap(one)(rows)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), found)

    @classmethod
    def of(cls, given: Mapping[str, Number], gases: Collection[str] = ()) -> Self:
        """Check and broadcast the values. Raise for an impossible one, unless it is traced."""
        arrays: dict[str, tuple[AnyArray, Bounds]] = {}
        for name, value in given.items():
            declared = declaration_of(name)
            is_gas = name.removeprefix("log10_") in gases
            bounds = declared.bounds if declared else MIXING_RATIO if is_gas else Bounds("")
            array = in_unit(name, value, bounds.unit)
            if not is_traced(array):
                allowed = np.asarray(bounds.allows(array))
                refuse(name, np.asarray(array), allowed, bounds.unit, str(bounds))
            arrays[name] = (array.reshape(array.shape or (1,) * bounds.axes), bounds)
        shape = common_shape({k: x.shape[: x.ndim - b.axes] for k, (x, b) in arrays.items()})
        values, invalid = {}, jnp.zeros(shape, bool)
        for name, (array, bounds) in arrays.items():
            array = jnp.broadcast_to(array, shape + array.shape[array.ndim - bounds.axes :])
            possible = bounds.allows(array)
            values[name] = jnp.where(possible, array, bounds.harmless)
            invalid |= ~possible.all(tuple(range(-bounds.axes, 0)))
        return cls(values, invalid)


def _is_gas(name: str) -> bool:
    try:
        return bool(re.match("log10_([A-Z]|e-)", name) and molar_mass(name[6:]))
    except ValueError:
        return False


def _check_planet(given: Mapping[str, Number], profile: ProfileModel) -> None:
    """Raise if a parameter is missing or given twice, or if the planet has no energy source."""
    if {"mass", "gravity"} <= given.keys():
        raise ValueError("mass and r_planet set the gravity, so give only one of mass and gravity")
    if "mass" in given and "r_planet" not in given:
        raise ValueError("r_planet is missing: with mass, it sets the gravity")
    implied = {"t_eq": ORBIT, "gravity": ("mass", "r_planet")}
    for name in ("gravity", *(x for x, needed in profile.arguments.items() if needed)):
        others = implied.get(name, (name,))
        if name not in given and not given.keys() >= {*others}:
            way = f": give it, or else {', '.join(others)}" * (name in implied)
            raise ValueError(f"{name} is missing{way}")
    if given.keys() >= {*ORBIT}:
        equilibrium_temperature(**{name: given[name] for name in ORBIT})
    if profile.physical:
        defaults: dict = {"t_eq": 1.0, "redistribution": 0.25, "albedo": 0.0, "t_int": 0.0}
        budget = {
            k: in_unit(k, given.get(k, x), PARAMETERS[k].bounds.unit) for k, x in defaults.items()
        }
        inputs: dict = budget | {"gravity": None, "mu": None}
        ProfileInputs(**inputs).check_heated()


class Recipe:
    """The model that a user's arguments describe. It is static under `jax.jit`.

    Args:
        arguments: Settings and parameters together. Those that are None count as not given.
        more: The names of any parameters that only the caller can use.
        zones: The numbers of dayside and nightside columns, for a planet with a circulation.
        night_cloud: The nightside's `CloudOptions`, if they differ from the dayside's.
    """

    def __init__(
        self,
        arguments: Mapping[str, Any],
        more: Collection[str] = (),
        zones: Zones | None = None,
        night_cloud: Mapping[str, Any] | None = None,
    ) -> None:
        given = {name: x for name, x in arguments.items() if x is not None}
        keys = [x.name for x in dataclasses.fields(AtmosphereSettings)]
        self.settings = AtmosphereSettings(**{x: given.pop(x) for x in keys if x in given})
        self.profile = self.settings.profile_model()
        tio = self.profile.options.get("tio", self.settings.tio is None or self.settings.tio)
        self.settings = dataclasses.replace(self.settings, tio=tio)
        if "offsets" in given:
            if twice := given.keys() & {*SECTIONS["offsets"], *VISIBLE_OFFSETS}:
                raise ValueError(f"offsets takes the place of {min(twice)}, so put that in offsets")
            given |= given.pop("offsets")._asdict()
        tied = isinstance(given.get("albedo"), str) and given["albedo"] == "cloud"
        given = {name: x for name, x in given.items() if not (tied and name == "albedo")}

        self.gases = tuple(name[6:] for name in given if _is_gas(name))
        known = [*self.profile.arguments, *_OF_ANY_ATMOSPHERE, *SECTIONS["chemistry"], *KEYS]
        known += [*more, *keys, *VISIBLE_OFFSETS * self.profile.physical]
        unknown = [name for name in given if not _is_gas(name)]
        check_names(unknown, [*dict.fromkeys(known)], f"this atmosphere ({self.profile.name})")
        if {"t_eq", *ORBIT} <= given.keys() and not zones:
            raise ValueError("t_star, r_star and a set t_eq, so remove either t_eq or a")
        _check_planet(given, self.profile)

        night = {name: x for name, x in (night_cloud or {}).items() if x is not None}
        check_names(night, [*KEYS, "material"], "the night's cloud")
        materials = (self.settings.material, night.pop("material", None))
        for keys_of_cloud, material in zip((given, night), materials, strict=True):
            if material is not None:
                keys_of_cloud.setdefault("log10_particle_radius", KEYS["log10_particle_radius"])
        clouds = list(zip((given.keys() & KEYS, night.keys()), materials, strict=True))
        for cloud in clouds:
            check_keys(*cloud)
        self.cloudy = any(keys for keys, _ in clouds)
        day, dark = (None if x is None else condensate(x) for x in materials)
        self.layout = Layout(zones, False, night_cloud is not None, (day, dark), tied)
        self.layout = self.layout._replace(distances=distances_of(zones, "eccentricity" in given))
        self.chemistry = self._chemistry(given)
        self.opacity = self._opacity()
        if self.gases and not self.opacity.takes_gases:
            raise ValueError(f"log10_{self.gases[0]} has no effect on a premixed opacity")
        self.given = given | {f"night_{name}": x for name, x in night.items()}

    def _chemistry(self, given: Collection[str]) -> str:
        usual = "quenched" if "log10_kzz" in given else "equilibrium"
        chemistry = self.settings.chemistry or usual
        check_choice("chemistry", chemistry, ("equilibrium", "quenched", "free"))
        if (chemistry == "quenched") != (usual == "quenched"):
            raise ValueError(
                'chemistry = "quenched" and log10_kzz go together: give both or neither'
            )
        if chemistry == "free" and ("c_to_o" in given or not self.gases):
            raise ValueError('chemistry = "free" needs gases, such as log10_H2O, and has no c_to_o')
        return chemistry

    def _opacity(self) -> Opacity:
        settings = self.settings
        check_count("angles", settings.angles)
        if settings.tables and not (
            isinstance(settings.opacity, str) and settings.opacity == "molecular"
        ):
            raise ValueError('tables go with opacity = "molecular": use that, or remove tables')
        if isinstance(settings.opacity, Opacity):
            own = settings.opacity.per_planet if settings.opacity.takes_gases else None
            if own and (is_traced(own.abundances) or np.any(own.abundances)):
                raise ValueError(
                    "the atmosphere sets the mixing ratios, so those of the opacity must be 0. "
                    "Give a constant one as an argument, such as log10_H2O=-3"
                )
            return settings.opacity
        gases = gases_of(self.chemistry, self.gases)
        return named_opacity(
            settings.opacity, gases, bool(settings.tio), settings.terms, settings.tables
        )

    def _switch(self, name: str, usual: bool) -> bool:
        stated = getattr(self.settings, name)
        return usual if stated is None else checked_switch(name, stated)

    @property
    def energy_bands(self) -> tuple[int, float | None] | None:
        """The energy balance's (k-terms, resolving power), or None if the balance is off."""
        if not self._switch("conserve_energy", self.profile.physical):
            return None
        return self.settings.energy_bands or USUAL_ENERGY_BANDS

    @property
    def merged(self) -> bool:
        """Whether the energy balance's bands are too wide for a self-luminous planet."""
        return (
            self.opacity.takes_gases
            and ((self.energy_bands or (0, None))[1] or np.inf) < MERGED_POWER
        )

    def forward(self, transit: bool = False, reflecting: bool = False) -> Forward:
        """Return the forward model, without a disc or a chord to observe it yet."""
        settings, opacity, bands = self.settings, self.opacity, self.energy_bands
        whole = required_broadband("conserve_energy", opacity, *bands) if bands else None
        chemistry = self.chemistry if opacity.takes_gases else None
        levels = Levels.build(settings.levels(transit), np.empty(0), chemistry, self.cloudy)
        column = ColumnModel(
            levels=levels._replace(plotted=settings.levels(transit=False)),
            broadband=whole,
            profile=self.profile,
            tio=checked_switch("tio", settings.tio),
            angles=settings.angles,
            chemistry=chemistry,
            constant_gases=self.gases,
            cloudy=self.cloudy,
            cloud_heating=self._switch("cloud_heating", self.profile.physical) and self.cloudy,
        )
        if not (reflecting or self.layout.tied_albedo):
            return Forward(column, self.layout)
        lit = required_broadband("reflection", opacity, settings.terms)
        return Forward(column, self.layout, bond_albedo=BondAlbedo.build(lit, settings.star))
