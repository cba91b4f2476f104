"""The reading of the k-tables that a config names, rebinned to suit its data."""

from pathlib import Path

import numpy as np

from jaxpt import KTable
from retrieval.config import schema
from retrieval.data.base import Data
from retrieval.data.spectral import SpectralData
from retrieval.errors import InputError
from retrieval.files.ktables import open_ktable, read_ktable
from retrieval.problem.sections import Files

_UNWIELDY = 100e6  # bytes: a larger table must be rebinned before a fit can use it
# Only a few resolving powers are used, so that different fits can share cached tables.
_POWERS = (50, 70, 100, 150, 200, 300, 500, 1000)


def _needs(data: list[Data]) -> tuple[tuple[float, float], float]:
    """Return the data's wavelength range in µm, and a resolving power that resolves their bins."""
    spans = [x.extent() for x in data if isinstance(x, SpectralData)] or [(1.0, 2.0, 0.0)]
    lows, highs, powers = np.transpose(spans)
    power = next((x for x in _POWERS if x >= 1.5 * powers.max()), _POWERS[-1])
    return (0.99 * lows.min(), 1.01 * highs.max()), power


def _read(paths: list[Path], config: schema.ConfigFile, data: list[Data]) -> list[KTable]:
    section, sources = config.emission, [open_ktable(path) for path in paths]
    if section.channels and section.resolving_power not in (None, "native"):
        raise InputError(
            "emission: with channels = true the tables cannot be rebinned, so remove "
            "resolving_power"
        )
    (limits, power), edges = _needs(data), sources[0].axes.edges
    finest = max(source.resolving_power for source in sources)
    alike = all(
        x.axes.edges.shape == edges.shape and np.allclose(x.axes.edges, edges, 1e-4)
        for x in sources
    )
    large = any(
        x.sampled or path.stat().st_size > _UNWIELDY for x, path in zip(sources, paths, strict=True)
    )
    wasteful = finest > 2 * power
    if isinstance(section.resolving_power, float):
        power = section.resolving_power
    elif section.resolving_power or section.channels or alike and not (large or wasteful):
        return [read_ktable(path) for path in paths]
    else:
        power = min(power, round(finest))
    # A premixed table also gives the bolometric flux, so it keeps its whole wavelength range.
    limits = (0, np.inf) if isinstance(section.ktables, str) else limits
    return [read_ktable(path, limits, resolving_power=power) for path in paths]


def opacity_options(config: schema.ConfigFile, files: Files, data: list[Data]) -> dict:
    """Return the arguments of `Emission` that select the opacity, with any k-tables read in."""
    opacity, names = config.emission.opacity, config.emission.ktables
    if opacity == "tables" and not names or names and opacity not in (None, "tables", "molecular"):
        raise InputError(
            'emission: opacity = "tables" needs ktables, and ktables can be used only with '
            'opacity = "tables" or "molecular"'
        )
    if not names:
        if config.emission.resolving_power:
            raise InputError(
                "emission: resolving_power is for ktables only. Give those, or remove it"
            )
        return {"opacity": opacity}
    if isinstance(names, str):
        if opacity == "molecular":
            raise InputError(
                'emission: with opacity = "molecular", give ktables by gas, as in '
                'ktables.H2O = "FILE"'
            )
        return {"opacity": _read([files(names)], config, data)[0]}
    tables = dict(zip(names, _read([files(x) for x in names.values()], config, data), strict=True))
    return {"opacity": opacity, "tables": tables} if opacity == "molecular" else {"opacity": tables}
