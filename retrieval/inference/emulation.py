"""The training of an emulator, in rounds, on draws from its own posterior."""

import dataclasses
from collections.abc import Callable

import numpy as np

from retrieval.inference.blocks import joined, taken
from retrieval.inference.chains import LP
from retrieval.inference.emulator import Emulated, Network, fitted_network
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.guided import emulator_draws
from retrieval.inference.modes import MOST_MODES, Modes
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import prior_points
from retrieval.problem.density import Target

ROUNDS = range(2, 5)  # the allowed numbers of training rounds
STEPS = 8000  # the number of optimiser steps in the first round
_FEW_POINTS = 0.3  # the factor on the number of steps when an interior is fitted alone
_LAST_TRAINING = 7  # the factor on STEPS in a final training, if the acceptance is only fair
# Round n adds n times this many training points from the posterior, and as many from a wider one.
_POINTS = 500
_MOST_MENDINGS = 3  # further rounds for a poor emulator, each with a long training
# The wider posterior raises the likelihood to this power, to cover the posterior's surroundings.
_WIDENING = 0.4
# These are thresholds on the fraction of moves that the full model would accept.
_GOOD, _POOR, _USELESS = 0.8, 0.5, 0.2


def acceptance(log_ratios: np.ndarray) -> float:
    """Return the fraction of independent proposals that a Metropolis test would accept.

    `log_ratios` holds, for each proposal, the log of the target density over the proposal density.
    """
    if not np.isfinite(log_ratios).any():
        return 0.0
    weights = np.exp(log_ratios - log_ratios.max())
    return float(np.minimum.outer(weights, weights).mean() / weights.mean())


def _first_points(target: Target, modes: Modes, rng: np.random.Generator) -> np.ndarray:
    """Return the first training points: some from the prior, most from normals about the peaks."""
    count = 2 * _POINTS - 100
    owners = np.arange(count) % modes.number
    z = rng.uniform(0.3, 1.5, (count, 1)) * rng.normal(size=(count, modes.peaks.shape[1]))
    near = modes.peaks[owners] + np.einsum("pij,pj->pi", modes.roots[owners], z)
    return np.concatenate([near, prior_points(target, 100, int(rng.integers(2**31)))])


def train(
    target: Target, sampler: Schedule, modes: Modes, tell: Callable[[str], object]
) -> tuple[Network | None, Modes]:
    """Train an emulator in rounds until it agrees with the full model. Return it and the modes.

    Each round fits the network, draws from each mode of its posterior, and adds the full model's
    values at those draws to the training set. A round is scored on draws that it was not trained
    on. The network is None if even the best round is useless. If the best is only fair, a longer
    fit to all the points replaces it, because chains stick where its tails are poor. If it is poor,
    its draws have missed parts of the posterior, so further rounds follow until it is fair.
    `tell` is called with the name of each stage as it begins.
    """
    model, rng = target.density, np.random.default_rng([sampler.seed, 2])
    evaluate, size, known = Evaluator(model), modes.peaks.shape[1], []
    best: tuple[float, Network | None, Modes] = _USELESS, None, modes

    def learn(points: np.ndarray) -> np.ndarray:
        tell(f"Computing {len(points)} more models for the emulator")
        found = evaluate(points, threads=True)
        potentials, named = found.potential(), found.named
        rows = (potentials, np.asarray(found.signal), {x: named[x] for x in model.names})
        known.append(taken(rows, np.isfinite(potentials)))
        return potentials

    def fitted(steps: float) -> Network:
        steps *= _FEW_POINTS if all(term.kind == "interior" for term in model.terms) else 1
        potentials, signals, draws = joined(known)
        tell(f"Training the emulator on {len(signals)} models")
        weights = 1 / (1 + (potentials - potentials.min()) / size)
        return fitted_network(model, draws, signals, weights, int(steps), rng)

    def draw(network: Network, modes: Modes, count: int, power: float = 1.0) -> np.ndarray:
        tell(f"Taking {count} draws from the emulator")
        seed, each = int(rng.integers(2**31)), count // MOST_MODES
        settings = dataclasses.replace(sampler, chains=MOST_MODES, draws=each, seed=seed)
        return emulator_draws(Emulated.of(model, network, power), modes, settings)

    def scored(network: Network, modes: Modes, count: int) -> tuple[Modes, float]:
        drawn = draw(network, modes, count)
        potentials = learn(np.concatenate(drawn)[:, :size]).reshape(drawn.shape[:2])
        share = acceptance((-potentials - drawn[..., LP]).ravel())
        return modes.refined(drawn[..., :size], potentials), share

    learn(_first_points(target, modes, rng))
    for done in range(1, ROUNDS.stop):
        network = fitted(STEPS * 1.5 ** (done - 1))
        modes, share = scored(network, modes, _POINTS * done)
        if share > best[0] and done >= ROUNDS.start:
            best = share, network, modes
        if best[0] > _GOOD or done == ROUNDS[-1]:
            break
        wider = draw(network, modes, _POINTS * done, _WIDENING)
        learn(np.concatenate(wider)[:, :size])
    share, chosen, modes = best
    if not _USELESS < share <= _GOOD:
        return chosen, modes
    network = fitted(STEPS * _LAST_TRAINING)
    for _ in range(_MOST_MENDINGS if share <= _POOR else 0):
        wider = draw(network, modes, _POINTS * ROUNDS.stop, _WIDENING**0.5)
        learn(np.concatenate(wider)[:, :size])
        modes, share = scored(network, modes, _POINTS * ROUNDS.stop)
        network = fitted(2 * STEPS * _LAST_TRAINING)
        if share > _POOR:
            break
    return network, modes
