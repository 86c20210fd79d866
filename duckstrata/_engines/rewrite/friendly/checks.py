"""Refuse, or warn of, calls that DuckDB would accept though their text shows that they are not what was meant."""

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
    """Catch text in single quotes where a column was meant, as in gini('income')."""
    content = unquote(quoted)
    is_list_of_numbers = re.match(r"\s*\[[-+\d.,eE\s]*\]", content)
    if column.type == "numbers" and not is_list_of_numbers:
        raise FailsWhenRun(
            f"{call.name}: {column.name} is a list of columns, and {quoted} is text. Write {column.name} := [a, b], or "
            f"by a regular expression, as in {column.name} := [*COLUMNS('^PWGTP[0-9]+$')]"
        )
    looks_like_a_name = re.match(r"(?i)(?!(nan|inf|infinity|all)$)[^\W\d]", content)
    if looks_like_a_name:
        as_column = content if content.isidentifier() else identifier(content)
        message = (
            f"{call.name}: {quoted} in single quotes is text, and not a column. For the column, write "
            f"{column.name} := {as_column}"
        )
        if column.type != "label":
            raise FailsWhenRun(message)
        warn.get()(message)


def _clauses_that_make_domains(call: Call) -> dict[str, range | None]:
    """The parts of the query that divide or select a call's rows, under the names that a warning gives them."""
    if "source" in call.arguments:
        return {"by": call.arguments.get("by")}
    if not Select.surrounds(call):
        return {}
    text = call.text
    select = Select(call)
    grouping = select.span("group")
    refers_to_items = select.groups_by_all or any(text.words[index].isdigit() for index in grouping)
    if refers_to_items and "quantile_group" in text.mentions(item.value for item in select.row_items):
        grouping = select.clauses["select"]
    return {"GROUP BY": grouping, "WHERE": select.span("where"), "FILTER": call.condition}


def _check_known_bounds(call: Call) -> None:
    """Warn if quantile groups serve as domains, since their estimated bounds would be taken as known.

    Under a declared design, a grouping or a filter makes domains too. The macro itself looks only at ``domain``.
    """
    for clause, span in _clauses_that_make_domains(call).items():
        if span and (message := likely_mistakes.known_bounds(call.function, clause, call.text[span])):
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
    """Give the warnings that our macros give on DuckDB 2. DuckDB 1.5 hides an argument's text from them."""
    function = call.function
    written = {name: call.text[span] for name, span in call.arguments.items()}
    messages = []
    for column in function.columns:
        if likely_mistakes.is_suspect(function, column) and column.name in written:
            evenly_spaced = re.sub(r"\s*=\s*", " = ", written[column.name])
            messages.append(likely_mistakes.lost_name(function, column.name, evenly_spaced))
    messages.append(likely_mistakes.known_bounds(function, "domain", written.get("domain", "")))
    if option := likely_mistakes.option_at_risk(function):
        weight = _constant(written.get("weight", "1"))
        if weight is not None:
            value = written.get(option.name, literal(option.default)).strip("'")
            messages.append(likely_mistakes.option_as_weight(function, weight, None if value == "NULL" else value))
    for message in messages:
        if message:
            warn.get()(message)


def check(call: Call) -> None:
    """Run every check on one call of our functions."""
    text = call.text
    for column in call.function.columns:
        span = call.arguments.get(column.name, range(0))
        if len(span) == 1 and text.words[span[0]].startswith("'"):
            _check_quotes(call, column, text[span])
    if "quantile_group" in text.sql.lower() and any(column.name == "domain" for column in call.function.columns):
        _check_known_bounds(call)
    if IS_VERSION_1 and text.setting.is_for_duckdb:
        _check_for_version_1(call)
    weight = call.arguments.get("weight")
    weight_name = text.name(weight[-1]) if weight else None
    is_design = weight_name is not None and weight_name.lower() == "design"
    if call.condition and call.name.startswith("svy_") and not is_design:
        warn.get()(
            f"{call.name}: FILTER takes rows out of the design, as WHERE does, which is right only for a separate "
            "sample; for a subpopulation, use svy_design, or write domain := CASE WHEN ... THEN 'name' END"
        )
