"""A fit into an output folder, so that nothing finished or half done is lost."""

from pathlib import Path
from typing import Literal

from jaxpt.arrays.inputs import check_choice
from retrieval.checkpoint import refuse_other_run
from retrieval.definition import Retrieval
from retrieval.files.atomic import claimed, replacing
from retrieval.files.text import PathLike
from retrieval.inference import optimize, run_identity, sample, sample_prior
from retrieval.nuts import Sampler
from retrieval.problems import InputError
from retrieval.result import POSTERIOR, SUMMARY, Result, load_result

CHECKPOINT = "checkpoint.npz"
PLOT_NAMES = ("profile", "spectrum", "corner", "traces")


def fit(
    retrieval: Retrieval,
    output: PathLike,
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    method: Literal["nuts", "optimize", "prior"] = "nuts",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """What `jaxpt fit` does: run a retrieval, and write its result, summary and plots to a folder.

    Args:
        retrieval: What to fit.
        output: The folder, which is made if need be.
        sampler: The settings of NUTS, and the seed of every method.
        method: `sample`, `optimize` or `sample_prior`.
        resume: Finish an interrupted run, with the draws that it would have had.
        overwrite: Start again. An earlier result stays until the new one is ready.
        progress: Whether to show a progress bar.
    """
    check_choice("method", method, ("nuts", "optimize", "prior"))
    if resume and overwrite:
        raise InputError("choose one of --resume and --overwrite")
    folder = Path(output)
    checkpoint = folder / CHECKPOINT
    target = folder / ("prior.nc" if method == "prior" else POSTERIOR)
    prefix = "prior_" if method == "prior" else ""
    with claimed(target):
        unfinished = checkpoint.exists() and method != "prior"
        if unfinished and not overwrite and not (resume and method == "nuts"):
            raise InputError(
                f"{folder} holds an unfinished NUTS run. Pass --resume, or --overwrite"
            )
        if target.exists() and not (resume or overwrite):
            raise InputError(
                f"{target} exists already. Choose another --output, or pass --overwrite"
            )
        if unfinished and overwrite:
            checkpoint.unlink()

        if resume and target.exists() and not unfinished:
            result = load_result(target)
            settings = sampler if method == "nuts" else Sampler(seed=sampler.seed)
            refuse_other_run(
                target, result.attrs["fingerprint"], run_identity(retrieval, method, settings)
            )
        else:
            if method == "nuts":
                result = sample(retrieval, sampler, checkpoint=checkpoint, progress=progress)
            else:
                result = (optimize if method == "optimize" else sample_prior)(
                    retrieval, seed=sampler.seed
                )
            for name in (SUMMARY, *(f"{plot}.png" for plot in PLOT_NAMES)):
                (folder / f"{prefix}{name}").unlink(missing_ok=True)
            result.save(target, overwrite=True)
            if method == "nuts":
                checkpoint.unlink()
        with replacing(folder / f"{prefix}{SUMMARY}") as temporary:
            result.summary.to_csv(temporary, float_format="%.6g")
        result.plot(folder)
    return result
