"""Fit the constants of `jaxpt.equilibrium_abundances` to FastChem, and print the errors.

    python -m tools.fit_chemistry SOLVED.npz [--errors-only]

`solve_chemistry.py` makes SOLVED.npz. Every fifth mixture is held out of the fit, and the printed
errors are those of `jaxpt.equilibrium_abundances` on the held-out mixtures.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxpt
from jaxpt.chemistry import equilibrium, network

BENDS, ROWS, INPUTS = 28, 16000, 10  # hidden units for each trace gas, rows in each fit, and inputs
# These are FastChem's names for the gases that are not in Hill order with every count written.
SPELLED = {"HCN": "C1H1N1_1", "HNC": "C1H1N1_2", "H-": "H1-", "H2S": "H2S1", "SO2": "O2S1"}
SPELLED |= {"TiO": "O1Ti1", "VO": "O1V1", "e-": "e-", "Na": "Na", "K": "K", "He": "He"}
SPELLED |= {"FeH": "Fe1H1", "PH3": "H3P1"}
# This is log10 of the mixing ratio below which each gas adds nothing to a spectrum.
MATTERS = dict.fromkeys(("H2", "H", "H2O", "CO", "CH4", "NH3", "H2S", "HCN", "C2H2"), -7)
MATTERS |= {"CO2": -8, "SO2": -8, "Na": -9, "K": -9, "TiO": -10, "VO": -10, "e-": -10, "H-": -12}
MATTERS |= {"FeH": -10, "PH3": -8}
ELEMENT = (
    network.SULPHUR,
    2.22e-6,
    1.45e-7,
    9.5e-8,
    1.1e-8,
    1.0,
    3.27e-5,
    3.21e-7,
)  # the abundance of the element that limits each trace gas


class Solved:
    """FastChem's solutions, as `solve_chemistry.py` saved them."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as file:
            self.mixture, self.t, self.p, self.metals, self.ratio = file["conditions"].T
            self.partial = dict(zip(file["species"].tolist(), file["partial"].T, strict=True))
        self.left_out = self.mixture % 5 == 4
        self.nuclei = self.log("He") - np.log(10 ** (10.986 - 12))
        self.unknowns = np.array([*map(self.log, network.BASIS), self.nuclei])
        self.features = np.array(network.features(self.unknowns, self.t, self.metals, self.ratio))
        self.scale = np.exp(self.nuclei) * 10**self.metals

    def log(self, gas: str) -> np.ndarray:
        """Return ln of a gas's partial pressure in bar."""
        atoms = sorted(re.findall(r"([A-Z])(\d*)", gas))
        names = (SPELLED.get(gas), gas, "".join(x + (n or "1") for x, n in atoms), gas + "1")
        name = next(x for x in names if x in self.partial)
        return np.log(np.maximum(self.partial[name], 1e-300))


def least_squares(
    predict: Callable, misfit: Callable, start: np.ndarray, rows: tuple, steps: int
) -> np.ndarray:
    """Minimise `misfit(predict(x, inputs), *targets)` by Levenberg–Marquardt with a robust loss."""

    def one(x: jax.Array, inputs: jax.Array, *targets: jax.Array) -> jax.Array:
        error = misfit(predict(x, inputs[:, None])[0], *targets)
        return error * (1 + (error / 0.15) ** 2) ** -0.25

    axes = (None, 1, *[0] * (len(rows) - 1))
    rows = tuple(jnp.asarray(x, jnp.float32) for x in rows)
    errors = jax.jit(lambda x, rows: jax.vmap(one, axes)(x.astype("f4"), *rows))

    @jax.jit
    def normal(x: jax.Array, rows: tuple) -> tuple[jax.Array, jax.Array]:
        error, slope = jax.vmap(jax.value_and_grad(one), axes)(x.astype("f4"), *rows)
        return slope.T @ slope, slope.T @ error

    def cost(x: np.ndarray) -> float:
        return np.sum(np.asarray(errors(x, rows), float) ** 2) + 1e-3 * x @ x

    x, damping, best = start, 10.0, cost(start)
    for _ in range(steps):
        matrix, pull = (np.asarray(y, float) for y in normal(x, rows))
        for _ in range(12):
            trial = x - np.linalg.solve(matrix + (damping + 1e-3) * np.eye(x.size), pull + 1e-3 * x)
            if (value := cost(trial)) < best:
                x, best, damping = trial, value, damping / 4
                break
            damping *= 3
        else:
            break
    print(f"  rms {np.sqrt(best / rows[1].size):.4f}", flush=True)
    return x


def whitening(features: np.ndarray) -> np.ndarray:
    """Return the matrix that makes the inputs uncorrelated with unit variance. The last stays 1."""
    strengths, directions = np.linalg.eigh(np.cov(features[:-1]))
    matrix = directions.T / np.sqrt(strengths)[:, None]
    return np.vstack([np.c_[matrix, -matrix @ features[:-1].mean(1)], np.eye(INPUTS)[-1]])


def constants(solved: Solved) -> np.ndarray:
    """Fit each equilibrium constant as a function of temperature. Those of SO2 and H⁻ come last."""
    logs = [
        solved.log(x) - p @ solved.unknowns[:4]
        for x, p in zip(network.GASES, network.POWERS.T, strict=True)
    ]
    logs.append(
        solved.log("SO2") - solved.log("H2S") - 2 * solved.log("H2O") + 3 * solved.log("H2")
    )
    logs.append(solved.log("H-") - solved.log("H") - solved.log("e-"))
    terms, rows = np.array(equilibrium.constant_terms(solved.t)).T, []
    for gas, values in zip((*network.GASES, *equilibrium.DERIVED), logs, strict=True):
        good = ~solved.left_out & (solved.log(gas) > -150) & (solved.unknowns > -150).all(0)
        good &= solved.log("H2S") > -150
        rows.append(np.linalg.lstsq(terms[good], values[good], rcond=None)[0])
    return np.array(rows)


def held(solved: Solved, index: int, rng: np.random.Generator, steps: int) -> np.ndarray:
    """Fit the amount of oxygen (`index` 1) or carbon (2) that is held outside the gas network.

    The fit is constrained to rise with the pressure of that element's basis gas.
    """
    amounts = np.exp([solved.log(gas) - solved.nuclei for gas in network.GASES])
    total = network.CARBON_AND_OXYGEN * 10**solved.metals * solved.ratio ** (index - 1)
    silicon = network.SILICON * 10**solved.metals
    target = (total / (1 + solved.ratio) - network.ATOMS[index] @ amounts) / silicon
    # An error matters in proportion to the excess of the one element over the other.
    spare = np.abs(network.ATOMS[1] - network.ATOMS[2]) @ amounts / silicon
    rows = rng.choice(np.flatnonzero(~solved.left_out & (solved.t < 4500)), ROWS, replace=False)
    white = whitening(solved.features[:, rows])

    def unpacked(x: jax.Array) -> network.Held:
        x = x.reshape(steps, 1 + INPUTS)
        slopes = 4 * x[:, 1:] @ white.astype(x.dtype)
        rise = jax.nn.softplus(4 * slopes[:, index]) / 4 - slopes[:, index]
        centred = np.eye(INPUTS)[index] - np.eye(INPUTS)[-1] * solved.features[index, rows].mean()
        return network.Held(
            jnp.exp(x[:, 0]) / steps, slopes + rise[:, None] * centred.astype(x.dtype)
        )

    data = (solved.features[:, rows], target[rows], 1 / (spare[rows] + 0.25))
    x = rng.normal(size=(1 + INPUTS) * steps) * 0.3
    x = least_squares(lambda x, f: unpacked(x)(f)[0], lambda y, t, w: (y - t) * w, x, data, 200)
    return np.column_stack(unpacked(jnp.asarray(x)))


def trace(
    solved: Solved, gas: str, ceiling: float, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Fit a trace gas's neural network. Where the gas is negligible, it need only stay so."""
    target = solved.log(gas) - np.log(solved.scale)
    floor = np.log(10.0 ** (MATTERS[gas] - 1 - 3 * (gas == "H2S")) * solved.p / solved.scale)
    floor = np.minimum(floor, ceiling - 5)
    chance = (
        ~solved.left_out * np.where(target > floor - 4, 1, 0.25) * np.where(solved.t < 4000, 1, 0.4)
    )
    rows = rng.choice(target.size, ROWS, replace=False, p=chance / chance.sum())
    white = whitening(solved.features[:, rows])

    def weights(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        hidden = 6 * x[: INPUTS * BENDS].reshape(BENDS, INPUTS) @ white.astype(x.dtype)
        return hidden, jnp.append(
            x[INPUTS * BENDS : -INPUTS], 10 * x[-INPUTS:] @ white.astype(x.dtype)
        )

    def predict(x: jax.Array, inputs: jax.Array) -> jax.Array:
        share = equilibrium.trace_shares(inputs, *weights(x))
        return ceiling - jax.nn.softplus(4 * (ceiling - share)) / 4

    start = np.r_[
        rng.normal(size=INPUTS * BENDS) * 0.3,
        np.full(BENDS, -0.02),
        np.zeros(INPUTS - 1),
        ceiling / 10,
    ]
    start[-1] = min(start[-1], -1)
    data = (solved.features[:, rows], target[rows], floor[rows])
    x = least_squares(
        predict, lambda y, t, low: jnp.logaddexp(y, low) - jnp.logaddexp(t, low), start, data, 200
    )
    return tuple(map(np.array, weights(jnp.asarray(x))))


def fit(solved: Solved) -> dict[str, np.ndarray]:
    """Return all the fitted arrays that ship in equilibrium.npz."""
    rng, ceilings = np.random.default_rng(0), np.log(np.array(ELEMENT) * 1.2)
    found = {"oxygen": held(solved, 1, rng, 24), "carbon": held(solved, 2, rng, 10)}
    traces = [
        trace(solved, *x, rng) for x in zip(equilibrium.TRACES, ceilings.tolist(), strict=True)
    ]
    hidden, output = map(np.array, zip(*traces, strict=True))
    return found | {
        "constants": constants(solved),
        "hidden": hidden,
        "output": output,
        "ceilings": ceilings,
    }


def report(solved: Solved) -> None:
    """Print the errors in dex on the held-out mixtures, from 400 to 4000 K, where a gas matters."""
    rows = solved.left_out & (solved.t < 4000) & (solved.t > 400)
    rows &= (abs(solved.metals - 0.25) < 2.25) & (abs(solved.ratio - 0.8) < 0.7)
    ours = jax.vmap(
        lambda p, t, z, r: jaxpt.equilibrium_abundances(p, t[None], metallicity=z, c_to_o=r)
    )(*(x[rows] for x in (solved.p, solved.t, solved.metals, solved.ratio)))
    print(f"{rows.sum()} points, {np.count_nonzero(ours.status)} flagged")
    print("gas, median, 95%, share within 0.05 dex, that for C/O below 0.75, and above")
    for gas, least in MATTERS.items():
        truth, mine = (
            (solved.log(gas) - np.log(solved.p))[rows] / np.log(10),
            np.log10(ours[gas][:, 0]),
        )
        counts = np.maximum(truth, mine) > least
        error, rich = abs(mine - truth)[counts], solved.ratio[rows][counts] > 0.75
        shares = (f"{np.mean(x < 0.05):.0%}" for x in (error, error[~rich], error[rich]) if x.size)
        print(gas, *np.quantile(error, [0.5, 0.95]).round(3), *shares, sep=", ")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    solved = Solved(Path(sys.argv[1]))
    if "--errors-only" not in sys.argv:
        target = Path(equilibrium.__file__).with_name("equilibrium.npz")
        np.savez_compressed(target, format_version=equilibrium.FORMAT_VERSION, **fit(solved))
    report(solved)
