"""The keys of a retrieval's TOML config. `docs/config.md` explains them."""

from typing import Annotated, Literal, Self

import pydantic
from pydantic import Discriminator, Field, Tag

from retrieval.problems import suggestion

Positive = Annotated[float, Field(gt=0)]
Range = Annotated[
    list[Annotated[float, Field(ge=0, allow_inf_nan=True)]], Field(min_length=2, max_length=2)
]
Names = str | list[str] | None

_PRIOR_KEYS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "normal": ("mean", "sigma"),
    "truncated_normal": ("mean", "sigma"),
}


class Section(pydantic.BaseModel):
    """A table whose unknown keys are errors."""

    model_config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, protected_namespaces=())

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return given


class Prior(Section):
    """A distribution, by name."""

    prior: str
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sigma: Positive | None = None

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        spellings = {name.replace("_", ""): name for name in _PRIOR_KEYS}
        kind = spellings.get("".join(filter(str.isalpha, self.prior.lower())))
        if kind is None:
            raise ValueError(f"unknown prior {self.prior!r}. {suggestion(self.prior, _PRIOR_KEYS)}")
        given, needed = self.model_fields_set - {"prior"}, _PRIOR_KEYS[kind]
        if kind == "truncated_normal":
            if not given > set(needed):
                raise ValueError("a truncated_normal prior takes mean, sigma, and low or high")
        elif given != set(needed):
            raise ValueError(f"a {kind} prior takes {' and '.join(needed)}, and nothing else")
        if self.low is not None and self.high is not None and not self.low < self.high:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}")
        if kind == "log_uniform" and self.low is not None and self.low <= 0:
            raise ValueError("a log_uniform prior needs low above 0")
        self.prior = kind
        return self


def _form(value: object) -> str:
    if isinstance(value, list):
        return "<list>"
    return "<table>" if isinstance(value, dict) else "<number>"


_Number = Annotated[float, Tag("<number>")]
_Prior = Annotated[Prior, Tag("<table>")]
Value = Annotated[_Number | _Prior, Discriminator(lambda x: _form(x).replace("list", "number"))]
PerBand = Annotated[_Number | _Prior | Annotated[list[Value], Tag("<list>")], Discriminator(_form)]


class PlanetSection(Section):
    t_int: Value
    gravity: Value
    t_eq: Value | None = None
    albedo: Value | None = None
    redistribution: Value | None = None
    mu: Value | None = None
    metallicity: Value | None = None
    t_star: Value | None = None
    r_star: Value | None = None
    a: Value | None = None
    r_planet: Value | None = None
    geometric_albedo: Value | None = None


class ModelSection(Section):
    tio: bool = True
    convection: Literal["local", "paper", "none"] = "local"
    opacity: Literal["valencia2013", "freedman2014"] | Positive = "valencia2013"
    closure: Literal["eddington", "exact"] = "eddington"
    model: Literal["D", "E", "F"] = "D"
    refinement: Annotated[int, Field(ge=1)] = 1


class OffsetsSection(Section):
    log10_gamma_v: PerBand | None = None
    log10_gamma_p: Value | None = None
    logit_beta: Value | None = None
    log10_kappa: Value | None = None
    priors: str = "default"


class EmissionSection(Section):
    opacity: Literal["solar", "picket-fence", "tables"] | None = None
    ktables: str | dict[str, str] | None = None
    cia: list[str] = []
    cia_wavenumber_step: Positive = 10.0
    channels: bool = False
    star: str | None = None
    star_columns: Names = None
    pressure_range: Range = [1e-6, 1e3]
    levels: Annotated[int, Field(le=2000)] = 64
    angles: Annotated[int, Field(le=32)] = 3


class _FileSection(Section):
    file: str
    name: str | None = None
    columns: Names = None
    relative_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    model_error: Value | None = None
    correlation_length: Positive | None = None


class ProfileSection(_FileSection):
    kind: Literal["profile"]
    pressure_range: Range | None = None
    covariance: str | None = None


class _Calibration(Section):
    offset_ppm: Value | None = None
    offset_K: Value | None = None
    error_inflation: Value | None = None


class InstrumentSection(_Calibration):
    bandpass: str | None = None
    bandpass_columns: Names = None
    skip: bool = False


class SpectralSection(_FileSection, _Calibration):
    kind: Literal["eclipse", "brightness"]
    wavelength_range: Range | None = None
    half_width_um: Positive | None = None
    instruments: dict[str, InstrumentSection] = {}


class EffectiveSection(Section):
    kind: Literal["t_eff"]
    value: Positive
    error: Positive
    name: str | None = None


class SamplerSection(Section):
    chains: int | None = None
    warmup: int | None = None
    draws: int | None = None
    seed: int | None = None
    target_accept: float | None = None
    max_tree_depth: int | None = None


DataSection = Annotated[
    ProfileSection | SpectralSection | EffectiveSection, Field(discriminator="kind")
]


class Config(Section):
    planet: PlanetSection
    data: Annotated[list[DataSection], Field(min_length=1)]
    model: ModelSection = ModelSection()
    offsets: OffsetsSection = OffsetsSection()
    emission: EmissionSection = EmissionSection()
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
        text = 'kind must be "profile", "eclipse", "brightness" or "t_eff"'
    elif first["type"] in ("model_type", "dict_type", "model_attributes_type"):
        text = "it should be a table"
    elif first["type"] == "list_type" and keys == ["data"]:
        text = "write [[data]], with double brackets"
    elif first["type"] != "value_error":
        text += f", not {str(first['input'])[:60]!r}"
    return f"{path.lstrip('.').removesuffix('.str')}: {text}".removeprefix(": ")
