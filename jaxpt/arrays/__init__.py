"""Checks, units, broadcasting and sharding: what every stage does to its arrays."""

from jaxpt._cpu import as_one_kernel, core_count, is_double, quick_to_compile, worker_threads

__all__ = ["as_one_kernel", "core_count", "is_double", "quick_to_compile", "worker_threads"]
