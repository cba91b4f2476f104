"""Transit spectra, from the extinction of starlight along chords through the limb."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpt.arrays.inputs import Number, checked, common_shape, is_traced, refuse
from jaxpt.arrays.parameters import PARAMETERS, AnyArray
from jaxpt.arrays.smooth import product
from jaxpt.constants import ATOMIC_MASS, BAR, BOLTZMANN, R_JUPITER
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import CloudOptions, checked_cloud
from jaxpt.profile.planet import surface_gravity
from jaxpt.status import Status, flag
from jaxpt.transfer.eclipse import area_ratio
from jaxpt.transfer.inputs import SpectrumInputs, checked_levels, given_or_solar, map_atmospheres
from jaxpt.transfer.passbands import Passband
from jaxpt.transfer.spectrograph import Spectrograph
from jaxpt.transfer.thermal import over_terms

REFERENCE_PRESSURE: Any = PARAMETERS["reference_pressure"].default
_SHELLS = 3  # shells per layer, since the density changes across one more than the opacity does
_ABOVE = np.arange(-4.0, 0, 0.5)  # ln P of the shells over the top level, which keep its opacity
_FARTHEST = 3.0  # in planetary radii
_THICKEST = 0.15  # the cap on the top level's scale height, relative to its radius
_MATTERS = 0.01


class Transit(NamedTuple):
    """A transit spectrum in passbands. In each array the planets' axes come first.

    Attributes:
        wavelength: Each passband's mean wavelength in µm.
        half_width: Each passband's half width in µm.
        depth: The transit depth: the fraction of a uniform star's light that is blocked.
        contribution: The fraction of a passband's wavelengths that turn opaque at each level.
        status: A bit mask of `Status` flags.
    """

    wavelength: Float[Array, " passbands"]
    half_width: Float[Array, " passbands"]
    depth: Float[Array, "*planets passbands"]
    contribution: Float[Array, "*planets passbands levels"]
    status: Int[Array, "*planets"]


class Limb(NamedTuple):
    """One column in transit. Areas are relative to the planet's disc at its reference pressure."""

    area: Float[Array, " passbands"]
    scale_area: Array  # of a ring that is one scale height thick, at that pressure
    contribution: Float[Array, "bands levels"]
    status: Array


def _to_faces(count: int) -> np.ndarray:
    """Return the matrix that interpolates from the levels to the boundaries of the shells."""
    places = np.concatenate([0 * _ABOVE, np.arange((count - 1) * _SHELLS + 1) / _SHELLS])
    return np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0)


def _heights(log_pressure: Array, scale_height: Array, log_reference: Array) -> tuple[Array, Array]:
    """Return r/R − 1 at each shell boundary for g ∝ 1/r², and whether the top is unbound.

    `scale_height` is H/R at each boundary, computed with the gravity at the reference radius R.
    """
    steps = jnp.diff(log_pressure) * (scale_height[1:] + scale_height[:-1]) / 2
    potential = jnp.append(0, jnp.cumsum(steps))
    climbed = jnp.interp(log_reference, log_pressure, potential) - potential  # 1 − R/r
    most = 1 - 1 / _FARTHEST
    bound = jnp.minimum(climbed, most)
    return bound / (1 - bound), climbed[_ABOVE.size] > most


def _paths(height: Array) -> Float[Array, "levels shells"]:
    """Return the length of each level's chord in each shell, divided by the shell's thickness."""
    tangent = np.arange(_ABOVE.size, height.size, _SHELLS)
    above = np.arange(height.size)[None] < tangent[:, None]
    lowest = height[tangent][:, None]
    squared = (height[None] - lowest) * (2 + height[None] + lowest)
    half = jnp.where(above, jnp.sqrt(jnp.where(above, squared.clip(0) + 1e-8, 1)), 0)
    crossed = above[:, :-1]
    both_halves = jnp.where(crossed, half[:, :-1] + half[:, 1:], 1)
    across = (2 + height[:-1] + height[1:])[None] / both_halves
    return jnp.where(crossed, 2 * across, 0)


def limb(
    pressure: Array, planet: SpectrumInputs, opacity: Opacity, spectrograph: Spectrograph
) -> Limb:
    """Return one column's area in transit. The opacity must come from `spectrograph.cut`."""
    assert planet.r_planet is not None and planet.reference_pressure is not None
    cloud, to_faces = planet.cloud, _to_faces(pressure.size).astype(pressure.dtype)
    beyond = np.pad(_ABOVE, (0, len(to_faces) - _ABOVE.size)).astype(pressure.dtype)
    log_pressure = product(to_faces, jnp.log(pressure)) + beyond
    log_reference = jnp.log(planet.reference_pressure)
    t_over_mass = planet.temperatures / opacity.bulk(pressure)[0]
    scale_height = product(to_faces, t_over_mass) * (BOLTZMANN / ATOMIC_MASS / R_JUPITER)
    scale_height /= planet.gravity * planet.r_planet
    height, unbound = _heights(log_pressure, scale_height, log_reference)

    # Gravity is weaker in a shell than at R, so the same pressure difference holds more mass.
    paths = _paths(height) * ((1 + (height[:-1] + height[1:]) / 2) ** 2)[None]
    faces = jnp.exp(log_pressure)
    mass = jnp.diff(faces) * (BAR / planet.gravity)
    chords = product(paths * mass[None], (to_faces[:-1] + to_faces[1:]) / 2)
    absorption = opacity.absorption(pressure, planet.temperatures)
    terms = tuple(
        jnp.tensordot(chords.astype(x.dtype), x, 1, precision="highest") for x in absorption.terms
    )
    gas = over_terms(lambda depth: jnp.exp(-depth), terms, absorption.weights, 1.0)
    clear = gas * jnp.exp(-product(chords, opacity.rayleigh(pressure)))
    haze = product(paths, jnp.diff(cloud.depth(faces, planet.gravity)))
    cloudy = clear * jnp.exp(-jnp.outer(haze, cloud.particles(opacity.edges).extinction))

    def by_layer(through: Array) -> Array:
        return (through[:-1] + through[1:]) / 2

    hazy = by_layer(cloudy) * cloud.above_deck(pressure)[:, None]
    through = cloud.patchy(hazy, lambda: by_layer(clear))
    at_levels = height[_ABOVE.size :: _SHELLS]
    rings = -jnp.diff(at_levels) * (2 + at_levels[:-1] + at_levels[1:])
    area = (1 + at_levels[-1]) ** 2 + product(rings, 1 - through)
    # Above the top, the absorption falls off with the density.
    top = 1 + at_levels[0]
    thickness = top * jnp.minimum(scale_height[0] * top, _THICKEST)
    area += 2 * top * thickness * (1 - cloud.patchy(cloudy[0], lambda: clear[0]))

    contribution = -jnp.diff(through, axis=0, prepend=1, append=0)
    beyond_table = jnp.where(absorption.outside[:, None], contribution, 0).sum(0)
    status = (
        flag(Status.UNBOUND, unbound)
        | flag(Status.OPAQUE_TOP, (through[0] < 0.5).any())
        | flag(Status.TRANSPARENT, (through[-1] > _MATTERS).any())
        | flag(Status.OUTSIDE_TABLE, (beyond_table > 0.2).any())
        | flag(Status.NOT_FINITE, ~jnp.isfinite(area).all())
        | cloud.status(jnp.asarray(spectrograph.wavelength))
    )
    anchored = among(pressure, planet.reference_pressure)
    return Limb(
        area=jnp.where(anchored, spectrograph.mean(area[spectrograph.sampling.band]), jnp.nan),
        scale_area=2 * jnp.interp(log_reference, log_pressure, scale_height),
        contribution=contribution.T,
        status=jnp.where(anchored, status, int(Status.INVALID_INPUT)),
    )


@jax.jit(static_argnames="ordered")
def _transits(
    pressure: AnyArray,
    planets: SpectrumInputs,
    opacity: Opacity,
    spectrograph: Spectrograph,
    ordered: bool,
) -> Transit:
    def one(levels: Array, planet: SpectrumInputs, opacity: Opacity) -> Transit:
        assert planet.r_planet is not None and planet.r_star is not None
        found = limb(levels, planet, opacity, spectrograph)
        return Transit(
            wavelength=jnp.asarray(spectrograph.wavelength),
            half_width=jnp.asarray(spectrograph.half_width),
            depth=area_ratio(planet.r_planet, planet.r_star) * found.area,
            contribution=spectrograph.mean(found.contribution[spectrograph.sampling.band]),
            status=found.status,
        )

    return map_atmospheres(one, pressure, planets, opacity, spectrograph, ordered)


def among(pressure: AnyArray, reference: AnyArray | float) -> AnyArray:
    """Return whether a pressure lies within the range of the levels, allowing for rounding."""
    return (reference >= 0.9999 * pressure.min()) & (reference <= 1.0001 * pressure.max())


def check_reference(pressure: AnyArray, reference: AnyArray) -> None:
    """Raise if the reference pressure is outside the levels. Traced values are not checked."""
    if not is_traced(pressure, reference):
        inside = np.asarray(among(pressure, reference))
        need = f"within the levels, from {pressure.min():g} to {pressure.max():g} bar"
        refuse("reference_pressure", np.asarray(reference), inside, "bar", need)


def transit_spectrum(
    pressure: Number,
    temperature: Number,
    *,
    mass: Number,
    r_planet: Number,
    r_star: Number,
    reference_pressure: Number = REFERENCE_PRESSURE,
    opacity: Opacity | None = None,
    passbands: Sequence[Passband] | None = None,
    **cloud: Unpack[CloudOptions],
) -> Transit:
    """Return the transit spectrum of a hydrostatic planet whose limb is a single column.

    Gravity falls as 1/r², and the mean molecular weight is that of the mixture. Rayleigh scattering
    is included, all scattered light counts as lost, and refraction is ignored. Arguments that are
    not listed are those of `emission_spectrum`.

    Args:
        pressure: Levels in bar, from about 1e-7 to 100, with 5 or more to a decade.
        mass: The planet's mass in Jupiter masses.
        r_planet: The planet's radius in Jupiter radii, at the reference pressure.
        r_star: The star's radius in solar radii.
        reference_pressure: The pressure in bar at `r_planet`. It must lie within the levels.
    """
    opacity = given_or_solar(opacity, pressure, temperature)
    values = checked(
        temperatures=temperature,
        mass=mass,
        r_planet=r_planet,
        r_star=r_star,
        reference_pressure=reference_pressure,
    )
    common_shape({name: values[name].shape for name in ("mass", "r_planet")})
    values["gravity"] = surface_gravity(values.pop("mass"), values["r_planet"])
    planets = SpectrumInputs(**values, cloud=checked_cloud(cloud), composition=opacity.per_planet)
    levels, ordered = checked_levels(pressure, planets)
    check_reference(levels, values["reference_pressure"])
    spectrograph = Spectrograph.build(passbands, opacity)
    return _transits(levels, planets, spectrograph.cut(opacity), spectrograph, ordered)
