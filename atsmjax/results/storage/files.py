"""Writing a file, or a set of files, so that a failure leaves the old ones whole."""

import os
import secrets
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from atsmjax import interrupts
from atsmjax.errors import InputError

_HELD = ContextVar[dict[Path, bytes] | None]("held", default=None)
_ROOM = "Choose a file in a folder that exists and has room."


@contextmanager
def writing(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {remedy}") from None


def _target(path: Path) -> Path:
    target = Path(os.path.realpath(path.expanduser()))
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    return target


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _scratch(beside: Path) -> Path:
    return beside.parent / f".atsmjax-{secrets.token_hex(8)}.tmp"


def _draft(target: Path, content: bytes, cleaning: ExitStack) -> Path:
    cleaning.callback(_remove, draft := _scratch(target))
    with draft.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        draft.chmod(target.stat().st_mode)
    return draft


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    path, content = Path(path), content.encode() if isinstance(content, str) else content
    if (held := _HELD.get()) is not None:
        held[path] = content
        return
    with writing(path, _ROOM), interrupts.deferred(), ExitStack() as cleaning:
        _draft(target := _target(path), content, cleaning).replace(target)


@contextmanager
def streaming(path: Path) -> Iterator[BinaryIO]:
    """A file to write piece by piece, which takes the place of `path` once it is whole."""
    with writing(path, _ROOM), ExitStack() as cleaning:
        cleaning.callback(_remove, draft := _scratch(target := _target(path)))
        with interrupts.cleaning_up(lambda: _remove(draft)), draft.open("xb") as file:
            yield file
        draft.replace(target)


@contextmanager
def held_back(contents: dict[Path, bytes]) -> Iterator[None]:
    """Within this, `write_atomically` adds to `contents`, and writes nothing."""
    token = _HELD.set(contents)
    try:
        yield
    finally:
        _HELD.reset(token)


def replace_together(contents: Mapping[Path, bytes], outdated: Collection[Path]) -> None:
    """Write these files and remove the outdated ones, or raise OSError and change nothing.

    All the old files leave before any new one comes, so that even a power cut cannot mix the two.
    The first file is the last to leave and the first to come.
    """
    with interrupts.deferred(), ExitStack() as cleaning:
        targets = {_target(path): content for path, content in contents.items()}
        drafts = {path: _draft(path, content, cleaning) for path, content in targets.items()}
        old = [*(path for path in outdated if path not in contents), *reversed(targets)]
        aside = {path: _scratch(path) for path in old if os.path.lexists(path)}
        with ExitStack() as undoing:
            for source, target in [*aside.items(), *((new, to) for to, new in drafts.items())]:
                source.replace(target)
                undoing.callback(target.replace, source)
            undoing.pop_all()
        for path in aside.values():
            _remove(path)
