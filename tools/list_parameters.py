"""Write docs/parameters.md from the declarations in `jaxpt/arrays/parameters.py`.

    python -m tools.list_parameters > docs/parameters.md

A test fails if that page differs from this script's output.
"""

from jaxpt.arrays.parameters import SECTIONS, Declaration

_INTRODUCTION = """\
<!-- tools/list_parameters.py writes this page. Edit jaxpt/arrays/parameters.py to change it. -->
# Parameters

A parameter has the same name and unit in a config, in Python and in a result. In a config, a
number fixes it and [a table gives it a prior](config.md#values-and-priors). A parameter whose
name begins with `log10_` is the logarithm of a quantity in the unit shown. Where no default is
shown, [the config's page](config.md) says whether the parameter is needed.
"""
_TITLES = {
    "cloud": "`[cloud]` and `[night_cloud]`",
    "systematics": "Errors that a fit of a brown dwarf adds, in dex",
    "derived": "Quantities that a result computes",
}
_SET_BY_THE_FIT = ("offsets", "systematics")
# These have a default in the functions of `jaxpt` that a config does not share.
_IN_A_CONFIG = {
    "t_star": "",
    "brightness_error": "normal, of width 0.01",
    "elongation": "1, or from `period`",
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


if __name__ == "__main__":
    parts = (f"\n## {_TITLES.get(x, f'`[{x}]`')}\n\n{_table(x)}" for x in SECTIONS)
    print(_INTRODUCTION, *parts, sep="", end="")
