"""Chains of NumPyro's No-U-Turn sampler (NUTS), run a few iterations (a "stretch") at a time.

A stretch ends in a state from which the chain continues exactly as it would have without a break,
so that state can be saved as a checkpoint. On a CPU each chain runs in a thread, which uses all
cores without JAX being configured for them at start-up. On an accelerator the chains run as one
vectorised program.
"""

import dataclasses
import functools
import threading
from collections.abc import Callable
from concurrent import futures
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from jaxpt.arrays import AnyArray, Program, on_cpu, worker_threads
from retrieval.inference.modes import Modes
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import potential
from retrieval.problem.density import Density

STATISTICS = ("divergences", "energy", "lp", "n_steps", "acceptance_rate", "step_size")
DIVERGENCES, LP, STEPS_TAKEN, ACCEPTANCE = (
    STATISTICS.index(name) - len(STATISTICS)
    for name in ("divergences", "lp", "n_steps", "acceptance_rate")
)
_STRETCH = 10  # iterations

State = TypeVar("State")


class ChainState(NamedTuple):
    """A chain's state: that of NUTS in the whitened coordinates of one of the `Modes`."""

    nuts: HMCState
    mode: AnyArray


class Chain(NamedTuple):
    """A chain's state and its history, whose rows hold each iteration's point and `STATISTICS`."""

    state: Any  # a `ChainState`, or with an emulator a `Walker`
    history: np.ndarray


Step = Callable[[list[Chain]], list[Chain]]  # A step advances each chain by one stretch.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Tuning:
    """The NUTS settings that are static, so that changing one forces a recompilation."""

    warmup: int
    target_accept: float
    max_tree_depth: int

    @classmethod
    def of(cls, sampler: Schedule) -> "Tuning":
        """Return the tuning that the user's sampler settings specify."""
        return cls(sampler.warmup, sampler.target_accept, sampler.max_tree_depth)


def potential_in(model: Density, modes: Modes, mode: AnyArray, z: Array) -> Array:
    """Return the potential at the whitened coordinates z of one mode."""
    return potential(model, modes.point(mode, z), 1.0) + modes.correction(mode, z)


def _kernel(
    density: Callable[[Array], Array], tuning: Tuning, start: ParamInfo, key: Array
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    initialise, step = hmc(density, algo="NUTS")
    state = initialise(
        start,
        tuning.warmup,
        step_size=0.3,
        dense_mass=True,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
        trajectory_length=None,
        rng_key=key,
    )
    return state, step


@jax.jit
def _first_state(
    modes: Modes, tuning: Tuning, mode: AnyArray, z: Array, value: Array, key: Array
) -> ChainState:
    start = ParamInfo(z, value + modes.correction(mode, z), 0 * z)
    return ChainState(_kernel(jnp.sum, tuning, start, key)[0], mode)


def _jumped(model: Density, modes: Modes, state: ChainState) -> ChainState:
    """Return the state after a Gibbs step, which redraws its mode at the same coordinates."""
    if modes.number == 1:
        return state
    nuts, every = state.nuts, jnp.arange(modes.number)
    at = jax.value_and_grad(lambda z, mode: potential_in(model, modes, mode, z))
    values, gradients = jax.lax.map(functools.partial(at, nuts.z), every)
    key, own = jax.random.split(nuts.rng_key)
    usable = jnp.isfinite(values + gradients.sum(1)) & ~modes.pinned | (every == state.mode)
    mode = jax.random.categorical(own, jnp.where(usable, -values, -jnp.inf))
    nuts = nuts._replace(potential_energy=values[mode], z_grad=gradients[mode], rng_key=key)
    return state._replace(nuts=nuts, mode=mode.astype(state.mode.dtype))


def advance(
    model: Density, modes: Modes, tuning: Tuning, state: ChainState
) -> tuple[ChainState, Array]:
    """Return the state after one stretch, and a row of the history for each of its iterations."""

    def iterate(state: ChainState, _: None) -> tuple[ChainState, Array]:
        old, density = state.nuts, functools.partial(potential_in, model, modes, state.mode)
        start = ParamInfo(old.z, old.potential_energy, old.z_grad)
        moved = _kernel(density, tuning, start, old.rng_key)[1](old)
        state = _jumped(model, modes, state._replace(nuts=moved))
        new, mode = state.nuts, state.mode
        log_density = modes.correction(mode, new.z) - new.potential_energy
        statistics = (new.diverging, new.energy, log_density, new.num_steps, new.accept_prob)
        return state, jnp.hstack([modes.point(mode, new.z), *statistics, new.adapt_state.step_size])

    return jax.lax.scan(iterate, state, length=_STRETCH)


def side_by_side(stretch: Callable[[State], tuple[State, Array]]) -> Step:
    """Return the step that gives all the chains' states to `stretch` at once, stacked."""

    def step(chains: list[Chain]) -> list[Chain]:
        stacked = jax.tree.map(lambda *x: np.stack(x), *(chain.state for chain in chains))
        states, rows = jax.device_get(stretch(stacked))
        return [
            Chain(jax.tree.map(itemgetter(i), states), np.concatenate([chain.history, rows[i]]))
            for i, chain in enumerate(chains)
        ]

    return step


def in_turn(stretch: Callable[[State], tuple[State, AnyArray]]) -> Step:
    """Return the step that gives each chain's state to `stretch`."""

    def alone(chain: Chain) -> Chain:
        state, rows = jax.device_get(stretch(chain.state))
        return Chain(state, np.concatenate([chain.history, rows]))

    return lambda chains: [*map(alone, chains)]


def _advance_all(
    model: Density, modes: Modes, tuning: Tuning, states: ChainState
) -> tuple[ChainState, Array]:
    return jax.vmap(functools.partial(advance, model, modes, tuning))(states)


def nuts_step(model: Density, modes: Modes, tuning: Tuning) -> Step:
    """Return a function that advances chains by one stretch. On a CPU it is compiled at once."""
    if not on_cpu():
        return side_by_side(Program(_advance_all, model, modes, tuning))
    zeros, key = np.zeros(modes.peaks.shape[1]), np.zeros(2, np.uint32)
    state = _first_state(modes, tuning, np.int32(0), zeros, np.float64(0), key)
    program = Program(advance, model, modes, tuning, quick=False)
    program.lower(jax.device_get(state)).compile()
    return in_turn(program)


def start_chains(
    potentials: Callable[[np.ndarray], np.ndarray], modes: Modes, tuning: Tuning, sampler: Schedule
) -> list[Chain]:
    """Return new chains that start near the modes' peaks, which they take in turn.

    Their first gradient is set to zero, which saves a compilation and spoils only one momentum
    update of the leapfrog integrator.
    """
    rng, chains = np.random.default_rng(sampler.seed), []
    size = modes.peaks.shape[1]
    for mode in np.arange(sampler.chains, dtype=np.int32) % modes.number:
        jitter = modes.roots[mode] @ rng.normal(size=size)
        tries = modes.peaks[mode] + np.outer([1, 0.3, 0.1, 0], jitter)
        values = np.asarray(potentials(tries), float)
        chosen = np.argmax(values < values[-1] + 5 + 2 * size)
        z = modes.inverse_roots[mode] @ (tries[chosen] - modes.centres[mode])
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        state = _first_state(modes, tuning, mode, z, values[chosen], key)
        chains.append(Chain(jax.device_get(state), np.empty((0, size + len(STATISTICS)))))
    return chains


def finish_chains(
    step: Step,
    sampler: Schedule,
    chains: list[Chain],
    watch: Callable[[list[Chain]], None] = lambda chains: None,
) -> np.ndarray:
    """Run the chains to their end, and return the history after warm-up by (chain, draw, column).

    The list `chains` is updated in place, and `watch` is called with it a few times a second.
    """
    total, stop = sampler.warmup + sampler.draws, threading.Event()
    size = 1 if on_cpu() else len(chains)

    def run(group: slice) -> None:
        while min(len(x.history) for x in chains[group]) < total and not stop.is_set():
            chains[group] = step(chains[group])

    with worker_threads() as pool:
        running = [pool.submit(run, slice(i, i + size)) for i in range(0, len(chains), size)]
        try:
            while futures.wait(running, timeout=0.25).not_done:
                watch(list(chains))
        finally:
            stop.set()
    for task in running:
        task.result()
    return np.stack([chain.history[sampler.warmup : total] for chain in chains])


def as_arrays(chain: Chain) -> dict[str, np.ndarray]:
    """Return a chain as a flat dictionary of arrays, for a checkpoint."""
    leaves = {f"{index:02}": x for index, x in enumerate(jax.tree.leaves(chain.state))}
    return {"history": chain.history, **leaves}


def blank_state(modes: Modes, tuning: Tuning) -> ChainState:
    """Return the shapes of a state."""
    zeros, key = np.zeros(modes.peaks.shape[1]), np.zeros(2, np.uint32)
    return jax.eval_shape(_first_state, modes, tuning, np.int32(0), zeros, np.float64(0), key)


def from_arrays(arrays: dict[str, np.ndarray], like: object) -> Chain:
    """Rebuild a chain from the output of `as_arrays`, given any state of its kind."""
    leaves = [arrays[name] for name in sorted(arrays.keys() - {"history"})]
    return Chain(jax.tree.unflatten(jax.tree.structure(like), leaves), arrays["history"])
