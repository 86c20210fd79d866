"""Write a result for people, as an aligned table or as Markdown, with its numbers rounded."""

import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TextIO

from duckstrata._files.output import flatten
from duckstrata._files.output.exact import exact_text
from duckstrata._files.typing.arrays import is_numeric

Lines = list[str]
"""A column as it is printed: its heading, a rule, and its cells, all of one width."""
_RULE = 1
"""The position of the rule among a column's lines."""
_GAP = "  "
_MOST_KEY_COLUMNS = 4
_CONTROL_CHARACTER = r"[\x00-\x1f\x7f-\x9f]"
_MARKDOWN_SYNTAX = r"[\\|<>&*`\[\]]|(?<![^\W_])_|_(?![^\W_])"
"""An underscore is syntax only at the edge of a word."""


class _RoundedColumn(NamedTuple):
    is_numeric: bool
    texts: list[str]
    """The heading, and then the cells."""


def decimals_for(values: list[Any]) -> int:
    """Enough decimals for six digits of the largest value, and no more than any value needs."""
    numbers = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    largest = max(map(abs, numbers), default=0)
    if not largest:
        return 0
    whole_digits = math.floor(math.log10(largest)) + 1
    most = min(max(6 - whole_digits, 0), 6)
    for decimals in range(most):
        if all(math.isclose(round(number, decimals), number, rel_tol=1e-12) for number in numbers):
            return decimals
    return most


def _rounded_number(value: float, column_decimals: int | None) -> str:
    """A number with the decimals of its column, or with more if those would show under four digits of it."""
    size = abs(value)
    if column_decimals is None:
        decimals = decimals_for([value])
    elif 0 < size < 10.0 ** (3 - column_decimals):
        decimals = max(decimals_for([value]), column_decimals)
    else:
        decimals = column_decimals
    if 0 < size < 10**-decimals or size >= 1e15:
        return f"{value:.3g}"
    return f"{value + 0.0:.{decimals}f}"  # adding zero turns -0.0 into 0.0


def _readable_text(value: Any, column_decimals: int | None = None) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, float) and math.isfinite(value):
        return _rounded_number(value, column_decimals)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_readable_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_readable_text, value)) + "]"
    # A control character would break the layout, or drive the terminal. So it is shown as an escape, such as \n.
    return re.sub(_CONTROL_CHARACTER, lambda match: repr(match[0])[1:-1], exact_text(value))


def _rounded_columns(table: Any) -> list[_RoundedColumn]:
    flat = flatten.records_to_columns(flatten.lists_to_rows(table), qualify_repeated=True)
    columns = []
    for name, column in zip(flat.column_names, flat.columns, strict=True):
        values = column.to_pylist()
        decimals = decimals_for(values)
        cells = [_readable_text(value, decimals) for value in values]
        columns.append(_RoundedColumn(is_numeric(column), [_readable_text(name), *cells]))
    return columns


def _aligned(texts: list[str], to_right: bool, least_width: int = 1) -> Lines:
    """A heading and its cells padded to one width, with a rule between them."""
    from rich.cells import cell_len  # the width on a terminal, where a Chinese character takes two places

    width = max(least_width, *map(cell_len, texts))
    lines = []
    for text in texts:
        padding = " " * (width - cell_len(text))
        lines.append(padding + text if to_right else text + padding)
    lines.insert(_RULE, "-" * width)
    return lines


def _terminal_width(out: TextIO) -> int | None:
    """The width that output must fit, or None if it goes to a file or a pipe."""
    if out is sys.stdout and (out.isatty() or os.environ.get("COLUMNS", "").isdigit()):
        return max(shutil.get_terminal_size().columns, 20)
    return None


def _count_key_columns(columns: list[Lines]) -> int:
    """How many leading columns it takes to tell the rows apart. If a few do not, the first has to serve."""
    for count in range(1, _MOST_KEY_COLUMNS + 1):
        distinct_lines = set(zip(*columns[:count], strict=True))
        if len(distinct_lines) == len(columns[0]):
            return count
    return 1


def _total_width(columns: list[Lines]) -> int:
    return sum(len(column[_RULE]) + len(_GAP) for column in columns) - len(_GAP)


def _blocks_that_fit(columns: list[Lines], key_count: int, width: int) -> Iterator[list[Lines]]:
    """The columns in blocks no wider than ``width``. Each repeats as many of the key columns as fit in half of it."""
    while key_count and _total_width(columns[:key_count]) > width // 2:
        key_count -= 1
    keys = columns[:key_count]
    block = keys
    for column in columns[key_count:]:
        if _total_width([*block, column]) > width and len(block) > key_count:
            yield block
            block = keys
        block = [*block, column]
    yield block


def _write_one_table(table: Any, out: TextIO) -> None:
    """Write aligned columns. On a terminal, those that do not fit go on below, beside the ones that name the rows."""
    columns = [_aligned(column.texts, to_right=column.is_numeric) for column in _rounded_columns(table)]
    width = _terminal_width(out)
    key_count = _count_key_columns(columns)
    blocks = _blocks_that_fit(columns, key_count, width) if width else [columns]
    for block_number, block in enumerate(blocks):
        if block_number:
            out.write("\n")
        for line_number, cells in enumerate(zip(*block, strict=True)):
            line = _GAP.join(cells).rstrip()
            if width and len(line) > width:  # one value is too long by itself
                line = line[:width] if line_number == _RULE else textwrap.fill(line, width, subsequent_indent="    ")
            out.write(line + "\n")


def _write_one_markdown_table(table: Any, out: TextIO) -> None:
    columns = []
    for column in _rounded_columns(table):
        escaped = [re.sub(_MARKDOWN_SYNTAX, r"\\\g<0>", text) for text in column.texts]
        lines = _aligned(escaped, to_right=column.is_numeric, least_width=3)
        if column.is_numeric:
            lines[_RULE] = lines[_RULE][:-1] + ":"  # Markdown's sign for alignment to the right
        columns.append(lines)
    out.writelines("| " + " | ".join(cells) + " |\n" for cells in zip(*columns, strict=True))


def _write_parts(write_one: Callable[[Any, TextIO], None], table: Any, out: TextIO) -> None:
    """Write a result as one table, or as several if its lists read better apart."""
    for number, part in enumerate(flatten.separate_lists(table)):
        if number:
            out.write("\n")
        write_one(part, out)


def write_table(table: Any, out: TextIO) -> None:
    _write_parts(_write_one_table, table, out)


def write_markdown(table: Any, out: TextIO) -> None:
    _write_parts(_write_one_markdown_table, table, out)
