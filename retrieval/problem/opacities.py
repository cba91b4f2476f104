"""The opacities that a retrieval can select by name. Register a new one in `SOURCES`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jaxpt
from jaxpt.toolkit import Opacity, check_choice, in_single_precision, named_opacity
from retrieval.errors import InputError
from retrieval.problem.emission import Emission

Gases = tuple[str, ...]


class OpacitySource(NamedTuple):
    """One kind of opacity: how to build it, and how accurate it is.

    Attributes:
        build: A function that builds the opacity from the settings, the gases and the `tio` switch.
        takes: The opacity-specific settings of `Emission` that this kind accepts.
        model_error: The typical fractional error of its brightness temperatures.
        caveat: A sentence for the report of any fit that uses it.
    """

    build: Callable[[Emission, Gases, bool], Opacity]
    takes: tuple[str, ...] = ()
    model_error: float = 0.0
    caveat: str = ""


def _named(emission: Emission, gases: Gases, tio: bool) -> Opacity:
    return named_opacity(emission.label, gases, tio, emission.terms, emission.tables)


def _tables(emission: Emission, gases: Gases, tio: bool) -> Opacity:
    if not isinstance(emission.opacity, jaxpt.KTable | Mapping):
        raise InputError(
            'emission: opacity = "tables" needs the tables themselves. Pass a KTable as '
            "opacity, or a mapping from gases to KTables"
        )
    premixed = isinstance(emission.opacity, jaxpt.KTable) and not emission.log10_abundances
    absent = dict.fromkeys(() if premixed else gases, 0.0)
    mixture = jaxpt.table_opacity(
        emission.opacity, abundances=absent, cia=emission.cia, channels=emission.channels
    )
    return in_single_precision(mixture)


SOURCES = {
    "molecular": OpacitySource(_named, ("log10_abundances", "tables"), 0.015),
    "solar": OpacitySource(
        _named,
        model_error=0.03,
        caveat="The solar opacity has eleven bands, which cannot resolve a molecular feature.",
    ),
    "picket-fence": OpacitySource(_named, model_error=0.03),
    "tables": OpacitySource(_tables, ("log10_abundances", "cia", "channels"), 0.015),
}


def source_of(emission: Emission) -> OpacitySource:
    """Return the opacity source that the settings name. Raise if a setting does not apply to it."""
    check_choice("emission: opacity", emission.label, SOURCES)
    source = SOURCES[emission.label]
    for name in sorted({x for other in SOURCES.values() for x in other.takes} - {*source.takes}):
        if getattr(emission, name):
            others = " or ".join(repr(k) for k, x in SOURCES.items() if name in x.takes)
            raise InputError(
                f"emission: {name.removeprefix('log10_')} need k-tables or gases, so the opacity "
                f"must be {others}, not {emission.label!r}"
            )
    return source
