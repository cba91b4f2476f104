"""NumPyro's No-U-Turn sampler, run in short stretches on one thread a chain.

A stretch ends in a state from which the chain goes on exactly as it would have, which is what
makes a checkpoint. Threads use all cores without JAX having to be told of them at start-up.
"""

import dataclasses
import threading
from collections.abc import Callable
from concurrent import futures
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from jaxpt.arrays import worker_threads
from jaxpt.arrays.inputs import check_count
from retrieval.model import Model
from retrieval.optimum import Optima, evaluator, hessian_at, inverse_curvature
from retrieval.surface import potential_and_gradient, sizes

_STRETCH = 10  # iterations
STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler:
    """Settings of NUTS. `warmup` and `draws` are for each chain."""

    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    seed: int = 0
    target_accept: float = 0.9
    max_tree_depth: int = 10

    def __post_init__(self) -> None:
        for name, least in {
            "chains": 1,
            "warmup": 0,
            "draws": 4,
            "seed": 0,
            "max_tree_depth": 1,
        }.items():
            check_count(f"sampler: {name}", getattr(self, name), least)
        if not 0 < self.target_accept < 1:
            raise ValueError(
                f"sampler: target_accept = {self.target_accept} must be between 0 and 1"
            )
        if self.chains * (self.warmup + self.draws) > 1e8 or self.max_tree_depth > 20:
            raise ValueError(
                "sampler: the limits are 1e8 iterations in all, and a max_tree_depth of 20"
            )


class Chain(NamedTuple):
    """A chain's state, and a row for each iteration so far: its point, then `STATISTICS`."""

    state: HMCState
    history: np.ndarray


class _Tuning(NamedTuple):
    warmup: int
    target_accept: float
    max_tree_depth: int


def _kernel(
    model: Model, tuning: _Tuning, start: ParamInfo, covariance: Array, key: Array
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    # Through the gradient that the search for the best fit has traced already.
    potential = jax.custom_vjp(lambda vector: potential_and_gradient(model, vector, 1.0)[0])
    potential.defvjp(
        lambda x: potential_and_gradient(model, x, 1.0), lambda slope, weight: (weight * slope,)
    )
    initialise, step = hmc(potential, algo="NUTS")
    state = initialise(
        start,
        tuning.warmup,
        step_size=0.3,
        inverse_mass_matrix=covariance,
        dense_mass=True,
        target_accept_prob=tuning.target_accept,
        max_tree_depth=tuning.max_tree_depth,
        trajectory_length=None,
        rng_key=key,
    )
    return state, step


@jax.jit(static_argnums=1)
def _first_state(
    model: Model, tuning: _Tuning, start: ParamInfo, covariance: Array, key: Array
) -> HMCState:
    return _kernel(model, tuning, start, covariance, key)[0]


@jax.jit(static_argnums=1)
def _advance(model: Model, tuning: _Tuning, state: HMCState) -> tuple[HMCState, Array]:
    start = ParamInfo(state.z, state.potential_energy, state.z_grad)
    step = _kernel(model, tuning, start, state.adapt_state.inverse_mass_matrix, state.rng_key)[1]

    def iterate(state: HMCState, _: None) -> tuple[HMCState, Array]:
        state = step(state)
        statistics = (state.diverging, state.energy, -state.potential_energy, state.num_steps)
        return state, jnp.hstack(
            [state.z, *statistics, state.accept_prob, state.adapt_state.step_size]
        )

    return jax.lax.scan(iterate, state, length=_STRETCH)


def _tuning(sampler: Sampler) -> _Tuning:
    return _Tuning(sampler.warmup, sampler.target_accept, sampler.max_tree_depth)


def compiled_stretch(
    model: Model, sampler: Sampler
) -> Callable[[Model, HMCState], tuple[HMCState, Array]]:
    """Compile the sampler, which needs no starting point and so can go on beside the search."""
    zeros, tuning = np.zeros(sum(sizes(model))), _tuning(sampler)
    start = ParamInfo(zeros, np.float64(0), zeros)
    state = _first_state(model, tuning, start, np.eye(zeros.size), np.zeros(2, np.uint32))
    return _advance.lower(model, tuning, jax.device_get(state)).compile()


def start_chains(model: Model, sampler: Sampler, optima: Optima) -> list[Chain]:
    """Begin near the optima that fit about equally well, with the curvature as the mass matrix.

    From a cold start, warm-up spends most of its time finding that scale.
    """
    covariance = np.asarray(inverse_curvature(hessian_at(model, optima.points[0], 1.0)))
    plausible = optima.points[optima.potentials < optima.potentials[0] + 5]
    rng, evaluate, chains = np.random.default_rng(sampler.seed), evaluator(model, 1.0), []
    for index in range(sampler.chains):
        centre = plausible[index * len(plausible) // sampler.chains]
        jitter = rng.multivariate_normal(np.zeros(len(centre)), covariance, method="eigh")
        highest = optima.potentials[0] + 5 + 2 * len(centre)
        tries = (centre + scale * jitter for scale in (1, 0.3, 0.1))
        point = next((x for x in tries if evaluate(x)[0] < highest), centre)
        value, gradient = evaluate(point)
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        state = _first_state(
            model, _tuning(sampler), ParamInfo(point, np.float64(value), gradient), covariance, key
        )
        chains.append(Chain(jax.device_get(state), np.empty((0, len(point) + len(STATISTICS)))))
    return chains


def finish_chains(
    model: Model,
    sampler: Sampler,
    chains: list[Chain],
    watch: Callable[[list[Chain]], None] = lambda chains: None,
) -> np.ndarray:
    """Run the chains to their end, and return the history after warm-up by (chain, draw, column).

    `chains` is updated as they go, and `watch` sees it a few times a second.
    """
    total, stop = sampler.warmup + sampler.draws, threading.Event()
    advance, model = compiled_stretch(model, sampler), jax.device_put(model)

    def run(index: int) -> None:
        while len(chains[index].history) < total and not stop.is_set():
            state, rows = jax.device_get(advance(model, chains[index].state))
            chains[index] = Chain(state, np.concatenate([chains[index].history, rows]))

    with worker_threads() as pool:
        running = [pool.submit(run, index) for index in range(len(chains))]
        try:
            while futures.wait(running, timeout=0.25).not_done:
                watch(list(chains))
        finally:
            stop.set()
    for task in running:
        task.result()
    return np.stack([chain.history[sampler.warmup : total] for chain in chains])
