"""The folder of `--out`. Its results are replaced as a whole, and other files are left alone."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from atsmjax.errors import InputError, notice, quietly
from atsmjax.models.contract import Model
from atsmjax.models.contract.capabilities import Indicators, RealCurve, as_capability
from atsmjax.results import real_curve
from atsmjax.results.storage import files, schema

RESCUED = "unfinished.atsm"
_REMEDY = "Close any program that has its files open, or choose another --out."


class Results(NamedTuple):
    """The files that a command always writes. Any saved file comes first."""

    command: str
    names: tuple[str, ...]

    @property
    def saved(self) -> str | None:
        return self.names[0] if self.names[0].endswith(".atsm") else None

    @property
    def workbook(self) -> str:
        """It is not among the `names`, since the folders of earlier releases lack it."""
        return f"{self.command}-tables.xlsx"


def _tables(*names: str) -> tuple[str, ...]:
    return tuple(f"{name}.csv" for name in names)


_ENDS = "median", "lower", "upper"
_SUITE = "term_premium", "lower", "upper", "expected_short_rate", "members", "weights"
_BANDS = [f"{name}_{end}" for name in ("term_premium", "volatility") for end in _ENDS]

FIT = Results("fit", ("fit.atsm", *_tables("fitted", "term_premium", "volatility"), "report.html"))
SUITE = Results("premium", ("premium.atsm", *_tables(*_SUITE), "briefing.html"))
POSTERIOR = Results("sample", ("posterior.atsm", *_tables(*_BANDS)))
STUDY = Results("study", _tables("convergence", "scores", "estimates", "stderr"))
CURVES = Results("curves", (*_tables("zeros", "parameters", "errors"), "curves.png"))
EVENTS = Results("events", (*_tables("events", "cumulative", "windows"), "events.png"))
REVISIONS = Results("revisions", _tables("headline_revision", "revisions"))


def _further_tables(model: Model) -> tuple[str, ...]:
    names = ["indicators"] if as_capability(model, Indicators) else []
    return _tables(*names, *(real_curve.WRITTEN if as_capability(model, RealCurve) else ()))


def _was_written(folder: Path, kind: Results) -> bool:
    """Whether this command wrote here. A file or two of the same names may be the user's own."""
    return 2 * sum((folder / name).is_file() for name in kind.names) > len(kind.names)


def _earlier(folder: Path, kind: Results) -> list[Path]:
    """The files of ours that new results of this kind supersede, with saved files last."""
    names: list[str] = []
    for rival in (FIT, SUITE) if kind in (FIT, SUITE) else (kind,):  # they share a table's name
        begun = rival is kind and kind.saved and (folder / kind.saved).is_file()
        if not (begun or _was_written(folder, rival)):
            continue
        names += *rival.names, rival.workbook
        if rival is FIT:
            try:
                with quietly():
                    names += _further_tables(schema.load(folder / FIT.names[0])[0].model)
            except InputError:  # without the fit, nothing shows that other tables are its own
                pass
    return [folder / name for name in dict.fromkeys(reversed(names)) if (folder / name).is_file()]


def _would_lose(path: Path, content: bytes) -> bool:
    """Not if the file is empty or has the same text, as after `--out . > zeros.csv`."""
    if not path.is_file():
        return path.exists()
    return not content.startswith(path.read_bytes().replace(b"\r\n", b"\n"))


def _refuse_others(contents: dict[Path, bytes], ours: list[Path]) -> None:
    for path, content in contents.items():
        if path not in ours and _would_lose(path, content):
            raise InputError(
                f"{path} would be overwritten, and is not among earlier results of this command. "
                "Move it, or choose another --out."
            )


def prepare(folder: Path | None, kind: Results) -> None:
    """Fail before the work, rather than after it, if the results could not be written."""
    if folder is not None:
        with files.writing(folder, "Choose another --out."):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            names = *kind.names, kind.workbook
            _refuse_others({folder / name: b"" for name in names}, _earlier(folder, kind))


def _rescue(folder: Path, kind: Results, contents: dict[Path, bytes]) -> None:
    """Keep estimates whose other files failed, but not as a part of any earlier results."""
    if kind.saved and (saved := folder / kind.saved) in contents:
        path = folder / RESCUED if _earlier(folder, kind) else saved
        files.write_atomically(path, contents[saved])
        notice(f"The estimates are kept in {path}. No other file was changed.")


@contextmanager
def replacing(folder: Path, kind: Results) -> Iterator[None]:
    """What is written within this takes the place of the folder's earlier results, at the end."""
    contents: dict[Path, bytes] = {}
    try:
        with files.held_back(contents):
            yield
        with files.writing(folder, _REMEDY):
            _refuse_others(contents, ours := _earlier(folder, kind))
            files.replace_together(contents, ours)
    except Exception:
        _rescue(folder, kind, contents)
        raise
    if ours and kind in (FIT, SUITE):
        for other in (one for one in (POSTERIOR, STUDY, EVENTS) if _was_written(folder, one)):
            notice(
                f"{folder} also has the files of an earlier `atsmjax {other.command}`. They do "
                "not describe the new results."
            )
