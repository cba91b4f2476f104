"""Bayesian retrievals with jaxpt: observations, priors, sampling, results and the command.

Names load on first use, so that the command starts at once.
"""

import importlib

_MODULES = {
    "batch.run": ("run_batch",),
    "config": ("load_config",),
    "data": (
        "BrightnessData",
        "EclipseData",
        "EffectiveTemperatureData",
        "Instrument",
        "ProfileData",
    ),
    "definition": ("Retrieval",),
    "emission": ("Emission",),
    "examples": ("example_config",),
    "files.bandpasses": ("bandpass", "read_bandpass", "read_star"),
    "files.observations": ("read_brightness", "read_eclipse", "read_profile"),
    "files.opacities": ("read_cia", "read_ktable"),
    "folder": ("fit",),
    "inference": ("optimize", "sample", "sample_prior"),
    "nuts": ("Sampler",),
    "optimum": ("BestFit",),
    "mapped_fit": ("best_fit",),
    "parameters": ("OffsetPriors", "Planet"),
    "problems": ("InputError", "RetrievalWarning"),
    "result": ("Result", "load_result"),
    "sbc": ("simulation_ranks",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'retrieval' has no attribute {name!r}")
    return getattr(importlib.import_module(f"retrieval.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
