"""Record what is released, for tests/promises to hold later versions to. It only ever adds to the record."""

import importlib
import inspect
import json
import re
import sys
from pathlib import Path
from typing import Any

import duckstrata
from duckstrata._cli.main import cli
from duckstrata._functions import FUNCTIONS

RELEASED = Path(__file__).resolve().parent.parent / "tests" / "promises" / "released"
MODULES = ("duckstrata", "duckstrata.plot", "duckstrata.spark", "duckstrata.sqlalchemy")
# Random draws may change with the generator, and the listing grows. Only their columns are held.
_COLUMNS_ONLY = re.compile(r"bayes_|change_points|resample|duckstrata_functions")
NEWEST_EDITION = max(each.since for function in FUNCTIONS.values() for each in (function, *function.arguments))


def read(name: str) -> dict[str, Any]:
    return json.loads((RELEASED / f"{name}.json").read_text("utf-8"))


def write(name: str, entries: dict[str, Any]) -> None:
    """An entry a line, so that a change to one shows in a diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (RELEASED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8", newline="\n")


def surface(con: Any) -> dict[str, Any]:
    """Each public thing's parameters in order, its defaults, its result's type, or its command's flags."""
    macros = "SELECT function_type || ' ' || name, parameters FROM duckdb_functions() JOIN duckstrata_functions()"
    found = dict(con.execute(f"{macros} ON name = function_name").fetchall())
    for name, function in FUNCTIONS.items():
        found[f"returns {name}"] = function.result.sql_type
        found[f"defaults {name}"] = re.findall(r"\w+ := (?:\[.*?\]|[^,)]+)", function.signature)
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                parameters = inspect.signature(thing).parameters.values()
                found[f"python {module.__name__}.{name}"] = [p.name for p in parameters if p.kind != p.VAR_KEYWORD]
    for name, command in cli.commands.items():
        found[f"command {name}"] = sorted({"-h", "--help", *(f for p in command.params for f in p.opts if f[0] == "-")})
    return dict(sorted(found.items()))


def keeps(name: str, released: Any, now: Any) -> bool:
    """Flags may be added anywhere, parameters only at the end, and a result's type may not change at all."""
    if now is None or name.startswith("returns"):
        return now == released
    return set(released) <= set(now) if name.startswith("command") else now[: len(released)] == released


def outcome(con: Any, sql: str) -> dict[str, Any]:
    relation = con.sql(sql)
    columns = [f"{name} {kind}" for name, kind in zip(relation.columns, relation.types, strict=True)]
    return {"columns": columns, "rows": json.loads(json.dumps(relation.fetchall(), default=str))}


def main() -> None:
    con, examples = duckstrata.connect(), read("examples")
    now = surface(con)
    if broken := [name for name, released in read("surface").items() if not keeps(name, released, now.get(name))]:
        sys.exit(f"these would break released programs: {', '.join(broken)}")
    for name, parameters in now.items():
        if name not in read("surface") and name.startswith("table_macro") and "by" in parameters[:-1]:
            sys.exit(f"{name} is new, so by must be its last argument; declare it with since={NEWEST_EDITION}")
    for sql in (function.example for function in FUNCTIONS.values() if function.example not in examples):
        examples[sql] = outcome(con, sql)
        if _COLUMNS_ONLY.search(sql):
            del examples[sql]["rows"]
    write("surface", now)
    write("examples", examples)


if __name__ == "__main__":
    main()
