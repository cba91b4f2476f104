"""The running of a fit into an output folder, without losing a finished or an interrupted run."""

from pathlib import Path

from retrieval.errors import InputError
from retrieval.files.atomic import claimed, replacing
from retrieval.files.text import PathLike
from retrieval.inference import method_of
from retrieval.inference.sampler import Sampler
from retrieval.problem.retrieval import Retrieval
from retrieval.results.checkpoint import refuse_other_release, refuse_other_result, refuse_other_run
from retrieval.results.result import POSTERIOR, SUMMARY, Result, load_result
from retrieval.results.running import identity_of, infer

CHECKPOINT, REPORT = "checkpoint.npz", "report.txt"
PLOT_NAMES = ("profile", "spectrum", "phase_curves", "map", "gases", "corner", "traces")


def fit(
    retrieval: Retrieval,
    output: PathLike,
    sampler: Sampler = Sampler(),  # noqa: B008
    *,
    method: str = "nuts",
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Run a retrieval and write its result, summary, report and plots, as `jaxpt fit` does.

    Args:
        retrieval: The retrieval to fit.
        output: The output folder, which is created if necessary.
        sampler: The sampler's settings. Every method uses its seed.
        method: "nuts", "nested", "optimize" or "prior".
        resume: Whether to finish an interrupted run. The draws are the same as without the break.
        overwrite: Whether to start again. An earlier result is kept until the new one is ready.
        progress: Whether to show a progress bar.

    Returns:
        The `Result` that is saved in the folder.
    """
    identity, how = identity_of(retrieval, method, sampler), method_of(method)
    if resume and overwrite:
        raise InputError("choose one of --resume and --overwrite")
    folder = Path(output)
    checkpoint = folder / CHECKPOINT
    target = folder / (POSTERIOR if how.run else "prior.nc")
    with claimed(target):
        unfinished = checkpoint.exists() and how.run is not None
        if unfinished and not overwrite and not (resume and how.resumable):
            raise InputError(f"{folder} holds an unfinished run. Pass --resume, or --overwrite")
        if target.exists() and not (resume or overwrite):
            raise InputError(
                f"{target} exists already. Choose another --output, or pass --overwrite"
            )
        if unfinished and overwrite:
            checkpoint.unlink()

        if resume and target.exists() and not unfinished:
            result = load_result(target)
            refuse_other_release(target, result.version)
            refuse_other_run(target, result.attrs["fingerprint"], identity)
            refuse_other_result(target, retrieval, result.groups)
        else:
            result = infer(retrieval, method, sampler, checkpoint, progress)
            for name in (SUMMARY, REPORT, *(f"{plot}.png" for plot in PLOT_NAMES)):
                (folder / f"{result.prefix}{name}").unlink(missing_ok=True)
            result.save(target, overwrite=True)
            if how.resumable:
                checkpoint.unlink()
        # The summary is written last, so that its presence marks a complete folder.
        if not (summary := folder / f"{result.prefix}{SUMMARY}").exists():
            result.plot(folder)
            with replacing(folder / f"{result.prefix}{REPORT}") as temporary:
                temporary.write_text(result.report() + "\n", "utf-8")
            with replacing(summary) as temporary:
                result.summary.to_csv(temporary, float_format="%.6g")
    return result
