"""Import an optional dependency, or say how to install it."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'this needs {module.partition(".")[0]}; install it with: pip install "duckstrata[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
