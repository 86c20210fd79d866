"""Imports run one way, start-up stays light, and the public surface changes only on purpose."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

import duckstrata

# A part may import only from those in earlier layers.
LAYERS = [
    {"_sql", "_extras", "_kernels"},
    {"_functions"},
    {"_engines"},
    {"_files", "plot", "spark", "dbt", "sqlalchemy"},
    {"__init__"},
    {"_report", "_server"},
    {"_cli"},
    {"__main__"},
]
LAYER = {part: number for number, parts in enumerate(LAYERS) for part in parts}
PACKAGE = ROOT / "duckstrata"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        used = {
            names[1] if names[1:] and names[1] in LAYER else "__init__"
            for names in imports(path)
            if names[0] == "duckstrata"
        }
        wrong += [(str(path.relative_to(PACKAGE)), part) for part in used - {own} if LAYER[part] >= LAYER[own]]
    assert wrong == []


def test_kernels_need_only_numpy_and_scipy():
    used = {names[0] for path in (PACKAGE / "_kernels").rglob("*.py") for names in imports(path)}
    assert used - sys.stdlib_module_names == {"duckstrata", "numpy", "scipy"}


@pytest.mark.parametrize("module", ["scipy", "sqlglot", "matplotlib", "click", "pyarrow.compute"])
def test_connecting_does_not_import(module):
    program = f"import sys, duckstrata; duckstrata.connect(); sys.exit({module!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_public_surface():
    assert duckstrata.__all__ == ["__version__", "compile", "connect", "load", "register"]
    modules = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert {name for name in modules if not name.startswith("_")} == {"dbt", "plot", "spark", "sqlalchemy"}
