"""The output folders of a command that fits many configs, and their division among SLURM tasks."""

import os
from collections.abc import Sequence
from pathlib import Path

from retrieval.errors import InputError


def folders(configs: Sequence[Path], output: Path | None) -> list[Path]:
    """Return the output folder of each config.

    A single config writes to `output`, and several write to subfolders of it that are named after
    them. With no `output`, NAME.toml writes to NAME_fit beside it.
    """
    if output is None:
        found = [config.with_name(f"{config.stem}_fit") for config in configs]
    elif len(configs) == 1:
        found = [output]
    else:
        distinct = len({config.stem for config in configs}) == len(configs)
        common = Path(os.path.commonpath([config.resolve().parent for config in configs]))
        names = (
            Path(x.stem) if distinct else x.resolve().relative_to(common).with_suffix("")
            for x in configs
        )
        found = [output / "_".join(name.parts) for name in names]
    if len({folder.resolve() for folder in found}) < len(found):
        raise InputError("a config is named twice, or two would write to the same folder")
    return found


def own_share(count: int) -> range:
    """Return the indices, out of `count`, for this task of a SLURM job array or `srun` step.

    An `srun` step inside a job array divides them by both.
    """
    place, tasks, env = 0, 1, os.environ
    if "SLURM_ARRAY_TASK_ID" in env:
        names = (("ID", 0), ("MIN", 0), ("STEP", 1), ("COUNT", 1))
        index, first, step, tasks = (
            int(env.get(f"SLURM_ARRAY_TASK_{x}", usual)) for x, usual in names
        )
        place = (index - first) // step
        if int(env.get("SLURM_ARRAY_TASK_MAX", first + step * (tasks - 1))) >= first + step * tasks:
            raise InputError(
                "this job array has gaps, so the configs cannot be divided among its tasks. "
                "Use evenly spaced task indices, as in --array=0-9"
            )
    # A batch script also has SLURM_PROCID = 0, but it runs alone and outside any srun step.
    if "SLURM_PROCID" in env and (
        "SLURM_STEP_NODELIST" in env or "SLURM_STEP_ID" in env or "SLURM_JOB_ID" not in env
    ):
        ranks = int(env.get("SLURM_NTASKS", 1))
        place, tasks = place * ranks + int(env["SLURM_PROCID"]), tasks * ranks
    return range(place, count, tasks)
