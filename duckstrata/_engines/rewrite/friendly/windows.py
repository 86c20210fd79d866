"""An aggregate over a partition, or inside another aggregate: it is computed once for each group, and joined back."""

import contextlib
import re

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call
from duckstrata._engines.rewrite.friendly.selects import Select, is_aggregate
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import Edit, unquote


def _partition(call: Call, select: Select) -> list[range]:
    text = call.text
    at = call.filtered.stop + 1
    named = {text.words[part[0]]: part[2] for part in text.split(select.clauses.get("window", range(0)))}
    at = named.get(text.words[at], at)
    if text.words[at] != "(":
        raise InputError(f"{call.name}: there is no window {text[at]}")
    span = text.inside(at)
    words = [text.words[place] for place in text.outermost(span)]
    is_framed = any(
        word in ("rows", "range", "groups") and after not in (",", "")
        for word, after in zip(words, [*words[1:], ""], strict=False)
    )
    if words and (words[0] != "partition" or "order" in words or is_framed):
        raise InputError(
            f"{call.name} takes OVER () or OVER (PARTITION BY ...), with no ORDER BY or frame; for a running figure, "
            "join each period to the rows up to it, and GROUP BY the period"
        )
    return text.split(span[2:])


def _by_group(call: Call, select: Select, keys: list[range], is_grouped: bool, name: str) -> tuple[str, list[str]]:
    """A subquery with the call's value in each group, as the column ``name``, and what matches a row to its group."""
    text = call.text
    columns = {f"{name}_key{place}": key for place, key in enumerate(keys)}
    names = list(columns)
    options = [call.arguments.get(o.name) for o in call.function.options] if call.name in FUNCTIONS else []

    def lifted(span: range) -> str:
        inside = list(calls.every(text, span))
        if any(inner.name == "columns" for inner in inside):
            raise InputError(f"this use of {call.name} cannot take COLUMNS(...); write a call for each column")
        if span in options or not (text.mentions([span]) - {"null", "true", "false"} or any(map(is_aggregate, inside))):
            return text[span]
        if text.words[span[0]] == "distinct":
            return f"DISTINCT {lifted(span[1:])}"
        columns[column := f"__value{len(columns)}"] = span
        return column

    given = ", ".join((f'"{label}" := ' if label else "") + lifted(span) for label, span in call.parts)
    value = f"{call.name}({given})" + (f" FILTER (WHERE {lifted(call.condition)})" if call.condition else "")
    query = f"SELECT {', '.join([*names, value])} AS {name} FROM ({select.rows(columns, is_grouped)}) AS __rows"
    query += f" GROUP BY {', '.join(names)}" if names else ""
    return f"({query}) AS {name}_groups", [f"{key} IS NOT DISTINCT FROM ({text[columns[key]]})" for key in names]


def in_line(call: Call) -> list[Call]:
    """The aggregates in a call's poverty line."""
    found = list[Call]()
    for inner in calls.every(call.text, call.arguments.get("line", range(0))):
        if is_aggregate(inner) and not (found and inner.at in found[-1].whole):
            found.append(inner)
    return found


def over(call: Call) -> list[Edit]:
    """A window as a subquery, which DuckDB makes a join."""
    text = call.text
    select = Select(call)
    keys = _partition(call, select)
    for item in select.items:  # DuckDB lets no item use the alias of one that has a subquery
        if text.setting.is_column.get(item.alias) is False and (edits := select.writing_out(item.alias)):
            return edits
    if select.groups_by_all:
        return [select.without_all()]
    edits = select.keeping_names([call.whole])
    if bare := [inner.whole for inner in in_line(call) if not inner.has_window]:
        window = f"OVER (PARTITION BY {', '.join(text[key] for key in keys)})" if keys else "OVER ()"
        return [*edits, *((span, f"{text[span]} {window}") for span in bare)]
    groups, matches = _by_group(call, select, keys, True, "__over")
    edits.append((call.whole, f"(SELECT __over FROM {groups} WHERE {' AND '.join(matches) or 'true'})"))
    if (qualify := select.clauses.get("qualify")) and text.words[qualify[0]] != "row_number":
        # QUALIFY insists on a window, and this one is about to go.
        edits += [(qualify[:0], " row_number() OVER () > 0 AND ("), (range(qualify.stop, qualify.stop), ")")]
    return edits


def _inner_calls(select: Select) -> list[Call]:
    """The aggregates in lines, and our windows inside any aggregate."""
    found: dict[int, Call] = {}
    for outer in (call for span in select.outputs for call in calls.every(select.text, span)):
        if is_aggregate(outer) and not outer.has_window and not any(outer.at in c.whole for c in found.values()):
            inside = calls.every(select.text, outer.filtered[1:])
            lines = in_line(outer) if outer.name in FUNCTIONS else []
            for inner in sorted(
                [*lines, *(c for c in inside if c.name in FUNCTIONS and c.has_window)], key=lambda c: c.at
            ):
                if not any(inner.at in known.whole for known in found.values()):
                    found[inner.at] = inner
            if lines and outer.name.startswith("svy_"):
                warn.get()(
                    f"{outer.name}: line is taken as known; for a share of the median with its own error, write "
                    "relative_line := 0.6"
                )
    return list(found.values())


def _misses_lines(pattern: str) -> bool:
    """Whether a star, or the argument of COLUMNS, leaves out the columns that `nested` joins on."""
    with contextlib.suppress(re.error):
        return pattern[0] in "[." or (
            pattern[0] == "'" and not re.search(unquote(pattern), "__line0\n__line0_key0", re.M)
        )
    return False


def nested(call: Call) -> list[Edit]:
    """Every aggregate inside another, in this call's select, as a column of a table that is joined to its rows."""
    text = call.text
    select = Select(call)
    if not (inner_calls := _inner_calls(select)) or "from" not in select.clauses:
        return []
    select.check_named(select.items, _misses_lines)
    edits = select.keeping_names(c.whole for c in inner_calls)
    names = dict[str, str]()
    tables = ""
    conditions = list[str]()
    for inner in inner_calls:
        if text[inner.whole] not in names:
            keys = _partition(inner, select) if inner.has_window else select.keys
            if any(text.words[key[0]] in ("rollup", "cube", "grouping") for key in keys):
                raise InputError(
                    f"under ROLLUP, CUBE or GROUPING SETS, say whose line it is: write {inner.name}(...) OVER (), or "
                    "OVER (PARTITION BY ...)"
                )
            names[text[inner.whole]] = name = f"__line{len(names)}"
            groups, matches = _by_group(inner, select, keys, False, name)
            tables = f"{tables} CROSS JOIN {groups}"
            conditions = conditions + matches
        edits.append((inner.whole, names[text[inner.whole]]))
    if text.setting.is_for_duckdb and (guard := select.alias_guard()):
        conditions.append(guard)
    end = select.clauses["from"].stop
    where = select.clauses.get("where")
    if where and conditions:
        edits.append((where, " AND ".join([f"({text[where]})", *conditions])))
    elif conditions:
        stop = max(end, select.clauses["select"].stop)  # FROM may come first
        edits.append((range(stop, stop), f" WHERE {' AND '.join(conditions)}"))
    return [*edits, (range(end, end), tables)]
