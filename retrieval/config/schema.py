"""The keys of a retrieval's TOML config. `docs/config.md` explains them."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Union

import pydantic
from pydantic import Field

from jaxpt.profile.temperature import ModelName
from retrieval.data import KINDS, kind_of
from retrieval.problem.sections import Names, PerBand, Positive, Range, Section, Value, ValueOrCloud


class PlanetSection(Section):
    t_int: Value
    gravity: Value | None = None
    t_eq: Value | None = None
    albedo: ValueOrCloud | None = None
    redistribution: Value | None = None
    mu: Value | None = None
    metallicity: Value | None = None
    t_star: Value | None = None
    r_star: Value | None = None
    a: Value | None = None
    r_planet: Value | None = None
    geometric_albedo: Value | None = None
    mass: Value | None = None
    dilution: Value | None = None
    distance: Value | None = None
    reference_pressure: Value | None = None
    spot_fraction: Value | None = None
    t_spot: Value | None = None
    facula_fraction: Value | None = None
    t_facula: Value | None = None


class ModelSection(Section):
    tio: bool = True
    convection: Literal["local", "paper", "none"] = "local"
    opacity: Literal["valencia2013", "freedman2014"] | Positive = "valencia2013"
    closure: Literal["eddington", "exact"] = "eddington"
    model: ModelName | None = None
    calibration: str | None = None
    refinement: Annotated[int, Field(ge=1)] | Annotated[float, Field(ge=0.5, le=0.5)] = 1


class OffsetsSection(Section):
    log10_gamma_v: PerBand | None = None
    log10_gamma_p: Value | None = None
    logit_beta: Value | None = None
    log10_kappa: Value | None = None
    priors: str = "default"


class EmissionSection(Section):
    opacity: str | None = None
    ktables: str | dict[str, str] | None = None
    cia: list[str] = []
    cia_wavenumber_step: Positive = 10.0
    channels: bool = False
    star: str | None = None
    star_columns: Names = None
    pressure_range: Range = [1e-6, 1e3]
    star_model: Literal["blackbody", "bt-settl"] | None = None
    cloud_heating: bool | None = None
    systematics: bool | None = None
    reflection: bool | None = None
    conserve_energy: bool | None = None
    resolving_power: Positive | Literal["native"] | None = None
    terms: Annotated[int, Field(ge=2, le=8)] | None = None
    levels: Annotated[int, Field(le=2000)] | None = None
    angles: Annotated[int, Field(le=32)] | None = None


class ChemistrySection(Section):
    kind: Literal["equilibrium", "quenched", "free"] = "equilibrium"
    c_to_o: Value | None = None
    log10_kzz: Value | None = None


class CloudSection(Section):
    log10_cloud_kappa: Value | None = None
    log10_cloud_pressure: Value | None = None
    log10_cloud_base: Value | None = None
    f_sed: Value | None = None
    cloud_fraction: Value | None = None
    material: str | None = None
    refractive_index: str | None = None
    refractive_index_columns: Names = None
    log10_particle_radius: Value | None = None
    cloud_slope: Value | None = None


class CirculationSection(Section):
    efficiency: Value
    offset_deg: Value = 0.0
    day_exponent: Value | None = None
    polar_exponent: Value | None = None
    deep_share: Value | None = None
    brightness_error: Value | None = None
    zones: Annotated[int, Field(le=64)] = 6


class SamplerSection(Section):
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    seed: int | None = None
    target_accept: float | None = None
    max_tree_depth: int | None = None
    live_points: int | None = None
    emulate: bool | None = None


if TYPE_CHECKING:
    DataSection = Any
else:
    _SECTIONS = Union[tuple(kind_of(name).section for name in KINDS)]  # noqa: UP007
    DataSection = Annotated[_SECTIONS, Field(discriminator="kind")]


class Config(Section):
    planet: PlanetSection
    data: Annotated[list[DataSection], Field(min_length=1)]
    model: ModelSection = ModelSection()
    offsets: OffsetsSection = OffsetsSection()
    emission: EmissionSection = EmissionSection()
    chemistry: ChemistrySection | None = None
    cloud: CloudSection = CloudSection()
    circulation: CirculationSection | None = None
    night_cloud: CloudSection | None = None
    abundances: dict[str, Value] = {}
    sampler: SamplerSection = SamplerSection()


def explain(error: pydantic.ValidationError) -> str:
    """The first mistake, with the path of keys to it."""
    first = error.errors()[0]
    keys = list(first["loc"])
    if keys[:1] == ["data"] and len(keys) > 2:
        del keys[2]  # the kind
    words = (f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys)
    path = "".join(
        x
        for x in words
        if not any(mark in x for mark in ("<", "literal[", "constrained", "list[", "dict["))
    )
    text = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if first["type"] == "missing":
        text = "this key is missing"
    elif first["type"].startswith("union_tag"):
        text = "kind must be one of " + ", ".join(f'"{name}"' for name in KINDS)
    elif first["type"] in ("model_type", "dict_type", "model_attributes_type"):
        text = "it should be a table"
    elif first["type"] == "list_type" and keys == ["data"]:
        text = "write [[data]], with double brackets"
    elif first["type"] != "value_error":
        text += f", not {str(first['input'])[:60]!r}"
    return f"{path.lstrip('.').removesuffix('.str')}: {text}".removeprefix(": ")
