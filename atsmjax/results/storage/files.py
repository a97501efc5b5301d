"""Writing a file so that a failure leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from atsmjax.errors import InputError


@contextmanager
def writing(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {remedy}") from None


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.parent / f".atsmjax-{secrets.token_hex(8)}.tmp"
    with writing(Path(path), "Choose a file in a folder that exists and has room."):
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Give the name of a file.")
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
