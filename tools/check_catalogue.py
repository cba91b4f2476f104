"""Test the intervals of `jaxpt interior`, or pool the heating of a real catalogue's planets.

    python -m tools.check_catalogue [t_int.csv]

With no argument, it simulates planets with `jaxpt.cooling_track`, and counts the 90% intervals that
contain the truth. Given a table from `jaxpt interior`, it pools planets of 0.5 to 13 M_Jup in bins
of T_eq.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxpt
import retrieval
from jaxpt.interior.composition import heavy_mass
from retrieval.analysis.interiors import sarkis_heating, thorngren_heating
from retrieval.data.interior import RADIUS_ERROR

EDGES = (1000, 1200, 1400, 1600, 1800, 2000, 2300, 2800)


def simulated(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return noisy simulated planets, whose T_int is log-uniform above what cooling would leave."""
    mass, t_eq = np.exp(rng.uniform(*np.log([[0.2, 500], [5, 2400]]), (count, 2))).T
    age, share = rng.uniform(1, 9, count), jaxpt.envelope_heavy_fraction(0.0)
    core = jaxpt.expected_core_mass(rng.random(count), mass=mass, heavy_fraction=share)
    t_int = np.exp(rng.uniform(np.log(30), np.log(1200), count))

    def at_its_age(age: jax.Array, **planet: jax.Array) -> jaxpt.Track:
        return jaxpt.cooling_track(age, **planet)

    planets = {"mass": mass, "t_eq": t_eq, "core_mass": core}
    cooled = jax.vmap(at_its_age)(age, heating=0 * mass, **planets).t_int
    heating = np.maximum(t_int**4 - cooled**4, 0) / t_eq**4
    track = jax.vmap(at_its_age)(age, heating=heating, **planets)
    noise = rng.normal(size=(4, count))
    table = pd.DataFrame(
        {
            "mass": mass * (1 + 0.06 * noise[0]),
            "radius": track.radius * np.exp(RADIUS_ERROR * noise[1] + 0.025 * noise[2]),
            "age": age * (1 + 0.2 * noise[3]),
            "t_eq": t_eq,
            "t_int": track.t_int,
            "heating": heating,
            "heavy_mass": heavy_mass(mass, core, share),
        }
    )
    errors = {"mass": 0.06, "radius": 0.025, "age": 0.2}
    table = table.assign(**{f"{name}_error": x * table[name] for name, x in errors.items()})
    bound = track.status & int(jaxpt.Status.ENVELOPE_UNBOUND) == 0
    return table[np.asarray(bound & (t_int > cooled))]


def coverage() -> None:
    """Print how often the 90% intervals contain the true values."""
    truth, names = simulated(480, np.random.default_rng(0)), ["t_int", "heating", "heavy_mass"]
    with tempfile.TemporaryDirectory() as folder:
        truth.drop(columns=names).to_csv(Path(folder) / "planets.csv", index=False)
        found = retrieval.fit_interiors(Path(folder) / "planets.csv").table
    fitted = (found.reason == "").values
    print(f"{fitted.sum()} of {len(found)} planets were fitted.")
    for name in names:
        low, high = (found[f"{name}_{end}"].values for end in ("low", "high"))
        held = (low <= truth[name].values) & (truth[name].values <= high)
        print(f"{name}: {held[fitted].mean():.1%} of the intervals hold the truth")


def pooled(path: Path) -> None:
    """Print the heating in each bin of T_eq, in per cent, beside the two published laws."""
    planets = retrieval.load_interiors(path).query("reason == '' and 0.5 < mass < 13")
    print("T_eq, planets, median T_int and heating, pooled T_int and heating, Thorngren, Sarkis")
    for low, high in zip(EDGES, EDGES[1:], strict=False):
        some = planets.query(f"{low} <= t_eq < {high}")
        middle = some.table[["t_eq", "t_int", "heating"]].median()
        row = retrieval.population(some, "t_int", progress=False).summary.loc["mean"]
        t_int = row[["median", "eti90_low", "eti90_high"]].values.astype(float)
        laws = (100 * law(middle.t_eq) for law in (thorngren_heating, sarkis_heating))
        print(
            f"{low} to {high}, {len(some.table)}, {middle.t_int:.0f}, {100 * middle.heating:.2f},",
            "{:.0f} ({:.0f} to {:.0f}),".format(*t_int),
            "{:.2f} ({:.2f} to {:.2f}),".format(*100 * (t_int / middle.t_eq) ** 4),
            "{:.2f}, {:.2f}".format(*laws),
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("once", retrieval.RetrievalWarning)
    pooled(Path(sys.argv[1])) if sys.argv[1:] else coverage()
