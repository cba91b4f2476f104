import pytest

from support import ROOT, optional

pytestmark = pytest.mark.integration


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda x: x.stem)
def test_a_notebook_runs_and_is_saved_with_its_pictures(path, tmp_path, monkeypatch):
    nbformat, nbclient = optional("nbformat"), optional("nbclient")
    if "exojax" in path.stem:
        optional("exojax")

    def pictures(notebook):
        outputs = [x for cell in notebook.cells for x in cell.get("outputs", [])]
        return sum("image/png" in x.get("data", {}) for x in outputs)

    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    monkeypatch.setenv("JAXPT_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    assert pictures(notebook) == saved > 0
