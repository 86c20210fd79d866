"""Import an optional dependency, or say how to install it."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import ``module``. If that fails, the error names the ``extra`` of duckstrata that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'this needs {package}; install it with: pip install "duckstrata[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
