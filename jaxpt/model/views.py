"""The views that turn columns into observables: the disc, transit chords and the Bond albedo."""

import abc
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number
from jaxpt.arrays.parameters import AnyArray
from jaxpt.model.column import Column, ColumnModel
from jaxpt.model.opacities import required_broadband
from jaxpt.model.settings import Settings
from jaxpt.model.system import System
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.ktable import overlaps
from jaxpt.transfer.eclipse import area_ratio
from jaxpt.transfer.emission import Radiance, radiance
from jaxpt.transfer.inputs import SpectrumInputs
from jaxpt.transfer.passbands import Passband, covering_bins
from jaxpt.transfer.planck import planck_exponent, planck_flux, planck_slope
from jaxpt.transfer.reflection import Albedos, band_albedos, passband_albedos
from jaxpt.transfer.spectrograph import Spectrograph
from jaxpt.transfer.stars import (
    Starlight,
    model_starlight,
    series_flux,
    star_series,
    tabulated_star,
)
from jaxpt.transfer.transit import Limb, limb

_OPTICAL = (0.4, 0.9)  # µm: about the range of Kepler and CHEOPS


def _albedos(opacity: Opacity, model: ColumnModel, system: System, column: Column) -> Albedos:
    pressure, temperature, opacity = model.bound(opacity, column)
    return band_albedos(pressure, temperature, system.gravity, system.cloud, opacity)


class View(eqx.Module):
    """An opacity and a stellar spectrum, prepared for a set of passbands."""

    opacity: Opacity
    spectrograph: Spectrograph
    star: AnyArray | None  # the flux in each passband of a tabulated star
    star_series: AnyArray | None  # a model star. With neither, the star is a blackbody

    @classmethod
    def of(cls, settings: Settings, passbands: Sequence[Passband] | None) -> Self:
        """Cut the opacity down to the passbands, which by default cover all of it."""
        opacity, star = settings.absorption, cls._star(settings)
        spectrograph = Spectrograph.build(passbands, opacity)
        bands = covering_bins(np.array(opacity.edges)) if passbands is None else passbands
        measured = series = None
        if isinstance(star, str):
            series = star_series(bands) if star == "bt-settl" else None
        else:
            measured = tabulated_star(bands, wavelength=star[0], flux=star[1])
        return cls(
            opacity=spectrograph.cut(opacity),
            spectrograph=spectrograph,
            star=measured,
            star_series=series,
        )

    @staticmethod
    @abc.abstractmethod
    def _star(settings: Settings) -> str | tuple[Number, Number]:
        """Return the star's spectrum or model. A view that needs none takes a blackbody."""

    def photosphere(self, temperature: Array) -> Array:
        """Return the surface flux in each passband of a star or a spot at this temperature."""
        if self.star_series is not None:
            return series_flux(self.star_series, temperature)
        nodes = jnp.asarray(self.spectrograph.sampling.wavelength)
        return self.spectrograph.mean(planck_flux(nodes, temperature), photons=True)

    def starlight(self, system: System) -> Array:
        """Return the star's surface flux in each passband, in W/m²/µm."""
        return self.photosphere(system.t_star) if self.star is None else jnp.asarray(self.star)


class Disc(View):
    """The view of the planet's disc: the light that it emits and reflects."""

    @staticmethod
    def _star(settings: Settings) -> str | tuple[Number, Number]:
        return settings.starlight if "depth" in settings.views else "blackbody"

    def slope(self, flux: Array, where: slice | AnyArray) -> Array:
        """Return d ln B / d ln T of the blackbodies that have these fluxes in some passbands."""
        return planck_slope(planck_exponent(jnp.asarray(self.spectrograph.wavelength)[where], flux))

    def radiance(self, model: ColumnModel, system: System, column: Column) -> Radiance:
        """Return one column's thermal emission."""
        pressure, temperature, opacity = model.bound(self.opacity, column)
        return radiance(
            pressure=pressure,
            temperature=temperature,
            gravity=system.gravity,
            cloud=system.cloud,
            opacity=opacity,
            spectrograph=self.spectrograph,
            angles=model.angles,
        )

    def albedos(self, model: ColumnModel, system: System, column: Column) -> Albedos:
        """Return the albedos of a dayside that has this column everywhere."""
        star = planck_flux(jnp.asarray(self.spectrograph.sampling.wavelength), system.t_star)
        return passband_albedos(
            _albedos(self.opacity, model, system, column), self.spectrograph, star
        )


class Chord(View):
    """The view in transit: the starlight that the planet blocks."""

    @staticmethod
    def _star(settings: Settings) -> str:
        # A spot has only a temperature, so the star cannot be a measured one.
        return settings.star_model if settings.spotted else "blackbody"

    def limb(self, model: ColumnModel, system: System, column: Column) -> Limb:
        """Return the area in transit of a planet that has this column all around its limb."""
        pressure, temperature, opacity = model.bound(self.opacity, column)
        planet = SpectrumInputs(
            temperatures=temperature,
            gravity=system.gravity,
            cloud=system.cloud,
            composition=None,
            r_planet=system.r_planet,
            reference_pressure=system.reference_pressure,
        )
        return limb(pressure, planet, opacity, self.spectrograph)

    def depth(self, system: System, found: Limb) -> Array:
        """Return the transit depth in each passband, including any spots and faculae."""
        return area_ratio(system.r_planet, system.r_star) * found.area * self._contamination(system)

    def _contamination(self, system: System) -> Array | float:
        """Return the factor on a depth from unocculted spots and faculae (Rackham et al. 2018)."""
        regions = ((system.spot_fraction, system.t_spot), (system.facula_fraction, system.t_facula))
        lost = (
            share * (1 - self.photosphere(temperature) / self.photosphere(system.t_star))
            for share, temperature in regions
            if share is not None
        )
        return 1 / (1 - sum(lost))


class BondAlbedo(eqx.Module):
    """The model of the fraction of all starlight that a column's cloud and molecules reflect."""

    opacity: Opacity  # over the star's whole range
    star: Starlight

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Build the model. A tabulated star seldom covers all bands, so `star_model` is used."""
        opacity = required_broadband("reflection", settings.absorption, settings.terms)
        modelled = settings.star_model == "bt-settl"
        return cls(opacity, model_starlight(opacity.edges) if modelled else Starlight())

    def __call__(self, model: ColumnModel, system: System, column: Column) -> tuple[Array, Array]:
        """Return the Bond albedo, and the geometric albedo from 0.4 to 0.9 µm."""
        albedos, edges = _albedos(self.opacity, model, system, column), np.array(self.opacity.edges)
        shares = self.star.shares(edges, system.t_star)
        optical = shares * overlaps(edges, np.array([_OPTICAL]))[:, 0]
        geometric = (optical * albedos.geometric).sum() / optical.sum()
        return (shares * albedos.spherical).sum(), geometric
