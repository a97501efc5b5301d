"""Named errors and warnings, and the channel for notices."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)


class InputError(ValueError):
    """Something the user passed cannot be used. The message gives the cause and the remedy."""


class DataError(InputError):
    """A file or panel cannot be read, or cannot support the model."""


class ModelError(InputError):
    """A model, a setting or a set of parameters is impossible."""


class UnsupportedError(ModelError):
    """The model does not have this tool. The message says why, and names the models that do."""


class DataWarning(UserWarning):
    """The data were read, but some values look wrong."""


class ConvergenceWarning(UserWarning):
    """An estimate is not a verified maximum, or its numerical error is large."""


class ReliabilityWarning(UserWarning):
    """A fit failed one of its checks, so its results are not to be trusted."""


class PriorWarning(UserWarning):
    """A prior has moved the posterior away from what the data alone say."""


class IdentificationWarning(UserWarning):
    """The data cannot determine some parameters."""


def notice(message: str) -> None:
    """Tell the user of a choice made for them, on standard error unless logging says otherwise."""
    if not _QUIET.get():
        logging.getLogger("atsmjax").warning(message)


@contextmanager
def quietly() -> Iterator[None]:
    """Give no notices, for work that the user did not ask for."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
