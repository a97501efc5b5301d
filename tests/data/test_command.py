import inspect
from typing import Annotated

import typer
from typer.testing import CliRunner

from atsmjax.cli.reading import data, with_panel
from atsmjax.data.panel import YieldPanel
from atsmjax.data.read import read_yields


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).stdout


def test_data_prints_tidy_csv():
    printed = run(data, "example:mcculloch-kwon", "--maturities", "10y,1", "--end", "1946")
    assert printed == "date,1,120\n1946-12-31,0.325,1.825\n"


def test_every_reading_option_is_a_flag():
    options = set(inspect.signature(read_yields).parameters) - {"source"}
    assert options == set(inspect.signature(data).parameters) - {"file"}


def test_a_command_keeps_its_own_parameters_and_gets_the_maturities(frame, write):
    @with_panel
    def command(
        word: str, panel: YieldPanel, maturities=None, seed: Annotated[int, typer.Option()] = 0
    ):
        print(word, panel.frequency, maturities, seed)

    path = str(write(frame.to_csv()))
    assert run(command, "hello", path) == "hello monthly None 0\n"
    flags = ["--maturities", "3m,1y", "--seed", "4", "--frequency", "quarterly"]
    assert run(command, "hello", path, *flags) == "hello quarterly (3.0, 12.0) 4\n"
