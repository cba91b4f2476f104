"""The averaging of values in an opacity's bands over an instrument's passbands."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.parameters import AnyArray
from jaxpt.constants import FIRST_CONSTANT, SECOND_CONSTANT
from jaxpt.opacity.base import Edges, Opacity
from jaxpt.transfer.passbands import Passband, Sampling, check_passbands, covering_bins, sample
from jaxpt.transfer.planck import planck_exponent


@functools.lru_cache(maxsize=16)
def _quadrature(passbands: tuple[Passband, ...], packed: tuple[bytes, ...]) -> tuple:
    """Return the fields of a `Spectrograph`, given the bands that are offered to each passband."""
    offered = [np.frombuffer(x).reshape(-1, 2) for x in packed]
    sampling = sample(passbands, offered)
    ends = [offered[i][j] for i, j in zip(sampling.passband, sampling.band, strict=True)]
    used, band = np.unique(ends, return_inverse=True, axis=0)
    centres, halves = np.transpose([(x.centre, x.half_width) for x in passbands])
    return sampling._replace(band=band), centres, halves, tuple(map(tuple, used.tolist()))


class Spectrograph(eqx.Module):
    """A set of passbands, with the quadrature that averages one opacity's bands over them."""

    sampling: Sampling
    wavelength: AnyArray
    half_width: AnyArray
    bands: Edges = eqx.field(static=True)  # the ends of the bands in use

    @classmethod
    def build(cls, passbands: Sequence[Passband] | None, opacity: Opacity) -> "Spectrograph":
        """Build the quadrature. With `passbands=None`, use bins that cover the whole opacity."""
        edges = np.array(opacity.edges)
        if passbands is None and edges[0, 0] == edges[0, 1]:
            raise ValueError(
                "a table of channels needs the passbands that it was made for, but none were given"
            )
        passbands = covering_bins(edges) if passbands is None else passbands
        check_passbands(passbands)
        offered = opacity.bands_for(np.array([x.wavelength[[0, -1]] for x in passbands]))
        packed = tuple(x.astype(float).tobytes() for x in offered)
        *arrays, bands = _quadrature(tuple(passbands), packed)
        sampling, centres, halves = jax.tree.map(np.copy, arrays)
        return cls(sampling, centres, halves, bands)

    def mean(self, values: Array, photons: bool = False) -> Array:
        """Average values at the nodes, which run along the first axis, over each passband."""
        wavelength, weight, _, owner = map(jnp.asarray, self.sampling)
        if photons:
            weight *= wavelength / jnp.asarray(self.wavelength)[owner]
        weighted = values * weight.reshape(-1, *[1] * (values.ndim - 1))
        return jax.ops.segment_sum(weighted, owner, len(self.wavelength), indices_are_sorted=True)

    def cut(self, opacity: Opacity) -> Opacity:
        """Return the opacity in only those bands that the passbands use."""
        opacity = opacity.in_bands(self.bands)
        # JAX 0.10 remembers the precision in which it first traced an array, but not a view of it.
        return jax.tree.map(lambda x: x.view() if isinstance(x, np.ndarray) else x, opacity)

    def brightness(self, flux: Array) -> Array:
        """Return the brightness temperature in K of each passband's mean flux.

        Newton's method is applied to ln flux against 1/T, which is nearly a straight line. The
        result is NaN where it does not converge.
        """
        wavelength, _, _, owner = map(jnp.asarray, self.sampling)
        centre = jnp.asarray(self.wavelength)
        target = jnp.log(flux)

        def misfit(inverse_t: Array) -> Array:
            # Scaled by the flux, so that no small number is squared in a derivative.
            x = SECOND_CONSTANT / wavelength * inverse_t[owner]
            wien = jnp.exp(jnp.log(FIRST_CONSTANT / wavelength**5) - x - target[owner])
            return jnp.log(self.mean(wien / -jnp.expm1(-x)))

        def improve(inverse_t: Array) -> Array:
            value, slope = jax.jvp(misfit, (inverse_t,), (inverse_t,))
            return inverse_t * jnp.maximum(1 - value / slope, 0.3)

        guess = planck_exponent(centre, flux) * centre / SECOND_CONSTANT
        close = jax.lax.fori_loop(0, 5, lambda _, x: improve(x), guess)
        closer = improve(jax.lax.stop_gradient(close))  # the last two steps carry the derivatives
        last = improve(closer)
        return jnp.where(jnp.abs(last / closer - 1) < 1e-3, 1 / last, jnp.nan)
