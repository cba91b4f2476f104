"""NumPyro's No-U-Turn sampler, run in short stretches on one thread a chain.

A stretch ends in a state from which the chain goes on exactly as it would have, which is what
makes a checkpoint. Threads use all cores without JAX having to be told of them at start-up.
"""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent import futures
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import HMCAdaptState
from numpyro.infer.util import ParamInfo
from tqdm.auto import tqdm

from jaxpt.arrays import worker_threads
from retrieval.inference.base import Draws, Groups, Method, Run, Verdict
from retrieval.inference.checkpoint import INTERVAL, load_checkpoint, save_checkpoint
from retrieval.inference.optimum import (
    Optima,
    descend,
    evaluator,
    hessian_at,
    inverse_curvature,
    starting_points,
)
from retrieval.model.likelihood import Model
from retrieval.model.unbounded import potential_and_gradient, sizes
from retrieval.problem.sampler import Sampler

_STRETCH = 10  # iterations
STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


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


def _named(chain: Chain) -> dict[str, np.ndarray]:
    state, adapt = chain.state._asdict(), chain.state.adapt_state._asdict()
    arrays = {"history": chain.history, **{k: v for k, v in state.items() if k != "adapt_state"}}
    for name, value in adapt.items():
        parts = enumerate(value) if isinstance(value, tuple) else [("", value)]
        arrays |= {f"adapt.{name}.{index}": part for index, part in parts}
    return {name: value for name, value in arrays.items() if value is not None}


def _chain(arrays: dict[str, np.ndarray]) -> Chain:
    def adapted(name: str) -> object:
        parts = tuple(
            value for key, value in sorted(arrays.items()) if key.startswith(f"adapt.{name}.")
        )
        return arrays.get(f"adapt.{name}.", parts)

    state = HMCState(*map(arrays.get, HMCState._fields))
    adapt = HMCAdaptState(*map(adapted, HMCAdaptState._fields))
    return Chain(state._replace(adapt_state=adapt), arrays["history"])


def _stored(best: np.ndarray, chains: list[Chain]) -> dict[str, np.ndarray]:
    arrays = {"best": best, "chains": np.array(len(chains))}
    for index, chain in enumerate(chains):
        arrays |= {f"{index}:{name}": value for name, value in _named(chain).items()}
    return arrays


def restored(arrays: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Chain]]:
    """The best-fitting point and the chains of a checkpoint."""
    return arrays["best"], [
        _chain({k.split(":")[1]: v for k, v in arrays.items() if k.startswith(f"{index}:")})
        for index in range(int(arrays["chains"]))
    ]


def _begin(run: Run) -> tuple[np.ndarray, list[Chain]]:
    """The best-fitting point, and chains that start about the posterior's bulk."""
    model, sampler = run.retrieval.model, run.sampler
    potential_and_gradient.trace(model, np.zeros(sum(sizes(model))), 1.0)  # once, for both threads
    with worker_threads() as pool:
        compiling = pool.submit(compiled_stretch, model, sampler)
        starts = starting_points(run.retrieval, model, run.starts, sampler.seed)
        optima = descend(model, starts, volume=1.0)
        best = descend(model, optima.points[:2], volume=0.0).points[0]
        compiling.result()
        return best, start_chains(model, sampler, optima)


def _run(run: Run) -> Draws:
    sampler, path = run.sampler, run.checkpoint
    length, due = sampler.warmup + sampler.draws, 0.0
    resumed = restored(load_checkpoint(path, run.identity)) if path and path.exists() else None
    with tqdm(
        total=sampler.chains * length,
        desc="Compiling, and finding the best fit",
        disable=not run.progress,
        mininterval=1,
    ) as bar:
        best, chains = resumed or _begin(run)

        def watch(current: list[Chain], last: bool = False) -> None:
            nonlocal due
            done = sum(min(len(chain.history), length) for chain in current)
            if not due:
                bar.set_description("Sampling", refresh=False)
                bar.reset()
            bar.update(done - bar.n)
            if path and (last or time.monotonic() > due):
                save_checkpoint(path, run.identity, _stored(best, current))
            if time.monotonic() > due:
                due = time.monotonic() + INTERVAL

        try:
            history = finish_chains(run.retrieval.model, sampler, chains, watch)
        finally:
            watch(chains, last=True)

    points, statistics = np.split(history, [len(best)], axis=-1)
    kinds = {"diverging": bool, "n_steps": int}
    columns = zip(STATISTICS, np.moveaxis(statistics, -1, 0), strict=True)
    return Draws(points, best, {name: x.astype(kinds.get(name, float)) for name, x in columns})


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    statistics = groups["sample_stats"]
    diverged, total = int(statistics.diverging.sum()), statistics.diverging.size
    r_hat, bulk = free.r_hat.max(skipna=False), free.ess_bulk.min(skipna=False)
    line = (
        f"R-hat: at most {r_hat:.3f}. Effective sample size: at least {bulk:.0f} in the bulk and "
        f"{free.ess_tail.min():.0f} in the tails. Divergences: {diverged} of {total}."
    )
    doubts = []
    if not r_hat <= 1.01:
        which = "" if np.isnan(r_hat) else f" on {free.r_hat.idxmax()}"
        doubts.append(
            f"The chains have not been shown to agree{which}: R-hat should be at most 1.01. Do not "
            "use these numbers yet. Run four or more chains, with more warmup and draws, and look "
            "in traces.png for separate modes."
        )
    if not bulk >= 400:
        doubts.append(
            "The effective sample size is below 400, so the intervals are noisy. Raise draws."
        )
    if diverged > 0.005 * total:
        doubts.append(
            f"{diverged / total:.1%} of the draws diverged, so part of the posterior may be "
            "missing. Raise target_accept towards 0.99, or narrow the priors."
        )
    return Verdict((line, *["The sampler's diagnostics are good."] * (not doubts)), tuple(doubts))


_COLUMNS = ("median", "eti90_low", "eti90_high", "shrinkage", "r_hat", "ess_bulk")
METHOD = Method(_run, _judge, _COLUMNS, resumable=True, chains=True)
