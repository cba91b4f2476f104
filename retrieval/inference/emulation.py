"""NUTS on an emulator, with every move accepted or rejected by the full model.

A few NUTS transitions are reversible and leave the emulator's posterior invariant. A Metropolis
test on the ratio of the two densities therefore makes the chain sample the full model's posterior
(the surrogate transitions of Liu 2001). A poor emulator makes the chain slow, but does not bias it.
"""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState
from scipy import special

from jaxpt.toolkit import AnyArray
from retrieval.inference.chains import (
    STATISTICS,
    Chain,
    Start,
    Step,
    Tuning,
    finish_chains,
    nuts_step,
    start_chains,
)
from retrieval.inference.schedule import Schedule
from retrieval.model.assembly import Retrieval
from retrieval.model.emulator import Emulated, Network, fitted_network
from retrieval.model.evaluation import Evaluator, joined, taken
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import potential, prior_points

ROUNDS = range(2, 5)  # the allowed numbers of training rounds
STEPS = 8000  # the number of optimiser steps in the first round
_FEW_POINTS = 0.3  # the factor on the number of steps when an interior is fitted alone
_LAST_TRAINING = 7  # the factor on STEPS in a final training, if the acceptance is only fair
# Round n adds n times this many training points from the posterior, and as many from a wider one.
_POINTS = 500
# The wider posterior raises the likelihood to this power, to cover the posterior's surroundings.
_WIDENING = 0.4
_GOOD, _USELESS = 0.8, 0.3  # thresholds on the fraction of moves that the full model would accept
# Moves are shortened where the emulator's log density is too low by each of these amounts.
_STICKY = (1.5, 2.5, 4.0, 6.0)
_SHORTENING = 0.2  # the factor on the step size at each of those thresholds
_LP, _STEPS_TAKEN, _STEP = (
    STATISTICS.index(name) - len(STATISTICS) for name in ("lp", "n_steps", "step_size")
)


def _tuning(sampler: Schedule) -> Tuning:
    """Return the NUTS settings for the emulator, whose warm-up does not adapt the mass matrix.

    The mass matrix comes from the earlier draws of all chains, which far outnumber a warm-up's.
    """
    depth = min(sampler.max_tree_depth, 6)
    return Tuning(
        75, sampler.target_accept, depth, stretch=5, learns_mass=False, quick_to_compile=True
    )


@jax.jit
def _potentials(emulated: Emulated, points: np.ndarray) -> Array:
    return jax.vmap(lambda point: potential(emulated, point, 1.0))(points)


def _with_step(state: HMCState, step_size: AnyArray | float) -> HMCState:
    step_size = np.full_like(state.adapt_state.step_size, step_size)
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))


def tuned_chains(
    model: Model, network: Network, sampler: Schedule, start: Start, power: float = 1.0
) -> list[Chain]:
    """Return warmed-up chains with empty histories, sharing a step size tuned on the emulator.

    The step size is averaged over most of the warm-up. NumPyro's own estimate uses only the last
    tenth, which here is a few iterations.
    """
    emulated, tuning = Emulated.of(model, network, power), _tuning(sampler)
    potentials = functools.partial(_potentials, emulated)
    chains = start_chains(emulated, potentials, tuning, start, sampler)
    settling = tuning.warmup // 3
    length = dataclasses.replace(sampler, warmup=settling, draws=tuning.warmup - settling)
    steps = finish_chains(nuts_step(emulated, tuning), length, chains)[..., _STEP]
    step_size = np.exp(np.median(np.log(steps).mean(1)))
    return [Chain(_with_step(x.state, step_size), x.history[:0]) for x in chains]


def acceptance(log_ratios: np.ndarray) -> float:
    """Return the fraction of independent proposals that a Metropolis test would accept.

    `log_ratios` holds, for each proposal, the log of the target density over the proposal density.
    """
    if not np.isfinite(log_ratios).any():
        return 0.0
    weights = np.exp(log_ratios - log_ratios.max())
    return float(np.minimum.outer(weights, weights).mean() / weights.mean())


def _first_points(retrieval: Retrieval, start: Start, rng: np.random.Generator) -> np.ndarray:
    """Return the first training points: some from the prior, most from normals about the optima."""
    count = 2 * _POINTS - 100
    steps = rng.multivariate_normal(0 * start.centres[0], start.covariance, count, method="eigh")
    near = rng.choice(start.centres, count) + rng.uniform(0.3, 1.5, (count, 1)) * steps
    return np.concatenate([near, prior_points(retrieval, 100, int(rng.integers(2**31)))])


def train(retrieval: Retrieval, sampler: Schedule, start: Start) -> tuple[Network | None, Start]:
    """Train an emulator in rounds until it agrees with the full model, and return it with a start.

    Each round fits the network, draws from its posterior, and adds the full model's values at those
    draws to the training set. A round is scored on draws that it was not trained on. The network is
    None if even the best round is useless. If the best is only fair, a longer fit to all the points
    replaces it, because chains stick where its tails are poor. The returned start has the
    covariance of the best round's draws.
    """
    model, rng = retrieval.model, np.random.default_rng([sampler.seed, 2])
    evaluate, size, known = Evaluator(model), len(start.covariance), []
    best: tuple[float, Network | None, Start] = _USELESS, None, start

    def learn(points: np.ndarray) -> np.ndarray:
        found = evaluate(points, threads=True)
        potentials = found.potential()
        rows = (potentials, np.asarray(found.signal), found.free)
        known.append(taken(rows, np.isfinite(potentials)))
        return potentials

    def fitted(steps: float) -> Network:
        steps *= _FEW_POINTS if all(term.kind == "interior" for term in model.terms) else 1
        potentials, signals, draws = joined(known)
        weights = 1 / (1 + (potentials - potentials.min()) / size)
        return fitted_network(model, draws, signals, weights, int(steps), rng)

    def draw(network: Network, start: Start, count: int, power: float = 1.0) -> np.ndarray:
        seed = int(rng.integers(2**31))
        settings = dataclasses.replace(sampler, chains=4, warmup=0, draws=count // 4, seed=seed)
        chains = tuned_chains(model, network, settings, start, power)
        step = nuts_step(Emulated.of(model, network, power), _tuning(sampler))
        return finish_chains(step, settings, chains)

    learn(_first_points(retrieval, start, rng))
    for done in range(1, ROUNDS.stop):
        network = fitted(STEPS * 1.5 ** (done - 1))
        narrow = draw(network, start, _POINTS * done)
        start = start.refined(narrow[..., :size])
        share = acceptance(-learn(np.concatenate(narrow)[:, :size]) - narrow[..., _LP].ravel())
        if share > best[0] and done >= ROUNDS.start:
            best = share, network, start
        if best[0] > _GOOD or done == ROUNDS[-1]:
            break
        wider = draw(network, start, _POINTS * done, _WIDENING)
        learn(np.concatenate(wider)[:, :size])
    if _USELESS < best[0] <= _GOOD:
        return fitted(STEPS * _LAST_TRAINING), best[2]
    return best[1:]


def _log_chances(state: HMCState, full_potential: float) -> np.ndarray:
    """Return the log probabilities that a move is shortened zero times, once, twice and so on.

    The more the emulator underestimates the density, the shorter a move must be to be accepted. The
    probabilities depend on the position, so they enter the Metropolis test as a Hastings ratio.
    """
    shortfall = float(state.potential_energy) - full_potential
    return special.log_softmax(np.cumsum([0, *(shortfall - x for x in _STICKY)]))


def _shortenings(state: HMCState, here: float) -> int:
    chances = np.exp(_log_chances(state, here))
    return int(np.random.default_rng([*state.rng_key, 1]).choice(len(chances), p=chances))


def _tested(chain: Chain, moved: Chain, short: int, here: float, there: float) -> Chain:
    """Accept or reject a move by the Metropolis–Hastings test, and return the extended chain.

    `here` and `there` are the full model's negative log posterior at the move's start and end.
    """
    old, state = chain.state, _with_step(moved.state, chain.state.adapt_state.step_size)
    gain = (here - float(old.potential_energy)) - (there - float(state.potential_energy))
    gain += (_log_chances(state, there) - _log_chances(old, here))[short]
    if not np.log(np.random.default_rng(state.rng_key).random()) < gain:
        state = state._replace(z=old.z, z_grad=old.z_grad, potential_energy=old.potential_energy)
        there = here
    row = np.concatenate([state.z, moved.history[-1, len(state.z) :]])
    row[[_LP, _STEPS_TAKEN]] = -there, moved.history[:, _STEPS_TAKEN].sum()
    return Chain(state, np.vstack([chain.history, row]))


def guided_step(model: Model, network: Network, sampler: Schedule) -> Step:
    """Return a function that makes one draw: a NUTS stretch on the emulator, then its test."""
    propose = nuts_step(Emulated.of(model, network), _tuning(sampler))
    evaluate = Evaluator(model)

    def potentials(chains: list[Chain]) -> list[float]:
        return evaluate(np.array([chain.state.z for chain in chains])).potential().tolist()

    def ready(chain: Chain, short: int) -> Chain:
        step_size = _SHORTENING**short * chain.state.adapt_state.step_size
        return Chain(_with_step(chain.state, step_size), chain.history[:0])

    def step(chains: list[Chain]) -> list[Chain]:
        begun = all(len(chain.history) for chain in chains)
        here = [-float(x.history[-1, _LP]) for x in chains] if begun else potentials(chains)
        short = [*map(_shortenings, (chain.state for chain in chains), here)]
        moved = propose([*map(ready, chains, short)])
        return [*map(_tested, chains, moved, short, here, potentials(moved))]

    return step
