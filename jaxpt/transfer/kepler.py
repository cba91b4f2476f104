"""A planet's position on an eccentric orbit, and its tidal distortion and heating.

Phases are in orbits from the transit. ω is the star's argument of periastron, as radial velocities
give it, so that the transit is at a true anomaly of 90° − ω.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpt.arrays.inputs import Number, checked
from jaxpt.constants import DAY, GM_JUPITER, GRAVITATION, R_JUPITER, STEFAN_BOLTZMANN

_LOVE_NUMBER = 1.4  # h₂ of a hot Jupiter's fluid interior, which has k₂ = 0.4
_PHOTOSPHERE, _HEAT_CAPACITY = 3e4, 1.3e4  # Pa, and J/kg/K of hydrogen with helium


class OrbitPosition(NamedTuple):
    """A planet's position on its orbit, as `orbit_position` returns it.

    Attributes:
        separation: The distance from the star, in units of the semi-major axis.
        angle: The true anomaly measured from the transit, in orbits from 0 to 1. The eclipse is at
            0.5. On a circular orbit it is the phase.
    """

    separation: Array
    angle: Array


def eccentric_anomaly(mean: Array, eccentricity: Array) -> Array:
    """Solve Kepler's equation by Newton's method, from the first guess of Danby 1987."""

    def improve(anomaly: Array) -> Array:
        misfit = anomaly - eccentricity * jnp.sin(anomaly) - mean
        return anomaly - misfit / (1 - eccentricity * jnp.cos(anomaly))

    start = mean + 0.85 * eccentricity * jnp.sign(jnp.sin(mean))
    close = jax.lax.fori_loop(0, 10, lambda _, x: improve(x), start)
    return improve(jax.lax.stop_gradient(close))  # the last step carries the derivatives


class Orbit(NamedTuple):
    """An orbit's eccentricity and its argument of periastron in degrees."""

    eccentricity: Array
    omega_deg: Array

    def _true_anomaly(self, angle: Array | float) -> Array:
        return 2 * jnp.pi * angle + jnp.deg2rad(90 - self.omega_deg)

    def _mean_anomaly(self, angle: Array | float) -> Array:
        e, half = self.eccentricity, self._true_anomaly(angle) / 2
        anomaly = 2 * jnp.arctan2(jnp.sqrt(1 - e) * jnp.sin(half), jnp.sqrt(1 + e) * jnp.cos(half))
        return anomaly - e * jnp.sin(anomaly)

    def angle(self, phase: Array) -> Array:
        """Return the `OrbitPosition.angle` at some phases."""
        e = self.eccentricity
        half = eccentric_anomaly(self._mean_anomaly(0.0) + 2 * jnp.pi * phase, e) / 2
        true = 2 * jnp.arctan2(jnp.sqrt(1 + e) * jnp.sin(half), jnp.sqrt(1 - e) * jnp.cos(half))
        return (true - self._true_anomaly(0.0)) / (2 * jnp.pi) % 1

    def separation(self, angle: Array | float) -> Array:
        """Return the distance from the star at an angle, over the semi-major axis."""
        e = self.eccentricity
        return (1 - e**2) / (1 + e * jnp.cos(self._true_anomaly(angle)))

    def flux(self, angle: Array | float) -> Array:
        """Return the stellar flux at an angle, relative to its time average."""
        return jnp.sqrt(1 - self.eccentricity**2) / self.separation(angle) ** 2

    def flux_rate(self, angle: Array | float) -> Array:
        """Return d ln(stellar flux) / d(phase) at an angle."""
        e = self.eccentricity
        outward = e * jnp.sin(self._true_anomaly(angle)) / jnp.sqrt(1 - e**2)
        return -4 * jnp.pi * outward / self.separation(angle)


def orbit_position(phase: Number, *, eccentricity: Number, omega_deg: Number) -> OrbitPosition:
    """Return a planet's position on a Keplerian orbit. All the arguments broadcast.

    Args:
        phase: The time since the transit, divided by the period.
        eccentricity: The orbital eccentricity, from 0 to 0.97.
        omega_deg: The star's argument of periastron in degrees. At 90°, the transit is at
            periastron.
    """
    values = checked(phase=phase, eccentricity=eccentricity, omega_deg=omega_deg)
    orbit = Orbit(values["eccentricity"], values["omega_deg"])
    angle = orbit.angle(jnp.asarray(values["phase"]))
    return OrbitPosition(orbit.separation(angle), angle)


def radiative_time(t_eq: Array, gravity: Array) -> Array:
    """Return the radiative timescale P c_p / (4 g σ T³) in days, at P = 0.3 bar."""
    return _PHOTOSPHERE * _HEAT_CAPACITY / (4 * STEFAN_BOLTZMANN * DAY) / (gravity * t_eq**3)


def tidal_elongation(*, period: Number, mass: Number, r_planet: Number) -> Array:
    """Return the ratio of a tidally locked planet's long axis to its radius in transit.

    The ratio is 1 + (7/4) h₂ n²R³/GM to first order in the tide, where n is the mean motion and the
    Love number h₂ is 1.4.

    Args:
        period: The orbital period in days.
        mass, r_planet: The planet's mass and radius, in Jupiter masses and Jupiter radii.
    """
    return jnp.asarray(elongation_of(**checked(period=period, mass=mass, r_planet=r_planet)))


def elongation_of(period: Array, mass: Array, r_planet: Array) -> Array:
    """Return `tidal_elongation` of arrays, which are not checked."""
    unit = (2 * math.pi / DAY) ** 2 * R_JUPITER**3 / GM_JUPITER
    return 1 + 1.75 * _LOVE_NUMBER * unit * r_planet**3 / mass / period**2


def tidal_quality(
    heating: Number, *, t_eq: Number, r_planet: Number, period: Number, eccentricity: Number
) -> Array:
    """Return the tidal quality factor Q′ = 3Q/2k₂ at which tides supply a given heating.

    The power is (63/4) n⁵R⁵ ζ(e) / GQ′, where n is the mean motion and ζ is e² for a small
    eccentricity. This holds for a planet whose spin has reached equilibrium, under a tide with a
    constant time lag (Hut 1981).

    Args:
        heating: The tidal power, as a fraction of the starlight that falls on the planet.
        t_eq: The equilibrium temperature in K, at the orbit's mean flux.
        r_planet, period: The radius in Jupiter radii, and the orbital period in days.
        eccentricity: The orbital eccentricity, from 0 to 0.97.
    """
    x = checked(
        heating=heating, t_eq=t_eq, r_planet=r_planet, period=period, eccentricity=eccentricity
    )
    e2 = jnp.asarray(x["eccentricity"]) ** 2
    # Hut's N_a − N²/Ω, with the terms that cancel taken out.
    series = (3.5, 11.25, 28.0, 10.703125, 1.9921875, 0.048828125)
    zeta = 2 / 7 * e2 * sum(c * e2**i for i, c in enumerate(series))
    zeta /= (1 + 3 * e2 + 0.375 * e2**2) * (1 - e2) ** 7.5
    unit = (2 * math.pi / DAY) ** 5 * R_JUPITER**3 / (4 * math.pi * STEFAN_BOLTZMANN * GRAVITATION)
    tides = 63 / 4 * unit * zeta * x["r_planet"] ** 3 / x["period"] ** 5
    return tides / (x["heating"] * x["t_eq"] ** 4)
