"""The opacities used for a column's spectra and for its energy balance."""

from collections.abc import Mapping

import numpy as np

from jaxpt.arrays.inputs import check_choice
from jaxpt.emission.passbands import Passband, covering_bins
from jaxpt.opacity.base import Opacity
from jaxpt.opacity.fitted import TERMS
from jaxpt.opacity.ktable import KTable
from jaxpt.opacity.mixture import Mixture
from jaxpt.opacity.molecular import (
    ENERGY_TERMS,
    MERGED_POWER,
    MergingMixture,
    fitted_mixture,
    in_single_precision,
    merged_edges,
    molecular_opacity,
)
from jaxpt.opacity.picket_fence import PicketFence
from jaxpt.opacity.solar import solar_opacity

USUAL_TERMS, USUAL_ANGLES = 4, 2
USUAL_ENERGY_BANDS = (ENERGY_TERMS, None)


def _sampled(mixture: Mixture) -> Mixture:
    """Switch to float32 if the k-terms are reduced, since rounding then adds no further error."""
    return mixture if len(mixture.weights) == TERMS else in_single_precision(mixture)


def named_opacity(
    name: str, gases: tuple[str, ...], tio: bool, terms: int, tables: Mapping[str, KTable] | None
) -> Opacity:
    """Return a built-in opacity that has no mixing ratios yet."""
    check_choice("opacity", name, ("molecular", "solar", "picket-fence"))
    if name == "molecular":
        found = _sampled(molecular_opacity(dict.fromkeys(gases, 0.0), tables=tables, terms=terms))
        return found if tables or terms == TERMS else MergingMixture.of(found)
    return solar_opacity(tio) if name == "solar" else PicketFence()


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


def usual_bins(resolving_power: float = np.inf) -> list[Passband]:
    """Return the built-in opacity's bands from 0.3 to 30 µm, merged down to about this λ/Δλ."""
    edges = merged_edges(resolving_power)
    return covering_bins(edges[(edges[:, 0] >= 0.3) & (edges[:, 1] <= 30)])
