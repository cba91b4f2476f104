"""Optimisations that make JAX fast on a CPU. None of them changes a value beyond rounding."""

from jaxpt._cpu.compiler import quick_to_compile
from jaxpt._cpu.device import on_cpu
from jaxpt._cpu.dispatch import run_on_cpu
from jaxpt._cpu.elementary import arctan, exp, expm1, log, log_sum, polynomial, softplus
from jaxpt._cpu.extensions import as_one_kernel, stored
from jaxpt._cpu.levels import level_by_level, small_product
from jaxpt._cpu.residuals import (
    keeping_gradient,
    keeping_partials,
    keeping_quotients,
)
from jaxpt._cpu.rows import CHUNK, map_rows
from jaxpt._cpu.threads import core_count, is_double, worker_threads

__all__ = [
    "CHUNK",
    "arctan",
    "as_one_kernel",
    "core_count",
    "exp",
    "expm1",
    "is_double",
    "keeping_gradient",
    "keeping_partials",
    "keeping_quotients",
    "level_by_level",
    "log",
    "log_sum",
    "map_rows",
    "on_cpu",
    "polynomial",
    "quick_to_compile",
    "run_on_cpu",
    "small_product",
    "softplus",
    "stored",
    "worker_threads",
]
