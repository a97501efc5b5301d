"""What users are promised. `public.json` may gain names and optional arguments, and lose nothing.

After adding to the interface, record it with `python -m tests.test_public`.
"""

import dataclasses
import importlib
import inspect
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer

import atsmjax as atsm
from atsmjax.cli.app import COMMANDS, application
from atsmjax.models.contract import Model
from atsmjax.models.names import FAMILIES
from tests.test_manual import ROOT, code_of

RECORD = Path(__file__).with_name("public.json")
# Of these classes, only the members listed are public.
FOR_SUBCLASSES = {
    "Model": "name state_names maturities periods_per_year resolve replace template constraints "
    "starts describe notes complete loglik_terms states yields simulate_states "
    "simulate_observations",
    "Params": "replace to_dict",
    "Observations": "",
    "Block": "template constraints predict",
}


def returned():
    """The classes that users get back and never import. The reference has an entry for each."""
    page = (ROOT / "docs" / "reference" / "results.md").read_text(encoding="utf-8")
    paths = re.findall(r"^::: (atsmjax\.results\S+)\.(\w+)$", page, re.MULTILINE)
    kinds = {name: getattr(importlib.import_module(module), name) for module, name in paths}
    return {"Fit.plot": kinds.pop("Plots")} | kinds


def arguments(function):
    """Each as it would be written, with a * before those that go by keyword only."""
    return [
        "*" * (p.kind == p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def interface():
    found = {}
    for name, value in [*((n, getattr(atsm, n)) for n in atsm.__all__), *returned().items()]:
        if not inspect.isclass(value):
            found[name] = arguments(value)
        elif issubclass(value, Model):
            found[name] = arguments(value.__init__)
        elif name in FOR_SUBCLASSES:
            found[name] = arguments(value.__init__) * (name != "Params")
        else:
            found[name] = []
            for member, own in inspect.getmembers(value) * (not issubclass(value, Exception)):
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(own) if inspect.isfunction(own) else []
    for name, kind in returned().items():
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if not field.name.startswith("_"):
                found.setdefault(f"{name}.{field.name}", [])
    for name, members in FOR_SUBCLASSES.items():
        for member in members.split():
            own = getattr(getattr(atsm, name), member)
            found[f"{name}.{member}"] = arguments(own) if inspect.isfunction(own) else []
    for family in FAMILIES:
        found[f"model {family.pattern}"] = arguments(family.kind.__init__)
    for name, command in typer.main.get_command(application(COMMANDS)).commands.items():
        found[f"atsmjax {name}"] = sorted(f"*{flag}" for p in command.params for flag in p.opts)
    return found


def test_nothing_promised_is_lost_or_moved():
    now = interface()
    for name, promised in json.loads(RECORD.read_text()).items():
        positional = [one for one in promised if not one.startswith("*")]
        assert now[name][: len(positional)] == positional, name
        assert set(promised) <= set(now[name]), name


def test_everything_public_is_recorded_and_documented():
    assert interface() == json.loads(RECORD.read_text())
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in atsm.__all__ if f"`{name}`" not in page] == []


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_turns_on_float64():
    assert python("import atsmjax, jax.numpy as jnp; print(jnp.ones(1).dtype)") == "float64\n"


def test_help_does_not_load_jax():
    code = (
        "import atexit, sys; sys.argv = ['atsmjax', '--help']\n"
        "atexit.register(lambda: print('jax' in sys.modules, 'pandas' in sys.modules))\n"
        "from atsmjax.cli.app import main; main()"
    )
    output = python(code)
    assert "forecast" in output
    assert output.endswith("False False\n")


@pytest.mark.slow
def test_the_wheel_runs_the_readme_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path / "dist"]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {"atsmjax/py.typed", "atsmjax/data/bundled/us-treasury.csv"} <= {*wheel.namelist()}
        wheel.extractall(tmp_path)
    code = "\n".join([*code_of(ROOT / "README.md"), "print(atsm.__file__)"])
    assert python(code, cwd=tmp_path).strip().endswith(str(tmp_path / "atsmjax" / "__init__.py"))


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(items)}" for name, items in interface().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
