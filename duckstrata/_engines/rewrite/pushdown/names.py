"""A grouped select's names: what its ordinals, aliases and GROUP BY ALL stand for.

DuckDB prefers a column to an alias of the same name, but no schema is at hand. So a name is taken for the alias unless
the query shows that the source has such a column, and the engine is left to check that.
"""

from collections.abc import Iterator
from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite import duck_parser, trees
from duckstrata._engines.rewrite.friendly.selects import ALIAS_GUARD
from duckstrata._kernels.base.control import InputError


def is_aggregate(node: Any) -> bool:
    """Whether a node is a call of an aggregate, ours or the engine's, without OVER."""
    if isinstance(node, exp.Filter | exp.WithinGroup):
        known = True
    elif isinstance(node, exp.Anonymous):
        known = bool(trees.function_of(node)) or node.name.lower() in duck_parser.aggregates()
    else:
        known = isinstance(node, exp.AggFunc)
    whole = node.parent if isinstance(node.parent, exp.Filter | exp.IgnoreNulls) else node
    return known and not (isinstance(whole.parent, exp.Window) and whole.arg_key == "this")


def _walk(node: Any, into_aggregates: bool = True) -> Iterator[Any]:
    """The nodes of an expression, but not those inside its subqueries."""
    return node.walk(prune=lambda n: isinstance(n, exp.Query) or (not into_aggregates and is_aggregate(n)))


def has_aggregate(node: Any) -> bool:
    return any(map(is_aggregate, _walk(node)))


def outputs(select: Any) -> list[Any]:
    """The parts of a select that are evaluated after grouping."""
    single = (select.args.get(key) for key in ("having", "qualify", "order", "distinct"))
    return [*select.expressions, *filter(None, single), *(select.args.get("windows") or [])]


def _bare(node: Any, into_aggregates: bool = True) -> list[Any]:
    """The columns of an expression that name no table."""
    columns = (inner for inner in _walk(node, into_aggregates) if isinstance(inner, exp.Column))
    return [column for column in columns if not column.table and not trees.is_variable(column)]


def _known_columns(select: Any) -> set[str]:
    """The names that the query shows to be columns of its source."""
    joins = select.args.get("joins") or []
    parts = list(joins)
    if where := select.args.get("where"):
        parts.append(where)
    parts += [node for part in outputs(select) for node in _walk(part) if is_aggregate(node)]
    known = {name.name.lower() for join in joins for name in join.args.get("using") or []}
    known |= {column.name.lower() for part in parts for column in _bare(part)}
    aggregated = {item.alias.lower() for item in select.expressions if has_aggregate(item)}
    if group := select.args.get("group"):  # no key can be an aggregate's alias
        known |= {column.name.lower() for column in _bare(group)} & aggregated
    earlier: set[str] = set()
    for item in select.expressions:
        known |= {column.name.lower() for column in _bare(item)} - earlier
        for node in _walk(item):
            if isinstance(node, exp.Column) and node.table.lower() in sources_of(select):
                known.add(node.name.lower())
        earlier.add(item.alias.lower())
    return known


def _guard(select: Any, names: set[str]) -> None:
    """Have the engine report an ambiguous name if the source does have a column that was taken for an alias."""
    if not select.args.get("from_"):
        return
    for name in sorted(names):
        join_count = len(select.args.get("joins") or [])
        one = exp.select(exp.alias_(exp.Literal.number(1), name)).subquery(f"{ALIAS_GUARD}{join_count}")
        select.append("joins", exp.Join(this=one, kind="CROSS"))
        select.where(exp.column(name).eq(1), copy=False)


def written_keys(node: Any) -> list[Any]:
    """The expressions of a GROUP BY, from inside any brackets, ROLLUP, CUBE or GROUPING SETS."""
    if isinstance(node, exp.Group | exp.Tuple | exp.Rollup | exp.Cube | exp.GroupingSets):
        return [key for part in node.iter_expressions() for key in written_keys(part)]
    return [node]


def resolve_keys(select: Any) -> list[Any]:
    """The grouping expressions. Aliases in the select list are written out, and GROUP BY ALL becomes positions."""
    known = _known_columns(select)
    assumed = set()
    aliases: dict[str, Any] = {}

    def write_out(part: Any) -> None:
        for column in _bare(part, into_aggregates=False):
            name = column.name.lower()
            if name in aliases and name not in known:
                column.replace(exp.paren(aliases[name].copy(), copy=False))
                assumed.add(name)

    for item in select.expressions:
        write_out(item)
        if isinstance(item, exp.Alias) and item.this != exp.Column(this=item.args["alias"].copy()):
            aliases.setdefault(item.alias.lower(), item.this)
    group = select.args.get("group")
    keys = []
    if group and group.args.get("all"):
        places = [
            exp.Literal.number(place)
            for place, item in enumerate(select.expressions, 1)
            if not has_aggregate(item) and not item.find(exp.Window) and item.find(exp.Column)
        ]
        group = exp.Group(expressions=places) if places else None
        select.set("group", group)
    aliases = {name: value for name, value in aliases.items() if not has_aggregate(value)}
    written = written_keys(group) if group else []
    for key in written:
        if not key.is_int:
            keys.append(exp.paren(key))
            write_out(keys[-1])
        elif 1 <= key.to_py() <= len(select.expressions):
            keys.append(exp.paren(select.expressions[key.to_py() - 1].unalias()))
        else:
            raise InputError(f"GROUP BY {key} is not a position in the select list")
    _guard(select, assumed)
    return keys


def write_out_later_names(select: Any, keys: list[Any]) -> None:
    """Replace the aliases that HAVING, QUALIFY, ORDER BY and the like use by their items, or their items' positions.

    A name alone in ORDER BY or DISTINCT ON is an output. Elsewhere a grouping key comes before an alias.
    """
    # An alias that the user wrote comes before the name of a field that unnest spread out.
    items = sorted(enumerate(select.expressions, 1), key=lambda pair: not pair[1].meta.get("spread"))
    places = {item.alias.lower(): place for place, item in items}
    grouped = {key.unnest() for key in keys}
    grouped |= {exp.Column(this=key.this.copy()) for key in grouped if isinstance(key, exp.Column)}
    for part in outputs(select)[len(select.expressions) :]:
        nodes = part.walk(prune=lambda n: isinstance(n, exp.Query) or is_aggregate(n) or n in grouped)
        for column in [n for n in nodes if isinstance(n, exp.Column) and not n.table and n.name.lower() in places]:
            whole: Any = column
            place = places[column.name.lower()]
            while isinstance(whole.parent, exp.Paren | exp.Collate):
                whole = whole.parent
            alone = isinstance(part, exp.Order | exp.Distinct) and whole.parent.parent is part
            if alone and whole is column and isinstance(part, exp.Order):
                column.replace(exp.Literal.number(place))
            elif alone or column not in grouped:
                column.replace(exp.paren(select.expressions[place - 1].this))


def sources_of(select: Any) -> set[str]:
    """The names or aliases of the tables in a select's FROM clause, in lower case."""
    tables = filter(None, [select.args.get("from_"), *(select.args.get("joins") or [])])
    return {clause.this.alias_or_name.lower() for clause in tables}
