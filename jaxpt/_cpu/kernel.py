"""Compilation of a function as a single XLA kernel on a CPU, which leaves its values unchanged.

XLA schedules each operation of a loop separately, and for one planet that costs ten times as much
as the arithmetic. A compiler hint on a call turns this off, but makes compilation fail if the call
contains a scatter or a large reduction, and `vmap` and `grad` can add either. The function
therefore passes through those transformations as one primitive, and gets the hint only if its final
form is plain arithmetic.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from jaxpt._cpu.machine import kernels_wanted
from jaxpt._cpu.primitives import (
    Differentiable,
    by_input,
    carried,
    carrier,
    known_parts,
    run,
    transposed,
)

Result = TypeVar("Result")

_REDUCTIONS = {"reduce_sum", "reduce_and", "reduce_or", "reduce_max", "reduce_min"}
# This counts elements. XLA hands reductions of 4096 or more to a library.
_LARGEST_REDUCTION = 2048
_ARITHMETIC = set(
    """abs add add_any and bitcast_convert_type broadcast_in_dim clamp concatenate
    convert_element_type copy div dynamic_slice eq exp expm1 gather ge gt integer_pow iota
    is_finite le log log1p
    logistic lt max min mul ne neg not or pad pow reshape rev round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign slice split sqrt square squeeze stack
    stop_gradient sub tanh transpose unstack xor
    reduce_precision remat2 closed_call custom_jvp_call jaxpt_chunked jaxpt_kernel jaxpt_linear
    jaxpt_stored jit scan while""".split()  # noqa: SIM905
)

_kernel = carrier("jaxpt_kernel")
_stored = core.Primitive("jaxpt_stored")


def as_one_kernel(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return `function` marked as one kernel. Its arguments and results are pytrees of arrays."""
    return carried(_kernel, function) if kernels_wanted() else function


def stored(values: Array) -> Array:
    """Pass an array and its derivatives through an identity kernel, so that XLA stores them."""
    return _stored.bind(values)


def _shape(value: object) -> tuple[int, ...]:
    return getattr(value, "shape", ())


def _size(value: object) -> int:
    return math.prod(_shape(value))


def _is_arithmetic(body: core.Jaxpr) -> bool:
    def allowed(equation: core.JaxprEqn) -> bool:
        if equation.primitive.name in _REDUCTIONS:
            return _size(equation.invars[0].aval) <= _LARGEST_REDUCTION
        inner = (getattr(value, "jaxpr", value) for value in equation.params.values())
        return equation.primitive.name in _ARITHMETIC and all(
            _is_arithmetic(value) for value in inner if isinstance(value, core.Jaxpr)
        )

    return all(map(allowed, body.eqns))


def _run_hinted(*inputs: Array, body: core.Jaxpr) -> list[Array]:
    sized = all(_size(value.aval) for value in (*body.invars, *body.outvars))
    if not (sized and _is_arithmetic(body)):
        return run(*inputs, body=body)

    @jax.jit
    def kernel(*values: Array) -> tuple[list[Array], Array]:
        # Without this, the calls inside would inherit the hint.
        with set_xla_metadata(xla_cpu_small_call="false", inlineable="true"):
            # XLA aborts on a kernel with an argument that its simplifications have left unused.
            firsts = (x[(0,) * x.ndim].astype(jnp.float32) for x in values)
            # Flat outputs stop a consumer's layout from reaching into the kernel's loops.
            return [x.ravel() for x in run(*values, body=body)], sum(firsts, jnp.float32(0))

    # XLA would also abort if it could see that an argument is a constant.
    opaque = jax.lax.optimization_barrier(inputs)
    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        outputs, witness = kernel(*opaque)
    outputs = jax.lax.optimization_barrier((outputs, witness))[0]
    return [x.reshape(_shape(value.aval)) for x, value in zip(outputs, body.outvars, strict=True)]


def _store(values: Array) -> Array:
    return _run_hinted(values, body=jax.make_jaxpr(lambda x: x)(values).jaxpr)[0]


def _batch(
    inputs: Sequence[Array], axes: Sequence[int | None], *, body: core.Jaxpr
) -> tuple[list[Array], list[int]]:
    # The last axis is where a scan leaves the batch, so nothing needs transposing.
    batched = jax.vmap(lambda *values: run(*values, body=body), tuple(axes), out_axes=-1)
    outputs = as_one_kernel(batched)(*inputs)
    return outputs, [output.ndim - 1 for output in outputs]


def _jvp(
    inputs: Sequence[Array], tangents: Sequence[Array], *, body: core.Jaxpr
) -> tuple[list[Array], list[Array]]:
    """Differentiate a kernel by splitting it into two.

    One computes the values and the residuals. The other is a linear map that can be transposed.
    """
    function = Differentiable(body, tangents)
    outputs, linear_map = as_one_kernel(function.linearized)(*inputs)
    pushed = as_one_kernel(lambda f, *x: f(*x))(linear_map, *function.chosen(tangents))
    return outputs, function.all_tangents(pushed)


def _transpose(cotangents: Sequence[Array], *inputs: Array, body: core.Jaxpr) -> list[Array | None]:
    pulled = transposed(functools.partial(run, body=body), inputs, cotangents)
    return by_input(inputs, as_one_kernel(pulled)(*known_parts(inputs, cotangents)))


mlir.register_lowering(_kernel, mlir.lower_fun(_run_hinted), platform="cpu")
batching.primitive_batchers[_kernel] = _batch
ad.primitive_jvps[_kernel] = _jvp
ad.primitive_transposes[_kernel] = _transpose

_stored.def_impl(lambda values: values)
_stored.def_abstract_eval(lambda values: values)
mlir.register_lowering(_stored, mlir.lower_fun(jax.lax.optimization_barrier, False))
mlir.register_lowering(_stored, mlir.lower_fun(_store, multiple_results=False), platform="cpu")
batching.primitive_batchers[_stored] = lambda inputs, axes: (stored(*inputs), *axes)
ad.deflinear2(_stored, lambda cotangent, _: [stored(cotangent)])
