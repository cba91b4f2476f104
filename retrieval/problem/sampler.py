"""The settings of the samplers."""

import dataclasses

from jaxpt.arrays.inputs import check_count, checked_switch


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sampler:
    """Settings of NUTS. `warmup` and `draws` are for each chain. `live_points` is for nesting.

    With `emulate`, a neural network proposes the moves and the full model tests each, so that the
    posterior is the same. By default it does so for spectra with a `Chemistry`, in runs of 1000
    iterations or more in all.
    """

    chains: int = 4
    warmup: int = 500
    draws: int = 1000
    seed: int = 0
    target_accept: float = 0.9
    max_tree_depth: int = 10
    live_points: int = 1000
    emulate: bool | None = None

    def __post_init__(self) -> None:
        for name, least in {
            "chains": 1,
            "warmup": 0,
            "draws": 4,
            "seed": 0,
            "live_points": 100,
            "max_tree_depth": 1,
        }.items():
            check_count(f"sampler: {name}", getattr(self, name), least)
        if self.emulate is not None:
            checked_switch("sampler: emulate", self.emulate)
        if not 0 < self.target_accept < 1:
            raise ValueError(
                f"sampler: target_accept = {self.target_accept} must be between 0 and 1"
            )
        if self.chains * (self.warmup + self.draws) > 1e8 or self.max_tree_depth > 20:
            raise ValueError(
                "sampler: the limits are 1e8 iterations in all, and a max_tree_depth of 20"
            )
