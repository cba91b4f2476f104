"""From a TOML config and the files that it names to a retrieval."""

import json
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pydantic
from astropy.table import QTable

import jaxpt
from retrieval import schema
from retrieval.data import (
    BrightnessData,
    Data,
    EclipseData,
    EffectiveTemperatureData,
    Instrument,
    ProfileData,
)
from retrieval.definition import Retrieval
from retrieval.emission import Emission
from retrieval.files.bandpasses import read_bandpass, read_star
from retrieval.files.columns import read_matrix
from retrieval.files.observations import read_brightness, read_eclipse, read_profile
from retrieval.files.opacities import read_cia, read_ktable
from retrieval.files.text import PathLike, checksum, existing_file, numbered_lines
from retrieval.nuts import Sampler
from retrieval.parameters import OffsetPriors, Parameter, Planet
from retrieval.problems import InputError, shown, suggestion, warn

_LARGEST_CONFIG = 1_000_000  # bytes


class Config(NamedTuple):
    """What a config file describes."""

    retrieval: Retrieval
    sampler: Sampler


def _parameter(value: float | schema.Prior | None) -> Parameter | None:
    if not isinstance(value, schema.Prior):
        return value
    if value.prior == "truncated_normal":
        return dist.TruncatedNormal(value.mean, value.sigma, low=value.low, high=value.high)
    if value.prior == "normal":
        return dist.Normal(value.mean, value.sigma)
    return (dist.Uniform if value.prior == "uniform" else dist.LogUniform)(value.low, value.high)


def _parameters(section: schema.Section) -> dict:
    return {
        k: list(map(_parameter, v)) if isinstance(v, list) else _parameter(v) for k, v in section
    }


class _Files:
    """Finds the files that a config names, and remembers them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.used: dict[str, Path] = {}

    def __call__(self, name: str) -> Path:
        self.used[name] = self.folder / Path(name).expanduser()
        return self.used[name]


def _shared(section: schema.ProfileSection | schema.SpectralSection, table: QTable) -> dict:
    options = {
        "name": section.name,
        "model_error": _parameter(section.model_error),
        "correlation_length": section.correlation_length,
        "places": [f"{section.file}, line {line}" for line in table["line"]],
    }
    return {key: value for key, value in options.items() if value is not None}


def _profile(section: schema.ProfileSection, files: _Files) -> Data:
    table = read_profile(files(section.file), section.columns, section.pressure_range)
    covariance = None
    if section.covariance:
        matrix = read_matrix(files(section.covariance), table.meta["rows"])
        covariance = matrix[np.ix_(table["row"], table["row"])]
    return ProfileData(
        pressure=table["pressure"],
        temperature=table["temperature"],
        error=None if np.isnan(table["error"]).all() else table["error"],
        relative_error=section.relative_error,
        covariance=covariance,
        **_shared(section, table),
    )


def _calibration(section: schema.SpectralSection | schema.InstrumentSection, kind: str) -> dict:
    right, wrong = ("offset_ppm", "offset_K") if kind == "eclipse" else ("offset_K", "offset_ppm")
    if getattr(section, wrong) is not None:
        raise InputError(f"{kind} data take {right}, not {wrong}")
    offset, inflation = map(_parameter, (getattr(section, right), section.error_inflation))
    return {"offset": offset, "error_inflation": inflation}


def _without_skipped(section: schema.SpectralSection, table: QTable) -> QTable:
    labels = sorted(set(table["instrument"].tolist()))
    skipped = [label for label, settings in section.instruments.items() if settings.skip]
    for label in set(skipped) - set(labels):
        raise InputError(
            f"{section.file}: no row has the instrument {shown(label)}. {suggestion(label, labels)}"
        )
    if (dropped := np.isin(table["instrument"], skipped)).any():
        warn(f"{section.file}: dropped {dropped.sum()} of {len(table)} rows of skipped instruments")
    return table[~dropped]


def _spectral(section: schema.SpectralSection, files: _Files) -> Data:
    eclipse = section.kind == "eclipse"
    read, field = (read_eclipse, "depth") if eclipse else (read_brightness, "temperature")
    table = _without_skipped(
        section, read(files(section.file), section.columns, section.wavelength_range)
    )
    errors = {name: table[name].value for name in ("error_low", "error_high")}
    if np.isnan(errors["error_low"]).all() == (section.relative_error is None):
        advice = "errors already, so remove" if section.relative_error else "no errors, so set"
        raise InputError(f"{section.file}: there are {advice} relative_error")
    if section.relative_error:
        errors = {"error": section.relative_error * np.abs(table[field].value)}
    instruments = {
        label: Instrument(
            bandpass=read_bandpass(files(x.bandpass), x.bandpass_columns) if x.bandpass else None,
            **_calibration(x, section.kind),
        )
        for label, x in section.instruments.items()
        if not x.skip
    }
    return (EclipseData if eclipse else BrightnessData)(
        wavelength=table["wavelength"],
        half_width=np.nan_to_num(table["half_width"].value, nan=section.half_width_um or np.nan),
        instrument=table["instrument"].tolist(),
        instruments=instruments,
        **{field: table[field].value},
        **errors,
        **_calibration(section, section.kind),
        **_shared(section, table),
    )


def _data(section: schema.DataSection, files: _Files) -> Data:
    if isinstance(section, schema.EffectiveSection):
        return EffectiveTemperatureData(
            value=section.value, error=section.error, name=section.name or "t_eff"
        )
    if isinstance(section, schema.ProfileSection):
        return _profile(section, files)
    return _spectral(section, files)


def _emission(config: schema.Config, files: _Files) -> Emission:
    section, tables = config.emission, config.emission.ktables
    opacity: str | jaxpt.KTable | dict[str, jaxpt.KTable] = section.opacity or (
        "tables" if tables else "solar"
    )
    if (opacity == "tables") != bool(tables):
        raise InputError('emission: ktables and opacity = "tables" go together')
    if isinstance(tables, dict):
        opacity = {gas: read_ktable(files(name)) for gas, name in tables.items()}
    elif tables:
        opacity = read_ktable(files(tables))
    for key in config.abundances:
        if not key.startswith("log10_"):
            raise InputError(f"abundances: unknown key {key!r}. Did you mean 'log10_{key}'?")
    abundances = {k.removeprefix("log10_"): _parameter(v) for k, v in config.abundances.items()}
    cia = []
    for name in section.cia:
        pairs = read_cia(files(name), section.cia_wavenumber_step)
        # A NEMESIS file holds many pairs, of which only those of our gases can matter.
        cia += [x for x in pairs if len(pairs) == 1 or {*x.pair} <= {"H2", "He", *abundances}]
    return Emission(
        opacity=opacity,
        cia=cia,
        channels=section.channels,
        log10_abundances=abundances,  # type: ignore[arg-type]
        star=read_star(files(section.star), section.star_columns) if section.star else None,
        pressure_range=(section.pressure_range[0], section.pressure_range[1]),
        levels=section.levels,
        angles=section.angles,
    )


def parse_config(text: str) -> schema.Config:
    """Check the keys and types of a config's text."""
    try:
        return schema.Config.model_validate(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from error
    except pydantic.ValidationError as error:
        raise InputError(schema.explain(error)) from error


def load_config(path: PathLike) -> Config:
    """Read a retrieval's TOML config, and the files that it names."""
    path = existing_file(path, _LARGEST_CONFIG)
    text = "\n".join(line for _, line in numbered_lines(path)) + "\n"
    try:
        config = parse_config(text)
        sampler = Sampler(**config.sampler.model_dump(exclude_none=True))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    files, choices = _Files(path.parent), dict(config.model)
    if isinstance(config.model.opacity, str):
        choices["opacity"] = getattr(jaxpt, config.model.opacity)
    retrieval = Retrieval(
        planet=Planet(**_parameters(config.planet)),
        data=[_data(section, files) for section in config.data],
        offsets=OffsetPriors(**_parameters(config.offsets)),
        emission=_emission(config, files),
        **choices,
    )
    sums = {name: checksum(file) for name, file in files.used.items()}
    retrieval.provenance = {"config": text, "data_checksums": json.dumps(sums)}
    return Config(retrieval, sampler)
