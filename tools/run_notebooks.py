"""Run notebooks in full, and save them with their new outputs.

python -m tools.run_notebooks notebooks/*.ipynb
"""

import sys
import tempfile

import nbclient
import nbformat

for path in sys.argv[1:]:
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, timeout=3600, record_timing=False)
    nbformat.write(notebook, path)
