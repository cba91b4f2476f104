"""The checking of a user's keyword arguments, which become settings and values."""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import chunked_under_vmap, is_double, map_planets
from jaxpt.arrays.inputs import (
    Number,
    check_names,
    common_shape,
    in_unit,
    invalid_to_nan,
    is_traced,
    refuse,
)
from jaxpt.arrays.options import document
from jaxpt.arrays.parameters import (
    MIXING_RATIO,
    SECTIONS,
    VISIBLE_OFFSETS,
    AnyArray,
    Bounds,
    declaration_of,
)
from jaxpt.chemistry.gases import molar_mass
from jaxpt.model.forward import Forward
from jaxpt.model.settings import OPTIONS, Settings
from jaxpt.model.system import ORBIT
from jaxpt.opacity.cloud import KEYS
from jaxpt.profile.budget import equilibrium_temperature
from jaxpt.status import Status
from jaxpt.transfer.passbands import Passband, check_passbands

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable)

_OF_ANY_ATMOSPHERE = (*ORBIT, "gravity", "mass", "r_planet", "reference_pressure", "metallicity")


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

        return map_planets(chunked_under_vmap(one, 1), (self, *others), self.invalid.shape, chunk=1)

    @classmethod
    def of(cls, given: Mapping[str, Number]) -> Self:
        """Check and broadcast the values. Raise for an impossible one, unless it is traced."""
        arrays: dict[str, tuple[AnyArray, Bounds]] = {}
        for name, value in given.items():
            declared = declaration_of(name)
            bounds = declared.bounds if declared else MIXING_RATIO if _is_gas(name) else Bounds("")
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


def _flattened(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments with the offsets and the night's cloud as single parameters."""
    if "offsets" in given:
        if twice := given.keys() & {*SECTIONS["offsets"], *VISIBLE_OFFSETS}:
            raise ValueError(f"offsets takes the place of {min(twice)}, so put that in offsets")
        given |= given.pop("offsets")._asdict()
    night = {name: x for name, x in given.pop("night_cloud", {}).items() if x is not None}
    check_names(night, [*KEYS, "material"], "the night's cloud")
    given |= {f"night_{name}": x for name, x in night.items()}
    for prefix in ("", "night_"):
        if f"{prefix}material" in given:
            given.setdefault(f"{prefix}log10_particle_radius", KEYS["log10_particle_radius"])
    if isinstance(given.get("star"), str):
        given["star_model"] = given.pop("star")
    return given


def described(
    arguments: Mapping[str, Any], views: Collection[str], more: Collection[str] = ()
) -> tuple[Settings, PlanetValues]:
    """Check a user's arguments, and return them as settings and the values of parameters.

    Args:
        arguments: Settings and parameters together, with more of them under `others`. Those that
            are None count as not given.
        views: As in `Settings`.
        more: The names of any parameters that only the caller can use.
    """
    named = {**arguments, **arguments["others"], "others": None}
    given = {name: x for name, x in named.items() if x is not None}
    night_cloud = "night_cloud" in given
    given = _flattened(given)
    stated = {name: given.pop(name) for name in OPTIONS if name in given}
    tied = isinstance(given.get("albedo"), str) and given["albedo"] == "cloud"
    if tied:
        del given["albedo"]
    settings = Settings(
        views=frozenset(views),
        parameters=frozenset(given),
        constant_gases=tuple(name[6:] for name in given if _is_gas(name)),
        tied_albedo=tied,
        night_cloud=night_cloud,
        **stated,
    )
    profile = settings.profile
    known = [*profile.arguments, *_OF_ANY_ATMOSPHERE, *SECTIONS["chemistry"], *KEYS, *more]
    if profile.physical:
        known += VISIBLE_OFFSETS
    if settings.cloudy and settings.cloud_heating:
        known.append("cloud_error")
    others = [name for name in given if not _is_gas(name)]
    check_names(others, [*dict.fromkeys([*known, *OPTIONS])], f"this atmosphere ({profile.name})")
    settings.needs({x: f"{profile.name} needs it" for x in profile.own if profile.arguments[x]})
    planets = PlanetValues.of(given)
    if settings.has(*ORBIT):
        equilibrium_temperature(**{name: given[name] for name in ORBIT})
    profile.check(given)
    return settings, planets


def with_settings(function: Function) -> Function:
    """Add the settings in a function's signature to its docstring, apart from `star`."""
    names = inspect.signature(function).parameters.keys() - {"star"}
    document(function, "Other Parameters", {k: x for k, x in OPTIONS.items() if k in names})
    return function


def model_of(
    settings: Settings, view: str = "", passbands: Sequence[Passband] | None = None
) -> Forward:
    """Return a script's forward model, with at most one view. A loop of calls builds it once."""
    if passbands is not None:
        check_passbands(passbands)
        passbands = tuple(passbands)
    build = _kept if settings.is_plain else _built
    return build(settings, view, passbands, is_double())


def _built(settings: Settings, view: str, passbands: tuple | None, double: bool) -> Forward:
    reported = settings.replace(views=frozenset(["disc"])) if view == "chord" else settings
    return Forward.of(settings, {view: passbands} if view else {}, reported=reported.grid)


@functools.lru_cache(maxsize=32)
def _kept(*arguments: Any) -> Forward:  # noqa: ANN401
    with jax.ensure_compile_time_eval():  # A model that is kept must hold no traced value.
        model = _built(*arguments)
    # JAX remembers the precision in which it traced an array, so each precision needs its own copy.
    return jax.tree.map(lambda x: x.copy() if isinstance(x, np.ndarray) else x, model)
