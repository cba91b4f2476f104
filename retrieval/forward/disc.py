"""The view of the disc: the light that a planet's columns send into some passbands."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.planck import planck_flux
from jaxpt.emission.spectrograph import Spectrograph
from jaxpt.emission.spectrum import Radiance, radiance
from jaxpt.emission.stars import series_flux, star_series
from jaxpt.opacity.base import Opacity
from retrieval.forward.column import Column, ColumnModel
from retrieval.forward.system import System
from retrieval.problem.emission import Emission


class Disc(eqx.Module):
    """An opacity and a star, made ready for some passbands."""

    opacity: Opacity
    spectrograph: Spectrograph
    star: AnyArray | None  # a measured one
    star_series: AnyArray | None  # a model. With neither, the star is a blackbody

    @classmethod
    def build(
        cls, emission: Emission, opacity: Opacity, passbands: Sequence[jaxpt.Passband]
    ) -> "Disc":
        """With the opacity cut down to the passbands."""
        spectrograph = Spectrograph.build(passbands, opacity)
        star = series = None
        if emission.star is not None:
            wavelength, flux = emission.star
            star = jaxpt.tabulated_star(passbands, wavelength=wavelength, flux=flux)
        elif emission.star_model == "bt-settl":
            series = star_series(passbands)
        return cls(
            opacity=spectrograph.cut(opacity),
            spectrograph=spectrograph,
            star=star,
            star_series=series,
        )

    def radiance(self, model: ColumnModel, system: System, column: Column) -> Radiance:
        """One column's light."""
        temperature, opacity = model.bound(self.opacity, column)
        return radiance(
            pressure=jnp.asarray(model.levels.radiative),
            temperature=temperature,
            gravity=system.gravity,
            cloud=system.cloud,
            opacity=opacity,
            spectrograph=self.spectrograph,
            angles=model.angles,
        )

    def starlight(self, system: System) -> AnyArray:
        """The star's flux in each passband."""
        if self.star is not None:
            return self.star
        assert system.t_star is not None
        if self.star_series is not None:
            return series_flux(self.star_series, system.t_star)
        nodes = jnp.asarray(self.spectrograph.sampling.wavelength)
        return self.spectrograph.mean(planck_flux(nodes, system.t_star), photons=True)
