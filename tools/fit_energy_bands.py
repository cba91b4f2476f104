"""Choose the wide bands on which the energy balance is computed, and print their errors.

    python -m tools.fit_energy_bands [NUMBER OF BANDS]

A band's error in the flux does not depend on the other bands. So the error of every possible band
is computed once, on random planets, and the cuts are then chosen to minimise the total. The errors
are quoted on other planets. The output is `ENERGY_CUTS` in `jaxpt/opacity/molecular.py`.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt
from jaxpt.opacity.cloud import CloudLayer
from jaxpt.opacity.fitted import coverage, mixture_on
from jaxpt.opacity.molecular import ENERGY_TERMS, in_single_precision
from jaxpt.transfer.planck import planck_flux
from jaxpt.transfer.thermal import level_weights, over_rays

PLANETS, WIDEST = 1200, 40


def planets(seed: int) -> tuple[jaxpt.Atmosphere, np.ndarray, np.ndarray]:
    """Return random planets and dwarfs, their gravities, and the top of any deck over each."""
    uniform = np.random.default_rng(seed).uniform
    t_eq = np.exp(uniform(np.log(200), np.log(2800), PLANETS)) * (uniform(size=PLANETS) > 0.25)
    t_int = np.where(t_eq > 0, t_eq * uniform(0.1, 1.1, PLANETS), uniform(200, 2200, PLANETS))
    gravity = np.where(t_eq > 0, 3, 30) * 10 ** uniform(0, 2, PLANETS)
    air = jaxpt.atmosphere(
        t_eq=t_eq,
        t_int=t_int.clip(30, 2200),
        gravity=gravity,
        metallicity=uniform(-1, 2, PLANETS),
        c_to_o=uniform(0.2, 1.1, PLANETS),
        log10_kzz=uniform(2, 11, PLANETS),
    )
    return air, gravity, np.where(uniform(size=PLANETS) < 0.5, 4, uniform(-2, 1, PLANETS))


def fluxes(sample: tuple, edges: np.ndarray, terms: int) -> np.ndarray:
    """Return each planet's flux in each band, which may overlap."""
    air, gravity, deck = sample
    pressure = jnp.asarray(air.pressure)
    mixture = in_single_precision(mixture_on(tuple(sorted(air.abundances)), terms, edges))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    wavelength = edges[:, :1] * (edges[:, 1:] / edges[:, :1]) ** ((nodes + 1) / 2)
    widths = wavelength * weights * np.diff(np.log(edges)) / 2

    def one(row: tuple) -> jax.Array:
        temperature, gases, gravity, top = row
        opacity = mixture.with_abundances(jaxpt.Abundances(gases, None))
        optics = opacity.optics(pressure, temperature, gravity)
        cloud = CloudLayer(log10_cloud_pressure=top)
        by_level = over_rays(level_weights(pressure, gravity, opacity, optics, cloud, 2))
        planck = planck_flux(wavelength[None], temperature[:, None, None]) * widths[None]
        return (by_level * planck.sum(-1)).sum(0)

    return np.asarray(jax.lax.map(one, (air.temperature, dict(air.abundances), gravity, deck)))


def errors_of(seed: int, cuts: np.ndarray, spans: list[tuple[int, int]]) -> dict:
    """Return each span's error on each planet, as a fraction of that planet's whole flux."""
    sample = planets(seed)
    fine = fluxes(sample, np.transpose([cuts[:-1], cuts[1:]]), 8)
    below = np.pad(np.cumsum(fine, 1), [(0, 0), (1, 0)])
    blocks = np.array_split(cuts[np.array(spans)], 1 + len(spans) // 500)
    wide = np.hstack([fluxes(sample, block, ENERGY_TERMS) for block in blocks]).T
    pairs = zip(spans, wide, strict=True)
    return {(i, j): (x - below[:, j] + below[:, i]) / below[:, -1] for (i, j), x in pairs}


def best_cuts(errors: dict, last: int, count: int) -> list[int]:
    """Return the cuts that minimise the sum of the bands' squared errors, and then of the total."""
    best: dict = {0: (0.0, [0])}
    costs = {span: np.mean(x**2) for span, x in errors.items()}
    for _ in range(count):
        longer: dict = {}
        for (i, j), cost in costs.items():
            if i in best and best[i][0] + cost < longer.get(j, (np.inf,))[0]:
                longer[j] = (best[i][0] + cost, [*best[i][1], j])
        best = longer
    chosen = best[last][1]

    def loss(cuts: list[int]) -> float:
        parts = [errors.get(span) for span in zip(cuts[:-1], cuts[1:], strict=True)]
        if any(x is None for x in parts):
            return np.inf
        return float(np.mean(np.sum(parts, 0) ** 4) ** 0.5 + np.mean(np.square(parts), 1).sum())

    for k in [*range(1, count)] * 5:
        trials = ([*chosen[:k], x, *chosen[k + 1 :]] for x in range(chosen[k - 1], chosen[k + 1]))
        chosen = min(trials, key=loss)
    return chosen


def main(counts: list[int]) -> None:
    """Print the cuts for each number of bands."""
    jax.config.update("jax_enable_x64", True)
    cuts = np.unique(coverage()[0])
    last, blue = len(cuts) - 1, int(np.searchsorted(cuts, 0.53))
    # One cut stays at 0.53 µm, since a mixture with no H⁻ leaves out the bands below it.
    ends = ((i, j) for i in range(last) for j in range(i + 1, min(i + WIDEST, last) + 1))
    spans = [(i, j) for i, j in ends if not i < blue < j and cuts[j] < 2 * cuts[i] or j == i + 1]
    errors = errors_of(0, cuts, spans)
    for count in counts:
        chosen = best_cuts(errors, last, count)
        total = sum(errors_of(1, cuts, [*zip(chosen[:-1], chosen[1:], strict=True)]).values())
        rms, worst = 100 * np.sqrt(np.mean(total**2)), 100 * np.abs(total).max()
        print(f"{count} bands: {rms:.2f}% rms and {worst:.2f}% at worst, on {PLANETS} planets")
        print(chosen)


if __name__ == "__main__":
    main([int(x) for x in sys.argv[1:]] or [56])
