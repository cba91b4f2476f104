"""The settings of the samplers."""

import dataclasses
from numbers import Real
from typing import Self

from jaxpt.arrays import SWITCH, Allowed, document, option, options_of, whole
from retrieval.problem.density import Density

MOST_ITERATIONS = 10_000_000  # summed over all chains


CHEAP = {"warmup": 500, "draws": 1000, "target_accept": 0.9, "max_tree_depth": 10}
# With chemistry or an interior a step of NUTS costs a hundred times more, and the posteriors have
# no thin ridge that needs short steps.
COSTLY = {"warmup": 200, "draws": 500, "target_accept": 0.8, "max_tree_depth": 7}
# A run may grow to ten times its default number of draws, in steps of a fifth of that default.
_LONGEST, _LOOKS = 10, 5
_WORTH_EMULATING = 1000  # iterations of all chains, above which training costs less than gradients


def _by_cost(name: str) -> str:
    return f"{CHEAP[name]}, or {COSTLY[name]} with a chemistry, an energy balance or an interior"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler:
    """The settings of the No-U-Turn sampler (NUTS) and of nested sampling.

    A setting that is None takes the default that suits the fit.
    """

    chains: int = option("sampler", "The number of NUTS chains.", whole(1, 1024), 4)
    warmup: int | None = option(
        "sampler",
        "The number of warm-up iterations of each chain.",
        whole(0),
        rule=_by_cost("warmup"),
    )
    draws: int | None = option(
        "sampler",
        "The number of draws of each chain. If you give it, each chain takes exactly that many. "
        "Otherwise the chains go on until they converge, or have ten times the default.",
        whole(4),
        rule=_by_cost("draws"),
    )
    seed: int = option("sampler", "The random seed.", whole(0), 0)
    target_accept: float | None = option(
        "sampler",
        "The acceptance probability to which NUTS tunes its step.",
        Allowed("between 0 and 1", lambda x: isinstance(x, Real) and 0 < float(x) < 1),
        rule=_by_cost("target_accept"),
    )
    max_tree_depth: int | None = option(
        "sampler",
        "The greatest depth of NUTS's trajectory tree.",
        whole(1, 20),
        rule=_by_cost("max_tree_depth"),
    )
    live_points: int = option(
        "sampler", "The number of live points in nested sampling.", whole(100, 100_000), 1000
    )
    emulate: bool | None = option(
        "sampler",
        "Whether a neural network proposes the moves. The full model accepts or rejects each one, "
        "so the posterior is unchanged.",
        SWITCH,
        rule="on for spectra and interiors, if the chains have at least 1000 iterations in all",
    )

    def __post_init__(self) -> None:
        for name, declared in SAMPLER_OPTIONS.items():
            declared.check(f"sampler: {name}", getattr(self, name))
            if getattr(self, name) is None:
                object.__setattr__(self, name, declared.default)
        total = int(self.chains) * (int(self.warmup or 0) + int(self.draws or 0))
        if total > MOST_ITERATIONS:
            raise ValueError(
                f"sampler: chains × (warmup + draws) = {total:,} is above the limit of "
                f"{MOST_ITERATIONS:,} iterations"
            )


SAMPLER_OPTIONS = options_of(Sampler)
document(Sampler, "Attributes", SAMPLER_OPTIONS)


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
    def of(cls, sampler: Sampler, model: Density) -> Self:
        """Return the user's settings, with the defaults that suit this model for the others."""
        stated = {name: x for name, x in vars(sampler).items() if x is not None}
        given: dict = (COSTLY if model.costly else CHEAP) | stated
        chains, warmup, draws = given["chains"], given["warmup"], given["draws"]
        slow = model.costly and model.heavy
        given.setdefault("emulate", slow and chains * (warmup + draws) >= _WORTH_EMULATING)
        most = max(draws, min(_LONGEST * draws, MOST_ITERATIONS // chains - warmup))
        return cls(**given, most_draws=draws if "draws" in stated else most)

    @property
    def lengths(self) -> range:
        """The numbers of draws per chain at which NUTS may stop."""
        return range(self.draws, self.most_draws + 1, -(-self.draws // _LOOKS))
