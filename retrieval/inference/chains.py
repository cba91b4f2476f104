"""Chains of NumPyro's No-U-Turn sampler (NUTS), run a few iterations (a "stretch") at a time.

A stretch ends in a state from which the chain continues exactly as it would have without a break,
so that state can be saved as a checkpoint. On a CPU each chain runs in a thread, which uses all
cores without JAX being configured for them at start-up. On an accelerator the chains run as one
vectorised program.
"""

import dataclasses
import threading
from collections.abc import Callable
from concurrent import futures
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import HMCAdaptState
from numpyro.infer.util import ParamInfo

from jaxpt.toolkit import on_cpu, worker_threads
from retrieval.inference.laplace import inverse_curvature
from retrieval.inference.optimum import Optima, curvature
from retrieval.inference.schedule import Schedule
from retrieval.model.likelihood import Model
from retrieval.model.programs import Program
from retrieval.model.unbounded import potential, sizes

STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


class Chain(NamedTuple):
    """A chain's state and its history, whose rows hold each iteration's point and `STATISTICS`."""

    state: HMCState
    history: np.ndarray


Step = Callable[[list[Chain]], list[Chain]]  # A step advances each chain by one stretch.


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Tuning:
    """The NUTS settings that are static, so that changing one forces a recompilation."""

    warmup: int
    target_accept: float
    max_tree_depth: int
    stretch: int = 10  # the number of iterations in one stretch
    learns_mass: bool = True  # If False, warm-up adapts the step size but not the mass matrix.
    # This suits a cheap model, which takes longer to compile than to run.
    quick_to_compile: bool = False

    @classmethod
    def of(cls, sampler: Schedule) -> "Tuning":
        """Return the tuning that the user's sampler settings specify."""
        return cls(sampler.warmup, sampler.target_accept, sampler.max_tree_depth)


def _kernel(
    model: Model, tuning: Tuning, start: ParamInfo, covariance: Array, key: Array
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    initialise, step = hmc(lambda vector: potential(model, vector, 1.0), algo="NUTS")
    state = initialise(
        start,
        tuning.warmup,
        step_size=0.3,
        inverse_mass_matrix=covariance,
        dense_mass=True,
        adapt_mass_matrix=tuning.learns_mass,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
        trajectory_length=None,
        rng_key=key,
    )
    return state, step


@jax.jit
def _first_state(
    model: Model, tuning: Tuning, start: ParamInfo, covariance: Array, key: Array
) -> HMCState:
    return _kernel(model, tuning, start, covariance, key)[0]


def _advance(model: Model, tuning: Tuning, state: HMCState) -> tuple[HMCState, Array]:
    start = ParamInfo(state.z, state.potential_energy, state.z_grad)
    step = _kernel(model, tuning, start, state.adapt_state.inverse_mass_matrix, state.rng_key)[1]

    def iterate(state: HMCState, _: None) -> tuple[HMCState, Array]:
        state = step(state)
        statistics = (state.diverging, state.energy, -state.potential_energy, state.num_steps)
        return state, jnp.hstack(
            [state.z, *statistics, state.accept_prob, state.adapt_state.step_size]
        )

    return jax.lax.scan(iterate, state, length=tuning.stretch)


@jax.jit
def _advance_all(model: Model, tuning: Tuning, states: HMCState) -> tuple[HMCState, Array]:
    return jax.vmap(lambda state: _advance(model, tuning, state))(states)


def nuts_step(model: Model, tuning: Tuning) -> Step:
    """Return a function that advances chains by one stretch.

    Compiling it needs no starting point, so it can be done during the search for the best fit.
    """
    model, zeros = jax.device_put(model), np.zeros(sum(sizes(model)))

    def together(chains: list[Chain]) -> list[Chain]:
        stacked = jax.tree.map(lambda *x: np.stack(x), *(chain.state for chain in chains))
        states, rows = jax.device_get(_advance_all(model, tuning, stacked))
        return [
            Chain(jax.tree.map(itemgetter(i), states), np.concatenate([chain.history, rows[i]]))
            for i, chain in enumerate(chains)
        ]

    if not on_cpu():
        return together
    start = ParamInfo(zeros, np.float64(0), zeros)
    state = _first_state(model, tuning, start, np.eye(zeros.size), np.zeros(2, np.uint32))
    advance = Program(_advance, model, tuning, quick=tuning.quick_to_compile)
    advance.lower(jax.device_get(state)).compile()

    def alone(chain: Chain) -> Chain:
        state, rows = jax.device_get(advance(chain.state))
        return Chain(state, np.concatenate([chain.history, rows]))

    return lambda chains: [*map(alone, chains)]


class Start(NamedTuple):
    """The chains' starting region, which warm-up would otherwise spend most of its time finding."""

    centres: np.ndarray  # the optima that fit about equally well
    covariance: np.ndarray

    @classmethod
    def about(cls, model: Model, optima: Optima) -> "Start":
        """Return a start at the optima, with the Gauss–Newton Hessian as the mass matrix."""
        covariance = Program(inverse_curvature, model)(curvature(model, optima.points[0]))
        return cls(optima.plausible, np.asarray(covariance))

    def refined(self, points: np.ndarray) -> "Start":
        """Return a start with the within-chain covariance of `points` (chain, draw, entry)."""
        apart = np.concatenate(points - points.mean(1, keepdims=True))
        return self._replace(covariance=(apart.T @ apart + 0.1 * self.covariance) / len(apart))


def start_chains(
    model: Model,
    potentials: Callable[[np.ndarray], np.ndarray],
    tuning: Tuning,
    start: Start,
    sampler: Schedule,
) -> list[Chain]:
    """Return new chains whose starting points are scattered about the optima.

    Their first gradient is set to zero, which saves a compilation and spoils only one momentum
    update of the leapfrog integrator.
    """
    rng, chains = np.random.default_rng(sampler.seed), []
    size = len(start.covariance)
    for index in range(sampler.chains):
        centre = start.centres[index * len(start.centres) // sampler.chains]
        jitter = rng.multivariate_normal(np.zeros(size), start.covariance, method="eigh")
        tries = centre + np.outer([1, 0.3, 0.1, 0], jitter)
        values = np.asarray(potentials(tries), float)
        chosen = np.argmax(values < values[-1] + 5 + 2 * size)
        first = ParamInfo(tries[chosen], values[chosen], np.zeros(size))
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        state = _first_state(model, tuning, first, start.covariance, key)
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
    state, adapt = chain.state._asdict(), chain.state.adapt_state._asdict()
    arrays = {"history": chain.history, **{k: v for k, v in state.items() if k != "adapt_state"}}
    for name, value in adapt.items():
        parts = enumerate(value) if isinstance(value, tuple) else [("", value)]
        arrays |= {f"adapt.{name}.{index}": part for index, part in parts}
    return {name: value for name, value in arrays.items() if value is not None}


def from_arrays(arrays: dict[str, np.ndarray]) -> Chain:
    """Rebuild a chain from the output of `as_arrays`."""

    def adapted(name: str) -> object:
        parts = tuple(
            value for key, value in sorted(arrays.items()) if key.startswith(f"adapt.{name}.")
        )
        return arrays.get(f"adapt.{name}.", parts)

    state = HMCState(*map(arrays.get, HMCState._fields))
    adapt = HMCAdaptState(*map(adapted, HMCAdaptState._fields))
    return Chain(state._replace(adapt_state=adapt), arrays["history"])
