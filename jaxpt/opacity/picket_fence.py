"""The simplest opacity: the analytic model's own two bands."""

from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.opacity.base import Edges, Opacity, Optics
from jaxpt.profile.radiative import thermal_bands
from jaxpt.profile.temperature import Profile


class _Fence(NamedTuple):
    optical_depths: Array
    beta: Array
    gamma_p: Array
    t_eff: Array


class PicketFence(Opacity):
    """Two grey opacities, interleaved in one band that holds any planet's thermal spectrum."""

    own: _Fence | None = None  # None until there is a profile
    edges: Edges = eqx.field(static=True, default=((0.1, 10000.0),))

    def subset(self, bands: np.ndarray) -> Self:
        """There is only one band."""
        return self

    def optics(self, pressure: Array, temperature: Array, gravity: Array, own: _Fence) -> Optics:
        """The profile's own optical depth, times γ1 and γ2."""
        depth = own.optical_depths[:, None] * jnp.stack(thermal_bands(own.beta, own.gamma_p))[None]
        weights, nowhere = jnp.stack([own.beta, 1 - own.beta]), jnp.zeros(pressure.size, bool)
        return Optics((depth[:, None, :, None],), weights, nowhere, own.t_eff)


def picket_fence(profile: Profile) -> PicketFence:
    """The two thermal bands behind a profile, as an opacity for its emission.

    The formal solution over the analytic temperatures emits as little as 87% of σT_eff⁴, an error
    of the Eddington closure. With this opacity the temperatures are scaled, by a few percent, until
    they emit all of it. The spectrum has no molecular features.
    """
    if not isinstance(profile, Profile):
        raise ValueError("picket_fence takes the result of jaxpt.temperature_profile")
    beta, gamma_p = map(jnp.asarray, profile.coefficients[1:3])
    return PicketFence(_Fence(profile.optical_depth, beta, gamma_p, profile.t_eff))
