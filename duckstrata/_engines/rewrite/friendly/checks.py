"""Calls that DuckDB would accept, though their text shows that they are not what was meant."""

import re

from duckstrata._engines.rewrite.calls import Call
from duckstrata._functions.model import Column
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import identifier, unquote


class FailsWhenRun(InputError):
    """DuckDB accepts this query, and fails only when it runs."""


def _check_quotes(call: Call, column: Column, quoted: str) -> None:
    name = unquote(quoted)
    if column.type == "numbers" and not re.match(r"\s*\[[-+\d.,eE\s]*\]", name):
        raise FailsWhenRun(
            f"{call.name}: {column.name} is a list of columns, and {quoted} is text. Write {column.name} := [a, b], or "
            f"by a regular expression, as in {column.name} := [*COLUMNS('^PWGTP[0-9]+$')]"
        )
    if re.match(r"(?i)(?!(nan|inf|infinity|all)$)[^\W\d]", name):
        message = (
            f"{call.name}: {quoted} in single quotes is text, and not a column. For the column, write "
            f"{column.name} := {name if name.isidentifier() else identifier(name)}"
        )
        if column.type != "label":
            raise FailsWhenRun(message)
        warn.get()(message)


def check(call: Call) -> None:
    text = call.text
    for column in call.function.columns:
        span = call.arguments.get(column.name, range(0))
        if len(span) == 1 and text.words[span[0]][0] == "'":
            _check_quotes(call, column, text[span])
    weight = call.arguments.get("weight")
    is_design = weight and (text.name(weight[-1]) or "").lower() == "design"
    if call.condition and call.name.startswith("svy_") and not is_design:
        warn.get()(
            f"{call.name}: FILTER takes rows out of the design, as WHERE does, which is right only for a separate "
            "sample; for a subpopulation, use svy_design, or write domain := CASE WHEN ... THEN 'name' END"
        )
