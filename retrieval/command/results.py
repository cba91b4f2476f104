"""The commands that make a paper's numbers and figures from a fit."""

import argparse
import contextlib
import sys
from collections.abc import Callable, Iterator

from retrieval.command.runtime import configure
from retrieval.errors import InputError
from retrieval.files.atomic import claimed, replacing
from retrieval.files.cells import as_csv


@contextlib.contextmanager
def _writer(options: argparse.Namespace) -> Iterator[Callable[[str], None]]:
    """Give a function that writes text to --output or prints it. A bad path stops all at once."""
    if not (path := options.output):
        yield lambda text: print(text, end="")
        return

    def write(text: str) -> None:
        with replacing(path) as temporary:
            temporary.write_text(text, "utf-8")
        print(f"Wrote {path}", file=sys.stderr)

    if path.is_dir():
        raise InputError(f"{path} is a folder, but --output names a file")
    if path.exists() and not options.overwrite:
        raise InputError(f"{path} exists already. Choose another --output, or pass --overwrite")
    with claimed(path):
        yield write


def _observation(options: argparse.Namespace) -> dict:
    """Return the arguments that `predict` and `forecast` share."""
    from retrieval.analysis.prediction import even_bins

    bins = options.bins or options.filters
    if bins and options.resolving_power:
        raise InputError("--resolving-power goes with --range, and not with --bins or --filters")
    power = {} if options.resolving_power is None else {"resolving_power": options.resolving_power}
    return {
        "result": options.result,
        "kind": options.kind,
        "bins": bins or even_bins(*options.range or (), **power),
        "columns": options.columns,
        "phases": options.phases,
        "fixed": dict(options.set),
        "problem": options.config,
    }


def predict(options: argparse.Namespace) -> None:
    """Carry out `jaxpt predict`."""
    from retrieval.analysis.prediction import predict as predicted

    configure()
    with _writer(options) as write:
        write(as_csv(predicted(**_observation(options), draws=options.draws), "%.7g", index=False))


def forecast(options: argparse.Namespace) -> None:
    """Carry out `jaxpt forecast`."""
    from retrieval.analysis.forecasting import forecast as forecasted

    configure()
    names = ("error", "parameters", "simulations", "method", "offset", "seed")
    settings = {name: getattr(options, name) for name in names} | _observation(options)
    with _writer(options) as write:
        found = forecasted(**settings, progress=not options.quiet)
        print(as_csv(found.summary, "%.4g"), end="", flush=True)
        if options.output:
            write(as_csv(found.simulations, "%.6g"))
    print(
        "Each width is that of a 90% interval. `width` is the median with the new data, and 80%\n"
        "of the simulations lie between width_low and width_high. All assume a correct model.",
        file=sys.stderr,
    )


def detect(options: argparse.Namespace) -> None:
    """Carry out `jaxpt detect`."""
    from retrieval.analysis.detection import detect as detected
    from retrieval.config import load_config

    configure()
    output = options.output or options.config.with_name(f"{options.config.stem}_detect")
    problem, sampler = load_config(options.config)
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    found = detected(
        problem, options.names, sampler, output=output, progress=not options.quiet, **flags
    )
    print(as_csv(found, "%.3f"), end="")
    print(
        "ln_b is the log of the Bayes factor for each name. Above 5 it is strong evidence, and it "
        "depends on\nthe priors. sigma_equivalent is the conventional conversion to σ, and not a "
        f"true significance:\nquote ln_b. The table and each run's result are in {output}",
        file=sys.stderr,
    )


def table(options: argparse.Namespace) -> None:
    """Carry out `jaxpt table`."""
    from retrieval.analysis.tables import table as tabulated

    labels = options.labels or [*map(str, options.results)]
    if len(labels) != len(options.results) or len({*labels}) < len(labels):
        raise InputError("each result needs one label of its own, and may be named only once")
    named = dict(zip(labels, options.results, strict=True))
    results = named if options.labels or len(named) > 1 else options.results[0]
    level = options.level / 100 if 10 <= options.level < 100 else options.level
    with _writer(options) as write:
        write(tabulated(results, options.format, level=level, parameters=options.parameters))


def plot(options: argparse.Namespace) -> None:
    """Carry out `jaxpt plot`."""
    from retrieval.results.result import load_result

    result = load_result(options.result)
    beside = options.result if options.result.is_dir() else options.result.parent
    choices = {"parameters": options.parameters, "caption": not options.no_caption}
    paths = result.plot(options.output or beside, options.format, **choices)
    print(result.report())
    print("\nWrote", *paths, file=sys.stderr)
