"""The forward model, from a planet's parameters to its columns and their spectra."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import map_planets
from jaxpt.arrays.parameters import PARAMETERS, AnyArray, Values
from jaxpt.constants import SECOND_CONSTANT
from jaxpt.model.column import Column, ColumnModel
from jaxpt.model.interior import Inside, InteriorModel
from jaxpt.model.layout import ANGLES, ECLIPSE, Layout
from jaxpt.model.levels import Levels
from jaxpt.model.opacities import required_broadband
from jaxpt.model.settings import Settings
from jaxpt.model.system import System
from jaxpt.model.views import BondAlbedo, Chord, Disc
from jaxpt.profile.budget import fourth_root
from jaxpt.status import Status, flag
from jaxpt.transfer.circulation import Distances, Surface, edge_on_phase, lambert_phase
from jaxpt.transfer.eclipse import area_ratio, reflecting_area
from jaxpt.transfer.emission import Radiance
from jaxpt.transfer.kepler import radiative_time
from jaxpt.transfer.passbands import Passband
from jaxpt.transfer.planck import planck_slope
from jaxpt.transfer.reflection import Albedos
from jaxpt.transfer.thermal import over_rays
from jaxpt.transfer.transit import Limb

Result = TypeVar("Result")
Body: TypeAlias = Callable[[ColumnModel, System, Column], Result]


def _summed(shares: Array, by_column: Array) -> Array:
    return (shares.reshape(-1, *[1] * (by_column.ndim - 1)) * by_column).sum(0)


class Phases(NamedTuple):
    """The orbital phases of data points. A phase that several points share is computed once."""

    distinct: AnyArray
    of_point: AnyArray  # each point's index into `distinct`


def _angles(system: System, phase: Phases | None) -> Array:
    """Return the angles on the orbit at the distinct phases, or else that of the eclipse."""
    if phase is None:
        return jnp.array([ECLIPSE])
    distinct = jnp.asarray(phase.distinct)
    return system.orbit.angle(distinct) if system.orbit else distinct


class Budget(NamedTuple):
    """The energy budget of a planet with a circulation, or else the mean over its whole disc.

    Each field is None under a free profile.
    """

    albedo: Array
    t_mu: Array
    t_eff: Array


class PlanetState(NamedTuple):
    """A computed planet, from which all data are predicted. Columns are along the first axis."""

    system: System
    budget: Budget
    columns: Column  # in the order of the `Layout`
    radiance: Radiance | None = None  # of the disc's columns, in its passbands
    albedos: Albedos | None = None  # in the same passbands
    limb: Limb | None = None  # of the chord's columns
    inside: Inside | None = None

    def flagged(self, flags: Array) -> "PlanetState":
        """Return the state with more flags."""
        profile = self.columns.profile._replace(status=self.columns.profile.status | flags)
        return self._replace(columns=self.columns._replace(profile=profile))

    @property
    def status(self) -> Array:
        """The flags of every column and view."""
        parts = (self.columns.profile, self.radiance, self.limb, self.inside)
        return jnp.bitwise_or.reduce(jnp.hstack([part.status for part in parts if part]))


class Forward(eqx.Module):
    """The forward model, which computes a `PlanetState` from parameter values."""

    column: ColumnModel
    layout: Layout = eqx.field(static=True, default=Layout())
    disc: Disc | None = None
    chord: Chord | None = None
    bond_albedo: BondAlbedo | None = None  # if the planet reflects
    interior: bool = eqx.field(static=True, default=False)

    @classmethod
    def of(
        cls,
        settings: Settings,
        passbands: Mapping[str, Sequence[Passband] | None] = {},
        probed: np.ndarray = np.empty(0),  # noqa: B008
        reported: np.ndarray | None = None,
    ) -> "Forward":
        """Build the model that the settings describe.

        Args:
            passbands: Those of the "disc" and of the "chord". None means the opacity's own bands.
                A view that is left out is not computed.
            probed: The pressures in bar at which data sample a column.
            reported: The levels at which the profile is reported. By default they suit a plot.
        """
        spectral, chemistry, cloudy = settings.spectral, settings.chemistry, settings.cloudy
        levels = Levels.build(settings.grid if spectral else np.empty(0), probed, chemistry, cloudy)
        whole = None
        if spectral and settings.conserve_energy:
            bands = settings.energy_bands
            whole = required_broadband("conserve_energy", settings.absorption, *bands)
        column = ColumnModel(
            levels=levels if reported is None else levels._replace(plotted=reported),
            broadband=whole,
            profile=settings.profile,
            tio=settings.tio,
            angles=settings.angles,
            chemistry=chemistry,
            constant_gases=settings.constant_gases,
            cloudy=cloudy,
            cloud_heating=cloudy and settings.cloud_heating,
        )
        disc = Disc.of(settings, passbands["disc"]) if "disc" in passbands else None
        chord = Chord.of(settings, passbands["chord"]) if "chord" in passbands else None
        bluest = float(np.min(disc.spectrograph.wavelength)) if disc else np.inf
        lit = BondAlbedo.of(settings) if settings.reflects(bluest) else None
        return cls(column, settings.layout, disc, chord, lit, "inside" in settings.views)

    @property
    def unobserved(self) -> "Forward":
        """The model without its disc and chord, which is the same for spectra in any passbands."""
        return dataclasses.replace(self, disc=None, chord=None)

    def system(self, values: Values) -> System:
        """Return the planet's parameters in the form that every stage reads."""
        model, layout = self.column, self.layout
        others = [*model.profile.own, *layout.of_regions]
        return System.of(values, model.constant_gases, layout.materials[0], others)

    def sampled(self, state: PlanetState) -> Column:
        """Return the column that direct measurements sample: the limb's, or else the first."""
        return jax.tree.map(itemgetter(self.layout.sampled), state.columns)

    def _each(
        self, view: str, body: Callable[..., Result], system: System, *more: Column
    ) -> Result:
        stacked = (self.layout.systems(system), *more)
        rows = jax.tree.map(itemgetter(self.layout.columns_of(view)), stacked)
        return map_planets(lambda x: body(self.column, *x), rows, chunk=1)

    def on(self, view: str, body: Body[Result], state: PlanetState) -> Result:
        """Apply `body` to each of a view's columns, and stack the results."""
        return self._each(view, body, state.system, state.columns)

    def reflected(self, body: Body[Result], state: PlanetState) -> Result:
        """Return the mean of `body` over the area that reflects starlight."""
        shares = self.layout.shares(state.system, "lit")
        return jax.tree.map(functools.partial(_summed, shares), self.on("lit", body, state))

    def observe(self, state: PlanetState) -> PlanetState:
        """Return the state with the emission, albedos and limb of those views that exist."""
        if self.disc:
            state = state._replace(radiance=self.on("disc", self.disc.radiance, state))
        if self.disc and self.bond_albedo:
            state = state._replace(albedos=self.reflected(self.disc.albedos, state))
        if self.chord:
            state = state._replace(limb=self.on("chord", self.chord.limb, state))
        return state

    def surface(self, state: PlanetState) -> Surface | None:
        """Return the planet's temperature map, or None if it has no circulation."""
        system, zones = state.system, self.layout.zones
        if not zones:
            return None
        return Surface(system.winds, zones, t_int=system.t_int, t_mu=state.budget.t_mu)

    def over_surface(
        self,
        function: Callable[[Surface, Array], Array],
        state: PlanetState,
        by_column: Array,
        flux: Array | None = None,
    ) -> Array:
        """Return `function(surface, values by zone)`, which must be positive.

        On an eccentric orbit it is interpolated to a stellar `flux`, by default the orbit's mean.
        """
        surface, count = self.surface(state), self.layout.distances
        assert surface
        if count == 1:
            return function(surface, by_column)
        distances = Distances(state.system.eccentricity, count)

        def at(flux: Array, by_zone: Array) -> Array:
            return function(surface._replace(t_mu=surface.t_mu * fourth_root(flux)), by_zone)

        by_distance = by_column.reshape(count, -1, *by_column.shape[1:])
        logs = jnp.log(map_planets(lambda x: at(*x), (distances.fluxes(), by_distance), chunk=1))
        weights = distances.weights(jnp.ones(()) if flux is None else flux)
        return jnp.exp((weights * jnp.moveaxis(logs, 0, -1)).sum(-1))

    def disc_flux(
        self,
        state: PlanetState,
        where: slice | AnyArray = slice(None),
        phase: Phases | None = None,
        photons: bool = False,
    ) -> Array:
        """Return the mean flux over the whole disc in the passbands `where`.

        With no `phase`, the flux is that at the eclipse.
        """
        assert self.disc and state.radiance
        intensity = state.radiance.photon_flux if photons else state.radiance.flux
        if not self.layout.zones:
            return over_rays(_summed(self.layout.shares(state.system, "disc"), intensity))[where]
        wavelength = jnp.asarray(self.disc.spectrograph.wavelength)
        system, angle = state.system, _angles(state.system, phase)

        def seen(surface: Surface, intensity: Array) -> Array:
            return surface.disc(intensity, wavelength, angle, system.inclination_deg)

        flux = system.orbit.flux(angle)[:, None] if system.orbit else None
        found = self.over_surface(seen, state, intensity, flux)
        return found[phase.of_point if phase else 0, where]

    def eclipse_depth(
        self,
        state: PlanetState,
        where: slice | AnyArray = slice(None),
        phase: Phases | None = None,
    ) -> tuple[Array, Array]:
        """Return the emitted and the reflected flux at some phases, as fractions of the star's."""
        assert self.disc
        system, flux = state.system, self.disc_flux(state, where, phase, photons=True)
        area = area_ratio(system.r_planet, system.r_star)
        emitted = area * flux / self.disc.starlight(system)[where]
        angle = _angles(system, phase)[phase.of_point if phase else 0]
        lit = edge_on_phase(angle, system.inclination_deg)
        if system.geometric_albedo is not None:
            albedo = system.geometric_albedo * lambert_phase(lit)
        elif state.albedos and system.a is not None:
            albedo = Albedos(*(x[where] for x in state.albedos)).at_phase(lit)
        else:
            return emitted, jnp.zeros_like(emitted)
        distance = system.a * (system.orbit.separation(angle) if system.orbit else 1)
        return emitted, albedo * reflecting_area(system.r_planet, distance)

    def eclipse_slope(
        self, state: PlanetState, where: slice | AnyArray, phase: Phases | None = None
    ) -> Array:
        """Return d ln F / d ln T of the flux that `eclipse_depth` gives as emitted."""
        assert self.disc and state.radiance
        if self.layout.zones or state.budget.t_eff is None:
            flux = self.disc_flux(state, where, phase, photons=True)
            return self.disc.slope(flux / state.system.dilution, where)
        wavelength = jnp.asarray(self.disc.spectrograph.wavelength)[where]
        t_eff = state.columns.profile.t_eff[self.layout.columns_of("disc")]
        slopes = planck_slope(SECOND_CONSTANT / jnp.outer(t_eff, wavelength))
        if len(slopes) == 1:
            return slopes[0]
        shares = self.layout.shares(state.system, "disc")
        fluxes = jax.vmap(over_rays)(state.radiance.photon_flux)[:, where]
        return _summed(shares, fluxes * slopes) / _summed(shares, fluxes)

    def transit_depth(
        self, state: PlanetState, where: slice | AnyArray, seen: AnyArray | None = None
    ) -> tuple[Array, Array]:
        """Return the transit depth in some passbands, and the depth of one scale height.

        `seen` marks the parts of the limb that each passband measures, by (part, passband). By
        default each measures all of them.
        """
        system, limb = state.system, state.limb
        assert self.chord and limb
        depths = jax.vmap(self.chord.depth, (None, 0))(system, limb)[:, where]
        rings = area_ratio(system.r_planet, system.r_star) * limb.scale_area[:, None]
        shares = self.layout.shares(system, "chord")
        counted = jnp.ones_like(depths) if seen is None else jnp.asarray(seen, depths.dtype)
        return _summed(shares, counted * depths), _summed(shares, counted * rings)

    def disc_temperature(self, system: System, by_column: Array) -> Array:
        """Return the temperature of the mean flux over the whole disc, from each column's."""
        return fourth_root(_summed(self.layout.shares(system, "disc"), by_column**4))

    def lag(self, values: Values, view: str, phase: AnyArray | None = None) -> Array:
        """Return the starlight's fractional change in one radiative time, on an eccentric orbit.

        It is taken at some orbital phases, or else at the eclipse or the transit that a view sees.
        """
        system = System.of(values)
        orbit = system.orbit
        assert orbit
        angle = jnp.array([ANGLES[view]]) if phase is None else orbit.angle(jnp.asarray(phase))
        days = radiative_time(system.t_eq * orbit.flux(angle) ** 0.25, system.gravity)
        return jnp.abs(days / system.period * orbit.flux_rate(angle))

    def _first(self, system: System) -> System:
        return jax.tree.map(itemgetter(0), self.layout.systems(system))

    def _reflected_albedo(self, system: System) -> Array:
        """Return the self-consistent Bond albedo, by two fixed-point steps and a secant step."""

        def of_column(model: ColumnModel, day: System) -> Array:
            assert self.bond_albedo
            return self.bond_albedo(model, day, model(day))[0]

        def reflected(albedo: Array, _: None) -> tuple[Array, Array]:
            found = self._each("lit", of_column, system.replace(albedo=albedo))
            return (_summed(self.layout.shares(system, "lit"), found).clip(0, 0.99),) * 2

        start = jnp.asarray(0.2)
        first, second = jax.lax.scan(reflected, start, length=2)[1]
        slope = (second - first) * (first - start) / ((first - start) ** 2 + 1e-6)
        return (first + (second - first) / (1 - slope.clip(-1, 0.6))).clip(0, 0.99)

    def _budget(self, system: System, columns: Column) -> Budget:
        profile = columns.profile
        each = Budget(albedo=profile.albedo, t_mu=profile.t_mu, t_eff=profile.t_eff)
        if each.t_eff is None:
            return each
        disc = self.layout.columns_of("disc")
        t_mu, t_eff = (self.disc_temperature(system, x[disc]) for x in (each.t_mu, each.t_eff))
        return Budget(albedo=each.albedo[0], t_mu=t_mu, t_eff=t_eff)

    def __call__(self, values: Values) -> PlanetState:
        """Return the planet's state for these parameter values."""
        model = self.column
        system = self.system(values)
        if self.layout.tied_albedo:
            system = system.replace(albedo=self._reflected_albedo(system))
        whole = None
        # All columns share one albedo, unless each computes its own.
        if model.profile.physical and "albedo" in model.profile.arguments and self.layout.size > 1:
            day = system if self.layout.zones else self._first(system)
            whole = model.profile(np.ones(1), day.values)
            system = system.replace(albedo=whole.albedo)
        columns = map_planets(model, self.layout.systems(system), chunk=1)
        if whole and self.layout.zones:
            budget = Budget(albedo=whole.albedo, t_mu=whole.t_mu, t_eff=whole.t_eff)
        else:
            budget = self._budget(system, columns)
        state = PlanetState(system=system, budget=budget, columns=columns)
        if self.interior:
            state = state._replace(inside=InteriorModel.of(model.profile, system).inside())
        if self.layout.tied_albedo and self.bond_albedo:
            reflected = self.reflected(self.bond_albedo, state)[0]
            astray = flag(Status.ALBEDO_NOT_CONVERGED, jnp.abs(reflected - system.albedo) > 0.01)
            state = state.flagged(astray)
        if self.layout.zones and system.elongation is not None:
            stretched = system.elongation > PARAMETERS["elongation"].bounds.high
            state = state.flagged(flag(Status.TOO_ELONGATED, stretched))
        return self.observe(state)
