"""Fit each shipped example with the command, and tabulate its answers and its diagnostics."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd

import retrieval
from retrieval.examples import EXAMPLES
from retrieval.studies.output import Study


def run(study: Study, data: Path) -> None:
    """Write the table `examples`. The quick study has only the first three."""
    shutil.copy(data / "transits" / "WASP-107b_JWST_trans.txt", study.folder)
    rows = {}
    for name in [*EXAMPLES][: 3 if study.quick else None]:
        before = sum(os.times()[2:4])
        command = [sys.executable, "-m", "retrieval", "fit", "--example", name, "--overwrite"]
        subprocess.run(command, cwd=study.folder, check=True, capture_output=True)
        result = retrieval.load_result(study.folder / f"{name}_fit")
        summary, ends = result.summary, ["median", "eti90_low", "eti90_high"]
        free = summary[[x.split("[")[0] in result.free for x in summary.index]]
        rows[name] = {
            **{f"{x}_{end}": summary[end].get(x) for x in ("t_int", "albedo") for end in ends},
            "chi_squared": result.chi_squared,
            "r_hat": free.r_hat.max(),
            "ess_bulk": free.ess_bulk.min(),
            "ess_tail": free.ess_tail.min(),
            "warnings": len(result.warnings),
            "cpu_seconds": sum(os.times()[2:4]) - before,
        }
    study.table("examples", pd.DataFrame(rows).T)
