"""JAX's settings for the command. The library itself never changes them."""

import argparse
import contextlib
import ctypes
import functools
import os
import platform
from pathlib import Path

import jax

from jaxpt.arrays import check_count, core_count
from retrieval.errors import InputError
from retrieval.files.atomic import cache_folder


@functools.cache
def _return_compiler_memory() -> None:
    """Make glibc return the memory that each long compilation frees.

    It would otherwise keep that memory, which doubles a retrieval's peak use.
    """

    def trim(event: str, duration_secs: float, **kwargs: object) -> None:
        if "compile" in event and duration_secs > 1:
            ctypes.CDLL(None).malloc_trim(0)

    if platform.libc_ver()[0] == "glibc":
        jax.monitoring.register_event_duration_secs_listener(trim)


def _remove_cut_programs(folder: Path) -> None:
    """Delete the entries of JAX's compilation cache whose writing was interrupted.

    JAX adds a timestamp file once an entry is written. An entry without one makes every later write
    fail.
    """
    with contextlib.suppress(OSError):
        names = set(os.listdir(folder))
        for name in names:
            if name.endswith("-cache") and f"{name.removesuffix('cache')}atime" not in names:
                (folder / name).unlink()


def configure(double: bool = True) -> None:
    """Set JAX's precision, and cache compiled programs on disk for the next run."""
    jax.config.update("jax_enable_x64", double)
    _return_compiler_memory()
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        _remove_cut_programs(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", 10**9)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)


def configure_devices(options: argparse.Namespace) -> None:
    """Make each CPU core a JAX device, and join the other processes of a distributed job."""
    if options.cpu_devices is not None:
        check_count("--cpu-devices", options.cpu_devices)
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    if options.cpu_devices or not chosen:
        # This is raised if a caller has already started JAX.
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", options.cpu_devices or core_count())
    given = [x is not None for x in (options.coordinator, options.processes, options.process_id)]
    in_job_step = "SLURM_STEP_NODELIST" in os.environ and int(os.environ.get("SLURM_NTASKS", 1)) > 1
    if (
        any(given)
        and not in_job_step
        and not (all(given) and 0 <= options.process_id < options.processes)
    ):
        raise InputError("give --coordinator, --processes, and a --process-id below that count")
    if any(given) or in_job_step:
        jax.distributed.initialize(options.coordinator, options.processes, options.process_id)
