"""Find a transit and an eclipse in a phase curve, from its dips alone.

The phase cannot tell: published spectra at phases 0 and 0.5 are of the planet, with the
occultations taken out.
"""

import numpy as np

_LONGEST, _SHOULDER = 0.09, 0.26  # in orbits from the middle of an event
_CERTAIN = 25.0  # in χ²
_CONTACT = 1.3  # the last contact over the half-depth point, for the largest planets


def _half_duration(apart: np.ndarray, gain: np.ndarray) -> float:
    """Of the box that lowers χ² most, or −1 if none does so clearly."""
    widths, index = np.unique(apart[apart < _LONGEST], return_inverse=True)
    total = np.cumsum(np.bincount(index, gain[apart < _LONGEST]))
    return widths[total.argmax()] if total.max(initial=0) > _CERTAIN else -1.0


def occulted(
    phase: np.ndarray, flux: np.ndarray, error: np.ndarray, channel: np.ndarray
) -> dict[str, np.ndarray]:
    """The points in "transit" and in "eclipse". The errors may be NaN."""
    from_eclipse = np.abs(phase % 1 - 0.5)
    from_transit = 0.5 - from_eclipse
    index = np.unique(channel, return_inverse=True)[1]
    beside = (from_eclipse >= _LONGEST) & (from_eclipse < _SHOULDER)
    day = np.maximum(np.bincount(index, flux * beside) / np.bincount(index, beside).clip(1), 0)[
        index
    ]
    error = np.where(np.isnan(error), 0.05 * np.abs(flux).max(), error)
    # An eclipse takes all of the planet's light. A transit takes more than that, of the star's.
    lost = np.maximum(day, 3 * error)
    eclipse = _half_duration(from_eclipse, ((flux - day) ** 2 - flux**2) / error**2)
    transit = _half_duration(from_transit, (flux**2 - (flux + lost) ** 2) / error**2)
    reach = _CONTACT * max(eclipse, transit) + 1e-9
    return {
        "transit": (from_transit <= reach) & (transit >= 0),
        "eclipse": (from_eclipse <= reach) & (eclipse >= 0),
    }
