"""The flags of the commands that run the forward model, which follow from jaxpt's declarations."""

import argparse
import contextlib
from collections.abc import Iterable
from pathlib import Path

from jaxpt.arrays import PARAMETERS, SECTIONS, SWITCH
from jaxpt.model import OPTIONS

_OF_PROFILE = (
    "t_eq",
    "t_int",
    "gravity",
    "albedo",
    "redistribution",
    "mu",
    "metallicity",
    "t_star",
)
_OF_SPECTRUM = ("mass", "r_planet", "r_star", "reference_pressure")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _number_or_name(text: str) -> int | float | str:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text


def _parameters(
    command: argparse.ArgumentParser, title: str, names: Iterable[str], required: Iterable[str] = ()
) -> None:
    group = command.add_argument_group(title)
    for name in names:
        declared = PARAMETERS[name]
        words = declared.label
        if unit := declared.bounds.unit or declared.log_of:
            words += f", in {unit}"
        if declared.default is not None:
            words += f" (default: {declared.default:.4g})"
        group.add_argument(
            _flag(name), type=float, metavar="X", required=name in required, help=words
        )


def _options(command: argparse.ArgumentParser, *sections: str) -> None:
    add = command.add_argument_group("model").add_argument
    for name, declared in OPTIONS.items():
        if not (declared.flag and declared.section in sections):
            continue
        if declared.allowed is SWITCH:
            add(_flag(name), action=argparse.BooleanOptionalAction, help=str(declared))
        else:
            add(_flag(name), type=_number_or_name, metavar="X", help=str(declared))
    add(
        "--calibration",
        type=Path,
        metavar="DIR",
        help="use the model G that `jaxpt calibrate` wrote to this folder",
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
    add("--p-max", type=float, metavar="BAR", help="pressure of the bottom level (default: 1e3)")


def _plot(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--plot", type=Path, metavar="FILE", help="also plot the result, as PNG, PDF or SVG"
    )


def profile(command: argparse.ArgumentParser) -> None:
    """Add the flags of `jaxpt profile`."""
    _parameters(command, "planet", _OF_PROFILE, required=_OF_PROFILE[:3])
    _parameters(command, "chemistry, for model G", SECTIONS["chemistry"])
    _options(command, "model")
    _plot(command)


def spectrum(command: argparse.ArgumentParser) -> None:
    """Add the flags of `jaxpt spectrum`."""
    command.add_argument(
        "--transit", action="store_true", help="print the transit spectrum, not the emission"
    )
    title = "planet, with --gravity or else --mass and --r-planet"
    _parameters(command, title, (*_OF_PROFILE, *_OF_SPECTRUM), required=_OF_PROFILE[:2])
    _parameters(command, "chemistry", SECTIONS["chemistry"])
    _parameters(command, "cloud", SECTIONS["cloud"])
    _options(command, "model", "cloud", "emission")
    _plot(command)


def batch(command: argparse.ArgumentParser) -> None:
    """Add the flags with which `jaxpt batch` chooses the model."""
    _options(command, "model", "cloud")


def given_flags(options: argparse.Namespace, names: Iterable[str]) -> dict:
    """Return the value of each of these flags that the user gave."""
    return {name: x for name in names if (x := getattr(options, name, None)) is not None}
