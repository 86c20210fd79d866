"""DuckDB's clauses and operators that sqlglot's translation alone would break, or change the meaning of."""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import corrections, trees
from duckstrata._engines.rewrite.dialects import DIALECTS
from duckstrata._kernels.base.control import InputError, warn


def name_items(select: Any) -> None:
    """Give each item of the select list an alias, so that rewriting it does not rename its column."""
    for item in list(select.expressions):
        if isinstance(item, exp.Column):
            item.replace(exp.alias_(item, item.this))
        elif not isinstance(item, exp.Alias):
            item.replace(trees.named_by_text(item))


def _has_named_columns(select: Any) -> bool:
    return not select.is_star and not any(item.find(exp.Explode, exp.Columns) for item in select.expressions)


def _order_keys(select: Any) -> list[Any]:
    order = select.args.get("order")
    return order.expressions if order else []


def _order_by_position(query: Any) -> None:
    """Write ORDER BY ALL and ORDER BY #2 with plain positions."""
    order = query.args["order"]
    select = query if isinstance(query, exp.Select) else query.find(exp.Select)
    first = order.expressions[0]
    if first.this.sql() == "ALL" and _has_named_columns(select):
        places = range(1, len(select.expressions) + 1)
        order.set("expressions", [exp.Ordered(**first.args | {"this": exp.Literal.number(n)}) for n in places])
    for key in order.expressions:
        if isinstance(key.this, exp.PositionalColumn):
            key.set("this", key.this.this)


def _finish_outside(select: Any) -> None:
    """Leave QUALIFY, DISTINCT, ORDER BY and LIMIT to an outer query, which gets what they need as hidden columns.

    sqlglot's eliminate_qualify leaves DISTINCT, ORDER BY and LIMIT inside, where they would act before the filter.
    """
    name_items(select)
    names = [exp.Column(this=item.args["alias"].copy()) for item in select.expressions]
    for place, key in enumerate(_order_keys(select)):
        if not key.this.is_int and key.this not in names:
            select.append("expressions", exp.alias_(key.this, f"__order{place}"))
            key.set("this", exp.column(f"__order{place}"))
    if qualify := select.args.pop("qualify", None):
        select.append("expressions", exp.alias_(qualify.this, "__qualifies"))
    outer = ("order", "limit", "offset", "with_", "distinct")
    inner = exp.Select(**{key: select.args.pop(key) for key in list(select.args) if key not in outer})
    select.set("expressions", names)
    select.set("from_", exp.From(this=inner.subquery("__inner", copy=False)))
    if qualify:
        select.where("__qualifies", copy=False)


def _first_rows(select: Any) -> None:
    """DISTINCT ON by row numbers, in a query of their own, where positions and aliases are plain columns.

    sqlglot's eliminate_distinct_on takes a position for a constant, and applies LIMIT before the rows are picked.
    """
    name_items(select)
    shown = [item.args["alias"].copy() for item in select.expressions]
    places = {name.name.lower(): place for place, name in reversed(list(enumerate(shown)))}

    def column(key: Any) -> Any:
        """A key as a column of the inner query: the item that it names, or else a new hidden one."""
        if key.is_int:
            return exp.Column(this=shown[key.to_py() - 1].copy())
        if isinstance(key, exp.Column) and not key.table and key.name.lower() in places:
            return exp.Column(this=shown[places[key.name.lower()]].copy())
        hidden = f"__key{len(select.expressions)}"
        select.append("expressions", exp.alias_(key, hidden))
        return exp.column(hidden)

    keys = [column(key) for key in select.args.pop("distinct").args["on"].expressions]
    order = select.args.get("order")
    for key in _order_keys(select):
        key.set("this", column(key.this))
    outer = ("order", "limit", "offset", "with_")
    inner = exp.Select(**{key: select.args.pop(key) for key in list(select.args) if key not in outer})
    within = order.copy() if order else exp.Order(expressions=[exp.Ordered(this=keys[0].copy())])
    number = exp.Window(this=exp.RowNumber(), partition_by=keys, order=within)
    numbered = exp.select("*", exp.alias_(number, "__place")).from_(inner.subquery("__all", copy=False), copy=False)
    select.set("expressions", [exp.Column(this=name) for name in shown])
    select.set("from_", exp.From(this=numbered.subquery("__numbered", copy=False)))
    select.where("__place = 1", copy=False)


def _join(join: Any, dialect: str) -> None:
    """Refuse or rewrite a kind of join that the engine lacks.

    It would otherwise take the keyword for a table's alias, and make an inner join.
    """
    if join.method in ("ASOF", "POSITIONAL"):
        raise InputError(f"{join.method} JOIN cannot be written for {dialect}; join by a condition")
    if join.kind in ("SEMI", "ANTI") and not join.args.get("on") and not DIALECTS[dialect].has_semi_join:
        source = join.parent.args.get("from_")
        sides = [source.this.alias_or_name if source and not join.index else "", join.this.alias_or_name]
        if not all(sides) or not join.args.get("using"):
            raise InputError(f"for {dialect}, write this {join.kind} JOIN with ON")
        tables = [(side.args.get("alias") or side).this for side in (source.this, join.this)]
        keys = [key.find(exp.Identifier) for key in join.args.pop("using")]
        join.set("on", exp.and_(*(exp.column(key, tables[0]).eq(exp.column(key, tables[1])) for key in keys)))


def _columns_before_aliases(select: Any, dialect: str) -> None:
    """Qualify a column that has an alias's name, where DuckDB means the column and other engines the alias."""

    def bare(part: Any) -> list[Any]:
        """The select's own columns in one of its parts, apart from those that name their table."""
        if not part:
            return []
        return [column for column in part.find_all(exp.Column) if not column.table and column.parent_select is select]

    totalled = []
    for aggregate in select.find_all(exp.AggFunc):
        if not isinstance(aggregate.parent, exp.Window):
            totalled += bare(aggregate)
    hidden = set()  # the aliases that the query shows to be columns too
    for item in select.expressions:
        if isinstance(item, exp.Alias) and item.this.name != item.alias:
            column_names = {column.name.lower() for column in [*bare(item), *totalled]}
            if item.alias.lower() in column_names:
                hidden.add(item.alias.lower())
    places = bare(select.args.get("group"))
    places += [column for column in totalled if column.find_ancestor(exp.Having, exp.Order)]
    if not (select.args.get("group") or totalled):
        places += [c for c in bare(select.args.get("qualify")) if c.find_ancestor(exp.Window)]
        if not select.args.get("distinct"):
            for key in _order_keys(select):
                places += [column for column in bare(key) if column is not key.this.unnest()]
    source = select.args.get("from_")
    for column in (column for column in places if column.name.lower() in hidden):
        if source and source.this.alias_or_name and not select.args.get("joins"):
            column.set("table", (source.this.args.get("alias") or source.this).this.copy())
        else:
            warn.get()(
                f"{column.name} is both an alias and a column, and {dialect} may take the other; rename the alias"
            )


def _distinct_on(select: Any, dialect: str) -> None:
    distinct = select.args.get("distinct")
    if not (distinct and distinct.args.get("on")):
        return
    if select.args.get("order"):
        _order_by_position(select)
    if _has_named_columns(select):
        _first_rows(select)
    elif any(key.is_int for part in (distinct, select.args.get("order")) if part for key in part.walk()):
        raise InputError(f"for {dialect}, name the columns of a query that has DISTINCT ON and positions")


def _last_clauses(query: Any, dialect: str) -> None:
    """Adapt ORDER BY and QUALIFY, which act after the select list."""
    engine = DIALECTS[dialect]
    order = query.args.get("order")
    if order:
        _order_by_position(query)
    sorts_groups = order and trees.find(order) and query.args.get("having") and not query.args.get("distinct")
    if query.args.get("qualify") and not engine.has_qualify:
        if _has_named_columns(query):
            _finish_outside(query)
        elif query.args.get("limit") or query.args.get("distinct"):
            raise InputError(f"for {dialect}, name the columns of a query that has QUALIFY with LIMIT or DISTINCT")
    elif sorts_groups and not engine.sorts_by_any_aggregate and _has_named_columns(query):
        _finish_outside(query)


def adapt(tree: Any, dialect: str) -> None:
    """Change a query in place, so that on this engine it means what it does in DuckDB."""
    engine = DIALECTS[dialect]
    corrections.correct(tree, dialect)
    if not engine.has_duckdbs_syntax:
        for join in list(tree.find_all(exp.Join)):
            _join(join, dialect)
    for select in list(tree.find_all(exp.Select)):
        if not engine.prefers_columns_to_aliases and not any(trees.find(item) for item in select.expressions):
            _columns_before_aliases(select, dialect)
        if not engine.has_distinct_on:
            _distinct_on(select, dialect)
    for query in list(tree.find_all(exp.Select, exp.SetOperation)):
        _last_clauses(query, dialect)
    engine.adapt(tree)
