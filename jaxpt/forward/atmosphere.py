"""The atmosphere that a retrieval fits, with its emission, transit and reflection spectra."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, is_traced
from jaxpt.arrays.parameters import PARAMETERS
from jaxpt.chemistry.gases import Abundances
from jaxpt.emission.passbands import Passband
from jaxpt.emission.reflection import Reflection, reflection_of
from jaxpt.emission.spectrum import Spectrum, spectrum_of
from jaxpt.emission.transit import Transit, check_reference
from jaxpt.forward.arguments import PlanetValues, Recipe
from jaxpt.forward.column import Column, gases_of
from jaxpt.forward.levels import shared_out
from jaxpt.forward.planet import Forward
from jaxpt.forward.system import System, Values
from jaxpt.forward.views import Chord, Disc
from jaxpt.profile.temperature import Profile
from jaxpt.status import Status, flag

_SPOTS = (("spot_fraction", "t_spot"), ("facula_fraction", "t_facula"))


class _Solved(NamedTuple):
    column: Column
    gases: Array | None  # on the levels that the atmosphere reports
    status: Array


def _solved(forward: Forward, merged: bool, values: Values) -> _Solved:
    state = dataclasses.replace(forward, chord=None)(values)
    model, gases = forward.column, None
    if model.gases:
        gases = model.gases_at(state.column, model.levels.plotted)
    if not merged:
        return _Solved(state.column, gases, state.status)
    # A fit does not need this flag, because it recomputes each draw's bolometric flux in narrower
    # bands.
    self_luminous = state.system.t_int > state.budget.t_mu
    return _Solved(state.column, gases, state.status | flag(Status.COARSE_ENERGY, self_luminous))


@jax.jit(static_argnums=1)
def _solve(forward: Forward, merged: bool, planets: PlanetValues) -> _Solved:
    return planets.map(functools.partial(_solved, forward, merged))


def _system(forward: Forward, values: Values) -> System:
    model = forward.column
    return System.of(values, model.constant_gases, forward.layout.materials, model.profile.own)


def _reported(forward: Forward, column: Column, shares: Array) -> Array:
    """Return a contribution function on the levels that the atmosphere reports."""
    levels = forward.column.levels
    return shared_out(shares, column.pressure[levels.where("radiative")], levels.plotted)


@jax.jit
def _emission(forward: Forward, disc: Disc, planets: PlanetValues, solved: _Solved) -> Spectrum:
    def one(values: Values, solved: _Solved) -> Spectrum:
        light = disc.radiance(forward.column, _system(forward, values), solved.column)
        found = spectrum_of(light._replace(status=light.status | solved.status), disc.spectrograph)
        return found._replace(contribution=_reported(forward, solved.column, found.contribution))

    return planets.map(one, solved)


@jax.jit
def _reflection(forward: Forward, disc: Disc, planets: PlanetValues, solved: _Solved) -> Reflection:
    def one(values: Values, solved: _Solved) -> Reflection:
        system = _system(forward, values)
        albedos = disc.albedos(forward.column, system, solved.column)
        found = reflection_of(albedos, system.cloud, disc.spectrograph)
        return found._replace(status=found.status | solved.status)

    return planets.map(one, solved)


@jax.jit(static_argnums=1)
def _transit(
    forward: Forward, merged: bool, planets: PlanetValues, solved: _Solved | None
) -> Transit:
    def one(values: Values, solved: _Solved | None) -> Transit:
        assert forward.chord
        system, bins = _system(forward, values), forward.chord.spectrograph
        column, _, status = solved or _solved(forward, merged, values)
        limb = forward.chord.limb(forward.column, system, column)
        return Transit(
            wavelength=jnp.asarray(bins.wavelength),
            half_width=jnp.asarray(bins.half_width),
            depth=forward.chord.depth(system, limb),
            contribution=_reported(
                forward, column, bins.mean(limb.contribution[bins.sampling.band])
            ),
            status=status | limb.status,
        )

    return planets.map(one, solved)


def in_passbands(found: Any, view: Disc | Chord) -> Any:  # noqa: ANN401
    """Return the spectrum with one set of wavelengths and half widths for all its planets."""
    bins = view.spectrograph
    return found._replace(
        wavelength=jnp.asarray(bins.wavelength), half_width=jnp.asarray(bins.half_width)
    )


class Atmosphere(eqx.Module):
    """A planet's temperature profile and gases, as `atmosphere` returns them.

    Its methods compute spectra. In each array the planets' axes come first and the levels last. It
    is a pytree, so it may be passed into and out of `jax.jit` and `jax.vmap`.
    """

    _planets: PlanetValues
    _solved: _Solved
    _recipe: Recipe = eqx.field(static=True)

    @property
    def pressure(self) -> np.ndarray:
        """The pressure levels in bar, from the top down."""
        return self._recipe.settings.levels(transit=False)

    @property
    def profile(self) -> Profile:
        """The full `Profile`. A free profile has None for `t_eff`, `albedo`, `p_rcb` and so on."""
        levels = slice(-self.pressure.size, None)
        return self._solved.column.profile.at(levels)._replace(status=self.status)

    @property
    def temperature(self) -> Array:
        """The temperature in K at each level, including cloud heating and the `energy_scale`."""
        return self.profile.temperature

    @property
    def abundances(self) -> Abundances:
        """The volume mixing ratios by formula. There are none if the opacity is premixed."""
        column = self._solved.column
        if self._solved.gases is None:
            return Abundances({}, self.status, column.p_quench)
        names = gases_of(self._recipe.chemistry, self._recipe.gases)
        ratios = dict(zip(names, jnp.unstack(self._solved.gases, axis=-2), strict=True))
        return Abundances(ratios, self.status, column.p_quench)

    @property
    def energy_scale(self) -> Array:
        """The factor on all temperatures that makes the planet emit σT_eff⁴, or 1 if unscaled."""
        scale = self._solved.column.energy_scale
        return jnp.ones(self.status.shape) if scale is None else scale

    @property
    def status(self) -> Array:
        """A bit mask of `Status` flags. Each spectrum inherits these flags and adds its own."""
        return self._solved.status

    def emission(self, passbands: Sequence[Passband] | None = None) -> Spectrum:
        """Return the thermal spectrum, by default in the opacity's bands.

        `eclipse_depth` turns it into the depths that a fit compares with its data.
        """
        disc = Disc.build(self._recipe.opacity, passbands)
        found = _emission(self._recipe.forward(), disc, self._planets, self._solved)
        return in_passbands(found, disc)

    def reflection(self, passbands: Sequence[Passband] | None = None) -> Reflection:
        """Return the albedos of the cloud and of Rayleigh scattering."""
        disc = Disc.build(self._recipe.opacity, passbands)
        found = _reflection(self._recipe.forward(), disc, self._planets, self._solved)
        return in_passbands(found, disc)

    def transit(
        self,
        passbands: Sequence[Passband] | None = None,
        *,
        r_planet: Number | None = None,
        r_star: Number | None = None,
        reference_pressure: Number | None = None,
        spot_fraction: Number | None = None,
        t_spot: Number | None = None,
        facula_fraction: Number | None = None,
        t_facula: Number | None = None,
    ) -> Transit:
        """Return the transit spectrum of a planet whose limb is this atmosphere.

        A transit probes lower pressures than emission does. So unless `atmosphere` was given its
        `pressure`, the column is computed again on `pressure_levels(transit=True)`, as in a fit of
        a transit. The contribution function is always given on `self.pressure`.

        Args:
            r_planet: The radius at the reference pressure, in Jupiter radii. Give it either here or
                to `atmosphere`.
            r_star: The star's radius in solar radii. Give it either here or to `atmosphere`.
            reference_pressure: The pressure in bar at `r_planet`, within the levels. The default is
                0.01.
            spot_fraction, t_spot, facula_fraction, t_facula: The fraction of the star's disc that
                unocculted spots or faculae cover, and their temperature in K.
        """
        given = {k: x for k, x in locals().items() if k in PARAMETERS and x is not None}
        own, recipe = self._planets, self._recipe
        for name in given.keys() & own.values.keys():
            raise ValueError(f"{name} was given to atmosphere already, so leave it out of transit")
        names = {*given, *own.values}
        if missing := [x for x in ("r_planet", "r_star") if x not in names]:
            raise ValueError(f"a transit needs {' and '.join(missing)}")
        forward, spotted = recipe.forward(transit=True), names & {*np.ravel(_SPOTS)}
        for pair in (x for x in _SPOTS if names & {*x} and not names >= {*x, "t_star"}):
            raise ValueError(f"{pair[0]}, {pair[1]} and t_star go together: give all three")
        # A spot has only a temperature, so the star cannot be a measured one.
        star = recipe.settings.star if spotted else "blackbody"
        chord = Chord.build(
            recipe.opacity, passbands, star if isinstance(star, str) else "bt-settl"
        )

        new = PlanetValues.of(given)
        levels, planets = forward.column.levels.radiative, PlanetValues.of(own.values | new.values)
        reference = planets.values.get(
            "reference_pressure", PARAMETERS["reference_pressure"].default
        )
        if not is_traced(reference):
            check_reference(levels, np.asarray(reference))
        invalid = jnp.stack(jnp.broadcast_arrays(own.invalid, new.invalid, planets.invalid)).any(0)
        forward = dataclasses.replace(forward, chord=chord)
        same = recipe.settings.pressure is not None and invalid.shape == own.invalid.shape
        solved = self._solved if same else None
        found = _transit(forward, recipe.merged, planets._replace(invalid=invalid), solved)
        return in_passbands(found, chord)


def atmosphere(**arguments: Any) -> Atmosphere:  # noqa: ANN401
    """Return a planet's `Atmosphere`: its temperature profile, gases and cloud.

    This is the model that a config of spectra fits, and it has the same defaults. The
    parameters have the names and units that they have there. They broadcast against each other, and
    the result is differentiable in all of them. An unknown name raises an error. The other
    parameters are settings, which are static under `jax.jit`.

    Args:
        t_eq, t_int, gravity, albedo, redistribution, mu, metallicity, t_star, offsets: As in
            `temperature_profile`. `t_star`, `r_star` and `a` may be given in place of `t_eq`, and
            `mass` and `r_planet` in place of `gravity`. An `albedo` of "cloud" means the Bond
            albedo that the atmosphere's own cloud and gas give. The offsets may also be given one
            by one, as in `log10_kappa=0.1`.
        c_to_o, log10_kzz: As in `quenched_abundances`. Without `log10_kzz` there is no quenching.
        log10_H2O, log10_SO2 and so on: Volume mixing ratios that are constant with height.
        log10_cloud_kappa and the other keys of `CloudOptions`: The cloud. A material's
            particles have a radius of 1 µm, unless `log10_particle_radius` is given.
        t_iso and so on: The parameters of a free profile.

    Other Parameters:
        model: "G" by default, or "D", "E", "F" or a `ModelG`.
        profile: In place of `model`: "isothermal", "guillot", "madhusudhan_seager", "knots", any
            JAX function of the pressure in bar and of named parameters, or a `ProfileModel`, such
            as `ParmentierProfile("D", convection="paper")`.
        tio: False removes TiO and VO.
        chemistry: "equilibrium", "quenched", or "free" for only the gases that are named.
        pressure: Increasing levels in bar. The default is `pressure_levels()`.
        opacity: "molecular" by default, or "solar", "picket-fence" or a `table_opacity` whose
            abundances are 0.
        tables, terms: As in `molecular_opacity`, but with 4 terms by default.
        angles: The number of Gauss angles, 2 by default.
        star: "bt-settl" by default, or "blackbody". It is used for star spots and for a "cloud"
            albedo.
        conserve_energy: Whether the temperatures are scaled until the planet emits σT_eff⁴. This is
            on by default for the models D to G.
        energy_bands: The number of k-terms and the resolving power with which that flux is summed.
            By default it is summed with 3 terms, on bands that were chosen for that purpose.
        cloud_heating: Whether the cloud warms the profile. By default it does, for the models D to
            G.

    Raises:
        ValueError: For impossible input. Traced input cannot raise: it gives NaN for that planet
            and sets `Status.INVALID_INPUT`.
    """
    recipe = Recipe(arguments)
    planets = PlanetValues.of(recipe.given, recipe.gases)
    recipe.given = {}
    return Atmosphere(planets, _solve(recipe.forward(), recipe.merged, planets), recipe)
