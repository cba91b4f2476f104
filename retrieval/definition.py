"""A retrieval: parameters, data and settings, checked and assembled into a model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import jax
import numpy as np
import numpyro.distributions as dist
import xarray as xr

import jaxpt
from jaxpt.arrays.inputs import check_choice
from jaxpt.profile.convection import Convection
from jaxpt.profile.rosseland import OpacityFunction
from retrieval.data import Data
from retrieval.emission import Emission
from retrieval.files.cells import as_name
from retrieval.model import UNITS, Choices, Model
from retrieval.parameters import (
    OffsetPriors,
    Parameter,
    Planet,
    check_prior,
    checked_parameter,
    hint_at_units,
    offset_parameters,
)
from retrieval.priors import Priors
from retrieval.problems import InputError, warn
from retrieval.terms import Prepared, prepare

_PRIOR_DRAWS = 20_000
_ORBIT = ("t_star", "r_star", "a")


class Retrieval:
    """Everything that defines a fit.

    Args:
        planet: Values or priors for the planet's parameters.
        data: Any number of data sets, fitted jointly.
        offsets: Values or priors for the offsets. By default all are inferred.
        emission: Settings for eclipse and brightness data.
        tio, convection, opacity, closure, model, refinement: As in `jaxpt.temperature_profile`.

    Attributes:
        model: The NumPyro model, for any NumPyro sampler or for a larger model to call.
        points: The data, with the coordinates that they have in a result.
    """

    def __init__(
        self,
        *,
        planet: Planet,
        data: Data | Sequence[Data],
        offsets: OffsetPriors = OffsetPriors(),  # noqa: B008
        emission: Emission = Emission(),  # noqa: B008
        tio: bool = True,
        convection: Convection = "local",
        opacity: OpacityFunction | float = jaxpt.valencia2013,
        closure: Literal["eddington", "exact"] = "eddington",
        model: Literal["D", "E", "F"] = "D",
        refinement: int = 1,
    ) -> None:
        if not isinstance(planet, Planet) or not isinstance(offsets, OffsetPriors):
            raise InputError(
                "planet must be a retrieval.Planet, and offsets a retrieval.OffsetPriors"
            )
        check_choice("model", model, ("D", "E", "F"))
        sets = _prepared(data, coarse=isinstance(emission.opacity, str))
        given = {name: value for name, value in planet._asdict().items() if value is not None}
        _check_planet(given, {x.term.kind for x in sets}, emission)
        if model != "D":  # their thermal opacity is grey, whatever these offsets are
            offsets = offsets._replace(log10_gamma_p=0.0, logit_beta=0.0)
        given |= offset_parameters(offsets, 1 if model == "F" else 3)

        self.passbands = [passband for x in sets for passband in x.passbands]
        self.emission, self.opacity, telescope = emission, None, None
        if self.passbands:
            self.opacity = emission.build_opacity(tio)
            telescope = emission.telescope(self.opacity, self.passbands)
            given |= {f"log10_{gas}": x for gas, x in emission.log10_abundances.items()}
        for prepared in sets:
            given |= prepared.parameters
        parameters = {name: checked_parameter(name, value) for name, value in given.items()}
        priors = Priors({k: v for k, v in parameters.items() if isinstance(v, dist.Distribution)})
        if not priors:
            raise InputError("every parameter is fixed: give at least one a prior")

        self.model = Model(
            {name: value for name, value in parameters.items() if name not in priors},
            priors,
            tuple(x.term for x in sets),
            np.concatenate([x.pressure for x in sets]),
            telescope,
            tuple(priors),
            Choices(tio, convection, opacity, closure, model, refinement),
        )
        self.points = _points(sets)
        self.places = [place for x in sets for place in x.places]
        self.prior = jax.device_get(priors.draws(jax.random.PRNGKey(0), _PRIOR_DRAWS))
        for name, prior in priors.items():
            check_prior(name, prior, self.prior[name])
        self._warn_of_doubts(
            {k: float(np.median(v)) for k, v in (self.model.fixed | self.prior).items()}
        )
        # What a config adds, for the record in the result.
        self.provenance: dict[str, str] = {}

    def _warn_of_doubts(self, typical: dict[str, float]) -> None:
        for name, value in typical.items():
            hint_at_units(name, value)
        if "t_eq" not in typical:
            jaxpt.equilibrium_temperature(**{name: typical[name] for name in _ORBIT})
        telescope = self.model.telescope
        if telescope is None:
            return
        if self.emission.label == "solar" and "metallicity" in typical:
            warn("metallicity changes the profile only: the emission's opacity stays solar")
        eclipses = self.points.wavelength_um[self.points.kind == "eclipse"]
        if (eclipses < 1).any() and "geometric_albedo" not in typical:
            warn(
                "eclipses below 1 µm hold reflected light: give geometric_albedo a prior, "
                "or drop them"
            )
        if eclipses.size and telescope.star is None:
            warn(
                "the star is a blackbody, which can be 30% off in the near infrared and so biases "
                "the planet's temperature. Give a stellar spectrum as `star` under [emission]"
            )
        elif eclipses.size and "t_star" in typical:
            blackbody = jaxpt.blackbody_star(self.passbands, t_star=typical["t_star"])
            ratio = float(np.median(np.asarray(telescope.star) / blackbody))
            if not 0.4 < ratio < 2.5:
                raise InputError(
                    f"the stellar spectrum is {ratio:.3g} times a blackbody at t_star. It must be "
                    "the flux at the star's surface: check its unit"
                )


def _prepared(data: Data | Sequence[Data], coarse: bool) -> list[Prepared]:
    sets = [data] if isinstance(data, Data) else list(data)
    if not sets or not all(isinstance(x, Data) for x in sets):
        raise InputError("data must be one or more of ProfileData, EclipseData and their like")
    prepared: dict[str, Prepared] = {}
    for number, dataset in enumerate(sets, 1):
        name = as_name(dataset.name)
        while name in prepared:
            name += f"_{number}"
        prefix = f"{name}_" if len(sets) > 1 else ""
        prepared[name] = prepare(dataclasses.replace(dataset, name=name), prefix, coarse)
    return list(prepared.values())


def _check_planet(given: Mapping[str, Parameter], kinds: set[str], emission: Emission) -> None:
    """Raise if a parameter that is needed is missing, or if one has a prior but no effect."""
    needs = {"t_int": "every planet needs it", "gravity": "every planet needs it"}
    if "t_eq" not in given:
        needs |= dict.fromkeys(_ORBIT, "give t_eq, or else t_star, r_star and a")
    if "eclipse" in kinds:
        needs |= dict.fromkeys(("r_planet", "r_star"), "eclipse depths need it")
        if emission.star is None:
            needs["t_star"] = "eclipse depths need it, or a stellar spectrum"
        if "geometric_albedo" in given:
            needs |= dict.fromkeys(("geometric_albedo", "a"), "reflected light needs it")
    for name in needs:
        if name not in given:
            raise InputError(f"planet: {name} is missing: {needs[name]}")
    if given.keys() >= {"t_eq", *_ORBIT} and "a" not in needs:
        raise InputError("planet: t_star, r_star and a set t_eq, so remove either t_eq or a")
    for name in (*_ORBIT, "r_planet", "geometric_albedo"):
        if name not in needs and isinstance(given.get(name), dist.Distribution):
            raise InputError(f"planet: {name} has a prior, but nothing in this fit depends on it")


def _points(sets: list[Prepared]) -> xr.Dataset:
    def column(values: list) -> tuple[str, np.ndarray]:
        parts = (np.broadcast_to(x, len(s.places)) for x, s in zip(values, sets, strict=True))
        return "point", np.concatenate(list(parts))

    return xr.Dataset(
        {
            "observed": column([x.term.observed for x in sets]),
            "error_low": column([x.term.low for x in sets]),
            "error_high": column([x.term.high for x in sets]),
            "dataset": column([x.term.name for x in sets]),
            "kind": column([x.term.kind for x in sets]),
            "unit": column([UNITS[x.term.kind] for x in sets]),
            "instrument": column([x.labels or "" for x in sets]),
            "pressure_bar": column([x.pressure if x.pressure.size else np.nan for x in sets]),
            "wavelength_um": column([[b.centre for b in x.passbands] or np.nan for x in sets]),
            "half_width_um": column([[b.half_width for b in x.passbands] or np.nan for x in sets]),
        },
        {"point": np.arange(sum(len(x.places) for x in sets))},
    )
