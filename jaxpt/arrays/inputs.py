"""Checks and unit conversions for the arguments of public functions.

Concrete input is checked with NumPy, and an invalid value raises ValueError. Input that is traced
by jax.jit, jax.vmap or jax.grad cannot raise. Its invalid entries are replaced by valid
placeholders, which keeps NaN out of the other planets' gradients, and their results are set to NaN
afterwards.
"""

import difflib
import functools
import operator
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxpt.arrays.parameters import BOUNDS, AnyArray

Number: TypeAlias = ArrayLike | Sequence[float] | Sequence[Sequence[float]]
"""A scalar, an array, a list or an astropy Quantity."""


def is_traced(*values: object) -> bool:
    """Return whether any value is a JAX tracer, as it is inside jax.jit, jax.vmap or jax.grad."""
    return any(isinstance(value, jax.core.Tracer) for value in values)


def as_float(value: Number) -> Array:
    """Return `value` as a JAX array of floats."""
    array = jnp.asarray(value)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def _has_unit(value: object) -> bool:
    # This avoids isinstance, so that importing jaxpt does not import astropy.
    return getattr(value, "unit", None) is not None


def in_unit(name: str, value: Number, unit: str, dtype: np.dtype | None = None) -> AnyArray:
    """Return `value` as an array in JAX's precision, converting an astropy Quantity to `unit`."""
    dtype = jax.dtypes.canonicalize_dtype(float) if dtype is None else dtype
    if isinstance(value, float):
        return np.array(value, dtype)
    if isinstance(value, list | tuple):
        if any(map(_has_unit, value)):
            items: list = [in_unit(name, item, unit, dtype) for item in value]
            value = items
        if is_traced(*jax.tree.leaves(value)):
            return jnp.asarray(value, dtype)
    elif isinstance(value, jax.core.Tracer):
        return jnp.asarray(value, dtype)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries: fill or remove them")
    if _has_unit(value):
        from astropy import units

        try:
            value = units.Quantity(value).to_value(unit, units.temperature())
        except units.UnitsError as error:
            wanted = unit or "a plain number"
            raise ValueError(f"{name} = {value} cannot be converted to {wanted}") from error
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} = {value!r} is not a rectangular array") from error
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} = {value!r} is not a real number or an array of them")
    return array.astype(dtype, copy=False)


def refuse(name: str, value: np.ndarray, allowed: AnyArray, unit: str, need: str) -> None:
    """Raise ValueError for the first entry of `value` that is not allowed.

    `need` completes the message's phrase "it must be ...".
    """
    if allowed.all():
        return
    index = tuple(np.argwhere(~allowed)[0])
    place = f"[{', '.join(map(str, index))}]" if index else ""
    shown = f"{value[index]:g} {unit}".strip()
    raise ValueError(f"{name}{place} = {shown} is impossible: it must be {need}")


def checked(**arguments: Number) -> dict[str, Any]:
    """Return the arguments as arrays, by name. Raise if a concrete one is outside its `BOUNDS`."""
    arrays = {}
    for name, argument in arguments.items():
        bounds = BOUNDS[name]
        value = arrays[name] = in_unit(name, argument, bounds.unit)
        if isinstance(value, np.ndarray):
            allowed = bounds.allows(value if value.ndim else value.item())
            if allowed is not True and np.count_nonzero(allowed) < value.size:
                refuse(name, value, np.asarray(allowed), bounds.unit, str(bounds))
    return arrays


def optional(**arguments: Number | None) -> dict[str, Any]:
    """Apply `checked` to the arguments that are not None, and leave out the others."""
    return checked(**{name: value for name, value in arguments.items() if value is not None})


def checked_pressure(pressure: Number) -> Array:
    """Return a user's pressure levels in bar. Raise if they are invalid or have several axes."""
    levels = checked(pressure=pressure)["pressure"]
    if levels.ndim > 1:
        raise ValueError(
            f"pressure has shape {levels.shape}, but must be 1-D. "
            "Use jax.vmap to give each planet its own levels"
        )
    return levels


def check_by_level(name: str, values: AnyArray, levels: AnyArray, least: int = 1) -> None:
    """Raise unless there are `least` or more levels, and `values` has them on its last axis."""
    if levels.size < least or values.shape[-1:] != levels.shape:
        raise ValueError(
            f"{name} have shape {values.shape}, but need one value on the last axis for each "
            f"of {least} or more pressures, which have shape {levels.shape}"
        )


def checked_switch(name: str, value: object) -> bool:
    """Return `value` as a bool. Raise for anything else, since "false" would count as true."""
    if is_traced(value) or value not in (True, False):
        raise ValueError(f"{name} = {value!r} must be True or False, and static under jax.jit")
    return bool(value)


def check_choice(name: str, value: object, options: Collection[str]) -> None:
    """Raise unless `value` is one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} = {value!r} must be one of {', '.join(map(repr, options))}")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Raise unless `value` is a whole number that is large enough."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} = {value!r} must be a whole number, at least {least}")


def common_shape(shapes: Mapping[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Return the shape that the named shapes broadcast to, or raise an error that lists them."""
    arrays = {name: shape for name, shape in shapes.items() if shape}
    try:
        return np.broadcast_shapes(*arrays.values()) if arrays else ()
    except ValueError as error:
        listing = ", ".join(f"{name} {shape}" for name, shape in arrays.items())
        raise ValueError(f"these shapes do not broadcast together: {listing}") from error


def replace_invalid(values: Mapping[str, AnyArray]) -> tuple[dict[str, Array], Array]:
    """Broadcast the values together, and replace invalid entries by valid placeholders.

    The second result is a mask that is True wherever any of the values was invalid.
    """
    shape = common_shape({name: value.shape for name, value in values.items()})
    safe, invalid = {}, []
    for name, value in values.items():
        array = jnp.broadcast_to(value, shape)
        allowed = BOUNDS[name].allows(array)
        safe[name] = jnp.where(allowed, array, BOUNDS[name].harmless)
        invalid.append(~allowed)
    return safe, jnp.asarray(functools.reduce(operator.or_, invalid))


def invalid_to_nan(value: Array, invalid: Array) -> Array:
    """Return `value` with NaN where `invalid` is True. The mask spans the leading axes."""
    return jnp.where(
        invalid.reshape(invalid.shape + (1,) * (value.ndim - invalid.ndim)), jnp.nan, value
    )


def check_names(names: Collection[str], known: Collection[str], whose: str) -> None:
    """Raise a ValueError for the first unknown name, and suggest the closest known one."""
    if refused := [x for x in names if x not in known]:
        name = refused[0]
        close = difflib.get_close_matches(name, known, n=1, cutoff=0.7)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its parameters are {', '.join(known)}."
        raise ValueError(f"{name!r} is not a parameter of {whose}. {hint}")
