"""NUTS on an emulator, with every move tested against the full model.

A few transitions of NUTS leave the emulator's posterior unchanged and are reversible, so a
Metropolis test on the ratio of the two densities makes the full posterior the chain's own (Liu
2001's surrogate transitions). A poor emulator makes the chain slow, but not wrong.
"""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState
from scipy import special

from jaxpt.arrays.bounds import AnyArray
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
from retrieval.model.assembly import Retrieval
from retrieval.model.emulator import Emulated, Network, fitted_network
from retrieval.model.evaluation import Evaluator, joined
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import potential, prior_points
from retrieval.problem.sampler import Sampler

ROUNDS = range(2, 5)  # of training, at least and at most
STEPS = 8000  # of the first training
_POINTS = 500  # from the posterior, and as many from a wider one, times the round's number
_WIDENING = 0.4  # the power of the likelihood that teaches it what lies about the posterior
_GOOD, _USELESS = 0.8, 0.3  # shares of moves that the full model would accept
_STICKY = 2.5  # the emulator's shortfall in log density at which half of the moves are short
_SHORT = 0.15  # the factor on the step of those
_LP, _STEPS_TAKEN = (STATISTICS.index(name) - len(STATISTICS) for name in ("lp", "n_steps"))


def is_wanted(model: Model, sampler: Sampler) -> bool:
    """By default, where the full model's gradients cost more than the training."""
    if sampler.emulate is not None:
        return sampler.emulate
    iterations = sampler.chains * (sampler.warmup + sampler.draws)
    return (
        bool(model.forward.column.chemistry and len(model.forward.column.levels.radiative))
        and iterations >= 1000
    )


def _tuning(sampler: Sampler) -> Tuning:
    """The mass matrix comes from all chains' earlier draws, which are far more than a warm-up's."""
    depth = min(sampler.max_tree_depth, 6)
    return Tuning(75, sampler.target_accept, depth, stretch=5, learns_mass=False)


@jax.jit
def _potentials(emulated: Emulated, points: np.ndarray) -> Array:
    return jax.vmap(lambda point: potential(emulated, point, 1.0))(points)


def _sample_emulator(
    emulated: Emulated, sampler: Sampler, start: Start, draws: int
) -> tuple[list[Chain], np.ndarray]:
    """Chains on the emulator alone, and their history by (chain, draw) once they are tuned."""
    tuning = _tuning(sampler)
    potentials = functools.partial(_potentials, emulated)
    chains = start_chains(emulated, potentials, tuning, start, sampler)
    length = dataclasses.replace(sampler, warmup=tuning.warmup, draws=draws)
    return chains, finish_chains(nuts_step(emulated, tuning), length, chains)


def acceptance(log_ratios: np.ndarray) -> float:
    """The share of independent draws that a Metropolis test would accept.

    `log_ratios` are those of the wanted density to the one that they are drawn from.
    """
    if not np.isfinite(log_ratios).any():
        return 0.0
    weights = np.exp(log_ratios - log_ratios.max())
    return float(np.minimum.outer(weights, weights).mean() / weights.mean())


def _first_points(retrieval: Retrieval, start: Start, rng: np.random.Generator) -> np.ndarray:
    """Some draws from the prior, and many from normals about the optima."""
    count = 2 * _POINTS - 100
    steps = rng.multivariate_normal(0 * start.centres[0], start.covariance, count, method="eigh")
    near = rng.choice(start.centres, count) + rng.uniform(0.3, 1.5, (count, 1)) * steps
    return np.concatenate([near, prior_points(retrieval, 100, int(rng.integers(2**31)))])


def train(retrieval: Retrieval, sampler: Sampler, start: Start) -> tuple[Network | None, Start]:
    """Fit an emulator, draw from its posterior, and add the full model there, until the two agree.

    Each emulator is judged on draws that it has not seen. None if even the best is of no use.
    The start that comes with it has the covariance of its draws.
    """
    model, rng = retrieval.model, np.random.default_rng([sampler.seed, 2])
    evaluate, size, known = Evaluator(model), len(start.covariance), []
    best: tuple[float, Network | None, Start] = _USELESS, None, start

    def learn(points: np.ndarray) -> np.ndarray:
        found = evaluate(points, threads=True)
        potentials = found.potential()
        rows = (potentials, found.signal, found.free)
        known.append(jax.tree.map(lambda x: x[np.isfinite(potentials)], rows))
        return potentials

    def draw(emulated: Emulated, start: Start, count: int) -> np.ndarray:
        settings = dataclasses.replace(sampler, chains=4, seed=int(rng.integers(2**31)))
        return _sample_emulator(emulated, settings, start, count // 4)[1]

    learn(_first_points(retrieval, start, rng))
    for done in range(1, ROUNDS.stop):
        potentials, signals, draws = joined(known)
        weights = 1 / (1 + (potentials - potentials.min()) / size)
        steps = int(STEPS * 1.5 ** (done - 1))
        network = fitted_network(model, draws, signals, weights, steps, rng)
        narrow = draw(Emulated.of(model, network), start, _POINTS * done)
        start = start.refined(narrow[..., :size])
        share = acceptance(-learn(np.concatenate(narrow)[:, :size]) - narrow[..., _LP].ravel())
        if share > best[0] and done >= ROUNDS.start:
            best = share, network, start
        if best[0] > _GOOD or done == ROUNDS[-1]:
            break
        wider = draw(Emulated.of(model, network, _WIDENING), start, _POINTS * done)
        learn(np.concatenate(wider)[:, :size])
    return best[1:]


def tuned_chains(model: Model, network: Network, sampler: Sampler, start: Start) -> list[Chain]:
    """Chains with no history, which share a step that suits the emulator."""
    chains = _sample_emulator(Emulated.of(model, network), sampler, start, draws=5)[0]
    step_size = np.quantile([chain.state.adapt_state.step_size for chain in chains], 0.25)
    return [Chain(_with_step(x.state, step_size), x.history[:0]) for x in chains]


def _with_step(state: HMCState, step_size: AnyArray | float) -> HMCState:
    step_size = np.full_like(state.adapt_state.step_size, step_size)
    return state._replace(adapt_state=state.adapt_state._replace(step_size=step_size))


def _log_chances(state: HMCState, full_potential: float) -> np.ndarray:
    """Of a long move and of a short one.

    Where the emulator's density is far too low, every long move would be refused. The chances
    depend on the place, so they enter the test as Hastings's ratio.
    """
    shortfall = float(state.potential_energy) - full_potential
    return special.log_expit(np.array([-1, 1]) * (shortfall - _STICKY))


def _is_short(state: HMCState, here: float) -> bool:
    rng = np.random.default_rng([*state.rng_key, 1])
    return bool(np.log(rng.random()) < _log_chances(state, here)[1])


def _tested(chain: Chain, moved: Chain, here: float, there: float) -> Chain:
    """The chain with one more draw, given the full model's potential at a move's two ends."""
    old, state = chain.state, _with_step(moved.state, chain.state.adapt_state.step_size)
    gain = (here - float(old.potential_energy)) - (there - float(state.potential_energy))
    gain += (_log_chances(state, there) - _log_chances(old, here))[int(_is_short(old, here))]
    if not np.log(np.random.default_rng(state.rng_key).random()) < gain:
        state = state._replace(z=old.z, z_grad=old.z_grad, potential_energy=old.potential_energy)
        there = here
    row = np.concatenate([state.z, moved.history[-1, len(state.z) :]])
    row[[_LP, _STEPS_TAKEN]] = -there, moved.history[:, _STEPS_TAKEN].sum()
    return Chain(state, np.vstack([chain.history, row]))


def guided_step(model: Model, network: Network, sampler: Sampler) -> Step:
    """One draw: a stretch on the emulator, and the test of its end."""
    propose = nuts_step(Emulated.of(model, network), _tuning(sampler))
    evaluate = Evaluator(model)

    def potentials(chains: list[Chain]) -> list[float]:
        return evaluate(np.array([chain.state.z for chain in chains])).potential().tolist()

    def ready(chain: Chain, here: float) -> Chain:
        factor = _SHORT if _is_short(chain.state, here) else 1
        step_size = factor * chain.state.adapt_state.step_size
        return Chain(_with_step(chain.state, step_size), chain.history[:0])

    def step(chains: list[Chain]) -> list[Chain]:
        begun = all(len(chain.history) for chain in chains)
        here = [-float(x.history[-1, _LP]) for x in chains] if begun else potentials(chains)
        moved = propose([*map(ready, chains, here)])
        return [*map(_tested, chains, moved, here, potentials(moved))]

    return step
