"""The settings of the samplers."""

import dataclasses

from jaxpt.toolkit import check_count, checked_switch

_LEAST = {"chains": 1, "warmup": 0, "draws": 4, "seed": 0, "live_points": 100, "max_tree_depth": 1}
_BY_THE_FIT = ("warmup", "draws", "max_tree_depth")
_MOST = {"chains": 1024, "live_points": 100_000, "max_tree_depth": 20}
MOST_ITERATIONS = 10_000_000  # summed over all chains


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler:
    """The settings of the No-U-Turn sampler (NUTS) and of nested sampling.

    A setting that is None takes the default that suits the fit, as `docs/config.md` lists.

    Attributes:
        chains: The number of NUTS chains.
        warmup: The number of warm-up iterations of each chain.
        draws: The number of draws of each chain. If you give it, each chain takes exactly that
            many. Otherwise the chains run on until R-hat is at most 1.01 and the effective sample
            size is at least 400, or until they have ten times the default.
        seed: The random seed.
        target_accept: The acceptance probability, between 0 and 1, to which NUTS tunes its step.
        max_tree_depth: The greatest depth of NUTS's trajectory tree, from 1 to 20.
        live_points: The number of live points in nested sampling, at least 100.
        emulate: Whether a neural network proposes the moves. The full model accepts or rejects each
            one, so the posterior is unchanged. By default the network is used for spectra with a
            `Chemistry` and for fits with an `Interior`, if the chains have at least 1000 iterations
            in all.
    """

    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    seed: int = 0
    target_accept: float | None = None
    max_tree_depth: int | None = None
    live_points: int = 1000
    emulate: bool | None = None

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if (value := getattr(self, name)) is None and name in _BY_THE_FIT:
                continue
            check_count(f"sampler: {name}", value, least)
            if value > _MOST.get(name, value):
                raise ValueError(f"sampler: {name} = {value} is above the limit of {_MOST[name]:,}")
        if self.emulate is not None:
            checked_switch("sampler: emulate", self.emulate)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(
                f"sampler: target_accept = {self.target_accept} must be between 0 and 1"
            )
        total = int(self.chains) * (int(self.warmup or 0) + int(self.draws or 0))
        if total > MOST_ITERATIONS:
            raise ValueError(
                f"sampler: chains × (warmup + draws) = {total:,} is above the limit of "
                f"{MOST_ITERATIONS:,} iterations"
            )
