"""Imports run one way, start-up stays light, and the public surface changes only on purpose."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

import duckstrata

# In each folder, a part may import only from the parts in earlier layers.
LAYERS = {
    "": [
        {"_sql", "_extras", "_kernels"},
        {"_functions"},
        {"_engines"},
        {"_files", "plot", "spark", "dbt", "sqlalchemy"},
        {"__init__"},
        {"_report", "_server"},
        {"_cli"},
        {"__main__"},
    ],
    "_kernels": [{"__init__", "base"}, {"inequality"}, {"poverty"}, {"classes", "survey"}, {"bayes", "explain"}],
    "_engines": [{"__init__", "arrow", "versions"}, {"duck", "rewrite"}],
    "_server": [{"__init__", "base"}, {"postgres"}, {"dialect"}, {"execution"}, {"protocol"}],
}
PACKAGE = ROOT / "duckstrata"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_run_one_way(folder):
    layer = {part: number for number, parts in enumerate(LAYERS[folder]) for part in parts}
    prefix, wrong = ["duckstrata", *filter(None, [folder])], []
    for path in (PACKAGE / folder).rglob("*.py"):
        own = path.relative_to(PACKAGE / folder).parts[0].removesuffix(".py")
        assert own in layer, f"give {own} a layer"
        inside = ([*names, ""][len(prefix)] for names in imports(path) if names[: len(prefix)] == prefix)
        used = {part if part in layer else "__init__" for part in inside}
        wrong += [(str(path.relative_to(PACKAGE)), part) for part in used - {own} if layer[part] >= layer[own]]
    assert wrong == []


def test_the_arrow_engine_knows_no_sql_engine():
    used = {names[0] for path in (PACKAGE / "_engines" / "arrow").rglob("*.py") for names in imports(path)}
    assert used & {"duckdb", "sqlglot", "pyspark"} == set()


def test_kernels_need_only_numpy_and_scipy():
    used = {names[0] for path in (PACKAGE / "_kernels").rglob("*.py") for names in imports(path)}
    assert used - sys.stdlib_module_names == {"duckstrata", "numpy", "scipy"}


def test_connecting_imports_nothing_heavy():
    heavy = {"scipy", "sqlglot", "matplotlib", "click", "pyarrow.compute", "numpy.random"}
    program = f"import sys, duckstrata; duckstrata.connect(); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"


def test_the_public_surface():
    assert duckstrata.__all__ == ["__version__", "compile", "connect", "load", "register", "sql"]
    modules = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert {name for name in modules if not name.startswith("_")} == {"dbt", "plot", "spark", "sqlalchemy"}
