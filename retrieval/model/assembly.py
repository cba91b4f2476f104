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
from jaxpt.arrays.bounds import AnyArray
from jaxpt.arrays.inputs import check_choice
from jaxpt.profile.convection import Convection
from jaxpt.profile.rosseland import OpacityFunction
from jaxpt.profile.temperature import MODELS, ModelName
from retrieval.data import kind_of
from retrieval.data.base import Context, Data, Observations
from retrieval.errors import InputError
from retrieval.files.cells import as_name
from retrieval.forward.atmosphere import Forward
from retrieval.forward.column import ColumnModel, Levels
from retrieval.forward.opacities import source_of
from retrieval.forward.system import Choices
from retrieval.model.geometry import forward_of, layout_of, reflects, wind_parameters
from retrieval.model.likelihood import Model
from retrieval.model.review import review
from retrieval.model.systematics import systematics
from retrieval.problem.chemistry import Chemistry, Cloud
from retrieval.problem.circulation import Circulation
from retrieval.problem.emission import Emission
from retrieval.problem.offsets import OffsetPriors, offset_parameters
from retrieval.problem.parameters import Parameter, check_prior, checked_parameter, stated
from retrieval.problem.planet import Planet, check_planet
from retrieval.problem.priors import Priors

_PRIOR_DRAWS = 20_000
_PROFILE_ERRORS = {"G": 0.035}  # the usual error of a model's temperatures, where it is not 5%


class Retrieval:
    """Everything that defines a fit.

    Args:
        planet: Values or priors for the planet's parameters.
        data: Any number of data sets, fitted jointly.
        offsets: Values or priors for the offsets. By default all are inferred.
        emission: Settings for spectra.
        chemistry: How the gases are set. With it, `model` is "G" by default, and `emission` has
            the molecular opacity and a model star, and conserves energy.
        cloud: Clouds in the spectra.
        circulation: Gives the planet a day and a night. Phase curves need it.
        night_cloud: With `circulation`, the night's in place of `cloud`.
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
        circulation: Circulation | None = None,
        night_cloud: Cloud | None = None,
        tio: bool = True,
        convection: Convection = "local",
        opacity: OpacityFunction | float = jaxpt.valencia2013,
        closure: Literal["eddington", "exact"] = "eddington",
        model: ModelName | jaxpt.ModelG | None = None,
        refinement: float = 1,
    ) -> None:
        sections = ((planet, Planet), (offsets, OffsetPriors), (cloud, Cloud), (emission, Emission))
        optional = ((chemistry, Chemistry), (circulation, Circulation), (night_cloud, Cloud))
        for value, wanted in (*sections, *(x for x in optional if x[0] is not None)):
            if not isinstance(value, wanted):
                raise InputError(f"{value!r} must be a retrieval.{wanted.__name__}")
        calibration = model if isinstance(model, jaxpt.ModelG) else None
        name = "G" if calibration else str(model or ("G" if chemistry else "D"))
        check_choice("model", name, MODELS)
        choices = Choices(
            tio=tio,
            convection=convection,
            opacity=opacity,
            closure=closure,
            model=name,
            refinement=refinement,
        )
        datasets = _named(data)
        transit = any(dataset.view == "chord" for dataset in datasets)
        self.emission = emission = emission.settled(chemistry is not None, transit)
        radiative = emission.grid(chemistry is not None, transit)
        if emission.label == "molecular" and not chemistry and not emission.log10_abundances:
            chemistry = Chemistry()

        tied = isinstance(planet.albedo, str) and planet.albedo == "cloud"
        given = _planet(planet._replace(albedo=None) if tied else planet, datasets, emission, name)
        starless = _is_zero(given.get("t_eq"))
        given |= offset_parameters(
            offsets._replace(log10_gamma_v=0.0) if starless else offsets, name, calibration
        )
        spectral = any(dataset.view in ("disc", "chord") for dataset in datasets)
        column = ColumnModel(
            levels=Levels(),
            broadband=None,
            calibration=calibration,
            choices=choices,
            source=emission.label,
            angles=int(emission.angles),
            chemistry=chemistry.kind if chemistry else None,
            constant_gases=tuple(emission.log10_abundances) if spectral or chemistry else (),
            cloud_heating=spectral and _heats(emission, (cloud, night_cloud or Cloud())),
        )
        source = source_of(emission)
        self.opacity = source.build(emission, column.gases, tio) if spectral else None
        context = Context(
            prefix="",
            profile_error=_PROFILE_ERRORS.get(name, 0.05),
            spectrum_error=source.model_error,
            edges=np.array(self.opacity.edges) if self.opacity else np.empty((0, 2)),
        )
        sets = _observations(datasets, context)
        self.points = _points(sets)
        self.places = [place for x in sets for place in x.places]
        self.notes = [note for x in sets for note in x.notes]
        self.passbands = [passband for x in sets for passband in x.passbands]

        given |= {f"log10_{gas}": emission.log10_abundances[gas] for gas in column.constant_gases}
        given |= (chemistry.parameters() if chemistry else {}) | cloud.parameters()
        given |= wind_parameters(circulation, night_cloud, given, datasets)
        for observations in sets:
            given |= observations.parameters
        given |= systematics(emission, starless, given, sets)
        fixed, priors = _sorted(given)
        probed = np.concatenate([x.pressure for x in sets])
        levels = Levels.build(radiative if spectral else np.empty(0), probed, column.chemistry)
        forward = Forward(column=dataclasses.replace(column, levels=levels))
        layout = layout_of(datasets, cloud, circulation, night_cloud, tied)
        by_view = {view: _passbands(sets, view) for view in ("disc", "chord")}
        bluest = min((band.centre for band in by_view["disc"]), default=np.inf)
        reflecting = reflects(emission, layout, given, datasets, bluest)
        if self.opacity:
            forward = forward_of(
                forward.column, layout, emission, self.opacity, by_view, starless, reflecting
            )
        self.model = Model(
            fixed=fixed,
            priors=priors,
            terms=tuple(x.term for x in sets),
            forward=forward,
            names=tuple(priors),
        )
        self.prior = jax.device_get(priors.draws(jax.random.PRNGKey(0), _PRIOR_DRAWS))
        self._review(datasets, sets)
        # What a config adds, for the record in the result.
        self.provenance: dict[str, str] = {}

    def _review(self, datasets: list[Data], sets: list[Observations]) -> None:
        for name, prior in self.model.priors.items():
            check_prior(name, prior, self.prior[name])
        typical = {k: float(np.median(v)) for k, v in (self.model.fixed | self.prior).items()}
        for dataset, observations in zip(datasets, sets, strict=True):
            dataset.review(observations, self.model.forward, typical)
        review(self.model, self.emission, self.passbands, typical)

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


def _is_zero(t_eq: Parameter | None) -> bool:
    if t_eq is None or isinstance(t_eq, dist.Distribution):
        return False
    return bool(checked_parameter("t_eq", t_eq) == 0)


def _heats(emission: Emission, clouds: Sequence[Cloud]) -> bool:
    if emission.cloud_heating is not None:
        return emission.cloud_heating
    return any(x.material is not None or x.log10_cloud_base is not None for x in clouds)


def _sorted(given: dict[str, Parameter]) -> tuple[dict[str, AnyArray], Priors]:
    """The fixed values and the priors, checked."""
    parameters = {name: checked_parameter(name, value) for name, value in given.items()}
    priors = Priors({k: v for k, v in parameters.items() if isinstance(v, dist.Distribution)})
    if not priors:
        raise InputError("every parameter is fixed: give at least one a prior")
    return {k: v for k, v in parameters.items() if not isinstance(v, dist.Distribution)}, priors


def _passbands(sets: list[Observations], view: str) -> list[jaxpt.Passband]:
    return [band for x in sets if kind_of(x.term.kind).view == view for band in x.passbands]


def _observations(datasets: list[Data], context: Context) -> list[Observations]:
    sets: list[Observations] = []
    for dataset in datasets:
        prefix = f"{dataset.name}_" if len(datasets) > 1 else ""
        new = dataset.prepare(context._replace(prefix=prefix))
        earlier = (point for x in sets for point in x.pressure)
        start = len(_passbands(sets, dataset.view) if new.passbands else [*earlier])
        term = dataclasses.replace(new.term, name=dataset.name, kind=dataset.kind, start=start)
        sets.append(new._replace(term=term))
    return sets


def _points(sets: list[Observations]) -> xr.Dataset:
    def column(values: list) -> tuple[str, np.ndarray]:
        parts = (np.broadcast_to(x, len(s.places)) for x, s in zip(values, sets, strict=True))
        return "point", np.concatenate(list(parts))

    def of_passbands(name: str) -> tuple[str, np.ndarray]:
        rows = (np.array([getattr(band, name) for band in x.passbands] or [np.nan]) for x in sets)
        picks = (slice(None) if x.term.passband is None else x.term.passband for x in sets)
        return column([row[pick] for row, pick in zip(rows, picks, strict=True)])

    columns = {
        "observed": column([x.term.observed for x in sets]),
        "error_low": column([x.term.low for x in sets]),
        "error_high": column([x.term.high for x in sets]),
        "dataset": column([x.term.name for x in sets]),
        "kind": column([x.term.kind for x in sets]),
        "unit": column([kind_of(x.term.kind).unit for x in sets]),
        "instrument": column([x.labels or "" for x in sets]),
        "pressure_bar": column([x.pressure if x.pressure.size else np.nan for x in sets]),
        "wavelength_um": of_passbands("centre"),
        "half_width_um": of_passbands("half_width"),
    }
    if any(x.term.phase is not None for x in sets):
        columns["phase"] = column([np.nan if x.term.phase is None else x.term.phase for x in sets])
    return xr.Dataset(columns, {"point": np.arange(sum(len(x.places) for x in sets))})
