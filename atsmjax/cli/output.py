"""Progress on standard error, results on standard output, and the files of `--out`."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from atsmjax.cli.reading import tidy_csv
from atsmjax.errors import InputError
from atsmjax.estimation.climb import Progress
from atsmjax.results.fit import Fit
from atsmjax.results.summary import as_json


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """A bar of finished starts. It shows only on a terminal, and leaves nothing behind."""
    from rich import console, progress

    stderr = console.Console(stderr=True)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=stderr, transient=True, disable=not stderr.is_terminal
    ) as bar:
        task = bar.add_task(f"{title}: compiling", total=None)

        def update(finished: int, total: int, best: float) -> None:
            text = f"{title}: {finished} of {total} starts, best {best:.3f}"
            bar.update(task, completed=finished, total=total, description=text)

        yield update


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename or folder}: {error.strerror}. Choose another --out."
        ) from None


def prepare_folder(folder: Path | None) -> None:
    """Fail before the work, rather than after it, if the results could not be written."""
    if folder is not None:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()


def deliver(fit: Fit, stderr: str, *, as_object: bool, folder: Path | None) -> None:
    print(json.dumps(as_json(fit, stderr), allow_nan=False) if as_object else fit.summary(stderr))
    if folder is not None:
        tables = {
            "fitted": fit.fitted,
            "term_premium": fit.term_premium,
            "volatility": fit.volatility,
        }
        with writing(folder):
            for name, table in tables.items():
                (folder / f"{name}.csv").write_text(tidy_csv(table()), encoding="utf-8")
