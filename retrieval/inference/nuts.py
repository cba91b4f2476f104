"""A complete run of the No-U-Turn sampler: its start, its checkpoints and its diagnostics."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from jaxpt.arrays import Program, worker_threads
from retrieval.inference import emulation, guided
from retrieval.inference.chains import (
    LP,
    STATISTICS,
    Chain,
    Step,
    Tuning,
    as_arrays,
    blank_state,
    finish_chains,
    from_arrays,
    nuts_step,
    start_chains,
)
from retrieval.inference.diagnostics import EFFECTIVE, R_HAT, has_converged, load_arviz
from retrieval.inference.emulator import Network
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import Optima, basins_of, curvature, descend, search
from retrieval.inference.laplace import inverse_curvature
from retrieval.inference.method import INTERVAL, Draws, Groups, Method, Run, Verdict
from retrieval.inference.modes import Modes, heaviest
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import values_at
from retrieval.problem.density import Density, Target

_PILOT_DRAWS = 200  # of each chain that measures the shape of one of several modes


def _laplace_modes(model: Density, optima: Optima) -> Modes:
    """Return the distinct optima that may matter, with their Gauss–Newton covariances."""
    first = np.unique(basins_of(model, optima))
    peaks, inverse = optima.points[first], Program(inverse_curvature, model)
    covariances = np.array([inverse(curvature(model, peak)) for peak in peaks], float)
    return heaviest(peaks, optima.potentials[first], covariances)


class Walk(NamedTuple):
    """The Markov chains of a run, and the emulator that proposes their moves, if there is one."""

    chains: list[Chain]
    modes: Modes
    network: Network | None = None

    @classmethod
    def begin(
        cls, target: Target, sampler: Schedule, optima: Optima, tell: Callable[[str], object] = str
    ) -> "Walk":
        """Start chains in each of the posterior's modes, after training any emulator.

        `tell` is called with the name of each stage of that training.
        """
        model, tuning = target.density, Tuning.of(sampler)
        modes, evaluate = _laplace_modes(model, optima), Evaluator(model)
        if sampler.emulate:
            network, modes = emulation.train(target, sampler, modes, tell)
            if network:
                return cls(guided.guided_chains(model, network, modes, sampler), modes, network)

        def started(modes: Modes, sampler: Schedule) -> list[Chain]:
            return start_chains(lambda x: evaluate(x).potential(), modes, tuning, sampler)

        if modes.number > 1:
            pilot = dataclasses.replace(
                sampler, chains=modes.number, draws=_PILOT_DRAWS, seed=sampler.seed + 1
            )
            step = nuts_step(model, modes._replace(pinned=np.asarray(True)), tuning)
            rows = finish_chains(step, pilot, started(modes, pilot))
            modes = modes.refined(rows[..., : -len(STATISTICS)], -rows[..., LP])
        return cls(started(modes, sampler), modes)

    def step(self, evaluate: Evaluator, sampler: Schedule) -> Step:
        """Return the function that advances the chains, with or without the emulator."""
        if self.network:
            return guided.guided_step(evaluate, self.network, self.modes, sampler)
        return nuts_step(evaluate.model, self.modes, Tuning.of(sampler))


def _stored(best: np.ndarray, walk: Walk) -> dict[str, np.ndarray]:
    parts: dict = {str(index): as_arrays(chain) for index, chain in enumerate(walk.chains)}
    parts["modes"] = walk.modes._asdict()
    parts["network"] = walk.network._asdict() if walk.network else {}
    arrays = {f"{part}:{name}": x for part, named in parts.items() for name, x in named.items()}
    return {"best": best, "chains": np.array(len(walk.chains)), **arrays}


def restored(arrays: dict[str, np.ndarray], sampler: Schedule) -> tuple[np.ndarray, Walk]:
    """Return the best-fitting point and the chains that a checkpoint holds."""

    def part(name: object) -> dict[str, np.ndarray]:
        return {k.split(":")[1]: v for k, v in arrays.items() if k.startswith(f"{name}:")}

    modes, network = Modes(**part("modes")), Network(**part("network")) if part("network") else None
    walker = guided.Walker._make(np.zeros(len(guided.Walker._fields)))
    like = walker if network else blank_state(modes, Tuning.of(sampler))
    chains = [from_arrays(part(index), like) for index in range(int(arrays["chains"]))]
    return arrays["best"], Walk(chains, modes, network)


def _draws(run: Run, chains: list[Chain]) -> dict[str, np.ndarray]:
    """Return every iteration so far as parameter values, which any release can read."""
    rows = np.concatenate([chain.history for chain in chains])
    index = np.hstack([np.arange(len(chain.history)) for chain in chains])
    return values_at(run.target.density, rows[:, : -len(STATISTICS)]) | {
        "chain": np.repeat(np.arange(len(chains)), [len(chain.history) for chain in chains]),
        "warmup": index < run.sampler.warmup,
        "lp": rows[:, LP],
    }


def _begin(run: Run, bar: tqdm) -> tuple[np.ndarray, Walk]:
    """Return the best-fitting point, and chains that start in the bulk of the posterior."""
    model, sampler = run.target.density, run.sampler
    with worker_threads() as pool:
        if not sampler.emulate:
            zeros = np.zeros((1, sum(run.target.density.sizes)))
            single = Modes.of(zeros, zeros, np.eye(zeros.size)[None])
            pool.submit(nuts_step, model, single, Tuning.of(sampler))  # This compiles meanwhile.
        optima = search(run.target, run.starts, sampler.seed, jacobian=1.0, progress=run.progress)
        best = descend(model, optima.points[:2], jacobian=0.0).points[0]
        if sampler.emulate:
            pool.submit(load_arviz)  # Training leaves a core idle, so import ArviZ meanwhile.
        return best, Walk.begin(run.target, sampler, optima, bar.set_description)


def _run(run: Run) -> Draws:
    model, sampler, checkpoint = run.target.density, run.sampler, run.checkpoint
    length, due = sampler.warmup + sampler.draws, 0.0
    stored = checkpoint.load() if checkpoint else {}
    with tqdm(
        total=sampler.chains * length,
        desc="Compiling, and finding the best fit",
        disable=not run.progress,
        mininterval=1,
    ) as bar:
        best, walk = restored(stored, sampler) if stored else _begin(run, bar)

        def watch(current: list[Chain], last: bool = False) -> None:
            nonlocal due
            done = sum(min(len(chain.history), length) for chain in current)
            if not due:
                bar.set_description("Sampling", refresh=False)
                bar.reset()
            bar.update(done - bar.n)
            if checkpoint and (last or time.monotonic() > due):
                state = _stored(best, walk._replace(chains=current))
                checkpoint.save(state, _draws(run, current), [best, *walk.modes.peaks])
            if time.monotonic() > due:
                due = time.monotonic() + INTERVAL

        try:
            step = walk.step(run.evaluator or Evaluator(model), sampler)
            # Each convergence check uses only the first `draws` draws, so a resumed run stops
            # exactly where an uninterrupted one would.
            for draws in sampler.lengths:
                length = sampler.warmup + draws
                bar.total = sampler.chains * length
                settings = dataclasses.replace(sampler, draws=draws)
                history = finish_chains(step, settings, walk.chains, watch)
                if draws == sampler.lengths[-1] or has_converged(model, history[..., : best.size]):
                    break
                bar.set_description("Sampling until the chains agree", refresh=False)
        finally:
            watch(walk.chains, last=True)

    points, statistics = np.split(history, [len(best)], axis=-1)
    kinds = {"divergences": int, "n_steps": int}
    columns = zip(STATISTICS, np.moveaxis(statistics, -1, 0), strict=True)
    named = {name: x.astype(kinds.get(name, float)) for name, x in columns}
    named["diverging"] = named["divergences"] > 0
    moved = float(np.diff(points, axis=1).any(-1).mean())
    attrs: dict = {"modes": walk.modes.number, "transitions": 1}
    if walk.network:
        attrs |= {"emulator_acceptance": moved, "transitions": guided.TRANSITIONS}
    if len(sampler.lengths) > 1:
        attrs["most_draws"] = sampler.lengths[-1]
    return Draws(points, best, named, attrs)


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    statistics = groups["sample_stats"]
    diverged = int(statistics.divergences.sum())
    total = statistics.divergences.size * int(str(attrs["transitions"]))
    r_hat = free.r_hat.max(skipna=False)
    bulk, tail = free.ess_bulk.min(skipna=False), free.ess_tail.min(skipna=False)
    line = (
        f"R-hat, which is 1 when the chains agree, is at most {r_hat:.3f}. The draws are worth at "
        f"least {bulk:.0f} independent ones, or {tail:.0f} in the tails, and {diverged} of the "
        f"{total} transitions diverged."
    )
    if attrs["modes"] != 1:
        line += f" The chains jumped among {attrs['modes']} modes, to give each its true share."
    if "emulator_acceptance" in attrs:
        line += " An emulator proposed the moves, and the full model accepted "
        line += "{emulator_acceptance:.0%} of them.".format_map(attrs)
    if "most_draws" in attrs:
        line += f" Each chain took {statistics.draw.size} draws, of the {attrs['most_draws']} "
        line += "that it may take unless you set draws."
    warnings = []
    if not r_hat <= R_HAT:
        which = "" if np.isnan(r_hat) else f" on {free.r_hat.idxmax()}"
        warnings.append(
            f"The chains have not been shown to agree{which}: R-hat should be at most 1.01. Do not "
            "use these numbers yet. Run four or more chains, with more warmup and draws, and look "
            "in traces.png for separate modes."
        )
    if not (bulk >= EFFECTIVE and tail >= EFFECTIVE):
        warnings.append(
            "The effective sample size is below 400, so the intervals are noisy. Raise draws."
        )
    if diverged > 0.005 * total:
        warnings.append(
            f"{diverged / total:.1%} of the transitions diverged, so part of the posterior may be "
            "missing. Raise target_accept towards 0.99, or narrow the priors."
        )
    good = "The sampler's diagnostics are good. " if not warnings else ""
    return Verdict((good + line,), tuple(warnings))


METHOD = Method(_run, _judge, resumable=True, chains=True)
