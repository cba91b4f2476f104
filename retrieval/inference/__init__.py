"""The inference methods.

Each method is a module in this package that defines `METHOD`, a `base.Method`. Those that a user
can select are listed in `METHODS`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from retrieval.inference.method import Method

METHODS = {
    "nuts": "sample the posterior with NUTS (default)",
    "nested": "nested sampling, which also gives the Bayesian evidence",
    "optimize": "find the best fit",
    "prior": "draw prior-predictive plots",
}


def method_of(name: str) -> "Method":
    """Return the named method. It is imported on first use, so the command starts quickly."""
    return importlib.import_module(f"retrieval.inference.{name}").METHOD
