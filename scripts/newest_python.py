"""Print the path of the newest Python on the search path, or among pyenv's versions."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version(python: Path) -> tuple[int, ...]:
    """Nothing if it does not run, or could not make an environment."""
    asked = "import ensurepip, sys; print(*sys.version_info[:3])"
    answer = subprocess.run([python, "-c", asked], capture_output=True, text=True)
    return tuple(map(int, answer.stdout.split()))


if __name__ == "__main__":
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/3.1*/bin")]
    found = [
        path
        for folder in folders
        for path in folder.glob("python3.1*")
        if re.fullmatch(r"python3\.\d+", path.name) and os.access(path, os.X_OK)
    ]
    print(max([Path(sys.executable), *found], key=version))
