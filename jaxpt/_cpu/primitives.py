"""Carry a whole function through JAX's transformations as one primitive with rules of our own."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, mlir, partial_eval
from jaxtyping import Array

Result = TypeVar("Result")


def run(*inputs: Array, body: core.Jaxpr) -> list[Array]:
    """The values of a carried function."""
    return jax.core.eval_jaxpr(body, (), *inputs)


def merged(mask: Sequence[bool], chosen: Sequence[object], others: Sequence[object]) -> list:
    """`others`, with its entries where the mask is true replaced in turn by `chosen`."""
    new = iter(chosen)
    return [next(new) if pick else old for pick, old in zip(mask, others, strict=True)]


def _prune(used: list[bool], *context: core.JaxprEqn) -> tuple[list[bool], core.JaxprEqn | None]:
    equation = context[-1]  # JAX 0.12 passes one more argument before it
    body, needed = partial_eval.dce_jaxpr(equation.params["body"], used)
    pruned = equation.replace(
        invars=list(itertools.compress(equation.invars, needed)),
        outvars=list(itertools.compress(equation.outvars, used)),
        params={"body": body},
    )
    return needed, pruned if any(used) else None


def carrier(name: str) -> core.Primitive:
    """A primitive that runs its `body`. It still needs rules for `vmap` and derivatives."""
    primitive = core.Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(run)
    primitive.def_abstract_eval(lambda *_, body: [output.aval for output in body.outvars])
    mlir.register_lowering(primitive, mlir.lower_fun(run))
    partial_eval.dce_rules[primitive] = _prune
    return primitive


def carried(primitive: core.Primitive, function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, whose arguments and results are pytrees of arrays, as one use of a carrier."""

    def marked(*arguments: object) -> Result:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        inputs = [*traced.consts, *jax.tree.leaves(arguments)]
        count = len(traced.consts)

        def flat(*values: Array) -> list[Array]:
            return jax.core.eval_jaxpr(traced.jaxpr, values[:count], *values[count:])

        if traced.effects:
            outputs = flat(*inputs)
        else:
            outputs = primitive.bind(*inputs, body=jax.make_jaxpr(flat)(*inputs).jaxpr)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return marked


class Differentiable:
    """A carried function, as one from the inputs that have tangents to the real outputs."""

    def __init__(self, body: core.Jaxpr, tangents: Sequence[Array]) -> None:
        self.body = body
        self.moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
        self.real = [
            jnp.issubdtype(getattr(x.aval, "dtype", int), jnp.floating) for x in body.outvars
        ]

    def chosen(self, values: Sequence[Array]) -> list[Array]:
        """Of inputs or their tangents, those that move."""
        return list(itertools.compress(values, self.moving))

    def at(self, inputs: Sequence[Array]) -> Callable[..., tuple[list[Array], list[Array]]]:
        """The function of the moving inputs. It returns the real outputs, and all of them."""

        def of_moving(*chosen: Array) -> tuple[list[Array], list[Array]]:
            outputs = run(*merged(self.moving, chosen, inputs), body=self.body)
            return list(itertools.compress(outputs, self.real)), outputs

        return of_moving

    def all_tangents(self, of_real: Sequence[Array]) -> list[Array]:
        """A tangent for every output, given those of the real ones."""
        zeros = [ad.Zero(output.aval.to_tangent_aval()) for output in self.body.outvars]
        return merged(self.real, of_real, zeros)
