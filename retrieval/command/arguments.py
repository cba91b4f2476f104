"""The command's arguments. This module imports no slow library, so `--help` answers at once."""

import argparse
import functools
from importlib import metadata
from pathlib import Path

from retrieval.command.paper_arguments import (
    forecast_options,
    plot_options,
    predict_options,
    table_options,
)
from retrieval.data import KINDS
from retrieval.examples import EXAMPLES
from retrieval.inference import METHODS

STUDIES = {
    "closure": "the temperature error of the Eddington closure (section 3 of the paper)",
    "convection": "the temperature error of switching to an adiabat (section 4)",
    "grid": "the numerical grid: models A to F, albedos, convective boundaries (section 5)",
    "tio": "the TiO experiment (section 6)",
}


def _model_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("model")
    add = group.add_argument
    add(
        "--tio",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="include TiO and VO (default: included)",
    )
    add(
        "--model",
        choices=("D", "E", "F", "G"),
        help="the profile model. D is that of Parmentier et al. 2015, and G also depends on the "
        "metallicity and the star (default: D, or G for a spectrum)",
    )
    add(
        "--calibration",
        type=Path,
        metavar="DIR",
        help="use the model G that `jaxpt calibrate` wrote to this folder",
    )
    add(
        "--convection",
        choices=("local", "paper", "none"),
        default="local",
        help="the treatment of convection (default: local)",
    )
    add(
        "--rosseland",
        default="valencia2013",
        metavar="NAME",
        help="the Rosseland opacity: valencia2013 (default), freedman2014, or a constant in m2/kg",
    )
    add(
        "--refinement",
        type=lambda text: 0.5 if text in ("0.5", ".5") else int(text),
        default=1,
        metavar="N",
        help="divide each of the solver's steps into N; 0.5 is faster but coarser (default: 1)",
    )
    add(
        "--levels",
        type=int,
        metavar="N",
        help="the number of levels, evenly spaced in ln P (default: 100). A spectrum with none of "
        "these three options has the levels of a fit",
    )
    add(
        "--p-min",
        type=float,
        metavar="BAR",
        help="pressure of the top level (default: 1e-5, or 1e-8 for a transit)",
    )
    add(
        "--p-max",
        type=float,
        metavar="BAR",
        help="pressure of the bottom level (default: 1e3)",
    )


def _planet_options(command: argparse.ArgumentParser, sized: bool = False) -> None:
    add = functools.partial(command.add_argument_group("planet").add_argument, type=float)
    add("--t-eq", required=True, metavar="K", help="equilibrium temperature at zero albedo")
    add("--t-int", required=True, metavar="K", help="internal temperature")
    add("--gravity", required=not sized, metavar="M/S2", help="surface gravity in m/s2, not cm/s2")
    if sized:
        add(
            "--mass",
            metavar="M_JUP",
            help="the planet's mass; give it with --r-planet, in place of --gravity",
        )
        add(
            "--r-planet",
            metavar="R_JUP",
            help="the planet's radius; for a transit, that at the reference pressure",
        )
        add("--r-star", metavar="R_SUN", help="the star's radius, for a transit")
        add(
            "--reference-pressure",
            metavar="BAR",
            help="the pressure at which the radius is --r-planet (default: 0.01)",
        )
    add("--albedo", metavar="A", help="Bond albedo (default: the model's fit)")
    add(
        "--redistribution",
        metavar="F",
        help="heat redistribution factor: 0.25 for the global mean (default), 0.5 for the dayside",
    )
    add("--mu", help="cosine of the star's zenith angle (default: 0.577)")
    add("--metallicity", metavar="DEX", help="[M/H] (default: 0)")
    add("--t-star", metavar="K", help="the star's temperature, for model G (default: 5772)")
    add(
        "--c-to-o",
        metavar="X",
        help="C/O ratio, for model G and the molecular opacity (default: 0.55)",
    )
    add(
        "--log10-kzz",
        metavar="X",
        help="quench the chemistry with K_zz = 10^X cm2/s, for model G and the molecular opacity",
    )
    _model_options(command)
    command.add_argument(
        "--plot", type=Path, metavar="FILE", help="also plot the result, as PNG, PDF or SVG"
    )


def _rerun_options(command: argparse.ArgumentParser, resumable: bool = True) -> None:
    group = command.add_mutually_exclusive_group()
    if resumable:
        group.add_argument("--resume", action="store_true", help="finish an interrupted run")
    group.add_argument("--overwrite", action="store_true", help="replace existing output")
    command.add_argument("--quiet", action="store_true", help="show no progress bar")


def _config_options(command: argparse.ArgumentParser, suffix: str) -> None:
    command.add_argument(
        "--example", metavar="NAME", help="use a shipped example: " + " or ".join(EXAMPLES)
    )
    command.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help=f"the folder to write (default: the example's or config's name, plus _{suffix})",
    )


def _spectrum_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--opacity",
        metavar="NAME",
        default="molecular",
        help="the opacity: molecular, solar (in 11 bands) or picket-fence (default: molecular)",
    )
    command.add_argument(
        "--transit", action="store_true", help="print the transit spectrum, not the emission"
    )
    add = functools.partial(command.add_argument_group("cloud").add_argument, type=float)
    add(
        "--log10-cloud-kappa",
        metavar="X",
        help="add a cloud whose opacity is 10^X m2/kg at 1 micron",
    )
    add(
        "--log10-cloud-base",
        metavar="X",
        help="put the cloud's base at 10^X bar (default: well mixed)",
    )
    add("--f-sed", metavar="X", help="above its base, the cloud's opacity falls as P^X")
    add(
        "--cloud-fraction",
        metavar="X",
        help="the fraction of the planet that is cloudy; the rest is clear",
    )
    add(
        "--cloud-slope",
        metavar="X",
        help="without --material, the cloud's opacity varies as wavelength^-X",
    )
    add(
        "--material",
        type=str,
        metavar="NAME",
        help="the cloud's condensate, such as MgSiO3; the cloud then scatters",
    )
    add(
        "--log10-particle-radius",
        metavar="X",
        help="with --material, the particles' radius is 10^X micron",
    )
    add("--log10-cloud-pressure", metavar="X", help="add an opaque cloud deck at 10^X bar")
    command.add_argument(
        "--conserve-energy",
        action=argparse.BooleanOptionalAction,
        help="scale the profile's temperatures so that the emitted flux matches its T_eff "
        "(default: on)",
    )
    _planet_options(command, sized=True)


def _ensemble_options(command: argparse.ArgumentParser, other: str = "") -> None:
    command.add_argument(
        "results",
        nargs="+",
        type=Path,
        metavar="DIR",
        help=f"folders that `jaxpt fit` wrote{other}",
    )


def _population_options(command: argparse.ArgumentParser) -> None:
    _ensemble_options(command, ", or one table from `jaxpt interior`")
    add = command.add_argument
    add(
        "--parameter",
        required=True,
        metavar="NAME",
        help="a parameter such as t_int, or a ratio such as t_eff/t_eq",
    )
    add(
        "--against",
        metavar="NAME",
        help="fit a linear trend against the logarithm of this parameter",
    )
    add("--output", type=Path, required=True, metavar="DIR", help="the folder to write")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    _rerun_options(command, resumable=False)


def _interior_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "catalogue",
        type=Path,
        metavar="CATALOGUE",
        help="a catalogue from exoplanet.eu, the NASA Exoplanet Archive, TEPCat, PlanetS or the "
        "Open Exoplanet Catalogue, or a table with the columns name, mass, radius, t_eq and age, "
        "and their errors",
    )
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the columns' names and units in the file's order, such as "
        "name,mass_mearth,mass_error,radius_rjup,skip,t_eq",
    )
    add(
        "--output",
        type=Path,
        default=Path("t_int.csv"),
        metavar="FILE.csv",
        help="the table to write; a plot and the posterior draws go beside it (default: t_int.csv)",
    )
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    _rerun_options(command, resumable=False)


def _calibrate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "grids",
        nargs="+",
        type=Path,
        metavar="GRID",
        help="files of your own profiles: see docs/model-g.md",
    )
    add(
        "--output",
        type=Path,
        default=Path("model_g"),
        metavar="DIR",
        help="the folder to write (default: model_g)",
    )
    add(
        "--steps",
        type=int,
        default=3000,
        metavar="N",
        help="steps of gradient descent (default: 3000)",
    )
    _rerun_options(command, resumable=False)


def _batch_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "planets",
        type=Path,
        metavar="PLANETS.csv",
        help="a table with a row for each planet, and at least the columns t_eq, t_int and gravity",
    )
    command.add_argument(
        "--output", type=Path, required=True, metavar="FILE.nc", help="the netCDF file to write"
    )
    _rerun_options(command)
    add = command.add_argument_group("spectra").add_argument
    add("--spectrum", choices=("emission", "transit"), help="also write each planet's spectrum")
    add(
        "--bins",
        type=Path,
        metavar="FILE",
        help="a table of bins, with the columns wavelength and half_width, with units",
    )
    add(
        "--material",
        metavar="NAME",
        help="the condensate of the cloud that the table's columns describe",
    )
    _model_options(command)
    add = command.add_argument_group("devices").add_argument
    add(
        "--float32",
        action="store_true",
        help="use single precision, which is faster and halves the file",
    )
    add("--chunk-size", type=int, metavar="N", help="planets on each device at a time")
    add("--cpu-devices", type=int, metavar="N", help="cores to use (default: all)")
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="the coordinator's address, for a run on several hosts; not needed under SLURM's srun",
    )
    add("--processes", type=int, metavar="N", help="with --coordinator: the number of processes")
    add(
        "--process-id",
        type=int,
        metavar="I",
        help="with --coordinator: this process's index, from 0",
    )


def parser() -> argparse.ArgumentParser:
    """Return the parser. Each command's `action` names the module and function that run it."""
    top = argparse.ArgumentParser(
        prog="jaxpt",
        description="Temperature profiles of irradiated giant planets (Parmentier et al. 2015), "
        "and retrievals with them.",
        epilog="Start with: jaxpt fit --example jupiter",
    )
    top.add_argument("--version", action="version", version=f"jaxpt {metadata.version('jaxpt')}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        new = commands.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
        )
        new.set_defaults(action=f"{module}:{name}")
        return new

    _planet_options(command("profile", "forward", "print one planet's temperature profile as CSV"))
    _spectrum_options(
        command("spectrum", "forward", "print one planet's emission or transit spectrum as CSV")
    )
    _batch_options(
        command("batch", "forward", "write the profiles or spectra of many planets to netCDF")
    )

    read = command("read", "files", "print a data file as jaxpt interprets it, as CSV")
    read.add_argument("file", type=Path, metavar="FILE")
    read.add_argument("--kind", choices=KINDS, required=True)
    read.add_argument(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the columns' names and units in the file's order, such as "
        "pressure_hPa,temperature_K,skip",
    )
    read.add_argument("--band", help="the filter of a phase curve, if its file does not name one")
    example = command("example", "files", "write an example's config and data to a folder")
    example.add_argument("name", metavar="NAME", help=" or ".join(EXAMPLES))
    example.add_argument(
        "--output", type=Path, metavar="DIR", help="the folder to write (default: NAME)"
    )
    example.add_argument("--overwrite", action="store_true", help="replace files that differ")

    fit = command("fit", "fitting", "run a retrieval, and write its posterior, summary and plots")
    fit.add_argument(
        "configs", nargs="*", type=Path, metavar="CONFIG", help="one or more TOML config files"
    )
    _config_options(fit, "fit")
    fit.add_argument(
        "--method",
        choices=METHODS,
        default="nuts",
        help="; ".join(f"{name}: {text}" for name, text in METHODS.items()),
    )
    _rerun_options(fit)
    plot_options(command("plot", "paper", "report on a saved result, and draw its plots again"))
    table_options(command("table", "paper", "print priors and posteriors as LaTeX or Markdown"))
    predict_options(command("predict", "paper", "print a posterior's spectrum in any bins, as CSV"))
    forecast_options(command("forecast", "paper", "find what a proposed observation would add"))
    detect = command("detect", "paper", "compute the Bayesian evidence for gases, or for the cloud")
    detect.add_argument("config", type=Path, metavar="CONFIG", help="a retrieval's TOML file")
    detect.add_argument("names", nargs="+", metavar="NAME", help="a formula such as H2O, or cloud")
    detect.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder to write (default: the config's name, plus _detect)",
    )
    _rerun_options(detect)
    sbc = command("sbc", "fitting", "check a retrieval by simulation-based calibration")
    sbc.add_argument(
        "config", nargs="?", type=Path, metavar="CONFIG", help="a retrieval's TOML file"
    )
    _config_options(sbc, "sbc")
    sbc.add_argument(
        "--simulations",
        type=int,
        default=200,
        metavar="N",
        help="the number of simulated data sets (default: 200)",
    )
    sbc.add_argument("--overwrite", action="store_true", help="replace existing output")

    _ensemble_options(command("compare", "ensembles", "rank fits of the same data, as CSV"))
    _population_options(
        command("population", "ensembles", "infer how a parameter varies between planets")
    )
    _interior_options(
        command("interior", "ensembles", "find each catalogued planet's T_int from its radius")
    )
    _calibrate_options(command("calibrate", "fitting", "fit model G to grids of profiles"))

    study = command("study", "fitting", "reproduce an experiment of Parmentier et al. 2015")
    study.formatter_class = argparse.RawTextHelpFormatter
    study.add_argument(
        "name",
        choices=STUDIES,
        metavar="NAME",
        help="\n".join(f"{k}: {v}".replace("%", "%%") for k, v in STUDIES.items()),
    )
    study.add_argument(
        "--output",
        type=Path,
        default=Path("study"),
        metavar="DIR",
        help="the folder to write (default: study)",
    )
    study.add_argument("--quick", action="store_true", help="run only a few cases")
    return top
