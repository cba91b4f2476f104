"""The methods of inference.

A method is one module here with a `METHOD`, a `base.Method`, and its line in `METHODS`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from retrieval.inference.base import Method

METHODS = {
    "nuts": "sample the posterior (default)",
    "nested": "sample it, and give the evidence",
    "optimize": "find the best fit",
    "prior": "draw prior-predictive plots",
}


def method_of(name: str) -> "Method":
    """A method by name. It loads on first use, so that the command starts at once."""
    return importlib.import_module(f"retrieval.inference.{name}").METHOD
