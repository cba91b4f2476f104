"""The internal temperature that gives a known temperature deep in the atmosphere.

This inverts the atmospheric boundary condition that interior models use.
"""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxpt.arrays.inputs import Number, checked, common_shape
from jaxpt.profile.temperature import ProfileOptions, temperature_profile
from jaxpt.status import Status

_RANGE = (1.0, 3000.0)  # The search for T_int covers this range, in K.


class Inversion(NamedTuple):
    """The result of `internal_temperature`.

    Attributes:
        t_int: Internal temperature in K. It is NaN where no value fits.
        status: Bits of `Status`. `Status.NOT_CONVERGED` is set where no value fits.
    """

    t_int: Float[Array, "*planets"]
    status: Int[Array, "*planets"]


def internal_temperature(
    temperature: Number,
    *,
    pressure: Number,
    t_eq: Number,
    gravity: Number,
    **options: Unpack[ProfileOptions],
) -> Inversion:
    """Return the T_int at which `temperature_profile` has a given temperature at a deep level.

    The search covers 1 to 3000 K, and the result is differentiable by the implicit function
    theorem. If the level lies in an irradiated planet's isothermal zone, its temperature says
    little about T_int, so choose a deeper level. If several values fit, which happens near a
    detached convective zone, one of them is returned.

    Args:
        temperature: The temperature to match, in K. It broadcasts with the planet's parameters.
        pressure: The pressure of that one level, in bar.
        t_eq: Equilibrium temperature at zero albedo in K.
        gravity: Surface gravity in m/s².
        options: Any other arguments of `temperature_profile`. The default model is D.

    Returns:
        An `Inversion`, which holds T_int in K and the status flags.
    """
    target, level = checked(temperature=temperature, pressure=pressure).values()
    if level.ndim:
        raise ValueError(f"pressure has shape {level.shape}, but must be a single level")

    def misfit(log_t_int: Array) -> tuple[Array, Array]:
        planet: dict = {"t_eq": t_eq, "t_int": jnp.exp(log_t_int), "gravity": gravity}
        profile = temperature_profile(level, **planet, **options)
        return jnp.log(profile.temperature[..., 0] / target), profile.status

    low, high = jnp.log(jnp.asarray(_RANGE))
    shape = common_shape(
        {"temperature": target.shape, "planets": jax.eval_shape(misfit, low)[1].shape}
    )

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        cool = jax.lax.stop_gradient(misfit(middle)[0]) < 0
        return jnp.where(cool, middle, ends[0]), jnp.where(cool, ends[1], middle)

    root = jax.lax.fori_loop(0, 44, halve, (jnp.full(shape, low), jnp.full(shape, high)))[0]
    value, slope, status = jax.jvp(misfit, (root,), (jnp.ones_like(root),), has_aux=True)
    found = (jnp.abs(value) < 1e-5) & (slope != 0)
    # These two Newton steps have zero length, and only carry the first and second derivatives.
    rest, slope = jax.lax.stop_gradient((value, jnp.where(found, slope, 1)))
    root -= (value - rest) / slope
    root -= (misfit(root)[0] - rest) / slope
    return Inversion(
        jnp.where(found, jnp.exp(root), jnp.nan),
        jnp.where(found, status, status & int(Status.INVALID_INPUT) | int(Status.NOT_CONVERGED)),
    )
