"""The building blocks of a config's sections, and of the Python classes that mirror them."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpyro.distributions as dist
import pydantic
from pydantic import Discriminator, Field, Tag

from jaxpt.arrays import SECTIONS, Option
from jaxpt.model import OPTIONS
from retrieval.errors import InputError, suggestion
from retrieval.parameters import Parameter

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

_Number = Annotated[float, Tag("<number>")]


class Section(pydantic.BaseModel):
    """A TOML table in which an unknown key is an error."""

    model_config = pydantic.ConfigDict(strict=True, allow_inf_nan=False, protected_namespaces=())

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
        return given


class Prior(Section):
    """A prior as a config writes it: the distribution's name and its parameters."""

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


_Prior = Annotated[Prior, Tag("<table>")]
Value = Annotated[_Number | _Prior, Discriminator(lambda x: _form(x).replace("list", "number"))]
ValueOrCloud = Annotated[
    Annotated[Value, Tag("<value>")] | Annotated[Literal["cloud"], Tag("<word>")],
    Discriminator(lambda x: "<word>" if x == "cloud" else "<value>"),
]
PerBand = Annotated[_Number | _Prior | Annotated[list[Value], Tag("<list>")], Discriminator(_form)]


def parameter(value: float | Prior | None) -> Parameter | None:
    """Return a config's prior as a NumPyro distribution, and any other value unchanged."""
    if not isinstance(value, Prior):
        return value
    if value.prior == "truncated_normal":
        return dist.TruncatedNormal(value.mean, value.sigma, low=value.low, high=value.high)
    if value.prior == "normal":
        return dist.Normal(value.mean, value.sigma)
    return (dist.Uniform if value.prior == "uniform" else dist.LogUniform)(value.low, value.high)


def parameters(section: Section) -> dict:
    """Return a section as a dictionary, with its priors converted to NumPyro distributions."""
    return {k: list(map(parameter, v)) if isinstance(v, list) else parameter(v) for k, v in section}


class Files:
    """A locator for the files that a config names, which records in `used` each that is requested.

    Names are relative to the config's folder. For the config stored in a result, `copies` maps each
    name to the path of the result's copy of that file.
    """

    def __init__(self, folder: Path, copies: Mapping[str, Path] | None = None) -> None:
        self.folder, self.copies = folder, copies
        self.used: dict[str, Path] = {}

    def has(self, name: str) -> bool:
        """Return whether there is a file of this name."""
        if self.copies is not None:
            return name in self.copies
        return (self.folder / Path(name).expanduser()).is_file()

    def __call__(self, name: str) -> Path:
        """Return the path of a file that the config names."""
        if self.copies is None:
            self.used[name] = self.folder / Path(name).expanduser()
        elif name in self.copies:
            self.used[name] = self.copies[name]
        else:
            raise InputError(f"the result has no copy of {name}, which its config names")
        return self.used[name]


def record(
    names: Iterable[str], positional: int = 0, required: Collection[str] = (), **defaults: object
) -> Any:  # noqa: ANN401
    """Return a frozen dataclass to use as a section's base class.

    Only the first `positional` fields may be given without their names. A field that is not
    required defaults to None.
    """
    fields = []
    for index, name in enumerate(names):
        default = dataclasses.MISSING if name in required else defaults.get(name)
        fields.append((name, Any, dataclasses.field(default=default, kw_only=index >= positional)))
    return dataclasses.make_dataclass("Record", fields, frozen=True)


def _checked(declared: Option, value: object) -> object:
    assert declared.allowed
    if isinstance(value, dict) or not declared.allowed.test(value):
        raise ValueError(f"it should be {declared.allowed.words}, not {str(value)[:60]!r}")
    return value


def section_of(
    name: str,
    required: Collection[str] = (),
    options: Mapping[str, Option] = OPTIONS,
    **others: tuple,
) -> Any:  # noqa: ANN401
    """Return the pydantic model of a config section, with a key for each parameter and option.

    Each of `others` adds or overrides a key, and is given as (type, default).
    """
    keys: dict = {
        x: (Value, ...) if x in required else (Value | None, None) for x in SECTIONS.get(name, ())
    }
    for key, declared in options.items():
        if declared.section == name and declared.allowed:
            check = pydantic.AfterValidator(functools.partial(_checked, declared))
            keys[declared.key or key] = (Annotated[Any, check], None)
    keys |= others
    return pydantic.create_model(f"{name.title()}Section", __base__=Section, **keys)
