"""Large functions compiled as top-level JAX programs, once for each shape of their arguments."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxpt._cpu.machine import quick_to_compile


@functools.cache
def _jitted(function: Callable[..., Any], quick: bool) -> Any:  # noqa: ANN401
    def flat(tree: jax.tree_util.PyTreeDef, leaves: list, *arguments: object) -> object:
        return function(*tree.unflatten(leaves), *arguments)

    flat.__name__ = function.__name__
    return jax.jit(flat, static_argnums=0, compiler_options=quick_to_compile() if quick else {})


class Program:
    """A compiled equivalent of `functools.partial(function, *fixed)`.

    The `fixed` values remain arguments of the compiled program, so other data of the same shapes
    share the compilation. They are flattened only once, because flattening takes a tenth of the
    time of a spectrum. With `quick`, the program compiles sooner, but a spectrum's gradient runs a
    third slower.
    """

    def __init__(self, function: Callable[..., Any], *fixed: object, quick: bool = True) -> None:
        self._function = _jitted(function, quick)
        self._leaves, self._tree = jax.tree.flatten(jax.device_put(fixed))

    def lower(self, *arguments: object) -> jax.stages.Lowered:
        """Return the program lowered by JAX, ready to compile. Shapes suffice as arguments."""
        return self._function.lower(self._tree, self._leaves, *arguments)

    def __call__(self, *arguments: object) -> Any:  # noqa: ANN401
        """Run the compiled function on the remaining arguments, and return its result."""
        return self._function(self._tree, self._leaves, *arguments)
