"""Run the manual's notebooks, or those that are named, and keep their outputs in them."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with TemporaryDirectory() as folder:  # for the files that it writes
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, resources=resources, record_timing=False, coalesce_streams=True
        ).execute()
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for file in sys.argv[1:] or sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
        run(Path(file))
