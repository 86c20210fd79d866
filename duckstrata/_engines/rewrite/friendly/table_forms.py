"""The table form with any source, bare names in ``by``, and a line that is computed from the source."""

import contextlib

from duckstrata._engines.rewrite.calls import Call
from duckstrata._engines.rewrite.friendly.windows import in_line
from duckstrata._functions.common import CUTS
from duckstrata._kernels.base.arrays import ON_THE_LINE
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import AFTER_TABLE, Edit, Tokens, identifier, literal, unquote

_MOST_GROUPS = 200


def _keys(call: Call) -> list[range]:
    text = call.text
    by = call.arguments.get("by", range(0))
    by = by[1:] if by and text.words[by[0]] == "array" else by
    return text.split(by[1:-1] if by and text.closing.get(by[0]) == by[-1] else by)


def _as_subquery(call: Call, query: str) -> list[Edit]:
    after = call.text.words[call.plain.stop]
    has_alias = after not in AFTER_TABLE and call.text.name(call.plain.stop)
    return [(call.plain, f"({query})" + ("" if has_alias else f" AS {call.name}"))]


def _with(call: Call, edits: list[Edit]) -> str:
    """The call's text, after some edits inside it."""
    parts = []
    at = call.at
    text = call.text
    for span, new in sorted(edits, key=lambda edit: edit[0].start):
        parts += [text[range(at, span.start)], new]
        at = span.stop
    return " ".join([*parts, text[range(at, call.plain.stop)]])


def _source(call: Call) -> str:
    """The source as it stands in FROM."""
    written = call.text[call.arguments["source"]]
    return unquote(written) if written[0] == "'" and not any(c in written for c in "/ ") else written


def _key_names(call: Call) -> list[str]:
    names = [unquote(call.text[key]) for key in _keys(call)]
    return [name if name.isidentifier() and name.islower() else identifier(name) for name in names]


def by_names(call: Call) -> list[Edit]:
    text = call.text
    keys = [key for key in _keys(call) if call.text.words[key[0]] != "null"]
    bare = [key for key in keys if len(key) == 1 and text.name(key[0])]
    if bare and all(len(key) == 1 for key in keys):
        names = (literal(text.name(key[0])) if key in bare else text[key] for key in keys)
        return [(call.arguments["by"], f"[{', '.join(names)}]")]
    if "by" in call.arguments and text.words[call.arguments["by"][0]] == "[":
        for key in keys:
            if text.name(key[0]) and text.words[key[0] + 1] != "(" and text.words[key[0]] != "case":
                raise InputError(
                    f"{call.name}: by takes names of columns; write {call.name}((SELECT *, {text[key]} AS key FROM "
                    "...), ..., by := [key])"
                )
    return []


def any_source(call: Call) -> list[Edit]:
    text = call.text
    source = call.arguments["source"]
    is_subquery = text.closing.get(source[0]) == source[-1] and len(source) > 3
    is_function = text.closing.get(source[0] + 1) == source[-1] and text.words[source[0]] not in (
        "getvariable",
        "concat",
        "format",
        "cast",
    )
    written = Tokens(_source(call))
    # DuckDB's macros would take main.t for a common table t.
    is_hidden = (
        "." in written.words and (written.name(written.closing[-1] - 1) or "").lower() in text.statement.common_tables
    )
    if is_subquery or is_function or is_hidden:
        query = text[source[1:-1]] if is_subquery else f"FROM {_source(call)}"
        name = f"__source{call.at}"
        return _as_subquery(call, f"WITH {name} AS ({query}) FROM {_with(call, [(source, literal(name))])}")
    # Beside another table, or in an expression over one, DuckDB would take the name for one of its columns.
    is_in_expression = (bracket := text.opening[call.at]) > 0 and text.words[bracket - 1] not in (
        "as",
        "from",
        "materialized",
    )
    is_beside = text.words[call.at - 1] not in ("from", "(") or is_in_expression
    return (
        [(source, literal(text[source]))] if text.setting.is_for_duckdb and is_beside and text.name(source[0]) else []
    )


def own_line(call: Call) -> list[Edit]:
    if not (inner := in_line(call)):
        return []
    text = call.text
    keys = _key_names(call)
    name = f"__source{call.at}"
    window = f" OVER ({'PARTITION BY ' * bool(keys)}{', '.join(keys)})"
    lines = {f"__line{place}": each for place, each in enumerate(inner)}
    added = ", ".join(f"{text[each.whole]}{window * (not each.has_window)} AS {line}" for line, each in lines.items())
    edits = [(call.arguments["source"], literal(name)), *((each.whole, line) for line, each in lines.items())]
    shown = f"* EXCLUDE ({', '.join(lines)})" if call.function.keeps_rows else "*"
    source = text[call.arguments["source"]]
    source = f"query_table({source})" if source[0] == "'" else source
    return _as_subquery(
        call, f"WITH {name} AS (SELECT *, {added} FROM {source}) SELECT {shown} FROM {_with(call, edits)}"
    )


def _group_starts(given: dict[str, str]) -> list[float]:
    """The population fraction at which each quantile group starts."""
    if given["cuts"].lower() != "null":
        with contextlib.suppress(InputError):
            if len(cuts := CUTS.parse(given["cuts"].strip("'"))) < _MOST_GROUPS:
                return [0, *cuts]
        raise InputError(f"assign_quantiles: outside DuckDB, cuts must be written as {CUTS.valid}")
    if not (given["groups"].isdigit() and 1 <= (groups := int(given["groups"])) <= _MOST_GROUPS):
        raise InputError(
            f"assign_quantiles: outside DuckDB, groups must be written as a number from 1 to {_MOST_GROUPS}"
        )
    return [k / groups for k in range(groups)]


def assigned_quantiles(call: Call) -> list[Edit]:
    """``assign_quantiles`` for other engines: each group's quantiles, joined to its rows."""
    given = {"weight": "1", "groups": "10", "cuts": "NULL"}
    given |= {name: call.text[span] for name, span in call.arguments.items()}
    starts = _group_starts(given)
    groups = len(starts)
    keys = _key_names(call)
    source = _source(call)
    bounds = [f"weighted_quantile({given['income']}, {given['weight']}, p := {start:.17e})" for start in starts]
    items = [f"{key} AS __key{at}" for at, key in enumerate(keys)] + [f"{q} AS __q{k}" for k, q in enumerate(bounds)]
    grouping = f" GROUP BY {', '.join(keys)}" if keys else ""
    income = f"equivalise({given['income']}, 1)"  # as our functions read it: a FLOAT as its decimal, and NaN as NULL
    cases = "".join(f" WHEN {income} <= __q{k} + {ON_THE_LINE} * abs(__q{k}) THEN {k}" for k in range(1, groups))
    group = f"CASE WHEN {income} IS NULL OR __q0 IS NULL THEN NULL{cases} ELSE {groups} END"
    matches = " AND ".join(f"__key{at} IS NOT DISTINCT FROM {key}" for at, key in enumerate(keys)) or "true"
    return _as_subquery(
        call,
        f"SELECT __source.*, CAST({group} AS BIGINT) AS quantile_group FROM {source} AS __source "
        f"CROSS JOIN (SELECT {', '.join(items)} FROM {source}{grouping}) AS __bounds WHERE {matches}",
    )
