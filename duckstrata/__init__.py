"""Income-distribution statistics as SQL functions in DuckDB.

The names in ``__all__``, the modules ``plot``, ``spark``, ``dbt`` and ``sqlalchemy``, the SQL functions
and the command line are the public interface. Modules whose names start with an underscore are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from duckstrata._engines.duck.connection import connect, register

if TYPE_CHECKING:
    from duckstrata._engines.rewrite.friendly import sql
    from duckstrata._engines.rewrite.pushdown import compile
    from duckstrata._files.load import load

__version__ = "0.2.0"
__all__ = ["__version__", "compile", "connect", "load", "register", "sql"]

_IMPORTED_ON_FIRST_USE = {
    "compile": "duckstrata._engines.rewrite.pushdown",
    "load": "duckstrata._files.load",
    "sql": "duckstrata._engines.rewrite.friendly",
}


def __getattr__(name: str) -> Any:
    """Import the heavier parts on first use, to keep start-up quick."""
    if name in ("plot", "spark", "sqlalchemy"):
        return importlib.import_module(f"duckstrata.{name}")
    if name in _IMPORTED_ON_FIRST_USE:
        return getattr(importlib.import_module(_IMPORTED_ON_FIRST_USE[name]), name)
    raise AttributeError(f"module 'duckstrata' has no attribute {name!r}")
