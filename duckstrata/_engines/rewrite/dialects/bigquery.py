"""The changes to a compiled query that only BigQuery needs."""

import re
from typing import Any

from sqlglot import exp


def adapt(tree: Any) -> None:
    for query in tree.find_all(exp.Select):
        if query.args.get("qualify") and not query.args.get("where"):
            query.where(exp.true(), copy=False)  # its reference engine takes no QUALIFY without a WHERE


def _without_brackets(tree: Any) -> None:
    """Rename columns such as "max(age)", since a name in BigQuery cannot hold brackets."""
    for alias in tree.find_all(exp.Alias):
        if "(" in alias.alias:
            alias.set("alias", exp.to_identifier(re.sub(r"\W+", "_", alias.alias).strip("_")))


def _any_known_value(tree: Any) -> None:
    """Replace ANY_VALUE, since BigQuery's cannot be told to pass over NULLs."""
    for node in list(tree.find_all(exp.AnyValue)):
        whole = node.parent if isinstance(node.parent, exp.IgnoreNulls) else node
        first = exp.var(f"ARRAY_AGG({node.this.sql('bigquery')} IGNORE NULLS LIMIT 1)[SAFE_OFFSET(0)]")
        whole.replace(node if isinstance(whole.parent, exp.Window | exp.Filter) else first)


def _tables_apart_from_columns(tree: Any) -> None:
    """Rename a subquery that has a column of its own name, which in BigQuery would stand for the whole row."""
    for table in list(tree.find_all(exp.Subquery)):
        name = table.alias
        if name and isinstance(table.this, exp.Query) and name in table.this.named_selects:
            table.args["alias"].set("this", exp.to_identifier(f"__{name}"))
            for column in (table.parent_select or table).find_all(exp.Column):
                if column.table.lower() == name.lower():
                    column.set("table", exp.to_identifier(f"__{name}"))


def finish(tree: Any) -> None:
    _without_brackets(tree)
    _any_known_value(tree)
    _tables_apart_from_columns(tree)
