"""The phase curve of a tidally locked planet, from the same model that a retrieval fits."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpt.arrays.inputs import Number, check_count, checked, checked_switch, is_traced
from jaxpt.emission.circulation import Winds, Zones
from jaxpt.emission.passbands import Passband
from jaxpt.emission.stars import model_star
from jaxpt.forward.arguments import PlanetValues, Recipe
from jaxpt.forward.atmosphere import in_passbands
from jaxpt.forward.planet import Forward, Phases
from jaxpt.forward.system import Values
from jaxpt.forward.views import Disc


class PhaseCurve(NamedTuple):
    """A planet's flux around its orbit. In each array the planets' axes come first.

    Attributes:
        wavelength: Each passband's mean wavelength in µm.
        half_width: Each passband's half width in µm.
        depth: The planet's emitted and reflected light, as a fraction of the star's.
        albedo: The Bond albedo that was used.
        t_day, t_night: The effective temperatures of the two hemispheres in K.
        status: A bit mask of `Status` flags.
    """

    wavelength: Float[Array, " passbands"]
    half_width: Float[Array, " passbands"]
    depth: Float[Array, "*planets phases passbands"]
    albedo: Float[Array, "*planets"]
    t_day: Float[Array, "*planets"]
    t_night: Float[Array, "*planets"]
    status: Int[Array, "*planets"]


def zones_of(count: int | None, eccentric: bool) -> Zones:
    """Return the zones of a planet with `count` dayside columns, and one fewer at night."""
    if count is None:
        count = 8
    check_count("zones", count, least=4)
    return Zones(day=count, night=count - 1)


def reflects_by_default(material: object, by_gas: bool, bluest: float) -> bool:
    """Return whether to model reflected light, given the data's shortest wavelength in µm."""
    return material is not None or (by_gas and bluest < 1)


@jax.jit
def _curves(forward: Forward, planets: PlanetValues, phase: Array) -> PhaseCurve:
    assert forward.disc
    bins = forward.disc.spectrograph
    grid = np.indices((len(phase), len(bins.wavelength)))

    def one(values: Values) -> PhaseCurve:
        state = forward(values)
        phases = Phases(phase, grid[0].ravel())
        emitted, reflected = forward.eclipse_depth(state, grid[1].ravel(), phases)
        surface = forward.surface(state)
        assert surface
        t_day, t_night = surface.t_eff(state.system.winds.hemispheres())
        return PhaseCurve(
            wavelength=jnp.asarray(bins.wavelength),
            half_width=jnp.asarray(bins.half_width),
            depth=(emitted + reflected).reshape(grid[0].shape),
            albedo=state.budget.albedo,
            t_day=t_day,
            t_night=t_night,
            status=state.status,
        )

    return planets.map(one)


def phase_curve(
    passbands: Sequence[Passband],
    phase: Number,
    *,
    efficiency: Number,
    zones: int | None = None,
    night_cloud: Mapping[str, Any] | None = None,
    reflection: bool | None = None,
    **arguments: Any,  # noqa: ANN401
) -> PhaseCurve:
    """Return the planet-to-star flux ratio around an orbit, without the transit or the eclipse.

    This is the model of a config with `[circulation]` and `[chemistry]`.

    Args:
        passbands: A list of `Passband`, as from `bins`.
        phase: The orbital phase, with the transit at 0, as a number or a 1-D array.
        efficiency: The efficiency of heat transport, from 0 to 1. It is twice the fraction of the
            absorbed starlight that the nightside emits.
        zones: The number of dayside columns, at least 4. The nightside has one fewer. The default
            is 6, or 8 on an eccentric orbit. It is static under `jax.jit`.
        night_cloud: The nightside's `CloudOptions`. None gives it the dayside's cloud, and {} makes
            it clear.
        reflection: Whether the cloud and the molecules reflect starlight. By default they do if the
            cloud has a material, or if the opacity is not premixed and a passband is
            centred below 1 µm.
        arguments: Those of `atmosphere`, apart from `redistribution` and `mu`. `t_star`, `r_star`,
            `a` and `r_planet` are needed, and `star` may be a pair of wavelengths and fluxes. The
            temperature map takes these, with their defaults in brackets: `offset_deg` (0),
            `day_exponent` (1), `polar_exponent` (1), `deep_share` (0.5), `terminator_share` (0) and
            `elongation` (1, or the tidal one if a `period` is given). The orbit takes
            `inclination_deg` (90), and `eccentricity` with `omega_deg`. A `geometric_albedo` gives
            a grey reflection in place of the atmosphere's own.
    """
    for name in arguments.keys() & {"redistribution", "mu"}:
        raise ValueError(f"efficiency takes the place of {name}, so remove {name}")
    more = (
        *Winds._fields,
        "geometric_albedo",
        "eccentricity",
        "omega_deg",
        "inclination_deg",
        "period",
    )
    columns = zones_of(zones, arguments.get("eccentricity") is not None)
    recipe = Recipe(arguments | {"efficiency": efficiency}, more, columns, night_cloud)
    given, settings, opacity = recipe.given, recipe.settings, recipe.opacity
    if missing := [x for x in ("t_star", "r_star", "a", "r_planet") if x not in given]:
        raise ValueError(f"a phase curve needs {', '.join(missing)}")
    if ("eccentricity" in given) != ("omega_deg" in given):
        raise ValueError("eccentricity and omega_deg go together, so give both or neither")
    phases = jnp.atleast_1d(checked(phase=phase)["phase"])
    if phases.ndim > 1:
        raise ValueError(f"phase has shape {phases.shape}, but must be a number or 1-D")
    disc = Disc.build(opacity, passbands, settings.star)
    if disc.star_series is not None and not is_traced(given["t_star"]):
        model_star(passbands[:1], t_star=given["t_star"])  # raises outside its range
    grey = "geometric_albedo" in given
    if reflection is None:
        bluest = float(np.min(disc.spectrograph.wavelength))
        reflection = not grey and reflects_by_default(
            settings.material, opacity.takes_gases, bluest
        )
    if grey and (reflection or recipe.layout.tied_albedo):
        raise ValueError(
            "geometric_albedo takes the place of the atmosphere's own reflection, so it cannot be "
            'combined with reflection=True or albedo="cloud"'
        )
    forward = recipe.forward(reflecting=checked_switch("reflection", reflection))
    planets = PlanetValues.of(given, recipe.gases)
    return in_passbands(_curves(dataclasses.replace(forward, disc=disc), planets, phases), disc)
