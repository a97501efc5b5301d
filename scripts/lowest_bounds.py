"""Print each dependency pinned at its lower bound, as constraints for pip."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    for requirement in project["project"]["dependencies"]:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))
