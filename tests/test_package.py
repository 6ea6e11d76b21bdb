import ast
import re
from pathlib import Path

import hyperwalk_gpu as hw

from .helpers import python

ROOT = Path(hw.__file__).parent
OUTER = {"nn", "evaluation", "baselines", "io", "cli", "search", "cluster", "datasets", "plots", "streaming"}


def test_the_core_imports_nothing_built_on_it():
    core = [p for p in ROOT.rglob("*.py") if p.relative_to(ROOT).parts[0].removesuffix(".py") not in OUTER]
    core = [path for path in core if path not in (ROOT / "__init__.py", ROOT / "__main__.py")]
    assert ROOT / "scorer.py" in core
    for path in core:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert not OUTER & set(names), path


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
