"""Tools that wrap a whole function as one JAX primitive with its own transformation rules.

Such a primitive is called a carrier here. It holds the traced function as its `body`.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, mlir, partial_eval
from jaxtyping import Array

Result = TypeVar("Result")


def run(*inputs: Array, body: core.Jaxpr, **_: object) -> list[Array]:
    """Evaluate `body`, the traced function that a carrier holds, on the inputs."""
    return jax.core.eval_jaxpr(body, (), *inputs)


def merged(mask: Sequence[bool], chosen: Sequence[object], others: Sequence[object]) -> list:
    """Return `others`, with the entries where the mask is true replaced in turn by `chosen`."""
    new = iter(chosen)
    return [next(new) if pick else old for pick, old in zip(mask, others, strict=True)]


def _prune(used: list[bool], *context: core.JaxprEqn) -> tuple[list[bool], core.JaxprEqn | None]:
    equation = context[-1]  # JAX 0.12 passes one more argument before it
    body, needed = partial_eval.dce_jaxpr(equation.params["body"], used)
    pruned = equation.replace(
        invars=list(itertools.compress(equation.invars, needed)),
        outvars=list(itertools.compress(equation.outvars, used)),
        params=equation.params | {"body": body},
    )
    return needed, pruned if any(used) else None


def carrier(name: str, prunes: bool = True) -> core.Primitive:
    """Return a primitive that runs its `body`. The caller adds batching and derivative rules."""
    primitive = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(run)
    primitive.def_abstract_eval(lambda *_, body, **__: [output.aval for output in body.outvars])
    mlir.register_lowering(primitive, mlir.lower_fun(run))
    if prunes:
        partial_eval.dce_rules[primitive] = _prune
    return primitive


def carried(
    primitive: core.Primitive, function: Callable[..., Result], **params: object
) -> Callable[..., Result]:
    """Return a version of `function` that JAX sees as a single call of the carrier `primitive`.

    Its arguments and results must be pytrees of arrays.
    """

    def marked(*arguments: object) -> Result:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs = [*traced.consts, *jax.tree.leaves(arguments)]
        count = len(traced.consts)

        def flat(*values: Array) -> list[Array]:
            return jax.core.eval_jaxpr(traced.jaxpr, values[:count], *values[count:])

        if traced.effects:
            outputs = flat(*inputs)
        else:
            # The body must take any constants as inputs, and only that needs a second tracing.
            body = jax.make_jaxpr(flat)(*inputs) if count else traced
            outputs = primitive.bind(*inputs, body=body.jaxpr, **params)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return marked


def transposed(
    function: Callable[..., Sequence[Array]],
    inputs: Sequence[Array],
    cotangents: Sequence[Array],
) -> Callable[..., tuple[Array, ...]]:
    """Return the transpose of `function` with respect to its undefined (linear) inputs.

    The transpose takes `known_parts(inputs, cotangents)` as its arguments.
    """
    linear = [ad.is_undefined_primal(value) for value in inputs]
    shapes = [value.aval for value in itertools.compress(inputs, linear)]
    live = [not isinstance(cotangent, ad.Zero) for cotangent in cotangents]

    def pulled(*given: Array) -> tuple[Array, ...]:
        count = len(linear) - sum(linear)

        def linear_map(*chosen: Array) -> list[Array]:
            known, moving = iter(given[:count]), iter(chosen)
            outputs = function(*(next(moving if x else known) for x in linear))
            return list(itertools.compress(outputs, live))

        return jax.linear_transpose(linear_map, *shapes)(list(given[count:]))

    return pulled


def known_parts(inputs: Sequence[Array], cotangents: Sequence[Array]) -> list[Array]:
    """Return the inputs that are defined, followed by the cotangents that are not zero."""
    known = (value for value in inputs if not ad.is_undefined_primal(value))
    return [*known, *(x for x in cotangents if not isinstance(x, ad.Zero))]


def by_input(inputs: Sequence[Array], pulled: Sequence[Array]) -> list[Array | None]:
    """Return a transpose's results in the places of the undefined inputs, with None elsewhere."""
    return merged([ad.is_undefined_primal(x) for x in inputs], pulled, [None] * len(inputs))


class Differentiable:
    """A carrier's body, prepared for differentiation.

    It is treated as a function from the "moving" inputs, whose tangents are not zero, to the "real"
    outputs, which are floating-point.
    """

    def __init__(self, body: core.Jaxpr, tangents: Sequence[Array]) -> None:
        self.body = body
        self.moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
        self.real = [
            jnp.issubdtype(getattr(x.aval, "dtype", int), jnp.floating) for x in body.outvars
        ]

    def chosen(self, values: Sequence[Array]) -> list[Array]:
        """Return the entries of a list of inputs or tangents that belong to the moving inputs."""
        return list(itertools.compress(values, self.moving))

    def at(self, inputs: Sequence[Array]) -> Callable[..., tuple[list[Array], list[Array]]]:
        """Return a function of the moving inputs that gives (real outputs, all outputs)."""

        def of_moving(*chosen: Array) -> tuple[list[Array], list[Array]]:
            outputs = run(*merged(self.moving, chosen, inputs), body=self.body)
            return list(itertools.compress(outputs, self.real)), outputs

        return of_moving

    def linearized(self, *inputs: Array) -> tuple[list[Array], Callable[..., list[Array]]]:
        """Return all outputs, and the linear map from moving tangents to real outputs' tangents."""
        _, linear_map, outputs = jax.linearize(self.at(inputs), *self.chosen(inputs), has_aux=True)
        return outputs, linear_map

    def all_tangents(self, of_real: Sequence[Array]) -> list[Array]:
        """Return a tangent for every output: `of_real` for the real ones, and zero for the rest."""
        zeros = [ad.Zero(output.aval.to_tangent_aval()) for output in self.body.outvars]
        return merged(self.real, of_real, zeros)
