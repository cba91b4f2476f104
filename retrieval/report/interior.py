"""What a fit's interior rests on, in plain words."""

from collections.abc import Iterator

import numpy as np

from retrieval.report.record import Record
from retrieval.report.sources import OF_INTERIOR, heavy_shift, interior_gains
from retrieval.report.summary import residuals

_TENSE = 3.0  # model errors
_ASTRAY = 4.0  # standard deviations of a prior
_MOST_HEATING = 0.05  # twice the peak of the heating that hot Jupiters show
_FAULTS = {
    "radius": "No interior within the priors has this radius: the model's is {:.0%} {}",
    "age": "The age does not suit T_int and the mass: the cooling time is {:.0%} {}",
}
_WORDS = {"radius": ("smaller", "larger"), "age": ("shorter", "longer")}


def interior_warnings(record: Record) -> Iterator[str]:
    """Yield a warning for each of the interior's points that the best fit misses.

    A fit can also meet them by leaving the measured age, mass or radius, which are its priors.
    """
    if "best_fit" not in record.groups or record.measured.all():
        return
    model, labels = (
        record.groups["best_fit"].model,
        record.groups["constant_data"].instrument.values,
    )
    misses = np.abs(residuals(record.groups, model).values)
    for index in np.flatnonzero(~record.measured & (misses > _TENSE)):
        value, name = float(model[index]), labels[index]
        yield (
            f"{_FAULTS[name].format(abs(np.expm1(value)), _WORDS[name][value > 0])}, which is "
            f"{misses[index]:.0f} times {name}_error. Do not trust T_int. Check the mass, the "
            "radius and the age, and widen the priors on T_int and the core."
        )
    for name in (x for x in ("age", "mass", "r_planet") if x in record.free):
        prior, best = record.groups["prior"][name].values, float(record.groups["best_fit"][name])
        if (distance := abs(best - prior.mean()) / prior.std()) > _ASTRAY:
            yield (
                f"The best fit has {name} = {best:.3g}, which is {distance:.0f}σ from its prior. "
                "The data and the interior disagree, so do not trust T_int, the mass or the radius."
            )


def _interval(record: Record, name: str, scale: float = 1.0) -> str:
    row = scale * record.summary.loc[name, ["median", "eti90_low", "eti90_high"]]
    return "{median:.3g} (90%: {eti90_low:.3g} to {eti90_high:.3g})".format_map(row)


def _heavy_elements(record: Record) -> Iterator[str]:
    if not {"core_mass", "heavy_quantile"} & {*record.free}:
        if "heating" in record.posterior or record.summary.source["t_int"] == "radius":
            yield "The core's mass is fixed, so T_int's interval leaves out its uncertainty."
        return
    prior = record.groups["prior"].heavy_mass.values.ravel()
    t_int, heavy = (record.posterior[name].values.ravel() for name in ("t_int", "heavy_mass"))
    shift = heavy_shift(t_int, heavy, prior)
    whose = (
        f"that of {record.attrs['heavy_prior']}" if "heavy_quantile" in record.free else "your own"
    )
    usual, higher = np.quantile(prior, [0.5, 0.84])
    yield (
        f"The prior on the heavy elements is {whose}. Raising it by one standard deviation, from "
        f"{usual:.3g} to {higher:.3g} M_Earth, would move T_int by {shift:+z.0f} K."
    )


def _heating(record: Record) -> Iterator[str]:
    heating = _interval(record, "heating", 100)
    if "t_int_cooling" in record.posterior:
        yield (
            f"Cooling alone would leave T_int = {_interval(record, 't_int_cooling')} K, which is "
            f"its lower limit. The interior needs {heating} per cent of the starlight as heating."
        )
    else:
        yield (
            f"In a steady state the interior needs {heating} per cent of the starlight as heating. "
            "With no age that is an upper limit, since a young planet is hot without it."
        )
    if "log10_tidal_q" in record.posterior:
        yield (
            f"Tides would supply that heating at log10 Q′ = {_interval(record, 'log10_tidal_q')}. "
            "That is a lower limit on Q′, since the starlight may heat the interior too."
        )
    if record.summary["median"]["heating"] > _MOST_HEATING:
        yield "Hot Jupiters get at most 3% or so. More points to tides, or to a young age."


def about_interior(record: Record) -> Iterator[str]:
    """Yield the remarks on a fit that has an interior."""
    if record.measured.all():
        return
    errors = record.groups["constant_data"].error_high.values[~record.measured]
    yield (
        "The interior is an adiabatic envelope on a core, under clear skies. Its own error is "
        f"taken as {' in the radius and '.join(f'{x:.0%}' for x in errors)} in "
        f"{'the cooling time' if errors.size > 1 else 'the radius'}."
        + (" It has no star." if "heating" not in record.posterior else "")
    )
    if record.withheld:
        return
    if "t_int" in record.free:
        if record.measured.any() and record.summary.source["t_int"] not in OF_INTERIOR:
            wider = np.sqrt(1 + sum(interior_gains(record.groups).values())) - 1
            yield f"Without the interior, T_int's interval would be about {wider:.0%} wider."
        yield from _heavy_elements(record)
    if "heating" in record.posterior:
        yield from _heating(record)
