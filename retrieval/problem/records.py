"""Factories that build a section's Python class and config keys from the declared parameters."""

import dataclasses
from collections.abc import Collection, Iterable
from typing import Any

import pydantic

from jaxpt.toolkit import SECTIONS
from retrieval.problem.sections import Section, Value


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


def section_of(name: str, required: Collection[str] = (), **settings: tuple) -> Any:  # noqa: ANN401
    """Return the pydantic model of a config section, with a key for each declared parameter.

    Each of `settings` adds or overrides a key, and is given as (type, default).
    """
    keys: dict = {
        x: (Value, ...) if x in required else (Value | None, None) for x in SECTIONS[name]
    }
    keys |= settings
    return pydantic.create_model(f"{name.title()}Section", __base__=Section, **keys)
