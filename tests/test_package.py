import re
from pathlib import Path

import hyperwalk_gpu as hw
from hyperwalk_gpu.cli import scoring
from hyperwalk_gpu.scorer import METHODS

from .helpers import python

ROOT = Path(hw.__file__).parent


def test_the_core_imports_nothing_built_on_it():
    """`make lint` checks every layer; this checks what is really loaded."""
    code = "import sys, hyperwalk_gpu.scorer; print(*{m.split('.')[1] for m in sys.modules if 'hyperwalk_gpu.' in m})"
    loaded = set(python(code).split())
    assert "engine" in loaded and not loaded & {"nn", "evaluation", "cli", "search", "jobs", "ranker", "sampling"}


def test_the_top_folder_stays_a_table_of_contents():
    assert len([*ROOT.glob("*.py"), *ROOT.glob("*/__init__.py")]) <= 18


def test_the_help_names_every_method():
    assert re.findall(r"\w+", scoring.METHODS_HELP.partition(":")[2]) == list(METHODS)


def test_help_does_not_import_torch():
    code = """
import sys
from hyperwalk_gpu.cli import app
for arguments in (["--help"], *([command.callback.__name__, "--help"] for command in app.registered_commands)):
    app(arguments, standalone_mode=False)
print(sorted({"torch", "numpy", "numba", "pyarrow"} & set(sys.modules)))
"""
    assert python(code).splitlines()[-1] == "[]"


def test_every_public_name_is_in_the_reference():
    reference = Path("docs/api.md").read_text()
    names = [f"hw.{name}" for name in hw.__all__]
    names += [f"hw.{part}.{name}" for part in ("nn", "evaluation", "datasets") for name in getattr(hw, part).__all__]
    assert all(getattr(hw, name) for name in hw.__all__)
    assert [name for name in names if not re.search(rf"{re.escape(name)}\b", reference)] == []
