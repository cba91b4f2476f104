"""What emission needs from an opacity, and the simplest one: the model's own two bands."""

import dataclasses
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._inputs import AnyArray
from jaxpt.emission.transfer import Optics
from jaxpt.profile import Profile
from jaxpt.radiative import thermal_bands

Edges = tuple[tuple[float, float], ...]


def static() -> dataclasses.Field:
    """A dataclass field that is part of a pytree's structure."""
    return dataclasses.field(metadata={"static": True})


class Opacity(Protocol):
    """A source of opacity in spectral bands. It is a pytree, so it can be passed through `jit`."""

    @property
    def edges(self) -> Edges:
        """The ends of each band in µm, in order of wavelength."""

    @property
    def planet(self) -> dict[str, AnyArray]:
        """The values that can differ between the planets of a batch."""

    def subset(self, bands: np.ndarray) -> Self:
        """The same opacity in the given bands only."""

    def optics(self, pressure: Array, planet: dict[str, Array]) -> Optics:
        """Optical depths for one planet, whose values include `temperatures` and `gravity`."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PicketFence:
    """Two grey opacities, interleaved at every wavelength."""

    planet: dict[str, AnyArray]

    @property
    def edges(self) -> Edges:
        """One band, wide enough for any planet's thermal spectrum."""
        return ((0.1, 10000.0),)

    def subset(self, bands: np.ndarray) -> Self:
        """There is only one band."""
        return self

    def optics(self, pressure: Array, planet: dict[str, Array]) -> Optics:
        """The profile's own optical depth, times γ1 and γ2."""
        beta, tau = planet["beta"], planet["optical_depths"]
        depth = tau[:, None] * jnp.stack(thermal_bands(beta, planet["gamma_p"]))[None]
        return Optics((depth[:, None],), jnp.stack([beta, 1 - beta]), jnp.zeros(tau.size, bool))


def picket_fence(profile: Profile) -> PicketFence:
    """The two thermal bands behind a profile, as an opacity for its emission.

    The formal solution over the analytic temperatures emits as little as 87% of σT_eff⁴, an error
    of the Eddington closure. With this opacity the temperatures are scaled, by a few percent, until
    they emit all of it. The spectrum has no molecular features.
    """
    if not isinstance(profile, Profile):
        raise ValueError("picket_fence takes the result of jaxpt.temperature_profile")
    return PicketFence(
        {
            "optical_depths": profile.optical_depth,
            "beta": jnp.asarray(profile.coefficients.beta),
            "gamma_p": jnp.asarray(profile.coefficients.gamma_p),
            "t_eff": profile.t_eff,
        }
    )
