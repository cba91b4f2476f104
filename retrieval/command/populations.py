"""The commands that take many planets, or many saved results."""

import argparse
import sys

from retrieval.command.runtime import configure
from retrieval.errors import InputError
from retrieval.files.atomic import claimed


def compare(options: argparse.Namespace) -> None:
    """Run `jaxpt compare`, which ranks fits of the same data."""
    from retrieval.analysis.compare import compare as ranked
    from retrieval.files.cells import as_csv

    print(as_csv(ranked(options.results), "%.3f"), end="")


def population(options: argparse.Namespace) -> None:
    """Run `jaxpt population`, which infers how a parameter varies between planets."""
    configure()
    from retrieval.analysis import population as module

    module.refuse_existing(options.output, options.overwrite)
    settings = {"against": options.against, "seed": options.seed, "progress": not options.quiet}
    found = module.population(options.results, options.parameter, **settings)
    found.save(options.output, overwrite=options.overwrite)
    shown = found.summary[["unit", "median", "eti90_low", "eti90_high", "shrinkage", "r_hat"]]
    print(shown.rename_axis(None).to_string(float_format="{:.4g}".format))
    if options.against:
        print(f"The mean holds at {options.against} = {found.attrs['pivot']:.4g}.")
    print(f"The result and its plot are in {options.output}", file=sys.stderr)


def interior(options: argparse.Namespace) -> None:
    """Run `jaxpt interior`, which finds T_int for each planet in a catalogue."""
    configure()
    from retrieval.analysis.interiors import files_of, fit_interiors
    from retrieval.report.sources import PHRASES

    files = files_of(options.output, options.overwrite)
    if any(x.exists() and x.samefile(options.catalogue) for x in files):
        raise InputError(f"the output would replace {options.catalogue}. Choose another --output")
    with claimed(files[1]):
        found = fit_interiors(
            options.catalogue,
            columns=options.columns,
            seed=options.seed,
            progress=not options.quiet,
        )
        found.save(options.output, overwrite=options.overwrite)
    table = found.table
    print(f"{(table.reason == '').sum()} of {len(table)} rows were fitted.")
    for source, count in table.source[table.source != ""].value_counts().items():
        print(f"{count:6}  T_int {PHRASES[source]}")
    for reason, count in table.reason[table.reason != ""].value_counts().head(12).items():
        print(f"{count:6}  not fitted: {reason}")
    print(
        "The intervals rest on a log-uniform prior on T_int, and on the heavy elements that\n"
        "our interior finds in cool giants. The column t_int_shift gives the effect of 1σ more."
    )
    print("The table, its draws and its plot are {}, {} and {}".format(*files), file=sys.stderr)
