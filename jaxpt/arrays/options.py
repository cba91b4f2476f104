"""The declaration of a static setting, from which its check, key, flag and documentation follow."""

import dataclasses
import difflib
import inspect
import textwrap
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

from jaxpt.arrays.inputs import is_traced


class Allowed(NamedTuple):
    """The values that a setting may have, as words that complete "it must be", and as a test."""

    words: str
    test: Callable[[Any], bool]
    names: tuple[str, ...] = ()  # those values that are names, from which a message suggests one

    def or_else(self, words: str, test: Callable[[Any], bool]) -> "Allowed":
        """Return a rule that also allows the values which pass another test."""
        return Allowed(f"{self.words}, or {words}", lambda x: test(x) or self.test(x), self.names)


SWITCH = Allowed("True or False", lambda x: not hasattr(x, "__len__") and x in (True, False))


def one_of(*names: str) -> Allowed:
    """Return the rule that allows only these names."""
    words = f"one of {', '.join(map(repr, names))}"
    return Allowed(words, lambda x: isinstance(x, str) and x in names, names)


def whole(least: int, most: int | None = None) -> Allowed:
    """Return the rule that allows a range of whole numbers."""

    def test(x: object) -> bool:
        if isinstance(x, bool) or not isinstance(x, Integral):
            return False
        return least <= int(x) and (most is None or int(x) <= most)

    limit = "" if most is None else f" and at most {most:,}"
    return Allowed(f"a whole number, at least {least}{limit}", test)


class Option(NamedTuple):
    """One setting.

    Attributes:
        section: The section of a config that has it, or "" if only Python has it.
        meaning: One or more sentences for the manual, the docstrings and `--help`.
        allowed: Its possible values. It is None for a table or an array, which is checked where it
            is used, and which a config names by its file.
        default: Its value if it is not stated.
        rule: The default in words, if that depends on other settings.
        key: Its key in a config, if that is not its name.
        flag: Whether the commands that run the forward model have a flag for it.
    """

    section: str
    meaning: str
    allowed: Allowed | None = None
    default: object = None
    rule: str = ""
    key: str = ""
    flag: bool = False

    def check(self, name: str, value: object) -> None:
        """Raise unless the value is allowed. None, which means "not stated", always is."""
        if value is None or self.allowed is None:
            return
        if is_traced(value):
            raise ValueError(f"{name} must be {self.allowed.words}, and static under jax.jit")
        if not self.allowed.test(value):
            close = difflib.get_close_matches(str(value), self.allowed.names, n=1)
            hint = f". Did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"{name} = {value!r} must be {self.allowed.words}{hint}")

    @property
    def usual(self) -> str:
        """The default in words, or "" if there is none."""
        return self.rule or ("" if self.default is None else repr(self.default))

    def __str__(self) -> str:
        sentences = [self.meaning]
        if self.allowed and self.allowed is not SWITCH:
            sentences.append(f"It is {self.allowed.words}.")
        if self.usual:
            sentences.append(f"The default is {self.usual}.")
        return " ".join(sentences)


def option(*arguments: Any, **keywords: Any) -> Any:  # noqa: ANN401
    """Return a dataclass's field for an `Option`. The field is None unless it is stated."""
    return dataclasses.field(default=None, metadata={"option": Option(*arguments, **keywords)})


def options_of(*records: type) -> dict[str, Option]:
    """Return the options that some dataclasses declare, by name."""
    fields = (x for record in records for x in dataclasses.fields(record))
    return {x.name: x.metadata["option"] for x in fields if "option" in x.metadata}


def document(target: object, heading: str, options: Mapping[str, Option]) -> None:
    """Add a section with an entry for each option to the docstring of a function or a class."""
    entries = (f"{name}: {declared}" for name, declared in options.items())
    lines = (
        textwrap.fill(x, 96, initial_indent=" " * 4, subsequent_indent=" " * 8) for x in entries
    )
    target.__doc__ = "\n".join([inspect.cleandoc(target.__doc__ or ""), "", f"{heading}:", *lines])
