"""A retrieval: parameters, data and settings, checked and assembled into a model."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Literal, Self

import jax
import numpy as np
import numpyro.distributions as dist
import xarray as xr

import jaxpt
from jaxpt.arrays.inputs import check_choice
from jaxpt.chemistry.equilibrium import GASES
from jaxpt.profile.convection import Convection
from jaxpt.profile.rosseland import OpacityFunction
from jaxpt.profile.temperature import MODELS, ModelName
from retrieval.data import kind_of
from retrieval.data.base import Context, Data, Prepared
from retrieval.errors import InputError
from retrieval.files.cells import as_name
from retrieval.forward.atmosphere import CHEMISTRIES, Forward, deeper_levels
from retrieval.forward.opacities import for_all_heat, source_of
from retrieval.forward.system import Choices
from retrieval.forward.telescope import Telescope
from retrieval.model.likelihood import Model
from retrieval.model.review import review
from retrieval.problem.chemistry import Chemistry, Cloud
from retrieval.problem.emission import Emission
from retrieval.problem.offsets import OffsetPriors, offset_parameters
from retrieval.problem.parameters import Parameter, check_prior, checked_parameter, stated
from retrieval.problem.planet import Planet, check_planet
from retrieval.problem.priors import Priors

_PRIOR_DRAWS = 20_000
_PROFILE_ERRORS = {"G": 0.035}  # the usual error of a model's temperatures, where it is not 5%
_BOLOMETER = (3, 20.0)  # the k-terms and the resolving power with which energy is balanced


class Retrieval:
    """Everything that defines a fit.

    Args:
        planet: Values or priors for the planet's parameters.
        data: Any number of data sets, fitted jointly.
        offsets: Values or priors for the offsets. By default all are inferred.
        emission: Settings for spectra.
        chemistry: How the gases are set. With it, `model` is "G" by default, and `emission` has
            the molecular opacity and a model star, and conserves energy.
        cloud: Grey clouds in the spectra.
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
        chemistry: Chemistry | None = None,
        cloud: Cloud = Cloud(),  # noqa: B008
        tio: bool = True,
        convection: Convection = "local",
        opacity: OpacityFunction | float = jaxpt.valencia2013,
        closure: Literal["eddington", "exact"] = "eddington",
        model: ModelName | jaxpt.ModelG | None = None,
        refinement: float = 1,
    ) -> None:
        sections = ((planet, Planet), (offsets, OffsetPriors), (cloud, Cloud), (emission, Emission))
        for value, wanted in (*sections, (chemistry or Chemistry(), Chemistry)):
            if not isinstance(value, wanted):
                raise InputError(f"{value!r} must be a retrieval.{wanted.__name__}")
        calibration = model if isinstance(model, jaxpt.ModelG) else None
        name = "G" if calibration else str(model or ("G" if chemistry else "D"))
        check_choice("model", name, MODELS)
        datasets = _named(data)
        self.emission = emission = emission.settled(chemistry is not None)
        crowded = chemistry is not None
        if emission.label == "molecular" and not chemistry and not emission.log10_abundances:
            chemistry = Chemistry()
        kind = chemistry.kind if chemistry else None

        given = _planet(planet, datasets, emission, name) | offset_parameters(offsets, name)
        self.opacity, edges, source = None, np.empty((0, 2)), source_of(emission)
        if any(x.panel == "spectrum" for x in datasets):
            gases = (*(GASES if kind in CHEMISTRIES else ()), *emission.log10_abundances)
            self.opacity = source.build(emission, tuple(dict.fromkeys(gases)), tio)
            edges = np.array(self.opacity.edges)
        constant = emission.log10_abundances if self.opacity or chemistry else {}
        given |= {f"log10_{gas}": x for gas, x in constant.items()}
        given |= (chemistry.parameters() if chemistry else {}) | stated(**cloud._asdict())
        sets = _prepared(
            datasets, Context("", _PROFILE_ERRORS.get(name, 0.05), source.model_error, edges)
        )
        for prepared in sets:
            given |= prepared.parameters
        parameters = {name: checked_parameter(name, value) for name, value in given.items()}
        priors = Priors({k: v for k, v in parameters.items() if isinstance(v, dist.Distribution)})
        if not priors:
            raise InputError("every parameter is fixed: give at least one a prior")

        self.passbands = [passband for x in sets for passband in x.passbands]
        pressure, telescope, bolometer = np.concatenate([x.pressure for x in sets]), None, None
        if self.opacity:
            telescope = Telescope.build(
                emission, emission.grid(crowded), self.opacity, self.passbands
            )
        if self.opacity and emission.conserve_energy:
            # With no star, the heat leaves through windows that merged bands would blur.
            detail = (emission.terms, np.inf) if parameters.get("t_eq") == 0 else _BOLOMETER
            bolometer = for_all_heat(self.opacity, *detail)
            if bolometer is None:
                raise InputError(
                    "emission: conserve_energy needs a premixed table that covers 0.5 to 50 µm "
                    "without gaps. Use a table for each gas, or set conserve_energy = false"
                )
        choices = Choices(tio, convection, opacity, closure, name, refinement)
        deeper = deeper_levels(kind, telescope, pressure)
        forward = Forward(
            pressure,
            telescope,
            deeper,
            bolometer,
            calibration,
            choices,
            emission.label,
            kind,
            tuple(constant),
        )
        fixed = {name: value for name, value in parameters.items() if name not in priors}
        self.model = Model(fixed, priors, tuple(x.term for x in sets), forward, tuple(priors))
        self.points = _points(sets)
        self.places = [place for x in sets for place in x.places]
        self.notes = [note for x in sets for note in x.notes]
        self.prior = jax.device_get(priors.draws(jax.random.PRNGKey(0), _PRIOR_DRAWS))
        for key, prior in priors.items():
            check_prior(key, prior, self.prior[key])
        typical = {k: float(np.median(v)) for k, v in (fixed | self.prior).items()}
        for dataset, prepared in zip(datasets, sets, strict=True):
            dataset.review(prepared, forward, typical)
        review(self.model, emission, self.passbands, typical)
        # What a config adds, for the record in the result.
        self.provenance: dict[str, str] = {}

    def with_observed(self, observed: np.ndarray) -> Self:
        """The same retrieval of other measurements, laid out as `model.observed` is."""
        other = copy.copy(self)
        other.model = self.model.with_observed(observed)
        other.points = self.points.assign(observed=("point", observed))
        return other


def _named(data: Data | Sequence[Data]) -> list[Data]:
    """The data sets, each under a name of its own that a netCDF file can hold."""
    sets = [data] if isinstance(data, Data) else list(data)
    if not sets or not all(isinstance(x, Data) for x in sets):
        raise InputError("data must be one or more of ProfileData, EclipseData and their like")
    named: dict[str, Data] = {}
    for number, dataset in enumerate(sets, 1):
        name = as_name(dataset.name)
        while name in named:
            name += f"_{number}"
        named[name] = dataclasses.replace(dataset, name=name)
    return list(named.values())


def _planet(
    planet: Planet, datasets: list[Data], emission: Emission, model: str
) -> dict[str, Parameter]:
    given = stated(**planet._asdict())
    if not given.keys() & {"t_eq", "a"} and not all(x.needs_star for x in datasets):
        given["t_eq"] = 0.0
    uses: dict[str, str | None] = {"t_star": None} if model == "G" else {}
    for dataset in datasets:
        uses |= dataset.uses(given, emission.star is not None)
    check_planet(given, uses)
    return given


def _prepared(datasets: list[Data], context: Context) -> list[Prepared]:
    sets: list[Prepared] = []
    for dataset in datasets:
        prefix = f"{dataset.name}_" if len(datasets) > 1 else ""
        new = dataset.prepare(context._replace(prefix=prefix))
        start = sum(len(x.passbands if new.passbands else x.pressure) for x in sets)
        term = dataclasses.replace(new.term, name=dataset.name, kind=dataset.kind, start=start)
        sets.append(new._replace(term=term))
    return sets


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
            "unit": column([kind_of(x.term.kind).unit for x in sets]),
            "instrument": column([x.labels or "" for x in sets]),
            "pressure_bar": column([x.pressure if x.pressure.size else np.nan for x in sets]),
            "wavelength_um": column([[b.centre for b in x.passbands] or np.nan for x in sets]),
            "half_width_um": column([[b.half_width for b in x.passbands] or np.nan for x in sets]),
        },
        {"point": np.arange(sum(len(x.places) for x in sets))},
    )
