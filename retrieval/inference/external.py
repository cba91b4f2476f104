"""The method for draws from a user's own sampler. It runs nothing, and only checks convergence."""

from collections.abc import Mapping

import pandas as pd

from retrieval.inference.diagnostics import EFFECTIVE, R_HAT
from retrieval.inference.method import Groups, Method, Verdict


def _judge(groups: Groups, attrs: Mapping[str, object], free: pd.DataFrame) -> Verdict:
    line = "These draws come from your own sampler. The effective sample size is at least "
    line += f"{free[['ess_bulk', 'ess_tail']].values.min():.0f}, "
    warnings = []
    if groups["posterior"].chain.size == 1:
        line += "and with one chain there is no R-hat, so check the sampler's own diagnostics."
    else:
        line += f"and R-hat is at most {free.r_hat.max():.3f}."
        if not free.r_hat.max(skipna=False) <= R_HAT:
            warnings.append(
                f"The chains do not agree: R-hat should be at most {R_HAT}. Run longer."
            )
    if not free[["ess_bulk", "ess_tail"]].values.min() >= EFFECTIVE:
        warnings.append(
            f"The effective sample size is below {EFFECTIVE}, so the intervals are noisy. "
            "Run longer."
        )
    return Verdict((line,), tuple(warnings))


METHOD = Method(None, _judge, chains=True)
