"""Which columns of a file a script can use, so that no others need be read."""

from pathlib import Path

from duckstrata._engines.rewrite import statement
from duckstrata._engines.rewrite.statement import Node
from duckstrata._files.options import key
from duckstrata._sql import Tokens, split, tokens, unquote

_CATALOGS = ("columns", "duckdb_columns", "duckdb_tables", "sqlite_master", "sqlite_temp_master", "pg_attribute")


def _uses_whole(query: Node, table: str) -> bool:
    """Whether a query may use columns of the table without naming them."""
    sources = {id(node) for node in statement.source_arguments(query)}
    names = set()  # those that may stand for a whole row, as in t, t.* and t.to_json()
    for node in statement.nodes(query):
        if id(node) not in sources:
            names |= {key(name) for name in (*node.get("column_names", ())[-1:], node.get("relation_name", ""))}
        if "function_name" in node:
            names.add(key(node.get("schema") or ["", *node.get("qualified_name", {}).get("path", [""])][-2]))
    for select in (node for node in statement.nodes(query) if node.get("type") == "SELECT_NODE"):
        tables = list(statement.tables(select["from_table"]))
        if any(each.name is None or key(each.name) in _CATALOGS for each in tables):
            return True
        own = [each for each in tables if key(each.name or "") == key(table)]
        aliases = {key(name) for each in own for name in (each.alias, Path(each.alias).name.partition(".")[0])}
        if (names & aliases) - {""} or any(each.renames_columns for each in own):
            return True
        for node in statement.expressions(select):
            is_unnamed = node.get("class") in ("STAR", "POSITIONAL_REFERENCE") or node.get("ref_type") == "NATURAL"
            if (is_unnamed and own) or (sources and (node.get("columns") is True or "index" in node)):
                return True
            if node.get("function_name") == "resample":  # its draws follow whole rows
                return True
    return False


def columns_used(script: str, table: str) -> frozenset[str] | None:
    """Every text that may name a column. None if the script may use columns without naming them, or if in doubt."""
    statements = [statement.Statement(Tokens(sql), is_brief=False) for sql in split(script)]
    queries = [query.tree for each in statements for query in each.queries]
    if not all(each.is_understood for each in statements) or any(_uses_whole(query, table) for query in queries):
        return None
    values = (value for node in statement.nodes(queries) for value in node.values())
    texts = [text for value in values for text in (value if isinstance(value, list) else [value])]
    texts += [unquote(word) if word[0] in "'\"" else word for _, word in tokens(script)]  # a macro's body is no query
    return frozenset(key(text) for text in texts if isinstance(text, str))
