"""Which columns of a file an SQL script can use, so that no others need be read.

The answer errs on the safe side: it may hold many words that are no columns, and any doubt means all columns.
A node here is one of DuckDB's syntax tree, as a dict.
"""

from pathlib import Path

from duckstrata._engines.rewrite import duck_tree, statement
from duckstrata._engines.rewrite.duck_tree import Node
from duckstrata._files.names import column_key
from duckstrata._sql import Tokens, split, tokens, unquote

_CATALOGS = ("columns", "duckdb_columns", "duckdb_tables", "sqlite_master", "sqlite_temp_master", "pg_attribute")
"""Tables that list the columns of other tables."""


def _qualifier(call: Node) -> str:
    """The name before the dot in a call such as t.to_json(). DuckDB's versions keep it in different fields."""
    if call.get("schema"):
        return call["schema"]
    path = call.get("qualified_name", {}).get("path", [])
    return path[-2] if len(path) > 1 else ""


def _possible_row_names(query: Node, source_ids: set[int]) -> set[str]:
    """The names in a query that may stand for a whole row, as t does in SELECT t, t.* and t.to_json()."""
    names = []
    for node in duck_tree.nodes(query):
        if id(node) not in source_ids:
            names.extend(node.get("column_names", ())[-1:])
            names.append(node.get("relation_name", ""))
        if "function_name" in node:
            names.append(_qualifier(node))
    return set(map(column_key, names)) - {""}


def _select_uses_unnamed_columns(select: Node, table_name: str, row_names: set[str], has_table_form: bool) -> bool:
    """Whether one SELECT, apart from its subqueries, may use columns of the table without naming them."""
    reads_table = False
    for table in duck_tree.tables(select["from_table"]):
        if table.name is None or column_key(table.name) in _CATALOGS:
            return True
        if column_key(table.name) == column_key(table_name):
            reads_table = True
            alias_as_file = Path(table.alias).name.partition(".")[0]  # 'data/survey.csv' is also called survey
            if table.renames_columns or column_key(table.alias) in row_names or column_key(alias_as_file) in row_names:
                return True

    for node in duck_tree.expressions(select):
        is_star_or_position = node.get("class") in ("STAR", "POSITIONAL_REFERENCE")
        is_natural_join = node.get("ref_type") == "NATURAL"
        if reads_table and (is_star_or_position or is_natural_join):
            return True
        # COLUMNS(...) or #2 among the arguments of a table form reaches the columns of its source.
        if has_table_form and (node.get("columns") is True or "index" in node):
            return True
        if node.get("function_name") == "resample":  # its draws follow whole rows
            return True
    return False


def _uses_unnamed_columns(query: Node, table_name: str) -> bool:
    """Whether a query may use columns of the table without naming them, as SELECT * does."""
    # In a table form such as FROM gini(t, income), the source t is a table, and does not stand for a row.
    source_ids = {id(node) for node in duck_tree.source_arguments(query)}
    row_names = _possible_row_names(query, source_ids)
    selects = (node for node in duck_tree.nodes(query) if node.get("type") == "SELECT_NODE")
    return any(_select_uses_unnamed_columns(select, table_name, row_names, bool(source_ids)) for select in selects)


def columns_used(script: str, table_name: str) -> frozenset[str] | None:
    """The key of every text in a script that may name a column. None if all of the table's columns must be read."""
    queries: list[Node] = []
    for sql in split(script):
        parsed = statement.Statement(Tokens(sql), is_brief=False)
        if not parsed.is_understood:
            return None
        queries.extend(query.tree for query in parsed.queries)
    if any(_uses_unnamed_columns(query, table_name) for query in queries):
        return None

    texts: list[str] = []
    for node in duck_tree.nodes(queries):
        for value in node.values():
            items = value if isinstance(value, list) else [value]
            texts.extend(item for item in items if isinstance(item, str))
    # The body of a macro is in no query's tree, so the script's own words count too.
    for _, word in tokens(script):
        texts.append(unquote(word) if word[0] in "'\"" else word)
    return frozenset(map(column_key, texts))
