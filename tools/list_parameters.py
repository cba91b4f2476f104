"""Write docs/parameters.md from the declarations of the parameters and the settings.

    python -m tools.list_parameters > docs/parameters.md

A test fails if that page differs from this script's output.
"""

from jaxpt.arrays.parameters import SECTIONS, Declaration
from jaxpt.model import OPTIONS
from retrieval.inference.sampler import SAMPLER_OPTIONS
from retrieval.problem.sections import EMISSION_OPTIONS

_INTRODUCTION = """\
<!-- tools/list_parameters.py writes this page. Edit the declarations to change it. -->
# Parameters and settings

A parameter has the same name and unit in a config, in Python and in a result. In a config, a
number fixes it and [a table gives it a prior](config.md#values-and-priors). A parameter whose
name begins with `log10_` is the logarithm of a quantity in the unit shown. Where no default is
shown, [the config's page](config.md) says whether the parameter is needed.
"""
_SETTINGS = """\
A setting is fixed for a whole fit, and has the same default in a config, in Python and in the
command. [The config's page](config.md#emission) has the keys that name files.
"""
_TITLES = {
    "cloud": "`[cloud]` and `[night_cloud]`",
    "systematics": "The model's own errors, which a fit adds, in dex",
    "derived": "Quantities that a result computes",
}
_SET_BY_THE_FIT = ("offsets", "systematics")
# These have a default in the functions of `jaxpt` that a config does not share.
_IN_A_CONFIG = {
    "t_star": "",
    "brightness_error": "normal, of width 0.01 to 0.03",
    "redistribution": "0.25, or uniform from 0.25 to 0.667 for a dayside",
    "elongation": "1, or from `period`",
    "seen_starlight": "from the passbands",
    "unseen_albedo": "the square of a uniform prior",
}


def _default(section: str, name: str, declared: Declaration) -> str:
    if section in _SET_BY_THE_FIT:
        return "a normal prior"
    if declared.prior:
        return "uniform from {:g} to {:g}".format(*declared.prior)
    return _IN_A_CONFIG.get(name, "" if declared.default is None else f"{declared.default:.3g}")


def _table(section: str) -> str:
    rows = [["name", "symbol", "meaning", "unit", "allowed values", "default"], ["---"] * 6]
    for name, declared in SECTIONS[section].items():
        allowed = str(declared.bounds._replace(unit="")).removeprefix("finite and ")
        words = [f"`{name}`", f"${declared.symbol}$", declared.label]
        limits = [allowed.replace("finite", "any"), _default(section, name, declared)]
        rows.append([*words, declared.bounds.unit or declared.log_of, *limits])
    return "".join(f"| {' | '.join(row[: 4 if section == 'derived' else 6])} |\n" for row in rows)


def _settings() -> str:
    rows = [["section", "key", "meaning", "default"], ["---"] * 4]
    options = OPTIONS | EMISSION_OPTIONS | SAMPLER_OPTIONS
    for name, declared in options.items():
        if declared.section and declared.allowed:
            meaning = str(declared._replace(default=None, rule=""))
            usual = {"True": "on", "False": "off"}.get(declared.usual, declared.usual)
            rows.append([f"`[{declared.section}]`", f"`{declared.key or name}`", meaning, usual])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    parts = (f"\n## {_TITLES.get(x, f'`[{x}]`')}\n\n{_table(x)}" for x in SECTIONS)
    print(_INTRODUCTION, *parts, f"\n## Settings\n\n{_SETTINGS}\n{_settings()}", sep="", end="")
