"""The temperature map of a tidally locked planet, and the flux of its disc at any phase.

At an angle θ from the hot spot and a latitude φ, the local redistribution factor f is

    (1 − ε) (m + 1)/2 max(cos θ, 0)^m + ε/4 cos^n φ [(1 − s) + s c exp(−|cos θ| / 0.2)] / ⟨cos^n φ⟩,

where ε is `efficiency`, m is `day_exponent`, n is `polar_exponent` and s is `terminator_share`. The
constant c gives the two terms in square brackets the same mean, so that f has a mean of ¼. Day and
night are the hemispheres about the hot spot. Each has a few zones: atmospheric columns computed at
values of f that span the hemisphere's range. Every other point is interpolated between them. On a
tidally stretched planet, a point's angles are those of its local vertical.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxpt.arrays.smooth import chebyshev, product
from jaxpt.constants import SECOND_CONSTANT
from jaxpt.profile.budget import fourth_root
from jaxpt.transfer.planck import planck_exponent, planck_flux
from jaxpt.transfer.thermal import rays

_STEPS = 24  # in longitude, from the hot spot to the terminator
_LONGITUDES = (np.arange(2 * _STEPS) + 0.5) * (np.pi / 2 / _STEPS)  # the other half mirrors them
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_COSINES = np.cos((_ROOTS + 1) * np.pi / 4)  # of the latitudes
_AREAS = _WEIGHTS * _COSINES / (_WEIGHTS @ _COSINES)
_DIMMEST = 1e-6  # keeps the slope of a fourth root finite
# The coolest zones have these fractions of the peak f from the winds and from the star. Regions
# that are cooler still emit little.
_WIND_SHARE, _STAR_SHARE = 0.3, 0.03
_LEAST_SHARE = 0.02  # of the flux that the disc would have with no limb darkening
_TWILIGHT = 0.2  # in cos θ, or about 12°: the width of the warm band along the terminator


class Zones(NamedTuple):
    """The numbers of atmospheric columns on the dayside and on the nightside."""

    day: int
    night: int


@functools.cache
def _nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return falling Chebyshev points, and the matrix from values there to coefficients."""
    points = np.polynomial.chebyshev.chebpts1(count)[::-1]
    return points, np.linalg.inv(np.polynomial.chebyshev.chebvander(points, count - 1))


class Winds(NamedTuple):
    """The parameters of the map, named as in `[circulation]`. Those that are None are unused."""

    efficiency: Array
    offset_deg: Array
    day_exponent: Array
    polar_exponent: Array
    deep_share: Array
    terminator_share: Array | None = None
    elongation: Array | None = None

    def stretching(self, longitude: ArrayLike, cosine: ArrayLike) -> Array | float:
        """Return the area that faces a direction, relative to a sphere of the transit radius."""
        if self.elongation is None:
            return 1.0
        toward_star = jnp.cos(longitude + jnp.deg2rad(self.offset_deg)) * cosine
        return (self.elongation / (1 + (self.elongation**2 - 1) * toward_star**2)) ** 2

    def areas(self) -> Float[Array, "longitudes latitudes"]:
        """Return the area of each grid cell plus its mirror images. A sphere's areas sum to 1."""
        sides = (self.stretching(x * _LONGITUDES[:, None], _COSINES[None]) for x in (1, -1))
        return jnp.asarray(sum(sides, jnp.zeros((2 * _STEPS, 1)))) * _AREAS[None] / (4 * _STEPS)

    def _on_sphere(self, longitude: ArrayLike, cosine: ArrayLike) -> tuple[Array, Array, Array]:
        overhead = jnp.cos(longitude) * cosine
        lit = jnp.where(overhead > 0, jnp.maximum(overhead, 1e-9) ** self.day_exponent, 0)
        # JAX 0.10 remembers the precision in which it first traced an array, but not a copy.
        by_latitude = _AREAS.copy() * _COSINES.copy() ** self.polar_exponent
        star = (1 - self.efficiency) * (self.day_exponent + 1) / 2 * lit
        wind = self.efficiency / 4 * jnp.exp(jnp.log(cosine) * self.polar_exponent)
        wind /= by_latitude.sum()
        if self.terminator_share is None:
            return star, wind + _DIMMEST, 0 * wind
        band = np.exp(-np.abs(np.outer(np.cos(_LONGITUDES), _COSINES)) / _TWILIGHT).mean(0)
        twilight = wind * by_latitude.sum() / (by_latitude * band).sum() * self.terminator_share
        twilight *= jnp.exp(-jnp.abs(overhead) / _TWILIGHT)
        return star, (1 - self.terminator_share) * wind + _DIMMEST, twilight

    def _dimming(self) -> Array | float:
        """Return the factor on f of a stretched planet, which spreads its light over more area."""
        if self.elongation is None:
            return 1.0
        whole = sum(self._on_sphere(_LONGITUDES[:, None], _COSINES[None]))
        return jnp.sum(whole * _AREAS[None]) / (2 * _STEPS) / jnp.sum(whole * self.areas())

    def _parts(self, longitude: ArrayLike, cosine: ArrayLike) -> tuple[Array, ...]:
        """Return the parts of f from direct starlight, the winds and the terminator's band."""
        return tuple(self._dimming() * x for x in self._on_sphere(longitude, cosine))

    def absorbed(self, longitude: ArrayLike, cosine: ArrayLike) -> Array:
        """Return f at a longitude from the hot spot, in radians, and the cosine of a latitude."""
        return functools.reduce(jnp.add, self._parts(longitude, cosine))

    def from_below(self, zones: Zones) -> Float[Array, " zones"]:
        """Return the part of each zone's f that is deposited at depth and acts as internal heat.

        It levels off at what the winds bring, which at night includes the terminator's band.
        """
        wind, twilight = self._parts(0.0, 1.0)[1], self._parts(np.pi / 2, 1.0)[2]
        brought = wind + twilight * (np.arange(sum(zones)) >= zones.day)
        absorbed = self.irradiations(zones)
        return self.deep_share * absorbed / fourth_root(1 + (absorbed / brought) ** 4)

    def hemispheres(self) -> Array:
        """Return the mean f of the dayside and of the nightside."""
        return jnp.stack([2 - self.efficiency, self.efficiency]) / 4 / self.areas().sum()

    def at_limb(self) -> Array:
        """Return the mean f around the limb in transit."""
        longitudes = (jnp.array([-90, 90]) - self.offset_deg) * (np.pi / 180)
        return (self.absorbed(longitudes[:, None], _COSINES[None]) * _WEIGHTS[None]).sum() / 4

    def _ranges(self) -> tuple[tuple[Array, Array], ...]:
        """Return the lowest and the highest f^¼ of the dayside zones and of the nightside zones."""
        (star, wind, _), twilight = self._parts(0.0, 1.0), self._parts(np.pi / 2, 1.0)[2]
        day = (_STAR_SHARE * star + _WIND_SHARE * wind, star + wind + twilight)
        spans = (day, (_WIND_SHARE * wind, wind + twilight))
        return tuple((fourth_root(low), fourth_root(high)) for low, high in spans)

    def irradiations(self, zones: Zones) -> Float[Array, " zones"]:
        """Return each zone's f: the dayside's from hottest to coolest, then the nightside's."""
        spans = zip(self._ranges(), zones, strict=True)
        roots = [low + (high - low) * (_nodes(count)[0] + 1) / 2 for (low, high), count in spans]
        return jnp.concatenate(roots) ** 4

    def _surface(self) -> Float[Array, "longitudes latitudes"]:
        return self.absorbed(_LONGITUDES[:, None], _COSINES[None])

    def _spread(self, zones: Zones, values: Array) -> Float[Array, "longitudes latitudes ..."]:
        """Interpolate values that are known in each zone over the whole surface."""
        by_zone = jnp.split(values.reshape(len(values), -1), [zones.day])
        places = jnp.split(fourth_root(self._surface()), [_STEPS])
        halves = []
        for known, place, (low, high) in zip(by_zone, places, self._ranges(), strict=True):
            x = jnp.clip(2 * (place - low) / (high - low) - 1, -1, 1)
            series = product(_nodes(len(known))[1].astype(x.dtype), known)
            halves.append(product(chebyshev(x, len(known)), series))
        return jnp.concatenate(halves).reshape(2 * _STEPS, _COSINES.size, *values.shape[1:])


class Surface(NamedTuple):
    """A circulation map together with the temperatures, in K, that set one planet's emission."""

    circulation: Winds
    zones: Zones
    t_int: Array
    t_mu: Array  # of the whole planet

    def t_eff(self, irradiation: Array) -> Array:
        """Return the local effective temperature in K where f equals `irradiation`."""
        return fourth_root(self.t_int**4 + 4 * irradiation * self.t_mu**4)

    def _temperatures(self, by_zone: Array) -> Array:
        """Return a temperature at every grid cell, given its value in each zone.

        The ratio to the local T_eff is what is interpolated, because it varies slowly.
        """
        circulation, others = self.circulation, (None,) * (by_zone.ndim - 1)
        ratios = by_zone / self.t_eff(circulation.irradiations(self.zones))[(..., *others)]
        t_eff = self.t_eff(circulation._surface())[(..., *others)]
        return t_eff * jnp.maximum(circulation._spread(self.zones, ratios), 0.05)

    def emitted(self, by_zone: Array) -> Array:
        """Return the whole planet's emitted T_eff in K, given that of each zone."""
        return fourth_root((self._temperatures(by_zone) ** 4 * self.circulation.areas()).sum())

    def _seen(self, angle: Array, inclination_deg: Array | None, powers: np.ndarray) -> Array:
        """Return each grid cell's weight in the observed flux, by (angle, cell, power of μ)."""
        longitude = np.outer([1, -1], _LONGITUDES)[None, ..., None]
        observer = 2 * np.pi * (0.5 - angle) - jnp.deg2rad(self.circulation.offset_deg)
        cosine = _COSINES[None, None, None]
        mu = jnp.cos(longitude - observer[:, None, None, None]) * cosine
        areas = jnp.broadcast_to(self.circulation.stretching(longitude, cosine), (1, *mu.shape[1:]))
        if inclination_deg is not None:  # the north and the south then look different
            tilt, height = jnp.deg2rad(inclination_deg), np.sqrt(1 - cosine**2)
            mu = jnp.hstack([mu * jnp.sin(tilt) + x * height * jnp.cos(tilt) for x in (1, -1)])
            areas = jnp.hstack([areas, areas])
        root = jnp.sqrt(jnp.maximum(mu, 1e-12))

        def weights(power: float) -> Array:
            """Return the weights for one power of μ, normalised to be exact for a sphere."""
            sphere = _AREAS[None, None, None] * root ** round(2 + 2 * power)
            total = sphere.sum((1, 2, 3))[:, None, None] * (1 + power / 2)
            return ((sphere * areas).sum(1) / total).reshape(len(angle), -1)

        return jnp.stack([*map(weights, powers)], -1)

    def disc(
        self,
        intensity: Float[Array, "zones rays passbands"],
        wavelength: Array,
        angle: Array,
        inclination_deg: Array | None = None,
    ) -> Float[Array, "angles passbands"]:
        """Return the mean flux over the disc at each `angle`, given in orbits from the transit.

        With no inclination the orbit is edge-on. Limb darkening is the polynomial in √μ through the
        rays' intensities, so a uniform sphere has exactly the flux of its column.
        """
        wavelength = wavelength[None, None]
        brightness = SECOND_CONSTANT / (wavelength * planck_exponent(wavelength, intensity))
        powers = np.arange(intensity.shape[1]) / 2
        to_powers = np.linalg.inv(rays(powers.size)[0][:, None] ** powers).astype(intensity.dtype)
        seen = jnp.matmul(
            self._seen(angle, inclination_deg, powers), to_powers, precision="highest"
        )
        everywhere = planck_flux(wavelength[None], self._temperatures(brightness))
        seen, everywhere = seen.reshape(len(seen), -1), everywhere.reshape(-1, wavelength.size)
        # Under strong limb darkening the polynomial falls below zero at the very limb, where a thin
        # crescent of the day lies.
        least = _LEAST_SHARE * product(jnp.abs(seen), everywhere)
        return jnp.maximum(product(seen, everywhere), least)


class Distances(NamedTuple):
    """The star–planet distances at which the map of an eccentric planet is computed.

    At each one the planet is as it would be on a circular orbit. The logarithm of a flux is nearly
    linear in 1/T, so they are Chebyshev points in the square root of the distance, nearest first.
    """

    eccentricity: Array
    number: int

    def _ends(self) -> tuple[Array, Array]:
        e = jnp.maximum(self.eccentricity, 0.01)  # so that the two differ
        return jnp.sqrt(1 - e) / (1 - e**2) ** 0.125, jnp.sqrt(1 + e) / (1 - e**2) ** 0.125

    def fluxes(self) -> Array:
        """Return the stellar flux at each distance, relative to the orbit's mean."""
        near, far = self._ends()
        return (near + (far - near) * (1 - _nodes(self.number)[0]) / 2) ** -4

    def weights(self, flux: Array) -> Float[Array, "... distances"]:
        """Return the weights that interpolate from the distances to any relative stellar flux."""
        near, far = self._ends()
        terms = chebyshev(1 - 2 * (flux**-0.25 - near) / (far - near), self.number)
        return product(terms, _nodes(self.number)[1].astype(terms.dtype))


def lambert_phase(phase: Array) -> Array:
    """Return the light that a Lambert sphere reflects at a phase, relative to that at eclipse."""
    angle = 2 * np.pi * jnp.abs(phase % 1 - 0.5)
    return (jnp.sin(angle) + (np.pi - angle) * jnp.cos(angle)) / np.pi


def edge_on_phase(angle: Array, inclination_deg: Array | None) -> Array:
    """Return the phase at which an edge-on orbit has the same star–planet–observer angle."""
    if inclination_deg is None:
        return angle
    facing = jnp.sin(jnp.deg2rad(inclination_deg)) * jnp.cos(2 * np.pi * angle)
    return jnp.arccos(facing.clip(-1 + 1e-7, 1 - 1e-7)) / (2 * np.pi)
