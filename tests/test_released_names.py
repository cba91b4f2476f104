"""What a released manual showed still works, and so does each call in today's manual."""

import ast
import functools
import inspect
import json
import re
import typing

import pytest

import jaxpt
import retrieval
import retrieval.plots
from retrieval.command import parser
from retrieval.config import ConfigFile
from retrieval.data import kind_of
from support import ROOT

LINES = (ROOT / "tests" / "released_names.txt").read_text("utf-8").splitlines()
PACKAGES = {"jaxpt": jaxpt, "retrieval": retrieval}


def resolved(name):
    package, *path = name.split(".")
    return functools.reduce(getattr, path, PACKAGES[package])


def test_each_name_takes_its_arguments_in_their_order():
    for line in (x for x in LINES if x.startswith(tuple(PACKAGES))):
        name, _, arguments = line.removesuffix(")").partition("(")
        found = resolved(name)
        if arguments:
            positional, _, keywords = (x.split() for x in arguments.partition("*"))
            known = [x for x in inspect.signature(found).parameters if x != "self"]
            assert known[: len(positional)] == positional, name
            assert {*keywords} <= {*known}, name


def test_each_command_has_its_flags(capsys):
    for _, name, *flags in (x.split() for x in LINES if x.startswith("$")):
        with pytest.raises(SystemExit, match="0"):
            parser().parse_args([name, "--help"])
        assert {*flags} <= {*re.findall(r"--[\w-]+", capsys.readouterr().out)}, name


def test_each_section_of_a_config_has_its_keys():
    for name, *keys in (x.split() for x in LINES if x.startswith("[")):
        name, _, kind = name.strip("[]").partition(".")
        section = kind_of(kind).section if kind else ConfigFile.model_fields[name].annotation
        section = next(iter(typing.get_args(section)), section)
        assert {*keys} <= {*section.model_fields}, name


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda x: x.stem)
def test_a_notebook_calls_only_what_exists(path):
    cells = (x for x in json.loads(path.read_text("utf-8"))["cells"] if x["cell_type"] == "code")
    code = "\n".join(line for x in cells for line in x["source"] if not line.startswith("%"))
    calls = [x for x in ast.walk(ast.parse(code)) if isinstance(x, ast.Call)]
    ours = [x for x in calls if re.fullmatch(r"(jaxpt|retrieval)\.\w+", ast.unparse(x.func))]
    assert ours
    for call in ours:
        keywords = {x.arg: None for x in call.keywords if x.arg}
        inspect.signature(resolved(ast.unparse(call.func))).bind_partial(*call.args, **keywords)
