"""A query as a syntax tree with our calls marked, for engines that have no macros and need all of it translated."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import sqlglot
from sqlglot import exp

from duckstrata._engines.rewrite import calls, duck_parser, friendly
from duckstrata._functions import FUNCTIONS, likely_mistakes
from duckstrata._functions.model import REQUIRED, Argument, Function
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._sql import identifier, literal, split, tokens, unquote

_FILE = r"(?i)\.(csv|tsv|parquet|json|jsonl|ndjson|gz|zst|xlsx)$"
_TABLE_NAME = r'((\w+|"[^"]+")\.){0,2}(\w+|"[^"]+")'
# Text, a quoted name or a comment, which stays as it is; or else a name in backticks.
_BACKTICKS = re.compile(r"""(?P<other>'(?:[^'\\]|\\.)*'|"[^"]*"|--.*)|`(?P<name>(?:[^`]|``)+)`""")


def _names_in_double_quotes(sql: str) -> str:
    """A query that has names in backticks, with those in double quotes instead.

    Spark reads double quotes as text. They stay text only where a value is compared with them, with a warning.
    """
    text = calls.Text(sql)
    edits = []
    for at, word in enumerate(text.words):
        if word[:1] == '"' and len(word) > 1:
            is_listed = text.words[text.opening[at] - 1] == "in" and text.words[at + 1] in (",", ")")
            is_compared = text.words[at - 1] in ("=", "like") or text.words[at - 2 : at] == ["<", ">"]
            if (is_listed or is_compared) and text.words[at - 2] != ":" and text.words[at + 1] != ".":
                warn.get()(
                    f"in a query with backticks, {text[at]} is read as text here; put text in single quotes, and a "
                    "column in backticks"
                )
                edits.append((range(at, at + 1), literal(unquote(text[at]))))
    return _BACKTICKS.sub(lambda m: m["other"] or identifier(m["name"].replace("``", "`")), text.edited(edits))


def _for_sqlglot(sql: str, dialect: str) -> str:
    """SQL with the dialect's own quotes around names, and without the spellings that sqlglot misreads."""
    text = calls.Text(sql)
    quote = "`" if dialect == "spark" else '"'
    edits = []
    for at, word in enumerate(text.words):
        # sqlglot would take the argument's name for the keyword.
        if (word[:1] == '"' and len(word) > 1) or (word == "interval" and text.names_argument(at)):
            edits.append((range(at, at + 1), quote + (text.name(at) or "").replace(quote, 2 * quote) + quote))
        if word in ("rollup", "cube") and text.words[at + 1] == "(":  # nor does it take a bare comparison for a key
            for key in text.split(text.inside(at + 1)):
                if len(key) > 1 and text.closing.get(key[0]) != key[-1]:
                    edits += [(key[:0], "("), (range(key.stop, key.stop), ")")]
    return text.edited(edits)


def parse(sql: str, keeps_titles: bool = False) -> list[Any]:
    """The statements, with the table forms and the spreading of records written out as plain aggregates and fields.

    The dialect is DuckDB's, or Spark's if names are quoted with backticks, which DuckDB does not have.
    """
    dialect = "spark" if any(text == "`" for _, text in tokens(sql)) else "duckdb"
    if dialect == "spark":
        sql = _names_in_double_quotes(sql)
    rewritten = [friendly.rewrite(statement, calls.Setting(False, keeps_titles)) for statement in split(sql)]
    sql = _for_sqlglot(";".join(rewritten), dialect)
    try:
        trees = [tree for tree in sqlglot.parse(sql, dialect) if tree and not isinstance(tree, exp.Semicolon)]
    except sqlglot.errors.SqlglotError as error:
        raise InputError(f"cannot read the SQL: {str(error).splitlines()[0]}") from None
    if not trees or any(tree.find(exp.Command) for tree in trees):
        raise InputError("cannot read the SQL as a query")
    for tree in trees:
        for node in tree.walk():
            node.pop_comments()  # they would make equal expressions differ
        for table in reversed(list(tree.find_all(exp.Table))):
            if (function := function_of(table.this)) and function.kind == "aggregate":
                _write_out_table_form(table, function)
        for select in reversed(list(tree.find_all(exp.Select))):
            select.set("expressions", [column for item in select.expressions for column in _columns(item, tree)])
        for division in tree.find_all(exp.Div):
            division.set("safe", False)  # or a zero divisor would become NULL, and its row drop out in silence
    return trees


def write(tree: Any, dialect: str) -> str:
    try:
        return tree.sql(dialect, pretty=True, comments=False, unsupported_level=sqlglot.ErrorLevel.RAISE)
    except sqlglot.errors.SqlglotError as error:
        raise InputError(f"cannot write this query for {dialect}: {error}") from None


def function_of(node: Any) -> Function | None:
    return FUNCTIONS.get(node.name.lower()) if isinstance(node, exp.Anonymous) else None


def find(tree: Any) -> list[Any]:
    """Every call of one of our functions, inner ones first."""
    return [node for node in reversed(list(tree.bfs())) if function_of(node)]


@dataclass(frozen=True)
class Call:
    function: Function
    arguments: dict[str, Any]
    """An expression for each argument, with the defaults filled in."""
    condition: Any
    """The condition of its FILTER, or None."""
    node: Any
    """What to replace: the call with its FILTER."""


def _by_name(function: Function, declared: Sequence[Argument], expressions: list[Any]) -> dict[str, Any]:
    for argument in expressions:
        if any(found.parent_select is argument.parent_select for found in argument.find_all(exp.Columns)):
            raise InputError(f"{function.name} cannot take COLUMNS(...) here; name the columns")
    named = exp.PropertyEQ | exp.Kwarg
    parts = [(e.this.name.lower(), e.expression) if isinstance(e, named) else (None, e) for e in expressions]
    return calls.by_name(function, declared, parts)


def bind(node: Any) -> Call:
    """Match a call's arguments to its declaration, and refuse the forms that only DuckDB can run."""
    function = FUNCTIONS[node.name.lower()]
    if function.keeps_rows:
        raise InputError(f"{function.name} runs only in DuckDB, with duckstrata.connect()")
    whole = node.parent if isinstance(node.parent, exp.Filter) and node.arg_key == "this" else node
    if isinstance(whole.parent, exp.Window) and whole.arg_key == "this":
        raise InputError(
            f"{function.name} cannot take OVER outside DuckDB, except in a line; group in a subquery and join the "
            "result back"
        )
    if isinstance(node.parent, exp.Dot) and node.arg_key == "expression":
        raise InputError(f"write {function.name}(...) with nothing before its name")
    given = _by_name(function, function.arguments, node.expressions)
    if isinstance(given.get("weight"), exp.Column) and given["weight"].name.lower() == "design":
        warn.get()(f"{function.name}: only DuckDB reads a declared design; if design is one, write design.weight")
    for declared in function.arguments:
        if declared.name not in given and declared.default is REQUIRED:
            raise InputError(
                f"{function.name}: {declared.name} is required outside DuckDB; for a declared design, write "
                "design.weight and line := 0.6 * design.median"
            )
        if declared.name not in given:
            given[declared.name] = sqlglot.parse_one(literal(declared.default), "duckdb")
    return Call(function, given, None if whole is node else whole.expression.this, whole)


def source_of(value: Any, tree: Any) -> Function | None:
    """The function whose result this is: a call, or a column that is named after one somewhere in the query."""
    while isinstance(value, exp.Paren | exp.Filter):
        value = value.this
    if isinstance(value, exp.Column | exp.Identifier):
        named = [a.this for a in tree.find_all(exp.Alias) if a.alias.lower() == value.name.lower()]
        found = {source_of(item, tree) for item in named if not isinstance(item.unnest(), exp.Column)}
        return found.pop() if len(found) == 1 else None
    return function_of(value)


def is_variable(column: Any) -> bool:
    """Whether a name is the variable of a comprehension around it. sqlglot takes those for columns."""
    name = (column.table or column.name).lower()
    node = column
    while node.parent is not None:
        is_inside = isinstance(node.parent, exp.Comprehension) and node.arg_key != "iterator"
        variables = filter(None, map(node.parent.args.get, ("expression", "position")))
        if is_inside and name in (variable.name.lower() for variable in variables):
            return True
        node = node.parent
    return False


def table_names(tree: Any) -> set[str]:
    return {node.alias_or_name.lower() for node in tree.find_all(exp.Table, exp.Subquery)}


def field_of(record: Any, name: str) -> Any:
    return exp.Dot(this=record.copy(), expression=exp.to_identifier(name))


def named_by_text(item: Any) -> Any:
    """A select item under the name that it has before it is rewritten."""
    return exp.alias_(item, item.sql("duckdb", normalize_functions="lower"), quoted=True)


def _columns(item: Any, tree: Any) -> list[Any]:
    """A select item as named columns: several if it spreads one of our records."""
    value = item.unalias()
    is_star = isinstance(value, exp.Dot | exp.Column) and value.is_star
    if is_star or isinstance(value, exp.Explode):
        record = value.this if not isinstance(value, exp.Column) else exp.column(value.table)
        function = None if is_star and record.name.lower() in table_names(tree) else source_of(record, tree)
        if function and function.result.shape == "record":
            if is_star and any(value.find(exp.Star).args.values()):
                raise InputError(f"name the fields of {function.name} in place of EXCLUDE, REPLACE or RENAME")
            fields = [exp.alias_(field_of(record, field.name), field.name) for field in function.result.fields]
            for field in fields:
                field.meta["spread"] = True
            return fields
    if isinstance(item, exp.Alias | exp.Explode | exp.Inline) or not find(item):
        return [item]
    return [named_by_text(item)]


def _needs_quotes(name: str) -> bool:
    """A plain name stays unquoted, so that it also matches on engines that fold names to upper case."""
    reserved = sqlglot.Dialect.get_or_raise("duckdb").generator_class.RESERVED_KEYWORDS
    return not name.isidentifier() or name != name.lower() or name in reserved


def _write_out_table_form(table: Any, function: Function) -> None:
    """Replace ``gini(t, income, by := ['year'])`` in FROM by a subquery that groups and calls the aggregate."""
    source, *arguments = table.this.expressions or [None]
    given = _by_name(function, function.table_arguments, arguments)
    by = given.pop("by", exp.Array())
    keys = by.expressions if isinstance(by, exp.Array) else [by]
    if not isinstance(source, exp.Column | exp.Literal) or not source.name or not all(key.is_string for key in keys):
        raise InputError(f"{function.name}: the table form takes a table's name first, and by := ['column', ...]")
    named = [exp.PropertyEQ(this=exp.to_identifier(name), expression=value) for name, value in given.items()]
    call = exp.Anonymous(this=function.name, expressions=named)
    columns = [exp.column(key.name, quoted=_needs_quotes(key.name)) for key in keys]
    if isinstance(source, exp.Column):
        origin = exp.Table(this=source.this, db=source.args.get("table"), catalog=source.args.get("db"))
    elif re.fullmatch(_TABLE_NAME, source.name) and not re.search(_FILE, source.name):
        origin = exp.to_table(source.name, dialect="duckdb")
    else:
        origin = exp.table_(source.name)
    value = exp.alias_(call, function.name) if function.result.shape == "number" else exp.Explode(this=call)
    if function.result.shape == "list":
        value.set("expressions", [exp.PropertyEQ(this=exp.to_identifier("recursive"), expression=exp.true())])
    query = exp.select(*columns, value).from_(origin)
    query.meta["table_form"] = function.name
    if columns:
        query = query.group_by(*(c.copy() for c in columns))
        query = query.order_by(*(str(place + 1) for place in range(len(columns))), dialect="duckdb")
    outer = table.parent_select
    if columns and outer and outer.expressions == [exp.Star()] and not isinstance(outer.parent, exp.SetOperation):
        clauses = {key for key, clause in outer.args.items() if clause}
        if clauses <= {"expressions", "from_", "with_", "limit", "where"}:  # an engine may ignore a subquery's order
            outer.set("order", query.args["order"].copy())
    alias = table.args.get("alias") or exp.TableAlias(this=exp.to_identifier(function.name))
    table.replace(exp.Subquery(this=query, alias=alias, joins=table.args.get("joins")))


def constant(value: Any) -> str | None:
    """The text of an expression that is made of literals alone, as DuckDB works it out. LookupError for any other."""
    plain = (
        exp.Literal,
        exp.Null,
        exp.Boolean,
        exp.Neg,
        exp.Paren,
        exp.Binary,
        exp.Cast,
        exp.DataType,
        exp.DataTypeParam,
    )
    if not all(isinstance(node, plain) for node in value.walk()):
        raise LookupError
    if isinstance(value, exp.Null):
        return None
    if value.is_string:
        return value.name
    if value.is_int:
        return value.sql()
    return duck_parser.ask(f"CAST({value.sql('duckdb')} AS VARCHAR)")


def warn_of_likely_mistakes(tree: Any) -> None:
    """Give the warnings that the macros give in DuckDB."""
    for call in map(bind, find(tree)):
        function = call.function
        given = call.arguments
        messages = []
        if option := likely_mistakes.option_at_risk(function):
            with contextlib.suppress(LookupError, ValueError, duckdb.Error):
                weight = float(constant(given["weight"]) or 1)
                messages.append(likely_mistakes.option_as_weight(function, weight, constant(given[option.name])))
        column = likely_mistakes.column_at_risk(function)
        if column and isinstance(given[column.name], exp.Column):
            messages.append(likely_mistakes.weight_as_column(function, given[column.name].name, given["weight"].sql()))
        for column in function.columns:
            value = given[column.name]
            if likely_mistakes.is_suspect(function, column) and isinstance(value, exp.EQ):
                messages.append(likely_mistakes.lost_name(function, column.name, value.sql("duckdb")))
        if "domain" in given:
            messages.append(likely_mistakes.known_bounds(function, "domain", given["domain"].sql("duckdb")))
        for message in filter(None, messages):
            warn.get()(message)
