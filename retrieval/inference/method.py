"""The interface that every inference method implements."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from retrieval.inference.evaluation import Evaluator
from retrieval.inference.sampler import Schedule
from retrieval.problem.density import Target

Groups = Mapping[str, xr.Dataset]
Arrays = Mapping[str, np.ndarray]
STARTS = 8
INTERVAL = 5.0  # seconds between checkpoints


class Checkpoint(Protocol):
    """The place where a method keeps its state, so that an interrupted run can resume."""

    def load(self) -> dict[str, np.ndarray]:
        """Return the saved state, which is empty if there is none."""

    def save(self, state: Arrays, draws: Arrays, good: Sequence[np.ndarray]) -> None:
        """Save a state, the draws so far, and the model's values at some good points."""


class Run(NamedTuple):
    """The inputs of one run of an inference method."""

    target: Target
    sampler: Schedule
    checkpoint: Checkpoint | None = None
    progress: bool = False
    starts: int = STARTS  # the number of starting points in the search for the best fit
    evaluator: Evaluator | None = None  # that of the result, which can keep the draws' planets


class Draws(NamedTuple):
    """The draws and the best fit that a method found, as points of the unbounded vector."""

    points: np.ndarray  # with axes (chain, draw, entry)
    best: np.ndarray
    statistics: Mapping[str, np.ndarray] = {}  # the sampler's statistics, by (chain, draw)
    attrs: Mapping[str, float] = {}  # attributes to store in the result
    errors: Mapping[str, np.ndarray] = {}  # the best fit's standard errors, by parameter
    error_attrs: Mapping[str, int] = {}
    # This function tests draws that only approximate the posterior. It takes each quantity's draws
    # and the true negative log posterior at them, and returns attributes for the result, which
    # `Method.withheld` reads.
    test: Callable[[Mapping[str, np.ndarray], np.ndarray], Mapping[str, str]] | None = None


class Verdict(NamedTuple):
    """The report's sentences on how a run went, and its warnings."""

    lines: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Method(NamedTuple):
    """An inference method.

    Attributes:
        run: The function that explores the posterior, or None for a method that fits nothing.
        judge: A function that returns a `Verdict` from a result's groups, its attributes and the
            summary's rows for the free parameters.
        band: The word with which plots label the method's intervals.
        resumable: Whether the method uses the sampler's settings and keeps a checkpoint.
        chains: Whether its draws are Markov chains.
        withheld: A function of a result's attributes that returns the reason why the result has no
            intervals, or an empty string if it has them.
    """

    run: Callable[[Run], Draws] | None
    judge: Callable[[Groups, Mapping[str, object], pd.DataFrame], Verdict]
    band: str = "credible"
    resumable: bool = False
    chains: bool = False
    withheld: Callable[[Mapping[str, object]], str] = lambda attrs: ""
