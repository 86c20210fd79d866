"""The text formats that --format offers, each with the function that writes a result in it."""

from collections.abc import Callable
from typing import Any, TextIO

from duckstrata._files.output import exact, readable

FORMATS: dict[str, Callable[[Any, TextIO], None]] = {
    "table": readable.write_table,
    "csv": exact.write_csv,
    "tsv": exact.write_tsv,
    "json": exact.write_json,
    "markdown": readable.write_markdown,
}
