"""The changes to a compiled query that only PostgreSQL needs."""

from typing import Any

from sqlglot import exp


def _keys_in_any_case(select: Any) -> None:
    """Let ``by := ['Region']`` find region too, as in DuckDB.

    In PostgreSQL a name comes from the innermost query that has it. So nested subqueries offer the exact name, then
    the name in lower case, and last a cast that fails with our message.
    """
    source = select.args["from_"].this
    tree = select.root()
    keys = [item for item in select.expressions if isinstance(item, exp.Column)]
    for key in keys:
        if not key.name.isidentifier() or key.name.islower():
            continue
        exact = key.sql("postgres")
        lower = exp.column(key.name.lower(), quoted=True).sql("postgres")
        fault = f"CAST('by: there is no column {key.name}' || left(CAST(__t AS TEXT), 0) AS INT)"
        folded = f"(SELECT (SELECT {lower} FROM (SELECT __t.*) __a) AS {exact} FROM (SELECT {fault} AS {lower}) __b)"
        value = f"(SELECT (SELECT {exact} FROM (SELECT __t.*) __c) FROM {folded} __d)"
        name = f"__by{key.index}"
        source.set("alias", exp.TableAlias(this=exp.to_identifier("__t")))
        source = source.replace(
            exp.select("__t.*", exp.alias_(exp.var(value), name)).from_(source.copy()).subquery("__t")
        )
        select.args["group"].expressions[key.index].replace(exp.column(name))
        is_bare = any(not n.quoted and n.name.lower() == key.name.lower() for n in tree.find_all(exp.Identifier))
        key.replace(exp.alias_(exp.column(name), key.name.lower() if is_bare else key.name, quoted=True))


def adapt(tree: Any) -> None:
    for node in reversed(list(tree.bfs())):
        if isinstance(node, exp.Placeholder) and node.name.isdigit():
            node.replace(exp.var(f"${node.name}"))
        elif isinstance(node, exp.Subquery) and isinstance(node.parent, exp.From | exp.Join) and not node.alias:
            if isinstance(node.this, exp.Query):  # a subquery needs an alias before version 16
                name = f"__table{node.depth}_{node.parent.index or 0}"
                node.set("alias", exp.TableAlias(this=exp.to_identifier(name)))
        elif isinstance(node, exp.Select) and node.meta.get("table_form"):
            _keys_in_any_case(node)


def finish(tree: Any) -> None:
    """Replace ANY_VALUE, which is new in version 16. sqlglot would write MAX, which not every type has."""
    for node in list(tree.find_all(exp.AnyValue)):
        whole: Any = node.parent if isinstance(node.parent, exp.IgnoreNulls) else node
        known = (node.this.this if isinstance(node.this, exp.Order) else node.this).is_(exp.null()).not_()
        if isinstance(whole.parent, exp.Filter):
            whole = whole.parent
            known = exp.and_(known, whole.expression.this)
        collected = exp.Anonymous(this="ARRAY_AGG", expressions=[node.this])
        values: Any = exp.Filter(this=collected, expression=exp.Where(this=known))
        if isinstance(whole.parent, exp.Window) and whole.arg_key == "this":
            whole = whole.parent
            values = exp.Window(**whole.args | {"this": values})
        whole.replace(exp.var(f"({values.sql('postgres')})[1]"))


def record(values: dict[str, Any]) -> Any:
    pairs = [part for name, value in values.items() for part in (exp.Literal.string(name), value)]
    return exp.Anonymous(this="jsonb_build_object", expressions=pairs)
