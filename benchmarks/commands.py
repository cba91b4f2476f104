"""Time whole commands, each in a new process, in units of one profile from baseline.c.

    python benchmarks/commands.py DATA [--against CHECKOUT] [--only PATTERN]

DATA is the validation data. CHECKOUT is another commit's tree, which then runs each command too.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from speed import LOOP, build_baseline, seconds

ROOT = Path(__file__).resolve().parents[1]
BEST_FIT = "fit wasp80b.toml --method optimize"
# Each row has its arguments and the name of its compilation cache. Every cache starts empty.
ROWS = {
    "WASP-80b, best fit": (BEST_FIT, "best"),
    "WASP-80b, best fit again": (BEST_FIT, "best"),
    "WASP-80b, other priors and bins": ("fit other.toml --method optimize", "best"),
    "WASP-80b, posterior": ("fit wasp80b.toml", "posterior"),
    "WASP-107b's methane, posterior": ("fit --example wasp107b", "methane"),
    "WASP-43b's orbit, posterior": ("fit --example wasp43b_orbit", "orbit"),
    "WASP-107b's transit, posterior": ("fit --example wasp107b_transit", "transit"),
    "1,000,000 profiles": ("batch many.csv", "profiles"),
    "100,000 emission spectra": ("batch planets.csv --spectrum emission --float32", "batch"),
    "100,000 transit spectra": ("batch planets.csv --spectrum transit --float32", "batch"),
}


def prepare(data: Path, folder: Path) -> None:
    """Put the commands' inputs in a folder."""
    shutil.copy(data / "eclipses" / "WASP-80b_JWST_em_1.txt", folder)
    shutil.copy(data / "transits" / "WASP-107b_JWST_trans.txt", folder)
    shutil.copy(ROOT / "docs" / "configs" / "wasp80b.toml", folder)
    config = (folder / "wasp80b.toml").read_text()
    other = config.replace('"uniform", low = 50', '"log_uniform", low = 60').replace(
        "_1.txt", "_2.txt"
    )
    (folder / "other.toml").write_text(other)
    rows = (folder / "WASP-80b_JWST_em_1.txt").read_text().splitlines()
    (folder / "WASP-80b_JWST_em_2.txt").write_text("\n".join(rows[:-6]))
    ends = [500, 100, 5, 0.8, 0.7, -0.5], [2200, 500, 50, 1.5, 1.3, 1.5]
    planets = np.random.default_rng(0).uniform(*ends, (100_000, 6))
    names = "t_eq,t_int,gravity,r_planet,r_star,metallicity"
    np.savetxt(folder / "planets.csv", planets, "%.4g", ",", header=names, comments="")
    many = np.tile(planets[:, :3], (10, 1))
    np.savetxt(folder / "many.csv", many, "%.4g", ",", header="t_eq,t_int,gravity", comments="")


def measure(tree: Path, folder: Path, arguments: str, cache: str) -> tuple[float, float, str]:
    """Run one command, and return its time in seconds, its peak resident GB and its report."""
    settings = {"PYTHONPATH": tree, "JAX_COMPILATION_CACHE_DIR": folder / f"{tree.name}_{cache}"}
    output = Path(tempfile.mkdtemp(dir=folder)) / "output"
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "retrieval", *arguments.split(), "--quiet", "--output", output],
        cwd=folder,
        env=os.environ | {name: str(x) for name, x in settings.items()},
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        report = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"jaxpt {arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1e6, report


def main(options: argparse.Namespace, folder: Path) -> None:
    """Print the table, and each command's own report to stderr."""
    prepare(options.data, folder)
    baseline = build_baseline()
    print(f"{'command':32}{'seconds':>9}{'profiles':>12}{'GB':>6}{'× faster than the other':>25}")
    for name, command in ROWS.items():
        if not re.search(options.only, name):
            continue
        profile = np.median([seconds(baseline) for _ in range(25)]) / LOOP
        elapsed, memory, report = measure(ROOT, folder, *command)
        row = f"{name:32}{elapsed:9.0f}{elapsed / profile:12,.0f}{memory:6.1f}"
        if options.against:
            row += f"{measure(options.against.resolve(), folder, *command)[0] / elapsed:25.1f}"
        print(report, file=sys.stderr)
        print(row, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--only", default="")
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args(), Path(scratch))
