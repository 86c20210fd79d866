"""Income-distribution statistics as SQL functions in DuckDB.

The names in ``__all__``, the SQL functions and the command line are the public interface.
Modules whose names start with an underscore are private.
"""

from duckstrata._engines.duck import connect, register

__version__ = "0.1.0"
__all__ = ["__version__", "connect", "register"]
