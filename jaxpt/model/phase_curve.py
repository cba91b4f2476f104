"""The phase curve of a tidally locked planet, from the same model that a retrieval fits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxpt.arrays.inputs import Number, checked, is_traced
from jaxpt.arrays.parameters import Values
from jaxpt.model.arguments import PlanetValues, described, model_of, with_settings
from jaxpt.model.atmosphere import in_passbands
from jaxpt.model.forward import Forward, Phases
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.cloud import KEYS
from jaxpt.opacity.condensates import Condensate
from jaxpt.opacity.ktable import KTable
from jaxpt.profile.coefficients import Offsets
from jaxpt.profile.model_g import ModelG
from jaxpt.profile.models import ProfileModel
from jaxpt.profile.temperature import ModelName
from jaxpt.transfer.circulation import Winds
from jaxpt.transfer.passbands import Passband
from jaxpt.transfer.stars import model_star

_OF_AN_ORBIT = (*Winds._fields, *(f"night_{key}" for key in KEYS), "geometric_albedo", "period")
_OF_AN_ORBIT += ("eccentricity", "omega_deg", "inclination_deg")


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


@with_settings
def phase_curve(
    passbands: Sequence[Passband],
    phase: Number,
    *,
    efficiency: Number,
    t_star: Number | None = None,
    r_star: Number | None = None,
    a: Number | None = None,
    r_planet: Number | None = None,
    t_int: Number | None = None,
    gravity: Number | None = None,
    mass: Number | None = None,
    albedo: Number | Literal["cloud"] | None = None,
    metallicity: Number | None = None,
    offsets: Offsets | None = None,
    c_to_o: Number | None = None,
    log10_kzz: Number | None = None,
    log10_cloud_kappa: Number | None = None,
    log10_cloud_pressure: Number | None = None,
    log10_cloud_base: Number | None = None,
    f_sed: Number | None = None,
    cloud_fraction: Number | None = None,
    cloud_slope: Number | None = None,
    log10_particle_radius: Number | None = None,
    offset_deg: Number | None = None,
    day_exponent: Number | None = None,
    polar_exponent: Number | None = None,
    deep_share: Number | None = None,
    terminator_share: Number | None = None,
    elongation: Number | None = None,
    period: Number | None = None,
    inclination_deg: Number | None = None,
    eccentricity: Number | None = None,
    omega_deg: Number | None = None,
    geometric_albedo: Number | None = None,
    night_cloud: Mapping[str, Any] | None = None,
    zones: int | None = None,
    reflection: bool | None = None,
    model: ModelName | ModelG | None = None,
    profile: str | Callable[..., Array] | ProfileModel | None = None,
    tio: bool | None = None,
    chemistry: Literal["equilibrium", "quenched", "free"] | None = None,
    material: str | Condensate | None = None,
    pressure: Number | None = None,
    opacity: str | Opacity | None = None,
    tables: Mapping[str, KTable] | None = None,
    terms: int | None = None,
    angles: int | None = None,
    star: str | tuple[Number, Number] | None = None,
    conserve_energy: bool | None = None,
    energy_bands: tuple[int, float] | None = None,
    cloud_heating: bool | None = None,
    **others: Any,  # noqa: ANN401
) -> PhaseCurve:
    """Return the planet-to-star flux ratio around an orbit, without the transit or the eclipse.

    This is the model of a config with `[circulation]`. The arguments that are not listed are those
    of `atmosphere`, and `t_star`, `r_star`, `a` and `r_planet` are required.

    Args:
        passbands: A list of `Passband`, as from `bins`.
        phase: The orbital phase, with the transit at 0, as a number or a 1-D array.
        efficiency: The efficiency of heat transport, from 0 to 1. It is twice the fraction of the
            absorbed starlight that the nightside emits.
        offset_deg, day_exponent, polar_exponent, deep_share, terminator_share: The shape of the
            temperature map. Their defaults are 0, 1, 1, 0.5 and 0.
        elongation: The ratio of the planet's long axis to its radius in transit. The default is 1,
            or the tidal value if a `period` in days is given.
        inclination_deg, eccentricity, omega_deg: The orbit. By default it is edge-on and circular.
        geometric_albedo: A grey reflection, in place of the atmosphere's own.
        night_cloud: The nightside's `CloudOptions`. None gives it the dayside's cloud, and {} makes
            it clear.
        star: "bt-settl" by default, "blackbody", or a pair of wavelengths and fluxes.
    """
    arguments = locals() | {"passbands": None, "phase": None}
    settings, planets = described(arguments, ["disc", "depth"], _OF_AN_ORBIT)
    settings.needs({"a": "a phase curve needs it", "t_star": "a phase curve needs it"})
    phases = jnp.atleast_1d(checked(phase=phase)["phase"])
    if phases.ndim > 1:
        raise ValueError(f"phase has shape {phases.shape}, but must be a number or 1-D")
    forward = model_of(settings, "disc", passbands)
    assert forward.disc and t_star is not None
    if forward.disc.star_series is not None and not is_traced(t_star):
        model_star(passbands[:1], t_star=t_star)  # raises outside its range
    return in_passbands(_curves(forward, planets, phases), forward.disc)
