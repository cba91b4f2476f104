"""Name a set of saved results, and load them one at a time."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from retrieval.analysis.interiors import Interiors, is_interiors, load_interiors
from retrieval.errors import InputError
from retrieval.files.text import PathLike
from retrieval.results.result import Result, load_result

Results = Mapping[str, Result | PathLike] | Iterable[Result | PathLike]
"""Results or their paths, either as a sequence or as a mapping from names of your own."""


def opened(results: Results, groups: tuple[str, ...] | None = None) -> Iterator[tuple[str, Result]]:
    """Yield each result's name and the result. Only the given `groups` are read from a file."""
    if isinstance(results, Mapping):
        named = list(results.items())
    else:
        named = [
            (f"result {i}" if isinstance(x, Result) else str(x), x)
            for i, x in enumerate(results, 1)
        ]
    if len({name for name, _ in named}) < len(named):
        raise InputError("a result is named twice")
    for name, item in named:
        result = item if isinstance(item, Result) else load_result(item, groups)
        if "posterior" not in result.groups:
            raise InputError(f"{name} holds only priors: nothing was fitted")
        yield name, result


def planets_of(
    results: Results | Interiors, groups: tuple[str, ...]
) -> Iterator[tuple[str, Result]]:
    """Yield names and results as `opened` does, but also accept a catalogue's `Interiors`."""
    if isinstance(results, Interiors):
        return results.results()
    if isinstance(results, Mapping):
        return opened(results, groups)
    items = [results] if isinstance(results, str | Path) else list(results)
    paths = [Path(x) for x in items if not isinstance(x, Result)]
    if not any(map(is_interiors, paths)):
        return opened(items, groups)
    if len(items) > 1:
        raise InputError("a table of `jaxpt interior` is a whole population, so give it alone")
    return load_interiors(paths[0]).results()
