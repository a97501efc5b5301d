import sys

import pytest

from atsmjax.cli import app


@pytest.fixture
def run(monkeypatch, capsys):
    """Run the command in this process, and give its exit status, output and error text."""
    monkeypatch.setattr(app, "enable_cache", lambda: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["atsmjax", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            app.main()
        return stop.value.code, *capsys.readouterr()

    return run
