"""The `Retrieval` class, which checks parameters, data and settings and builds their model."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

import jaxpt
from jaxpt.arrays import Number, Values
from jaxpt.model import OPACITIES, Forward
from retrieval.data import kind_of
from retrieval.data.base import Context, Data, Observations
from retrieval.data.interior import Interior
from retrieval.errors import InputError, as_input_error, recorded_warnings
from retrieval.files.cells import as_name
from retrieval.parameters import Parameter, check_prior
from retrieval.problem import pointwise, removal
from retrieval.problem.density import Target
from retrieval.problem.model import Model
from retrieval.problem.parts import Parts, fixed_and_free, is_starless, passbands_of
from retrieval.problem.regions import Region, check_shares
from retrieval.problem.review import review
from retrieval.problem.sections import (
    Chemistry,
    Circulation,
    Cloud,
    Emission,
    OffsetPriors,
    Planet,
    TemperatureProfile,
)
from retrieval.problem.unit_cube import from_unit_cube

_PRIOR_DRAWS = 20_000


class Retrieval:
    """The definition of a fit: its data, its model, and a value or a prior for each parameter.

    Args:
        planet: Values or priors for the planet's parameters.
        data: One data set or a sequence of them, fitted jointly. It may be empty if there is an
            `interior`.
        offsets: Values or priors for the corrections to the profile model's coefficients. By
            default all are inferred.
        emission: The settings for computing spectra.
        chemistry: The chemistry that sets the gases' mixing ratios. By default the gases of a
            spectrum are in equilibrium.
        cloud: The cloud in the spectra. By default the sky is clear.
        circulation: The model of the dayside and the nightside. Phase curves require it.
        night_cloud: A cloud that replaces `cloud` on the nightside. It requires `circulation`.
        regions: Parts of the disc or of the limb that have their own irradiation and cloud.
        profile: A temperature profile of free shape, which replaces `model` and `offsets`.
        interior: An interior model that ties T_int to the mass, the radius and the age.
        tio, convection, opacity, closure, model, refinement: As in `jaxpt.temperature_profile`.
            The default `model` is "G", or "D" in a fit with no spectrum, chemistry or interior.

    Attributes:
        model: The NumPyro model, which any NumPyro sampler or a larger model can call.
        settings: The resolved settings of its forward model.
        points: The data as an xarray Dataset, with the coordinates that they have in a result.
        warnings: The text of each warning that was issued while the retrieval was built.
    """

    def __init__(
        self,
        *,
        planet: Planet,
        data: Data | Sequence[Data] = (),
        offsets: OffsetPriors = OffsetPriors(),  # noqa: B008
        emission: Emission = Emission(),  # noqa: B008
        chemistry: Chemistry | None = None,
        cloud: Cloud = Cloud(),  # noqa: B008
        circulation: Circulation | None = None,
        night_cloud: Cloud | None = None,
        regions: Region | Sequence[Region] = (),
        profile: TemperatureProfile | None = None,
        interior: Interior | None = None,
        tio: bool | None = None,
        convection: Literal["local", "paper", "none"] | None = None,
        opacity: Callable[..., Array] | float | None = None,
        closure: Literal["eddington", "exact"] | None = None,
        model: str | jaxpt.ModelG | None = None,
        refinement: float | None = None,
    ) -> None:
        self.given = {k: x for k, x in locals().items() if k != "self"}
        with as_input_error(), recorded_warnings() as self.warnings:
            sections = (planet, offsets, emission, cloud, chemistry, circulation, night_cloud)
            datasets = _named(data, getattr(interior, "name", None))
            several = (*regions,) if isinstance(regions, list | tuple) else (regions,)
            self.parts = parts = Parts(datasets, *sections, profile, interior, several)
            parts.check()
            self.settings = settings = parts.settings(
                model=model,
                tio=tio,
                convection=convection,
                rosseland=opacity,
                closure=closure,
                refinement=refinement,
            )
            of_planet = parts.planet_parameters()
            sets = self._observe(of_planet)
            given = parts.parameters(of_planet, settings, sets)
            fixed, priors = fixed_and_free(given, settings.profile)
            seen = {view: passbands_of(sets, view) for view in settings.views & {"disc", "chord"}}
            self.model = Model(
                fixed=fixed,
                priors=priors,
                terms=tuple(x.term for x in sets),
                names=tuple(priors),
                costly=settings.costly,
                heavy=settings.heavy,
                forward=Forward.of(settings, seen, np.concatenate([x.pressure for x in sets])),
            )
            self.prior = jax.device_get(priors.draws(jax.random.PRNGKey(0), _PRIOR_DRAWS))
            self._review([*filter(None, [*parts.datasets, parts.interior])], sets)
        # Loading from a config fills these in, so that the result can record its inputs.
        self.provenance: dict[str, str] = {}
        self.inputs: dict[str, bytes | str] = {}
        self._observed: np.ndarray | None = None  # the values that `with_observed` gave

    def _observe(self, planet: dict[str, Parameter]) -> list[Observations]:
        """Prepare each data set on the opacity's bands. Any interior comes last."""
        parts, settings = self.parts, self.settings
        context = Context(
            prefix="",
            profile_error=settings.profile.usual_error,
            spectrum_error=OPACITIES[settings.opacity_name].model_error,
            edges=np.array(settings.absorption.edges) if settings.spectral else np.empty((0, 2)),
            starless=is_starless(planet),
            planet=planet,
            star=settings.starlight,
            mean_apart=settings.mean_apart and not parts.circulation,
            limb_regions=[x.name for x in settings.layout.regions_in("chord")],
        )
        inner = parts.interior and parts.interior.with_heavy_elements(planet, context.starless)
        sets = _observations(parts.datasets, inner, context)
        self.points = _points(sets)
        self.places = [place for x in sets for place in x.places]
        self.notes = [note for x in sets for note in x.notes]
        self.passbands = [passband for x in sets for passband in x.passbands]
        return sets

    def _review(self, datasets: list[Data], sets: list[Observations]) -> None:
        for name, prior in self.model.priors.items():
            check_prior(name, prior, self.prior[name], self.model.bounds(name))
        check_shares(self.settings.regions, self.model.fixed | self.prior)
        typical = {k: float(np.median(v)) for k, v in (self.model.fixed | self.prior).items()}
        for dataset, observations in zip(datasets, sets, strict=True):
            dataset.review(observations, self.model.forward, self.settings, typical)
        review(self.model, self.settings, self.passbands, typical)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the parameters that have priors."""
        return self.model.names

    @property
    def target(self) -> Target:
        """All that a sampler or an optimiser sees of the retrieval."""
        return Target(self.model, self.prior, self.places)

    @property
    def dimensions(self) -> int:
        """The number of free scalar parameters. `log10_gamma_v` counts once per visible band."""
        return sum(self.model.sizes)

    def predict(self, values: Mapping[str, Number]) -> Array:
        """Return the model's prediction of each data point, in the order and units of `points`.

        It includes the instruments' offsets and scales. Like `log_likelihood` and `log_prior`, it
        is a pure function that works under `jax.jit`, `jax.vmap` and `jax.grad`.

        Args:
            values: A number or an array for each of `parameter_names`. Arrays broadcast, and their
                axes come first in the result. Naming a fixed parameter here overrides its value.
        """
        return pointwise.at_values(pointwise.predicted, self.model, values)

    def log_likelihood(self, values: Mapping[str, Number]) -> Array:
        """Return the natural log of the likelihood of all the data, or −∞ where the model is NaN.

        `values` is as in `predict`. With symmetric errors, each data set contributes ln L = −½
        rᵀK⁻¹r − ½ ln det(2πK), where r holds its residuals, and K is the covariance of its errors
        plus that of any model-error term.
        """
        return pointwise.at_values(pointwise.log_likelihood, self.model, values)

    def log_prior(self, values: Mapping[str, Number]) -> Array:
        """Return the natural log of the prior density, or −∞ outside the priors' supports.

        `values` is as in `predict`.
        """
        return pointwise.at_values(pointwise.log_prior, self.model, values)

    def from_unit_cube(self, u: Number) -> Values:
        """Return the parameter values at the prior quantiles `u`, by name.

        This is the prior transform that nested samplers need. The last axis of `u` has `dimensions`
        entries from 0 to 1, in the order of `parameter_names`.
        """
        cube = jnp.asarray(u, float)
        if cube.shape[-1:] != (self.dimensions,):
            raise InputError(
                f"u has shape {cube.shape}, but needs {self.dimensions} on its last axis"
            )
        if not isinstance(cube, jax.core.Tracer) and not (np.abs(np.asarray(u) - 0.5) <= 0.5).all():
            raise InputError("u must lie in the unit cube, from 0 to 1")
        values = from_unit_cube(self.model, self.prior, cube)
        return {name: values[name] for name in self.model.names}

    def replace(self, **arguments: Any) -> Self:  # noqa: ANN401
        """Return a new retrieval that differs from this one in the given arguments."""
        other, gone = type(self)(**self.given | arguments), self.provenance.get("without")
        if self._observed is not None and "data" not in arguments:
            if not other.points.error_low.equals(self.points.error_low):
                raise InputError("this change bins the data anew, so call with_observed after it")
            other = other.with_observed(self._observed)
        return other.without(*gone.split()) if gone else other

    def without(self, *names: str) -> Self:
        """Return a copy of the retrieval with the named gases, or the "cloud", removed.

        The copy keeps all its parameters, so every retrieval that this method returns shares one
        compiled model.
        """
        other = copy.copy(self)
        other.model = removal.without(self.model, names)
        other.prior = jax.device_get(other.model.priors.draws(jax.random.PRNGKey(0), _PRIOR_DRAWS))
        if gone := [*self.provenance.get("without", "").split(), *names]:
            other.provenance = self.provenance | {"without": " ".join(gone)}
        return other

    def with_observed(self, observed: np.ndarray) -> Self:
        """Return a copy of the retrieval with other data values, ordered like `model.observed`."""
        other = copy.copy(self)
        other.model = self.model.with_observed(observed)
        other.points = self.points.assign(observed=("point", observed))
        other._observed = observed
        return other


def _named(data: Data | Sequence[Data], reserved: str | None) -> list[Data]:
    """Return the data sets, each with a unique name that is valid in a netCDF file."""
    sets = [data] if isinstance(data, Data) else list(data)
    if not all(isinstance(x, Data) and not isinstance(x, Interior) for x in sets):
        raise InputError(
            "data must be one or more of ProfileData, EclipseData and the other data classes"
        )
    named: dict[str, Data] = {}
    for number, dataset in enumerate(sets, 1):
        name = as_name(dataset.name)
        while name in named or name == reserved:
            name += f"_{number}"
        named[name] = dataclasses.replace(dataset, name=name)
    return list(named.values())


def _observations(
    datasets: list[Data], interior: Interior | None, context: Context
) -> list[Observations]:
    sets: list[Observations] = []
    for dataset in filter(None, [*datasets, interior]):
        prefix = f"{dataset.name}_" if len(datasets) > 1 else ""
        new = dataset.prepare(context._replace(prefix=prefix))
        earlier = (point for x in sets for point in x.pressure)
        start = len(passbands_of(sets, dataset.view) if new.passbands else [*earlier])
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
    if any(x.regions for x in sets):
        columns["region"] = column([x.regions or "" for x in sets])
    return xr.Dataset(columns, {"point": np.arange(sum(len(x.places) for x in sets))})
