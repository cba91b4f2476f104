import pytest

from support import ROOT, optional

pytestmark = pytest.mark.integration
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
# The last two take minutes even at their smallest, so only `tools/run_notebooks.py` runs them.
QUICK = NOTEBOOKS[:5]


def pictures(notebook):
    outputs = [x for cell in notebook.cells for x in cell.get("outputs", [])]
    return sum("image/png" in x.get("data", {}) for x in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_a_notebook_is_saved_with_its_pictures(path):
    assert pictures(optional("nbformat").read(path, 4)) > 0


@pytest.mark.parametrize("path", QUICK, ids=lambda x: x.stem)
def test_a_notebook_runs_and_draws_its_pictures(path, tmp_path, monkeypatch):
    nbformat, nbclient = optional("nbformat"), optional("nbclient")
    if "exojax" in path.stem:
        optional("exojax")
    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    monkeypatch.setenv("JAXPT_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    assert pictures(notebook) == saved
