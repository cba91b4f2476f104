"""The commands that run retrievals and studies."""

import argparse
import importlib
import sys
import warnings
from pathlib import Path

from retrieval.command.runtime import configure
from retrieval.config.loading import Config, load_config
from retrieval.errors import InputError, RetrievalWarning
from retrieval.examples import example_config
from retrieval.files.atomic import claimed, replacing


def _load(options: argparse.Namespace, suffix: str) -> tuple[Config, Path]:
    configure()
    config = load_config(options.config or example_config(options.example))
    default = (
        Path(f"{options.example}_{suffix}")
        if options.example
        else options.config.with_name(f"{options.config.stem}_{suffix}")
    )
    return config, options.output or default


def fit(options: argparse.Namespace) -> None:
    """jaxpt fit."""
    from retrieval.results import folder

    config, output = _load(options, "fit")
    flags = {
        "resume": options.resume,
        "overwrite": options.overwrite,
        "progress": not options.quiet,
    }
    # The report says these again, where they are seen.
    warnings.filterwarnings("ignore", category=RetrievalWarning, module="retrieval.results")
    result = folder.fit(config.retrieval, output, config.sampler, method=options.method, **flags)
    print(result.report())
    if result.doubts:
        print("warning: this fit is not to be trusted as it is: see the report", file=sys.stderr)
    print(f"\nThe result, its summary and its plots are in {output}", file=sys.stderr)


def plot(options: argparse.Namespace) -> None:
    """jaxpt plot."""
    from retrieval.results.result import load_result

    result = load_result(options.result)
    paths = result.plot(
        options.output or (options.result if options.result.is_dir() else options.result.parent)
    )
    print(result.report())
    print("\nWrote", *paths, file=sys.stderr)


def sbc(options: argparse.Namespace) -> None:
    """jaxpt sbc."""
    from retrieval.studies.sbc import plot_ranks, simulation_ranks, uniformity

    config, output = _load(options, "sbc")
    target = output / "ranks.csv"
    with claimed(target):
        if target.exists() and not options.overwrite:
            raise InputError(
                f"{target} exists already. Choose another --output, or pass --overwrite"
            )
        ranks = simulation_ranks(config.retrieval, options.simulations, config.sampler)
        with replacing(target) as temporary:
            ranks.to_csv(temporary, index=False)
        with replacing(output / "ranks.png") as temporary:
            plot_ranks(ranks).savefig(temporary, format="png", dpi=110)
    chances = uniformity(ranks)
    print(chances.rename_axis("parameter").rename("p_uniform").to_csv(float_format="%.3g"), end="")
    uneven = chances.index[chances < 0.01 / len(chances)]
    verdict = (
        f"The ranks of {', '.join(uneven)} are not uniform."
        if len(uneven)
        else "The ranks are consistent with uniform."
    )
    print(f"{verdict} They are in {output}", file=sys.stderr)


def study(options: argparse.Namespace) -> None:
    """jaxpt study."""
    configure()
    from retrieval.studies.output import Study

    with claimed(options.output / options.name):
        module = importlib.import_module(f"retrieval.studies.{options.name}")
        module.run(Study(options.output, options.data, options.quick))
    print(f"The tables and figures are in {options.output}", file=sys.stderr)
