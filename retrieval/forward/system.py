"""A retrieval's parameter values as one record, and their temperature profile."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

import jaxpt
from jaxpt.arrays.bounds import AnyArray
from jaxpt.emission.circulation import Circulation
from jaxpt.opacity.cloud import KEYS, Cloud
from jaxpt.profile.convection import Convection
from jaxpt.profile.planet import surface_gravity
from retrieval.problem.parameters import stated
from retrieval.problem.planet import ORBIT

Values = dict[str, Array]
"""By the names that parameters have in a config, in NumPyro and in a result."""


Materials = tuple[jaxpt.Condensate | None, jaxpt.Condensate | None]
"""Of the cloud, and of the night's."""


def _cloud(values: Mapping[str, Array], prefix: str, material: jaxpt.Condensate | None) -> Cloud:
    return Cloud(**{key: values.get(prefix + key) for key in KEYS}, materials=(material,))


class Choices(NamedTuple):
    """The static arguments of `jaxpt.temperature_profile`."""

    tio: bool = True
    convection: Convection = "local"
    opacity: Callable[..., Array] | float = jaxpt.valencia2013
    closure: str = "eddington"
    model: str = "D"
    refinement: float = 1


class System(NamedTuple):
    """A planet with its star. What a fit does not have is None."""

    t_eq: Array
    t_int: Array
    gravity: Array
    offsets: jaxpt.Offsets
    cloud: Cloud
    gases: dict[str, Array]  # the mixing ratios that are constant with height, by formula
    albedo: Array | None = None
    redistribution: Array | None = None
    mu: Array | None = None
    metallicity: Array | None = None
    t_star: Array | None = None
    r_star: Array | None = None
    a: Array | None = None
    r_planet: Array | None = None
    geometric_albedo: Array | None = None
    dilution: Array | None = None
    distance: Array | None = None
    c_to_o: Array | None = None
    log10_kzz: Array | None = None
    gravity_error: Array | None = None  # dex, by which `gravity` differs from the planet's
    reference_pressure: Array | None = None
    spot_fraction: Array | None = None
    t_spot: Array | None = None
    facula_fraction: Array | None = None
    t_facula: Array | None = None
    circulation: Circulation | None = None
    night_cloud: Cloud | None = None

    @classmethod
    def of(
        cls,
        values: Mapping[str, Array],
        gases: Sequence[str] = (),
        materials: Materials = (None, None),
    ) -> "System":
        """From named values, with T_eq and the gravity worked out if they are not among them."""
        known: dict = {name: values[name] for name in cls._fields if name in values}
        if "t_eq" not in known:
            known["t_eq"] = jaxpt.equilibrium_temperature(**{x: values[x] for x in ORBIT})
        if "gravity" not in known:
            known["gravity"] = surface_gravity(values["mass"], values["r_planet"])
        if "gravity_error" in values:
            known["gravity"] = known["gravity"] * 10 ** values["gravity_error"]
        if "metallicity_error" in values:
            known["metallicity"] = known["metallicity"] + values["metallicity_error"]
        if "efficiency" in values:
            known["circulation"] = Circulation(*(values[x] for x in Circulation._fields))
            known["night_cloud"] = _cloud(values, "night_", materials[1])
        bands = [values[name] for name in sorted(values) if name.startswith("log10_gamma_v")]
        return cls(
            offsets=jaxpt.Offsets(
                jnp.hstack(bands), *(values[x] for x in jaxpt.Offsets._fields[1:])
            ),
            cloud=_cloud(values, "", materials[0]),
            gases={gas: 10 ** values[f"log10_{gas}"] for gas in gases},
            **known,
        )

    @property
    def emitting_share(self) -> Array | float:
        """Of the disc."""
        return 1.0 if self.dilution is None else self.dilution

    def profile(
        self, pressure: AnyArray, choices: Choices, calibration: jaxpt.ModelG | None = None
    ) -> jaxpt.Profile:
        """The temperature profile. A calibration takes the place of the built-in model G."""
        names: tuple[str, ...] = ("t_eq", "t_int", "gravity", "albedo", "redistribution", "mu")
        names += ("metallicity", "t_star", "c_to_o", "log10_kzz")
        planet: dict = stated(**{name: getattr(self, name) for name in names})
        options: dict = choices._asdict() | {"model": calibration or choices.model}
        return jaxpt.temperature_profile(pressure, offsets=self.offsets, **planet, **options)
