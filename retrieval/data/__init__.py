"""The kinds of observation that a retrieval can fit, alone or together.

A kind is one module here whose `KIND` is a subclass of `base.Data`, and its name in `KINDS`.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from retrieval.data.base import Data

KINDS = ("profile", "eclipse", "phase_curve", "transit", "brightness", "flux", "t_eff", "abundance")


def kind_of(name: str) -> "type[Data]":
    """The class of a kind. It loads on first use, so that the command starts at once."""
    return importlib.import_module(f"retrieval.data.{name}").KIND
