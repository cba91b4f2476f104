"""Print each dependency at the lowest version that `pyproject.toml` allows, for CI to install."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    print(*(requirement.replace(">=", "==") for requirement in project["dependencies"]), sep="\n")
