"""The opacities used for a column's spectra and for its energy balance."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxpt.arrays.inputs import is_traced
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.fitted import TERMS
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.molecular import (
    MERGED_POWER,
    MergingMixture,
    fitted_mixture,
    in_single_precision,
    merged_edges,
    molecular_opacity,
)
from jaxpt.opacity.picket_fence import PicketFence
from jaxpt.opacity.solar import solar_opacity
from jaxpt.opacity.tables import table_opacity
from jaxpt.transfer.passbands import Passband, covering_bins

if TYPE_CHECKING:
    from jaxpt.model.settings import Settings


def _sampled(mixture: Mixture) -> Mixture:
    """Switch to float32 if the k-terms are reduced, since rounding then adds no further error."""
    return mixture if len(mixture.weights) == TERMS else in_single_precision(mixture)


def is_by_gas(opacity: object) -> bool:
    """Return whether the opacity that a setting names depends on the mixing ratios."""
    if isinstance(opacity, Opacity):
        return opacity.takes_gases
    return opacity == "molecular" if isinstance(opacity, str) else isinstance(opacity, Mapping)


def _molecular(settings: "Settings") -> Opacity:
    absent, tables, terms = dict.fromkeys(settings.gases, 0.0), settings.tables, settings.terms
    found = _sampled(molecular_opacity(absent, tables=tables, terms=terms))
    return found if tables or terms == TERMS else MergingMixture.of(found)


def _own(settings: "Settings") -> Opacity:
    given = settings.opacity
    if isinstance(given, str):
        raise ValueError(
            'opacity = "tables" needs the tables themselves. Pass a KTable as opacity, or a '
            "mapping from gases to KTables"
        )
    if isinstance(given, Opacity):
        own = given.per_planet if given.takes_gases else None
        if own and (is_traced(own.abundances) or np.any(own.abundances)):
            raise ValueError(
                "the atmosphere sets the mixing ratios, so those of the opacity must be 0. "
                "Give a constant one as an argument, such as log10_H2O=-3"
            )
        return given
    absent = dict.fromkeys(settings.gases if is_by_gas(given) else (), 0.0)
    mixture = table_opacity(
        given, abundances=absent, cia=settings.cia or (), channels=settings.channels
    )
    return in_single_precision(mixture)


class OpacityKind(NamedTuple):
    """One kind of opacity: how to build it, and how accurate it is.

    Attributes:
        build: A function that builds it from the settings, with no mixing ratios yet.
        model_error: The typical fractional error of its brightness temperatures.
        takes: The settings that only this kind accepts.
        caveat: A sentence for the report of anything that uses it.
    """

    build: Callable[["Settings"], Opacity]
    model_error: float
    takes: tuple[str, ...] = ()
    caveat: str = ""


OPACITIES = {
    "molecular": OpacityKind(_molecular, 0.015, ("tables",)),
    "solar": OpacityKind(
        lambda settings: solar_opacity(settings.tio),
        0.03,
        caveat="The solar opacity has eleven bands, which cannot resolve a molecular feature.",
    ),
    "picket-fence": OpacityKind(lambda settings: PicketFence(), 0.03),
    "tables": OpacityKind(_own, 0.015, ("cia", "channels")),
}


def broadband(
    opacity: Opacity,
    terms: int,
    resolving_power: float | None = MERGED_POWER,
    *,
    starlight: bool = False,
) -> Opacity | None:
    """Return an opacity over the whole spectrum, or None if a premixed table has gaps.

    The built-in gases replace tables that cover only part of the spectrum. With `starlight` the
    opacity is meant for reflected light, and keeps its bluest bands.
    """
    if isinstance(opacity, Mixture) and opacity.takes_gases:
        if len(opacity.lines[0].gases) == 1 and _is_whole(opacity):
            return opacity
        mixture = fitted_mixture(tuple(sorted(opacity.gases)), terms, resolving_power)
        # Without H⁻ nothing absorbs blue light, so thermal emission from the deep layers would
        # escape through those bands.
        if "H-" not in opacity.gases and not starlight:
            mixture = mixture.subset(np.flatnonzero(np.array(mixture.edges)[:, 0] > 0.53))
        return _sampled(mixture)
    return opacity if _is_whole(opacity) else None


def required_broadband(
    key: str, opacity: Opacity, terms: int, resolving_power: float | None = MERGED_POWER
) -> Opacity:
    """Return the `broadband` opacity for "conserve_energy" or "reflection", or raise."""
    whole = broadband(opacity, terms, resolving_power, starlight=key == "reflection")
    if whole is None:
        raise ValueError(
            f"{key} needs a premixed table that covers 0.5 to 50 µm without gaps. "
            f"Use a table for each gas, or set {key} = false"
        )
    return whole


def _is_whole(opacity: Opacity) -> bool:
    edges = np.array(opacity.edges)
    return (
        edges[0, 0] < 0.55 and edges[-1, 1] > 45 and np.allclose(edges[1:, 0], edges[:-1, 1], 1e-3)
    )


def usual_bins(merged: bool = False) -> list[Passband]:
    """Return the built-in opacity's bands from 0.3 to 30 µm, or those merged to λ/Δλ ≈ 30."""
    edges = merged_edges(MERGED_POWER if merged else np.inf)
    return covering_bins(edges[(edges[:, 0] >= 0.3) & (edges[:, 1] <= 30)])
