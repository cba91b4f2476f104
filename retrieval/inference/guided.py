"""Hamiltonian moves on an emulator, each of which the full model accepts or rejects.

A few transitions of Hamiltonian Monte Carlo are reversible and leave the emulator's posterior
invariant. A Metropolis test on the ratio of the two densities therefore makes the chain sample the
full model's posterior (the surrogate transitions of Liu 2001). A poor emulator makes the chain
slow, but does not bias it.

The trajectories have random lengths (Neal 2011). NUTS's tree would take as long to run as the
emulator does, and longer to compile.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxpt.arrays import AnyArray, Program, on_cpu
from retrieval.inference.chains import (
    ACCEPTANCE,
    DIVERGENCES,
    LP,
    STATISTICS,
    STEPS_TAKEN,
    Chain,
    Step,
    finish_chains,
    in_turn,
    potential_in,
    side_by_side,
)
from retrieval.inference.emulator import Emulated, Network
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.modes import Modes
from retrieval.inference.sampler import Schedule
from retrieval.inference.unbounded import potential
from retrieval.problem.density import Density

TRANSITIONS = 5  # on the emulator, between two tests by the full model
# Moves are shortened where the emulator's log density is too low by each of these amounts.
_STICKY = (1.5, 2.5, 4.0, 6.0)
_SHORTENING = 0.3  # the factor on the step size at each of those thresholds
_STRETCH = 5  # draws
_LENGTHS = (0.8, 2.2)  # of a trajectory, in standard deviations. π/2 is best for a normal
_DEEPEST = 6  # A trajectory has fewer steps than 2 to this power.
_JITTER = 0.5  # the smallest random factor on the step size, for the posterior's narrow parts
_DIVERGENT = 1000.0  # an error in the energy, as in NUTS
_TUNINGS = 20  # moves of each chain that set the step size
_TESTED_WARMUP = 20  # iterations at the end of the warm-up, which the full model tests
# The step is then cut by a factor, while a trial of so many transitions has too many divergences.
_CUT, _MOST_CUTS, _TRIALS, _RARE = 0.7, 4, 1000, 0.003


class Walker(NamedTuple):
    """A chain's state, in the whitened coordinates of one of the `Modes`."""

    z: AnyArray
    mode: AnyArray
    point: AnyArray  # the same place in the unbounded vector
    key: AnyArray
    step_size: AnyArray
    log_density: AnyArray  # of the full model
    shortfall: AnyArray  # that log density less the emulator's


def _log_chances(shortfall: AnyArray) -> Array:
    """Return the log probabilities that a move is shortened zero times, once, twice and so on.

    The more the emulator underestimates the density, the shorter a move must be to be accepted. The
    probabilities depend on the position, so they enter the Metropolis test as a Hastings ratio.
    """
    return jax.nn.log_softmax(jnp.cumsum(jnp.stack([0, *(shortfall - x for x in _STICKY)])))


class _Move(NamedTuple):
    """A move on the emulator, which the full model has yet to test."""

    end: Walker
    shortenings: Array
    rows: Array  # of the history, after each transition
    row: Array  # the same for the whole move


def _jumped(emulated: Emulated, modes: Modes, z: Array, mode: Array, noise: Array) -> Array:
    """Return the mode after a Gibbs step at the same coordinates, given Gumbel noise."""
    if modes.number == 1:
        return mode
    every = jnp.arange(modes.number, dtype=mode.dtype)
    values = jax.lax.map(lambda x: potential_in(emulated, modes, x, z), every)
    usable = jnp.isfinite(values) & ~modes.pinned | (every == mode)
    return jnp.argmax(jnp.where(usable, noise - values, -jnp.inf)).astype(mode.dtype)


def _trajectory(
    emulated: Emulated,
    modes: Modes,
    mode: Array,
    start: tuple[Array, Array],
    step: Array,
    count: Array,
) -> tuple[Array, Array, Array, Array]:
    """Take leapfrog steps. Return the position, the momentum, and the first and last potentials."""

    def leap(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        z, momentum, first, _ = state
        z += step * momentum * (index > 0)
        value, slope = jax.value_and_grad(potential_in, 3)(emulated, modes, mode, z)
        kick = step * (1.0 * (index > 0) + (index < count)).astype(z.dtype) / 2
        return z, momentum - kick * slope, jnp.where(index > 0, first, value), value

    return jax.lax.fori_loop(0, count + 1, leap, (*start, 0 * step, 0 * step))


def _proposed(emulated: Emulated, modes: Modes, most_steps: Array, state: Walker) -> _Move:
    # One call for all the random numbers compiles several times faster than one for each.
    size, rounds = len(state.z), TRANSITIONS + 1
    bits = jax.random.bits(state.key, (rounds, size + modes.number + len(_STICKY) + 6), jnp.uint32)
    uniform = ((bits[:, 2:] >> 9).astype(state.z.dtype) + 0.5) / 2**23
    normal, chances, gumbel = jnp.split(uniform, [size, size + 3], 1)
    gumbel = -jnp.log(-jnp.log(gumbel))
    short = jnp.argmax(_log_chances(state.shortfall) + gumbel[0, modes.number :])
    steps = state.step_size * _JITTER ** chances[:, 0]
    lengths = _LENGTHS[0] + (_LENGTHS[1] - _LENGTHS[0]) * chances[:, 1]
    counts = jnp.ceil(lengths * jnp.minimum(1 / steps, most_steps / _LENGTHS[1])).astype(jnp.int32)

    def transition(place: tuple, drawn: tuple) -> tuple[tuple, Array]:
        (z, mode), (momentum, step, count, chance, noise) = place, drawn
        mode = _jumped(emulated, modes, z, mode, noise)
        end, final, first, last = _trajectory(emulated, modes, mode, (z, momentum), step, count)
        energy = first + momentum @ momentum / 2
        error = jnp.nan_to_num(last + final @ final / 2 - energy, nan=jnp.inf, posinf=jnp.inf)
        accepted = jnp.log(chance) < -error
        z, value = jnp.where(accepted, end, z), jnp.where(accepted, last, first)
        statistics = (error > _DIVERGENT, energy, modes.correction(mode, z) - value, count)
        row = jnp.hstack([modes.point(mode, z), *statistics, jnp.exp(-error.clip(0)), step])
        return (z, mode), row

    # A move must end with a jump, as it begins, to be reversible. So the last trajectory is empty.
    drawn = (ndtri(normal), steps * _SHORTENING**short, counts.at[-1].set(0), chances[:, 2])
    (z, mode), rows = jax.lax.scan(
        transition, (state.z, state.mode), (*drawn, gumbel[:, : modes.number])
    )
    summed = np.array([DIVERGENCES, STEPS_TAKEN])
    row = rows[-1].at[summed].set(rows[:-1].sum(0)[summed])
    row = row.at[ACCEPTANCE:].set(jnp.stack([rows[:-1, ACCEPTANCE].mean(), state.step_size]))
    end = state._replace(z=z, mode=mode, point=row[:size], key=bits[0, :2])
    return _Move(end, short, rows[:-1], row)


def _tested(start: Walker, move: _Move, log_density: Array) -> tuple[Walker, Array]:
    """Accept or reject a move by the Metropolis–Hastings test. Return the state and its row."""
    end = move.end._replace(log_density=log_density, shortfall=log_density - move.row[LP])
    gain = end.shortfall - start.shortfall
    gain += (_log_chances(end.shortfall) - _log_chances(start.shortfall))[move.shortenings]
    key, own = jax.random.split(end.key)
    accepted = jnp.log(jax.random.uniform(own)) < gain
    state = jax.tree.map(functools.partial(jnp.where, accepted), end, start)._replace(key=key)
    row = move.row.at[: len(end.z)].set(state.point)
    return state, row.at[LP].set(state.log_density)


def _most_steps(sampler: Schedule) -> np.int32:
    return np.int32(2 ** min(sampler.max_tree_depth, _DEEPEST) - 1)


def _all_untested(
    emulated: Emulated, modes: Modes, most_steps: Array, states: Walker
) -> tuple[Walker, Array]:
    moves = jax.vmap(functools.partial(_proposed, emulated, modes, most_steps))(states)
    return moves.end, moves.rows


def untested_step(emulated: Emulated, modes: Modes, sampler: Schedule) -> Step:
    """Return the function that advances chains on the emulator alone, each within its mode."""
    modes = modes._replace(pinned=np.asarray(True))
    if not on_cpu():
        return side_by_side(Program(_all_untested, emulated, modes, _most_steps(sampler)))
    propose = Program(_proposed, emulated, modes, _most_steps(sampler))

    def stretch(state: Walker) -> tuple[Walker, Array]:
        move = propose(state)
        return move.end, move.rows

    return in_turn(stretch)


def tuned_chains(emulated: Emulated, modes: Modes, sampler: Schedule) -> list[Chain]:
    """Return chains in the emulator's posterior, whose history is their last iteration.

    They start at the modes' peaks, which they take in turn. They share a step size, which a
    Robbins–Monro iteration brings to the sampler's `target_accept`.
    """
    rng, size = np.random.default_rng(sampler.seed), modes.peaks.shape[1]
    advance = untested_step(emulated, modes, sampler)
    history, chains = np.empty((0, size + len(STATISTICS))), []
    for mode in np.arange(sampler.chains, dtype=np.int32) % modes.number:
        z = modes.inverse_roots[mode] @ (modes.peaks[mode] - modes.centres[mode])
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        numbers = np.array([0.1, 0, -100])  # With this shortfall no move is shortened.
        chains.append(Chain(Walker(z, np.asarray(mode), modes.peaks[mode], key, *numbers), history))
    step_size = np.float64(0.1)
    for done in range(_TUNINGS):
        chains = advance([Chain(x.state._replace(step_size=step_size), history) for x in chains])
        accepted = np.mean([x.history[:, ACCEPTANCE] for x in chains])
        miss = (accepted - sampler.target_accept) / np.sqrt(1 - sampler.target_accept)
        step_size = step_size * np.exp(np.clip(3 * miss / (1 + done / 2), -1, 1))
    return [Chain(x.state._replace(step_size=step_size), x.history[-1:]) for x in chains]


def emulator_draws(emulated: Emulated, modes: Modes, sampler: Schedule) -> np.ndarray:
    """Return draws of the emulator's posterior, as `finish_chains` does, with no jumps."""
    chains = [x._replace(history=x.history[:0]) for x in tuned_chains(emulated, modes, sampler)]
    step = untested_step(emulated, modes, sampler)
    return finish_chains(step, dataclasses.replace(sampler, warmup=0), chains)


def _without_divergences(
    emulated: Emulated, modes: Modes, sampler: Schedule, chains: list[Chain]
) -> list[Chain]:
    """Shorten the chains' step until few transitions diverge, which a mean acceptance can hide."""
    step = untested_step(emulated, modes, sampler)
    trial = dataclasses.replace(sampler, warmup=1, draws=-(-_TRIALS // len(chains)))
    for _ in range(_MOST_CUTS):
        diverged = finish_chains(step, trial, chains)[..., DIVERGENCES].mean()
        factor = 1.0 if diverged <= _RARE else _CUT
        chains = [
            Chain(x.state._replace(step_size=factor * x.state.step_size), x.history[-1:])
            for x in chains
        ]
        if factor == 1:
            break
    return chains


def guided_chains(model: Density, network: Network, modes: Modes, sampler: Schedule) -> list[Chain]:
    """Return chains that are ready for `guided_step`, with one or more in each mode.

    They have done all but the end of their warm-up, on the emulator alone.
    """
    emulated = Emulated.of(model, network)
    chains = _without_divergences(emulated, modes, sampler, tuned_chains(emulated, modes, sampler))
    early = max(sampler.warmup - _TESTED_WARMUP, 0)
    step = untested_step(emulated, modes, sampler)
    finish_chains(step, dataclasses.replace(sampler, warmup=0, draws=max(early, 1)), chains)
    full = -Evaluator(model)(np.array([chain.state.point for chain in chains])).potential()
    return [
        Chain(state._replace(log_density=x, shortfall=x - history[-1, LP]), history[:early])
        for (state, history), x in zip(chains, full, strict=True)
    ]


def _guided_stretches(
    model: Density, emulated: Emulated, modes: Modes, most_steps: Array, states: Walker
) -> tuple[Walker, Array]:
    def draw(state: Walker, _: None) -> tuple[Walker, Array]:
        move = _proposed(emulated, modes, most_steps, state)
        return _tested(state, move, -potential(model, move.end.point, 1.0))

    return jax.vmap(lambda state: jax.lax.scan(draw, state, length=_STRETCH))(states)


def guided_step(evaluate: Evaluator, network: Network, modes: Modes, sampler: Schedule) -> Step:
    """Return a function that makes a few draws, each a move on the emulator and then its test.

    On a CPU the evaluator is called between the two, and keeps the planets that are accepted. On an
    accelerator the whole loop stays on the device.
    """
    of_moves = (Emulated.of(evaluate.model, network), modes, _most_steps(sampler))
    if not on_cpu():
        return side_by_side(Program(_guided_stretches, evaluate.model, *of_moves))
    propose, test = Program(_proposed, *of_moves), Program(_tested)

    def stretch(state: Walker) -> tuple[Walker, np.ndarray]:
        rows = []
        for _ in range(_STRETCH):
            move = propose(state)
            point = np.asarray(move.end.point)[None]
            found = evaluate.block(point)
            state, row = jax.device_get(test(state, move, -found.potential()[0]))
            if np.array_equal(state.point, point[0]):
                evaluate.keep(point[0], found)
            rows.append(row)
        return state, np.array(rows)

    return in_turn(stretch)
