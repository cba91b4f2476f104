"""JAX's settings for the command. The library itself never changes them."""

import argparse
import contextlib
import os

import jax

from jaxpt.arrays import core_count
from jaxpt.arrays.inputs import check_count
from retrieval.errors import InputError
from retrieval.files.atomic import cache_folder


def configure(double: bool = True) -> None:
    """Set the precision, and keep compiled programs for the next run."""
    jax.config.update("jax_enable_x64", double)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", 10**9)


def configure_devices(options: argparse.Namespace) -> None:
    """Make a device of each core, and join the other processes of a job."""
    if options.cpu_devices is not None:
        check_count("--cpu-devices", options.cpu_devices)
    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get(
        "XLA_FLAGS", ""
    )
    if options.cpu_devices or not chosen:
        with contextlib.suppress(RuntimeError):  # JAX has started already, in a caller's process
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
