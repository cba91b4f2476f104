"""The sampler's settings for one fit, with every default filled in."""

import dataclasses
from typing import Self

from retrieval.model.likelihood import Model
from retrieval.problem.sampler import MOST_ITERATIONS, Sampler

CHEAP = {"warmup": 500, "draws": 1000, "target_accept": 0.9, "max_tree_depth": 10}
# With chemistry or an interior a step of NUTS costs a hundred times more, and the posteriors have
# no thin ridge that needs short steps.
COSTLY = {"warmup": 200, "draws": 500, "target_accept": 0.8, "max_tree_depth": 7}
# A run may grow to ten times its default number of draws, in steps of a fifth of that default.
_LONGEST, _LOOKS = 10, 5
_WORTH_EMULATING = 1000  # iterations of all chains, above which training costs less than gradients


@dataclasses.dataclass(frozen=True, kw_only=True)
class Schedule:
    """The fields of `Sampler`, and `most_draws`: the most to which a chain may grow to converge."""

    chains: int
    warmup: int
    draws: int
    most_draws: int
    seed: int
    target_accept: float
    max_tree_depth: int
    live_points: int
    emulate: bool

    @classmethod
    def of(cls, sampler: Sampler, model: Model) -> Self:
        """Return the user's settings, with the defaults that suit this model for the others."""
        forward = model.forward
        costly = bool(forward.column.chemistry or forward.column.broadband or forward.interior)
        stated = {name: x for name, x in vars(sampler).items() if x is not None}
        given: dict = (COSTLY if costly else CHEAP) | stated
        chains, warmup, draws = given["chains"], given["warmup"], given["draws"]
        slow = forward.interior or costly and len(forward.column.levels.radiative) > 0
        given.setdefault("emulate", slow and chains * (warmup + draws) >= _WORTH_EMULATING)
        most = max(draws, min(_LONGEST * draws, MOST_ITERATIONS // chains - warmup))
        return cls(**given, most_draws=draws if "draws" in stated else most)

    @property
    def lengths(self) -> range:
        """The numbers of draws per chain at which NUTS may stop."""
        return range(self.draws, self.most_draws + 1, -(-self.draws // _LOOKS))
