"""Reading the plain values and numeric arrays of a pickle, without running anything that it names.

NumPy's own constructors trust a pickle, and will take its bytes as pointers. So every object stays
an inert record of how it would be built, and `numbers` builds an array only of numbers.
"""

import io
import pickle
import re
from collections.abc import Callable
from typing import Any

import numpy as np

_MOST_STEPS = 3_000_000  # Each step can cost a few hundred bytes of memory.


class _Inert:
    """What stands for an object: the first of its arguments, and its state."""

    arguments: tuple = ()
    state: Any = None

    def __init__(self, *arguments: object, **_: object) -> None:
        self.arguments = arguments[:4]

    def __setstate__(self, state: object) -> None:
        self.state = state

    def __setitem__(self, key: object, value: object) -> None: ...

    def extend(self, items: object) -> None: ...

    append = extend


class _Array(_Inert):
    """An array whose state is its version, shape, type, order and bytes."""


class _Buffer(_Inert):
    """An array whose arguments are its bytes, type, shape and order."""


class _Scalar(_Inert):
    """A number whose arguments are its type and bytes."""


_MAKERS = {"_reconstruct": _Array, "_frombuffer": _Buffer, "scalar": _Scalar}


class _Tuple(tuple):
    """A tuple that hashes by identity, since hashing deeply nested ones overflows C's stack."""

    __hash__ = object.__hash__


def _guarded(load: Callable[[Any], None]) -> Callable[[Any], None]:
    def step(self: Any) -> None:  # noqa: ANN401
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise pickle.UnpicklingError("it holds too many objects")
        load(self)
        if self.stack and type(self.stack[-1]) is tuple:
            self.stack[-1] = _Tuple(self.stack[-1])

    return step


def _load_bytes(self: Any) -> None:  # noqa: ANN401
    """Read a bytearray, without first allocating whatever length the file claims."""
    self.append(self.read(int.from_bytes(self.read(8), "little")))


class _Unpickler(pickle._Unpickler):
    """The unpickler that is written in Python, since the steps of the C one cannot be guarded."""

    steps = 0
    dispatch = {
        code: _guarded(_load_bytes if code == pickle.BYTEARRAY8[0] else load)
        for code, load in pickle._Unpickler.dispatch.items()
    }

    def find_class(self, module: str, name: str) -> type:
        return _MAKERS.get(name, _Inert) if module.startswith("numpy.") else _Inert


def unpickled(content: bytes) -> object:
    """Return a pickle's containers, strings and numbers, with an inert record for anything else."""
    return _Unpickler(io.BytesIO(content), encoding="latin1").load()


def _from_bytes(data: Any, kind: Any) -> np.ndarray:  # noqa: ANN401
    code, order = kind.arguments[0], kind.state[1]
    if not re.fullmatch(r"[<>|=][fiu][1248]", order + code):
        raise ValueError("the array is not of numbers")
    if isinstance(data, _Inert):  # Protocols 0 to 2 store bytes as a call that encodes text.
        data = data.arguments[0]
    data = data.encode("latin1") if isinstance(data, str) else data
    return np.frombuffer(data, order + code).astype(float)


def numbers(node: object) -> np.ndarray:
    """Return an unpickled number, or a list or array of them, as a flat array. Raise for others."""
    if isinstance(node, _Array):
        return _from_bytes(node.state[4], node.state[2])
    if isinstance(node, _Buffer):
        return _from_bytes(*node.arguments[:2])
    items: Any = node if isinstance(node, list | tuple) else [node]
    return np.array(
        [_from_bytes(*x.arguments[::-1]).item() if type(x) is _Scalar else float(x) for x in items]
    )
