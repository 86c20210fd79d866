"""Calls that DuckDB would accept, though their text shows that they are not what was meant."""

import re

import duckdb

from duckstrata._engines.rewrite import duck_parser
from duckstrata._engines.rewrite.calls import Call
from duckstrata._engines.rewrite.friendly.selects import Select
from duckstrata._engines.versions import IS_VERSION_1
from duckstrata._functions import likely_mistakes
from duckstrata._functions.model import Column
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import identifier, literal, unquote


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


def _check_known_bounds(call: Call) -> None:
    """Under a declared design, a grouping or a filter makes domains too. The macro itself looks at ``domain``."""
    text = call.text
    if "source" in call.arguments:
        places = {"by": call.arguments.get("by")}
    elif Select.holds(call):
        select = Select(call)
        places = {
            "GROUP BY": select.clauses.get("group"),
            "WHERE": select.clauses.get("where"),
            "FILTER": call.condition,
        }
        is_by_number = any(text.words[at].isdigit() for at in places["GROUP BY"] or ())
        if (select.groups_by_all or is_by_number) and "quantile_group" in text.mentions(
            i.value for i in select.row_items
        ):
            places["GROUP BY"] = select.clauses["select"]
    else:
        return
    for place, span in places.items():
        if span and (message := likely_mistakes.known_bounds(call.function, place, text[span])):
            warn.get()(message)
            return


def _constant(expression: str) -> float | None:
    """The value of arithmetic on numbers, such as 1 / 2 or 2::FLOAT, and None for any other expression."""
    if not re.fullmatch(r"(?:[-+*/().\d\s]|(?<=\d)[eE]|::\s*[A-Za-z]+\b)+", expression):
        return None
    try:
        return duck_parser.ask(f"({expression})::DOUBLE")
    except duckdb.Error:
        return None


def _check_for_version_1(call: Call) -> None:
    """DuckDB 1.5 hides an argument's text from our macros, which otherwise give these warnings."""
    function = call.function
    typed = {name: call.text[span] for name, span in call.arguments.items()}
    suspects = [column.name for column in function.columns if likely_mistakes.is_suspect(function, column)]
    messages = [
        likely_mistakes.lost_name(function, name, re.sub(r"\s*=\s*", " = ", typed[name]))
        for name in suspects
        if name in typed
    ]
    messages.append(likely_mistakes.known_bounds(function, "domain", typed.get("domain", "")))
    if option := likely_mistakes.option_at_risk(function):
        value = typed.get(option.name, literal(option.default)).strip("'")
        weight = _constant(typed.get("weight", "1"))
        if weight is not None:
            messages.append(likely_mistakes.option_as_weight(function, weight, None if value == "NULL" else value))
    for message in filter(None, messages):
        warn.get()(message)


def check(call: Call) -> None:
    text = call.text
    for column in call.function.columns:
        span = call.arguments.get(column.name, range(0))
        if len(span) == 1 and text.words[span[0]][0] == "'":
            _check_quotes(call, column, text[span])
    if "quantile_group" in text.sql.lower() and any(column.name == "domain" for column in call.function.columns):
        _check_known_bounds(call)
    if IS_VERSION_1 and text.setting.is_for_duckdb:
        _check_for_version_1(call)
    weight = call.arguments.get("weight")
    is_design = weight and (text.name(weight[-1]) or "").lower() == "design"
    if call.condition and call.name.startswith("svy_") and not is_design:
        warn.get()(
            f"{call.name}: FILTER takes rows out of the design, as WHERE does, which is right only for a separate "
            "sample; for a subpopulation, use svy_design, or write domain := CASE WHEN ... THEN 'name' END"
        )
