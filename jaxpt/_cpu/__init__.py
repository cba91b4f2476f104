"""Optimisations that make JAX fast on a CPU. None of them changes a value beyond rounding."""

from jaxpt._cpu.dispatch import run_on_cpu
from jaxpt._cpu.elementary import arctan, exp, expm1, log, log_sum, polynomial, softplus
from jaxpt._cpu.extensions import as_one_kernel, chunked_under_vmap, rounded_once, stored
from jaxpt._cpu.levels import level_by_level, small_product
from jaxpt._cpu.machine import core_count, is_double, on_cpu, worker_threads
from jaxpt._cpu.programs import Program
from jaxpt._cpu.residuals import (
    keeping_gradient,
    keeping_partials,
    keeping_quotients,
)
from jaxpt._cpu.rows import CHUNK, map_planets

__all__ = [
    "CHUNK",
    "Program",
    "arctan",
    "as_one_kernel",
    "chunked_under_vmap",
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
    "map_planets",
    "on_cpu",
    "polynomial",
    "rounded_once",
    "run_on_cpu",
    "small_product",
    "softplus",
    "stored",
    "worker_threads",
]
