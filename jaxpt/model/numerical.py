"""The numerical model as an atmosphere's profile, at a resolution that a fit can afford."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpt._cpu import chunked_under_vmap, is_double
from jaxpt.arrays.inputs import Number, checked
from jaxpt.chemistry.mixing import gases_of
from jaxpt.model.levels import following, subdivided
from jaxpt.model.system import System
from jaxpt.numerical.bands import solver_opacity
from jaxpt.numerical.column import RadiativeConvective, solver_levels
from jaxpt.numerical.gas import Molecules
from jaxpt.numerical.media import Bands, Case, Medium, check_star
from jaxpt.opacity.condensates import Condensate, condensate
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.solar import solar_opacity
from jaxpt.profile.models import ParmentierProfile, ProfileModel
from jaxpt.profile.planet import ProfileInputs
from jaxpt.profile.temperature import Profile
from jaxpt.status import Status
from jaxpt.transfer.greenhouse import warming
from jaxpt.transfer.stars import STARS, Starlight, model_starlight

if TYPE_CHECKING:
    from jaxpt.model.settings import Settings

_STEPS_PER_DECADE = (2, 3, 4, 5, 5, 6, 6, 6, 6, 5, 3)
_CLOUD_LEVELS = 8
_TOLERANCE = 3e-5  # of the last step in ln T. The error that remains is several times less.
_REQUIRED = ("t_eq", "t_int", "gravity")
_OPTIONAL = ("redistribution", "mu", "metallicity", "t_star", "c_to_o", "log10_kzz")


class NumericalModel(ProfileModel):
    """Radiative–convective equilibrium with an atmosphere's own gases, opacity and cloud.

    Attributes:
        opacity: The user's opacity on the solver's bands, or None for a built-in one.
        premixed: Whether the opacity is independent of the gases.
        chemistry: As in `Settings`. If it is None, the gases quench when there is a `log10_kzz`.
    """

    physical = True
    name = "numerical"
    opacity: Mixture | None = None
    tio: bool = eqx.field(static=True, default=True)
    refinement: int = eqx.field(static=True, default=1)
    premixed: bool = eqx.field(static=True, default=False)
    chemistry: str | None = eqx.field(static=True, default=None)
    constant_gases: tuple[str, ...] = eqx.field(static=True, default=())
    material: Condensate | None = eqx.field(static=True, default=None)
    star_model: str = eqx.field(static=True, default="bt-settl")

    def serving(self, settings: "Settings", premixed: bool) -> Self:
        """Return the model with the gases, the opacity, the cloud and the star of some settings."""
        if settings.opacity_name == "picket-fence":
            raise ValueError('the numerical model needs a real opacity, so remove "picket-fence"')
        own = settings.tables or (None if isinstance(settings.opacity, str) else settings.opacity)
        gases = gases_of(settings.chemistry or "equilibrium", settings.constant_gases)
        return dataclasses.replace(
            self,
            opacity=None if own is None else solver_opacity(gases, own, settings.cia or ()),
            premixed=premixed,
            chemistry=settings.chemistry,
            constant_gases=settings.constant_gases,
            material=None if settings.material is None else condensate(settings.material),
            star_model=settings.star_model,
        )

    @property
    def arguments(self) -> Mapping[str, bool]:
        """The names of the planet's parameters that it takes, each True if it is required."""
        return dict.fromkeys(_REQUIRED, True) | dict.fromkeys(_OPTIONAL, False)

    @property
    def options(self) -> dict[str, Any]:
        """The model's settings, which a result records."""
        return {"model": self.name, "tio": self.tio, "refinement": self.refinement}

    def check(self, values: Mapping[str, Number]) -> None:
        """Raise if nothing heats the planet, or if there is no model of its star."""
        ParmentierProfile("G").check(values)
        if "t_star" in values:
            check_star(self.star_model, checked(t_star=values["t_star"])["t_star"])

    def _medium(self, system: System) -> Medium:
        quenches = "equilibrium" if system.log10_kzz is None else "quenched"
        chemistry = self.chemistry or quenches
        opacity = self.opacity or (
            solar_opacity(self.tio)
            if self.premixed
            else _built_in(gases_of(chemistry, self.constant_gases))
        )
        star = model_starlight(opacity.edges) if self.star_model == "bt-settl" else Starlight()
        if self.premixed:
            return Bands(opacity, star)
        assert isinstance(opacity, Mixture)
        constant = tuple(system.gases[gas] for gas in self.constant_gases)
        return Molecules(
            opacity, star, self.tio, chemistry, self.constant_gases, constant, "float32"
        )

    def _solve(self, pressure: Array, system: System) -> Profile:
        planet = ProfileInputs(**{name: getattr(system, name) for name in self.arguments})
        cloud = system.cloud if jax.tree.leaves(system.cloud) else None
        grid = solver_levels(self.refinement * np.array(_STEPS_PER_DECADE))
        levels, added = jnp.asarray(grid), self.refinement * _CLOUD_LEVELS
        if cloud:
            levels = jnp.asarray(subdivided(grid, grid.size + added))
            levels = following(levels, cloud, planet.gravity, added)

        still, at = jax.lax.stop_gradient((system, levels))
        given = {name: x for name, x in still.values.items() if name in self.arguments}
        analytic = ParmentierProfile("G", tio=self.tio)(at, given)
        guess = analytic.temperature
        if cloud:
            guess *= jnp.exp(warming(at, analytic, still.gravity, still.mu, still.cloud).log_factor)

        case = Case(planet, cloud=cloud)
        equations = RadiativeConvective(levels, self._medium(system), case, tolerance=_TOLERANCE)
        found = equations.solve(guess, pressure)._asdict()
        invalid = analytic.status == int(Status.INVALID_INPUT)
        if self.star_model == "bt-settl":
            invalid |= (system.t_star < STARS[0]) | (system.t_star > STARS[1])
        found["status"] = jnp.where(invalid, int(Status.INVALID_INPUT), found["status"])
        return Profile._make(map(found.get, Profile._fields))

    def of_system(self, pressure: Number, system: System) -> Profile:
        """Return one planet's profile at pressures in bar. It has no `coefficients`."""
        if not is_double():
            raise ValueError(
                "the numerical model needs float64. In a script, call "
                'jax.config.update("jax_enable_x64", True) first'
            )
        # Planets take different numbers of steps, so on a CPU they go one at a time.
        solve = chunked_under_vmap(NumericalModel._solve, 1)
        return solve(self, jnp.asarray(pressure, float), system)

    def __call__(self, pressure: Number, values: Mapping[str, Array]) -> Profile:
        """Return `of_system`, given the values of the planet, its cloud and its constant gases."""
        arrays = {name: jnp.asarray(x, float) for name, x in values.items()}
        return self.of_system(pressure, System.of(arrays, self.constant_gases, self.material))


_built_in = functools.lru_cache(maxsize=8)(solver_opacity)
