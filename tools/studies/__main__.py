"""Run a validation study from the root of a clone: python -m tools.studies NAME --data DIR"""

import argparse
import importlib
from pathlib import Path

from retrieval.command.runtime import configure
from retrieval.files.atomic import claimed
from retrieval.studies.output import Study

STUDIES = {
    "accuracy": "model D and the numerical model against other codes' profiles",
    "albedo": "the Bond albedo from phase curves of simulated planets",
    "archive": "each giant of the Exoplanet Archive's tables, fitted with no config",
    "clouds": "model G under clouds, against the numerical model",
    "cloudy_methane": "how often model G holds the numerical model's T_int under clouds",
    "coverage": "how often fits recover T_int, of other codes and the solar system",
    "daysides": "14 hot Jupiters as a population",
    "dwarfs": "an error budget, and fits of other codes' self-luminous spectra",
    "examples": "the answers, the diagnostics and the time of each shipped example",
    "interior": "model G: T_int from petitCODE's profiles, and Jupiter to Neptune",
    "levels": "the errors of the default levels, with and without clouds",
    "methane": "T_int retrieved from simulated spectra like WASP-80b's",
    "numerical": "the numerical model of a fit against the full solver, and beside model G",
    "population": "how often a population's intervals hold a simulated trend",
    "priors": "how well the named offset priors cover other codes' profiles",
    "reflection": "the Bond albedo from the reflected light of simulated planets",
    "spectra": "chemistry, spectra and fits against ScCHIMERA's",
}
_SIMULATED = (
    "albedo",
    "clouds",
    "cloudy_methane",
    "levels",
    "population",
    "reflection",
)


def main(arguments: list[str] | None = None) -> None:
    """Write one study's tables and figures."""
    listing = "\n".join(f"{name}: {text}" for name, text in STUDIES.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("name", choices=STUDIES, metavar="NAME")
    parser.add_argument("--data", type=Path, help="the validation data: see docs/accuracy.md")
    parser.add_argument("--output", type=Path, default=Path("study"), help="default: study")
    parser.add_argument("--quick", action="store_true", help="run only a few cases")
    options = parser.parse_args(arguments)
    if options.name not in _SIMULATED and not (options.data and (options.data / "egp").is_dir()):
        parser.error("this study needs --data, a folder that holds egp/ and scchimera/")
    configure()
    with claimed(options.output / options.name):
        module = importlib.import_module(f"tools.studies.{options.name}")
        module.run(Study(options.output, options.quick), options.data)


if __name__ == "__main__":
    main()
