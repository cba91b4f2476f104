"""All that turns an atmosphere into light in a list of passbands."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.planck import planck_flux
from jaxpt.emission.spectrum import Atmosphere, Spectrograph, radiate
from jaxpt.emission.stars import series_flux, star_series
from jaxpt.opacity.base import Opacity
from retrieval.forward.system import System
from retrieval.problem.emission import Emission


class Telescope(eqx.Module):
    """Levels, an opacity and a star, made ready for some passbands."""

    pressure: AnyArray
    opacity: Opacity
    spectrograph: Spectrograph
    star: AnyArray | None  # a measured one
    star_series: AnyArray | None  # a model. With neither, the star is a blackbody
    angles: int = eqx.field(static=True)

    @classmethod
    def build(
        cls,
        emission: Emission,
        pressure: AnyArray,
        opacity: Opacity,
        passbands: Sequence[jaxpt.Passband],
    ) -> "Telescope":
        """With the opacity cut down to the passbands."""
        spectrograph, star, series = Spectrograph.build(passbands, opacity), None, None
        if emission.star is not None:
            star = jaxpt.tabulated_star(
                passbands, wavelength=emission.star[0], flux=emission.star[1]
            )
        elif emission.star_model == "bt-settl":
            series = star_series(passbands)
        opacity = opacity.subset(np.array(spectrograph.bands))
        return cls(pressure, opacity, spectrograph, star, series, int(emission.angles))

    def spectrum(self, system: System, temperature: Array, opacity: Opacity) -> jaxpt.Spectrum:
        """The emission of temperatures at its levels, with its opacity bound to them."""
        planet = Atmosphere(temperature, system.gravity, system.cloud, opacity.own)
        return radiate(self.pressure, planet, opacity, self.spectrograph, self.angles, True)

    def starlight(self, system: System) -> AnyArray:
        """The star's flux in each passband."""
        if self.star is not None:
            return self.star
        assert system.t_star is not None
        if self.star_series is not None:
            return series_flux(self.star_series, system.t_star)
        nodes = jnp.asarray(self.spectrograph.sampling.wavelength)
        return self.spectrograph.mean(planck_flux(nodes, system.t_star), photons=True)
