"""The README and the manual. A comment above a block can say `needs: NAME` or `not run`."""

import re
import shlex
import subprocess
import sys

import pytest

import jaxpt
import retrieval
from retrieval import config as schema
from retrieval.command import main, parser
from retrieval.config import parse_config
from retrieval.data import KINDS, instruments, kind_of
from retrieval.problem.sections import OFFSET_WIDTHS
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
QUICK_COMMANDS = ("profile", "spectrum", "example", "read")


def blocks(page, language):
    pattern = rf"(?:<!-- (.*) -->\n)?```(?:{language})\n((?s:.*?))```"
    return re.findall(pattern, page.read_text("utf-8"))


def commands(page):
    lines = [line for _, text in blocks(page, "sh|bash") for line in text.splitlines()]
    return [
        shlex.split(x) for line in lines for x in re.findall(r"(?:^|&& |srun )jaxpt (.*)", line)
    ]


def programs():
    """A page's plain blocks run as one program, and each marked block follows them."""
    for page in PAGES:
        found = blocks(page, "python")
        plain = "".join(code for note, code in found if not note)
        if plain:
            yield pytest.param(plain, "", id=page.stem, marks=pytest.mark.integration)
        for note, code in found:
            if note and note != "not run":
                needs = note.partition("needs: ")[2]
                yield pytest.param(
                    plain + code, needs, id=f"{page.stem} {note}", marks=pytest.mark.integration
                )


@pytest.mark.filterwarnings("ignore::retrieval.errors.RetrievalWarning")
@pytest.mark.parametrize(("code", "needs"), list(programs()))
def test_python_blocks_run(code, needs, tmp_path, monkeypatch, capsys):
    if needs:
        pytest.importorskip(needs)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.integration
def test_quick_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = [x for page in PAGES for x in commands(page) if x[0] in QUICK_COMMANDS]
    assert len(quick) > 4
    assert [main(arguments) for arguments in quick] == [0] * len(quick)


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.stem)
def test_commands_configs_and_links_are_valid(page):
    for arguments in commands(page):
        assert parser().parse_args(arguments).action
    for _, text in blocks(page, "toml"):
        assert (config := parse_config(text)).data or config.interior
    for _, code in blocks(page, "python"):
        compile(code, page.name, "exec")
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)#"]*)#?([^)"]*)', page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in titles]


def test_the_list_of_parameters_is_that_of_their_declarations():
    script = [sys.executable, "-X", "utf8", "-m", "tools.list_parameters"]
    written = subprocess.run(
        script, capture_output=True, check=True, cwd=ROOT, encoding="utf-8"
    ).stdout
    assert written == (ROOT / "docs" / "parameters.md").read_text("utf-8")


def test_the_tutorial_shows_the_examples_own_config():
    ((_, shown),) = blocks(ROOT / "docs" / "tutorial.md", "toml")
    assert shown in retrieval.example_config("wasp43b_orbit").read_text("utf-8")


def test_the_reference_is_complete():
    api, config, parameters, model = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8")
        for name in ("api", "config", "parameters", "model")
    )
    config += parameters
    assert not [x for x in (*jaxpt.__all__, *retrieval.__all__) if f"`{x}`" not in api]
    sections = [x for x in vars(schema).values() if hasattr(x, "model_fields")]
    sections += [instruments.InstrumentSection, *(kind_of(name).section for name in KINDS)]
    keys = {key for section in sections for key in section.model_fields} | {*OFFSET_WIDTHS}
    assert not [key for key in keys if not re.search(rf'`[\["]*{key}[\]"]*`', config)]
    assert not [bit for bit in jaxpt.Status if f"| {bit.value} | `{bit.name}` |" not in model]
    for path in ROOT.glob("docs/configs/*.toml"):
        assert parse_config(path.read_text("utf-8")).data
