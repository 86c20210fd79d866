"""Turn a client's catalog query, which is in PostgreSQL's dialect, into DuckDB's over the stand-in catalog.

Other queries are DuckDB's dialect already, and only have their questions about the session answered.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any

import sqlglot
from sqlglot import exp

from duckstrata._server.base.errors import SqlError
from duckstrata._server.postgres import catalog
from duckstrata._server.postgres.settings import DATABASE, VERSION, Settings
from duckstrata._server.postgres.values import parse_array
from duckstrata._sql import literal, splice, tokens, unquote

_MACROS = {signature.partition("(")[0] for signature in catalog.MACROS}
_CONSTANTS = {
    **dict.fromkeys(("pg_type_is_visible", "pg_function_is_visible", "pg_collation_is_visible", "pg_has_role"), "true"),
    **dict.fromkeys(("pg_is_in_recovery", "pg_is_other_temp_schema", "pg_relation_is_publishable"), "false"),
    **dict.fromkeys(("pg_table_size", "pg_relation_size", "pg_total_relation_size"), "NULL::BIGINT"),
    **dict.fromkeys(("pg_get_expr", "pg_get_constraintdef", "pg_get_indexdef", "pg_get_partkeydef"), "NULL::VARCHAR"),
    **dict.fromkeys(("pg_get_serial_sequence", "pg_size_pretty", "shobj_description"), "NULL::VARCHAR"),
    **dict.fromkeys(("pg_get_function_result", "pg_get_function_arguments"), "NULL::VARCHAR"),
    "pg_encoding_to_char": "'UTF8'",
    "pg_my_temp_schema": "0",
    "pg_advisory_unlock_all": "NULL",
}
_PRIVILEGE = re.compile(r"has_\w+_privilege")
_MARKS = {
    "pg_catalog",
    "information_schema",
    "regclass",
    "regtype",
    "pg_get_keywords",
    *catalog.TABLES,
    *_MACROS,
    *_CONSTANTS,
}
_CASTS = {"oid": "INTEGER", "name": "VARCHAR", "regproc": "VARCHAR", "regnamespace": "VARCHAR", "xid": "BIGINT"}


def _end_of_call(words: list[str], at: int) -> int | None:
    """Where a call closes, if it has at most one simple argument, which may be cast."""
    ends = (at + 2, at + 3, *[at + 6] * (words[at + 3 : at + 5] == [":", ":"]))
    return next((end for end in ends if words[end] == ")"), None)


def answer_session(sql: str, settings: Settings, user: str, process: int, arguments: Sequence[Any]) -> str:
    """Put values in place of calls such as version() and current_setting('name')."""
    found, edits = tokens(sql), []
    words = [text.lower() for _, text in found] + [""] * 8
    answers: dict[str, Any] = {
        "version": VERSION,
        "current_database": DATABASE,
        "current_schema": settings.schemas[0],
        "current_schemas": settings.schemas,
        "pg_backend_pid": process,
        **dict.fromkeys(("current_user", "session_user", "current_role"), user),
    }
    for at, word in enumerate(words):
        if word not in answers and word != "current_setting":
            continue
        first = at - 2 if words[max(at - 2, 0) : at] == ["pg_catalog", "."] else at
        is_call = words[at + 1] == "("
        last = at if not is_call else _end_of_call(words, at)
        if (
            last is None
            or words[first - 1] in (".", "as")
            or not (is_call or word.endswith(("_user", "_role", "_schema")))
        ):
            continue
        value = answers.get(word)
        if word == "current_setting":
            given = found[at + 2][1]
            name = str(arguments[int(given[1:]) - 1]) if re.fullmatch(r"\$\d{1,5}", given) else unquote(given)
            if not settings.has(name):
                continue
            value = settings.get(name)
        elif word == "current_schemas" and words[at + 2] == "true":
            value = ["pg_catalog", *settings.schemas]
        # Alone in a select list, PostgreSQL names the column after the function.
        alone = first == 1 and words[0] == "select" and not words[last + 1]
        text = f"list_value({literal(value)[1:-1]})" if isinstance(value, list) else literal(value)
        edits.append((found[first][0], found[last][0] + len(found[last][1]), text + f' AS "{word}"' * alone))
    return splice(sql, edits)


def is_catalog_query(sql: str) -> bool:
    return any(
        word in _MARKS or _PRIVILEGE.fullmatch(word) for word in (text.strip('"').lower() for _, text in tokens(sql))
    )


def _sql(text: str) -> exp.Expression:
    return exp.var(text)


def _macro(name: str, *arguments: Any) -> exp.Expression:
    return exp.Anonymous(this=exp.var(f"{catalog.SCHEMA}.{name}"), expressions=list(arguments))


def _catalog_name(table: Any) -> str | None:
    if not isinstance(table, exp.Table):
        return None
    schema, name = table.db.lower(), table.name.lower()
    name = f"{schema}.{name}" if schema == "information_schema" else name if schema in ("", "pg_catalog") else ""
    return name if name in catalog.TABLES else None


def _is_empty(source: Any) -> bool:
    """Whether a table or query can have no rows, because it is drawn from an empty catalog."""
    if isinstance(source, exp.Subquery):
        return _is_empty(source.this)
    if not isinstance(source, exp.Select):
        return _catalog_name(source) in catalog.EMPTY
    if source.meta.get("empty"):
        return True
    joins = source.args.get("joins") or []
    totals = not source.args.get("group") and any(f.parent_select is source for f in source.find_all(exp.AggFunc))
    if totals or not source.args.get("from_") or any(join.side in ("RIGHT", "FULL") for join in joins):
        return False
    return any(map(_is_empty, [source.args["from_"].this, *(join.this for join in joins if not join.side)]))


def _without_rows(query: exp.Select) -> exp.Expression:
    """The same columns and no rows. This spares us PostgreSQL's index and constraint functions, which get no input."""
    empty = exp.select(*(exp.alias_(exp.null(), _column_name(item), quoted=True) for item in query.expressions)).where(
        exp.false()
    )
    empty.meta["empty"] = True
    return empty


def _column_name(item: exp.Expression) -> str:
    """PostgreSQL's name for an item of a select list."""
    while isinstance(item, exp.Cast | exp.Paren) or (
        isinstance(item, exp.Dot) and isinstance(item.expression, exp.Func)
    ):
        item = item.expression if isinstance(item, exp.Dot) else item.this
    if isinstance(item, exp.Alias | exp.Column):
        name = item.args.get("alias") or item.this
        return str(name.name if name.args.get("quoted") else name.name.lower())
    if isinstance(item, exp.Anonymous):
        return item.name.lower()
    return item.sql_name().lower() if isinstance(item, exp.Func) else "?column?"


def _cast(node: exp.Cast) -> exp.Expression:
    kind, value = node.to.sql("postgres").lower().replace('"', "").removeprefix("pg_catalog."), node.this
    is_name = not isinstance(value, exp.Column) or "name" in value.name
    if kind == "regclass":
        if oid := catalog.SYSTEM_OIDS.get(value.name.removeprefix("pg_catalog.") if value.is_string else ""):
            return exp.Literal.number(oid)
        return _macro("to_regclass" if is_name else "class_name", value)
    if kind == "regproc" and value.is_string:
        return exp.Literal.string(value.name.removeprefix("pg_catalog."))
    if kind == "regtype":
        return _macro("to_regtype", value) if is_name else _macro("format_type", value, exp.null())
    if kind.endswith("[]") and value.is_string:
        value = exp.Array(expressions=[exp.convert(item) for item in parse_array(value.name)])
    element = kind.removesuffix("[]")
    if element in _CASTS or value is not node.this:
        return exp.Cast(
            this=value, to=exp.DataType.build(_CASTS.get(element, element) + kind[len(element) :], dialect="duckdb")
        )
    return node


def _function(node: exp.Anonymous) -> exp.Expression:
    name = node.name.lower()
    if name in _MACROS:
        return _macro(name, *node.expressions)
    if _PRIVILEGE.fullmatch(name):
        asked = exp.Lower(this=node.expressions[-1])
        return exp.RegexpLike(this=asked, expression=exp.Literal.string("select|usage|connect|execute"))
    if name in _CONSTANTS:
        return _sql(_CONSTANTS[name])
    return exp.Anonymous(this="json_object", expressions=node.expressions) if name == "json_build_object" else node


def _translate(node: Any) -> Any:
    """One node, whose children are already done."""
    if name := _catalog_name(node):
        alias = node.args.get("alias") or exp.TableAlias(this=exp.to_identifier(node.name))
        database, schema = catalog.SCHEMA.split(".")
        return exp.Table(**node.args | exp.table_(name, schema, database, quoted=True).args | {"alias": alias})
    if isinstance(node, exp.Table) and node.db.lower() == "pg_catalog":
        node.set("db", None)
    if (
        isinstance(node, exp.Table)
        and isinstance(node.this, exp.Anonymous)
        and node.this.name.lower() == "pg_get_keywords"
    ):
        words = "(SELECT unnest(['qualify', 'pivot', 'unpivot', 'summarize', 'describe']) AS word)"
        return exp.Subquery(this=_sql(words[1:-1]), alias=node.args.get("alias"))
    if isinstance(node, exp.Column) and node.db.lower() in ("pg_catalog", "information_schema"):
        node.set("db", None)
    elif isinstance(node, exp.Dot) and node.this.name.lower() in ("pg_catalog", "information_schema"):
        return node.expression
    elif isinstance(node, exp.Collate):
        return node.this
    elif isinstance(node, exp.Operator):
        like = exp.RegexpLike(this=node.this, expression=node.expression)
        return {"~": like, "!~": exp.Not(this=like)}.get(node.args["operator"].rpartition(".")[2], node)
    elif isinstance(node, exp.Cast):
        return _cast(node)
    elif isinstance(node, exp.Anonymous):
        return _function(node)
    elif isinstance(node, exp.Format):
        return exp.Anonymous(
            this="printf", expressions=[exp.Literal.string(re.sub("%[IL]", "%s", node.this.name)), *node.expressions]
        )
    elif isinstance(node, exp.Any | exp.All) and (text := node.this.unnest()).is_string:
        node.set("this", exp.Paren(this=exp.Array(expressions=[exp.convert(item) for item in parse_array(text.name)])))
    return node


def _children_first(tree: Any, change: Any) -> Any:
    for node in reversed(list(tree.bfs())):
        parent, key, index = node.parent, node.arg_key, node.index
        if (new := change(node)) is not node:
            if node is tree:
                return new
            parent.set(key, new, index)
    return tree


def _prune(node: Any) -> Any:
    if not isinstance(node, exp.Select) or node.is_star:
        return node
    if _is_empty(node):
        return _without_rows(node)
    if node.parent is None:
        node.set(
            "expressions", [exp.alias_(item.unalias(), _column_name(item), quoted=True) for item in node.expressions]
        )
    return node


@functools.lru_cache(256)
def translate(sql: str) -> str:
    sql = re.sub(r"(?i)\bas\s+select(?=\s*,|\s+from\b)", 'AS "select"', sql)  # Metabase's alias, which sqlglot refuses
    try:
        tree = _children_first(_children_first(sqlglot.parse_one(sql, "postgres"), _prune), _translate)
        return str(tree.sql("duckdb", comments=False, unsupported_level=sqlglot.ErrorLevel.IGNORE))
    except (sqlglot.errors.SqlglotError, ValueError) as error:
        raise SqlError("42601", f"cannot read this catalog query: {str(error).splitlines()[0]}") from None
