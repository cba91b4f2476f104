"""Functions that build a retrieval from a TOML config and the files that it names."""

import json
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pydantic

import jaxpt
from jaxpt.toolkit import GASES
from retrieval.config import schema
from retrieval.config.calibrations import CALIBRATION, load_calibration
from retrieval.config.tables import opacity_options
from retrieval.data import kind_of
from retrieval.data.base import Data
from retrieval.data.interior import Interior
from retrieval.errors import InputError, recorded_warnings
from retrieval.files.bandpasses import read_star
from retrieval.files.collisions import read_cia
from retrieval.files.condensates import read_condensate
from retrieval.files.inputs import contents_of
from retrieval.files.text import PathLike, checksum, existing_file, numbered_lines
from retrieval.model.assembly import Retrieval
from retrieval.problem.chemistry import Chemistry, Cloud
from retrieval.problem.circulation import Circulation
from retrieval.problem.emission import Emission
from retrieval.problem.offsets import OffsetPriors
from retrieval.problem.parameters import stated
from retrieval.problem.planet import Planet
from retrieval.problem.profile import TemperatureProfile
from retrieval.problem.sampler import Sampler
from retrieval.problem.sections import Files, Section, parameter, parameters

_LARGEST_CONFIG = 1_000_000  # bytes


class Config(NamedTuple):
    """The retrieval and the sampler settings that a config file describes."""

    retrieval: Retrieval
    sampler: Sampler


def _emission(config: schema.ConfigFile, files: Files, data: list[Data]) -> Emission:
    section, options = config.emission, opacity_options(config, files, data)
    for key in config.abundances:
        if not key.startswith("log10_"):
            raise InputError(f"abundances: unknown key {key!r}. Did you mean 'log10_{key}'?")
    abundances = {k.removeprefix("log10_"): parameter(v) for k, v in config.abundances.items()}
    gases, cia = {"H2", "He", *abundances}, []
    free = _stated(config.chemistry)["kind"] == "free" if config.chemistry else bool(abundances)
    gases |= set() if free else {*GASES}
    for name in section.cia:
        pairs = read_cia(files(name), section.cia_wavenumber_step)
        # A NEMESIS file holds many collision pairs, so keep only those between this fit's gases.
        cia += [x for x in pairs if len(pairs) == 1 or {*x.pair} <= gases]
    options |= {"cia": cia, "log10_abundances": abundances}
    options["pressure_range"] = section.pressure_range and tuple(section.pressure_range)
    if section.star:
        options["star"] = read_star(files(section.star), section.star_columns)
    plain = {"channels", "levels", "angles", "star_model", "conserve_energy", "terms", "reflection"}
    plain |= {"cloud_heating", "systematics", "separate_limb"}
    options |= section.model_dump(include=plain)
    return Emission(**{key: value for key, value in options.items() if value is not None})


def _stated(section: Section) -> dict:
    return stated(**parameters(section))


def _cloud(section: Section, files: Files) -> Cloud:
    keys = parameters(section)
    name, columns = keys.pop("refractive_index"), keys.pop("refractive_index_columns")
    if name and keys["material"]:
        raise InputError("cloud: refractive_index takes the place of material, so give only one")
    return Cloud(**keys | ({"material": read_condensate(files(name), columns)} if name else {}))


def parse_config(text: str) -> schema.ConfigFile:
    """Parse a config's TOML text, and raise `InputError` if a key or a type is wrong."""
    try:
        return schema.ConfigFile.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from error
    except pydantic.ValidationError as error:
        raise InputError(schema.explain(error)) from error


def load_config(path: PathLike) -> Config:
    """Read a TOML config and the files that it names.

    Args:
        path: The config file. Relative paths inside it are taken from its folder.

    Returns:
        A named tuple of the `retrieval` (a `Retrieval`) and the `sampler` (a `Sampler`).
    """
    return config_of(config_text(path), Files(Path(path).parent), str(path))


def config_text(path: PathLike) -> str:
    """Return the text of a config, whatever its encoding."""
    lines = numbered_lines(existing_file(path, _LARGEST_CONFIG))
    return "\n".join(line for _, line in lines) + "\n"


def config_of(text: str, files: Files, source: str, later: Sequence[Data] = ()) -> Config:
    """Return the retrieval and the sampler settings that a config's text describes.

    `source` names the config in error messages. `later` holds data sets that the caller will add
    afterwards, so that the k-tables are read to cover their wavelengths too.
    """
    try:
        config = parse_config(text)
        sampler = Sampler(**config.sampler.model_dump(exclude_none=True))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    with recorded_warnings() as messages:
        retrieval = _retrieval(config, files, source, later)
    sums = {name: checksum(file) for name, file in files.used.items()}
    retrieval.provenance = {"config": text, "data_checksums": json.dumps(sums)}
    retrieval.warnings, retrieval.inputs = messages, contents_of(files.used)
    return Config(retrieval, sampler)


def _retrieval(
    config: schema.ConfigFile, files: Files, source: str, later: Sequence[Data]
) -> Retrieval:
    choices = dict(config.model)
    if isinstance(config.model.opacity, str):
        choices["opacity"] = getattr(jaxpt, config.model.opacity)
    if name := choices.pop("calibration"):
        if choices["model"] not in (None, "G"):
            raise InputError(f'{source}: model: calibration goes with model = "G" only')
        name = name if files.has(name) else f"{name}/{CALIBRATION}"
        choices["model"] = load_calibration(files(name))
    data = [kind_of(section.kind).from_section(section, files) for section in config.data]
    return Retrieval(
        planet=Planet(**parameters(config.planet)),
        data=data,
        offsets=OffsetPriors(**parameters(config.offsets)),
        emission=_emission(config, files, [*data, *later]),
        chemistry=Chemistry(**parameters(config.chemistry)) if config.chemistry else None,
        cloud=_cloud(config.cloud, files),
        circulation=Circulation(**_stated(config.circulation)) if config.circulation else None,
        profile=TemperatureProfile(**_stated(config.profile)) if config.profile else None,
        interior=Interior.from_section(config.interior, files) if config.interior else None,
        night_cloud=_cloud(config.night_cloud, files) if config.night_cloud else None,
        **choices,
    )
