"""What emission needs from an opacity."""

import abc
from typing import Generic, NamedTuple, Self, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

Edges = tuple[tuple[float, float], ...]
Own = TypeVar("Own")


class Optics(NamedTuple):
    """Vertical optical depths from the top to each level.

    Within a gas the terms are correlated between levels. Between gases they overlap at random.
    """

    depths: tuple[Float[Array, "levels gases terms bands"], ...]  # one for each source of lines
    weights: Float[Array, " terms"]
    outside: Bool[Array, " levels"]  # where a table's edge value stands in
    scale_to: Array | None = None  # a T_eff that the temperatures are scaled to emit
    terms: tuple[Float[Array, "levels gases bands"], ...] = ()  # one more source, term by term
    grey: Float[Array, "levels bands"] | None = None  # what is the same in every term


class _Banded(Generic[Own]):
    """Fields that each opacity declares itself, in its own order."""

    edges: Edges
    own: Own


class Opacity(eqx.Module, _Banded[Own]):
    """A source of opacity in spectral bands. It is a pytree, so it can be passed through `jit`.

    Attributes:
        edges: The ends of each band in µm, in order of wavelength. It is static.
        own: A record of the values that can differ between the planets of a batch, or None.
    """

    @abc.abstractmethod
    def subset(self, bands: np.ndarray) -> Self:
        """The same opacity in the given bands only."""

    @abc.abstractmethod
    def optics(self, pressure: Array, temperature: Array, gravity: Array, own: Own) -> Optics:
        """Optical depths for one planet, on levels of increasing pressure."""
