"""Importance nested sampling by nautilus (Lange 2023), for the evidence and for separate modes."""

import pickle
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import jax
import nautilus
import numpy as np
import pandas as pd
from scipy import special
from tqdm.auto import tqdm

from jaxpt.arrays import Values, worker_threads
from retrieval.files.atomic import writing
from retrieval.files.hdf5 import require_room
from retrieval.inference.evaluation import Evaluator
from retrieval.inference.gauss_newton import descend
from retrieval.inference.method import INTERVAL, Draws, Groups, Method, Run, Verdict
from retrieval.inference.unbounded import explain_failure, prior_points, unconstrained
from retrieval.problem.density import Density
from retrieval.problem.unit_cube import cube_values, from_unit_cube

_BATCH = 50  # the number of points that a thread evaluates at a time
_EFFECTIVE, _DRAWS = 4000, 2000


class _Cube:
    """The likelihood as a function on the unit cube, where the prior is uniform."""

    def __init__(self, run: Run) -> None:
        self.model = jax.device_put(run.target.density)
        self.evaluate = Evaluator(self.model)
        self.size = sum(run.target.density.sizes)
        self.prior = jax.device_put(run.target.prior)

    def values(self, cube: np.ndarray) -> Values:
        return from_unit_cube(self.model, self.prior, cube[:, : self.size])

    def vectors(self, cube: np.ndarray) -> np.ndarray:
        """Convert up to `_BATCH` points of the unit cube to points of the unbounded vector."""
        points = unconstrained(self.model, self.values(np.resize(cube, (_BATCH, cube.shape[1]))))
        return np.asarray(points)[: len(cube)]

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        return self.evaluate(self.vectors(cube)).log_likelihood


def _draws(sampler: nautilus.Sampler, cube: _Cube) -> dict[str, np.ndarray]:
    """Return the weighted draws so far as parameter values, which any release can read."""
    points, log_weights, log_likelihood = sampler.posterior()
    values = cube_values(cube.model, cube.prior, points[:, : cube.size])
    return values | {"log_weight": log_weights, "log_likelihood": log_likelihood}


def _state_size(sampler: nautilus.Sampler) -> int:
    """Return an upper bound on the size of nautilus's state file, in bytes.

    The bound is twice the contents, plus HDF5's overhead for each shell.
    """
    contents = pickle.dumps((sampler.points, sampler.log_l, sampler.points_t, sampler.bounds))
    return 2 * len(contents) + 50_000 * (len(sampler.bounds) + 1)


def _nest(run: Run, cube: _Cube, scratch: Path) -> nautilus.Sampler:
    """Run nautilus in short stages, and between them save its state file inside a checkpoint."""
    state, checkpoint = scratch / "state.h5", run.checkpoint
    stored = checkpoint.load() if checkpoint else {}
    if stored:
        with writing(state):
            state.write_bytes(stored["nautilus"].tobytes())
    width = max(48, 6 * cube.size)
    shown = {"desc": "Nested sampling", "unit": " calls", "disable": not run.progress}
    with worker_threads() as pool, tqdm(**shown, mininterval=1) as bar:

        def likelihood(points: np.ndarray) -> np.ndarray:
            bar.update(len(points))
            batches = np.split(points, range(_BATCH, len(points), _BATCH))
            return np.concatenate(list(pool.map(cube.log_likelihood, batches)))

        sampler = nautilus.Sampler(
            lambda u: u,
            likelihood,
            # nautilus needs two dimensions, and the likelihood ignores a spare one.
            n_dim=max(cube.size, 2),
            n_live=run.sampler.live_points,
            # Use one small network, since training costs more than the likelihoods it saves.
            n_networks=1,
            neural_network_kwargs={"hidden_layer_sizes": (width, width // 2)},
            vectorized=True,
            pass_dict=False,
            seed=run.sampler.seed,
            filepath=state,
        )
        sampler.filepath, finished, due = None, False, 0.0
        while not finished:
            most = sampler.n_like + 1000
            finished = sampler.run(n_eff=_EFFECTIVE, n_like_max=most, discard_exploration=True)
            if not any(np.isfinite(x).any() for x in sampler.log_l):
                raise explain_failure(run.target, prior_points(run.target, 1, 0)[0])
            bar.set_postfix_str(f"ln Z = {sampler.log_z or np.nan:.2f}", refresh=False)
            if checkpoint and (finished or time.monotonic() > due):
                require_room(state, _state_size(sampler))
                sampler.write(state, overwrite=True)
                best = sampler.points[-1][np.argsort(sampler.log_l[-1])[-1:]]
                arrays = {"nautilus": np.fromfile(state, np.uint8)}
                checkpoint.save(arrays, _draws(sampler, cube), [*cube.vectors(best)])
                due = time.monotonic() + INTERVAL
    return sampler


def _log_prior(model: Density, values: Values) -> np.ndarray:
    logs = (np.asarray(model.priors[name].log_prob(x)) for name, x in values.items())
    return sum((x.reshape(len(x), -1).sum(1) for x in logs), np.zeros(1))


def _run(run: Run) -> Draws:
    cube, rng = _Cube(run), np.random.default_rng(run.sampler.seed)
    cube.log_likelihood(np.full((1, cube.size), 0.5))  # This compiles it once for all threads.
    with tempfile.TemporaryDirectory() as scratch:
        sampler = _nest(run, cube, Path(scratch))
    points, log_weights, log_likelihood = sampler.posterior()
    values = cube.values(points)
    vectors = np.asarray(unconstrained(cube.model, values))
    shares = np.cumsum(special.softmax(log_weights))
    picked = np.searchsorted(shares, (np.arange(_DRAWS) + rng.random()) / _DRAWS * shares[-1])
    best = vectors[np.argmax(log_likelihood + _log_prior(cube.model, values))]
    # Each shell is sampled uniformly, so the importance-sampling error bounds that of their sum.
    attrs = {"log_evidence": sampler.log_z, "log_evidence_error": sampler.n_eff**-0.5}
    attrs |= {"effective_draws": sampler.n_eff, "likelihood_calls": sampler.n_like}
    best = descend(cube.model, best[None], jacobian=0.0).points[0]
    return Draws(vectors[rng.permutation(picked)][None], best, attrs=attrs)


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    line = (
        "The evidence is ln Z = {log_evidence:.2f} ± {log_evidence_error:.2f}, from "
        "{likelihood_calls:,.0f} likelihoods and {effective_draws:.0f} effective draws. It depends "
        "on the widths of the priors."
    )
    return Verdict((line.format_map(attrs),))


METHOD = Method(_run, _judge, resumable=True)
