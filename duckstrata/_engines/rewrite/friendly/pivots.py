"""Rewrite a PIVOT that uses one of our aggregates: GROUP BY computes each cell, and the pivot only lays them out."""

from typing import NamedTuple

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call, Text
from duckstrata._engines.rewrite.friendly.selects import Item, is_aggregate
from duckstrata._engines.rewrite.friendly.windows import aggregates_in_line
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Edit, identifier, literal

_COUNTS = ("count", "count_star", "approx_count_distinct", "regr_count")
"""The aggregates whose value in an empty cell is 0, and not NULL."""
_AFTER_GROUP_BY = ("order", "limit", "union", "except", "intersect", ";")


class _Pivot(NamedTuple):
    source: range
    keys: list[range]
    """The expressions whose values become columns."""
    aggregates: range
    group_by: range


def _find(text: Text, span: range, *words: str) -> int:
    """The index of the first of these words outside any bracket of the span, or the span's end."""
    for index in text.outermost(span):
        if text.words[index] in words:
            return index
    return span.stop


def _standard_pivot(text: Text, bracket: int) -> _Pivot | None:
    """The parts of ``source PIVOT (aggregates FOR key IN (...) GROUP BY ...)``, if this is its bracket."""
    if text.words[bracket - 1] != "pivot":
        return None
    inside = text.inside(bracket)
    for_word = _find(text, inside, "for")
    if for_word == inside.stop:
        return None
    before_pivot = text.outermost(range(text.opening[bracket] + 1, bracket - 1))
    before_source = max(index for index in before_pivot if text.words[index] in ("from", "join", ","))
    group_word = _find(text, inside, "group")
    keys = []
    key_start = for_word + 1
    while (in_word := _find(text, range(key_start, group_word), "in")) < group_word:
        keys.append(range(key_start, in_word))
        key_start = text.closing.get(in_word + 1, in_word + 1) + 1
    return _Pivot(
        source=range(before_source + 1, bracket - 1),
        keys=keys,
        aggregates=range(inside.start, for_word),
        group_by=range(group_word + 2, inside.stop),
    )


def _pivot_statement(text: Text, index: int) -> _Pivot | None:
    """The parts of ``PIVOT source ON keys USING aggregates GROUP BY ...``, if this token is among the aggregates."""
    level = text.inside(text.opening[index])
    pivot_word = _find(text, range(level.start, index), "pivot", "pivot_wider")
    if pivot_word == index:
        return None
    statement = range(pivot_word, level.stop)
    using_word = _find(text, statement, "using")
    aggregates_end = _find(text, statement, "group", *_AFTER_GROUP_BY)
    if not using_word < index < aggregates_end:
        return None
    on_word = _find(text, range(pivot_word, using_word), "on")
    return _Pivot(
        source=range(pivot_word + 1, on_word),
        keys=[range(key.start, _find(text, key, "in")) for key in text.split(range(on_word + 1, using_word))],
        aggregates=range(using_word + 1, aggregates_end),
        group_by=range(aggregates_end + 2, _find(text, statement, *_AFTER_GROUP_BY)),
    )


def _pivot_around(call: Call) -> _Pivot | None:
    """The pivot, in either spelling, that holds a call with no SELECT in between."""
    text = call.text
    index = call.start
    while index >= 0:
        bracket = text.opening[index]
        if pivot := _standard_pivot(text, bracket) or _pivot_statement(text, index):
            return pivot
        if "select" in text.clauses(index):
            return None
        index = bracket
    return None


def _part_to_compute(text: Text, item: Item) -> range:
    """An item's one aggregate, so that what stands around it also applies to an empty cell; or else the whole item."""
    aggregates = [call.whole for call in calls.of_any_function(text, item.value) if is_aggregate(call)]
    if not aggregates:
        return item.value
    first = aggregates[0]
    has_several = any(span.start not in first for span in aggregates)
    is_method = text.words[first.start - 1] == "."  # as in income.sum()
    words_around = {text.words[index] for index in item.value if index not in first}
    if has_several or is_method or words_around & {"select", "from", "within"}:
        return item.value
    return first


def _row_keys(text: Text, pivot: _Pivot, keys: dict[str, range], items: list[Item]) -> str:
    """The select list, apart from the cells, of the query that computes the cells."""
    if pivot.group_by:
        return ", ".join([text[pivot.group_by], *keys])
    for call in calls.of_any_function(text, pivot.aggregates):
        if call.name in FUNCTIONS and (aggregates_in_line(call) or call.has_window):
            raise InputError(
                "a PIVOT with a line inside a call needs its rows named: add GROUP BY, or compute the line in the "
                "source"
            )
    # Without GROUP BY, a pivot groups by every column that it does not use.
    names_used = sorted(text.mentions([*keys.values(), *(item.value for item in items)]))
    return f"COLUMNS(lambda __c: NOT list_contains({literal(names_used)}, lower(__c)))"


def compute_cells_first(call: Call) -> list[Edit]:
    """Give the pivot around a call a source with one row for each cell, from which it takes ``first(cell)``."""
    text = call.text
    if "pivot" not in " ".join(text.words):
        return []
    pivot = _pivot_around(call)
    if not pivot:
        return []
    if call.has_window:
        raise InputError(f"{call.name} cannot take OVER in a PIVOT; compute it in the source")

    keys: dict[str, range] = {}
    for written in pivot.keys:
        parts = text.split(written[1:-1]) if text.is_bracketed(written) else [written]
        for key in parts:
            keys[f"__on{len(keys)}"] = key
    edits = [(key, name) for name, key in keys.items()]

    items = [Item.of(text, part) for part in text.split(pivot.aggregates)]
    cells = []
    for number, item in enumerate(items):
        computed = _part_to_compute(text, item)
        cells.append(f"{text[computed]} AS __cell{number}")
        cell = f"first(__cell{number})"
        if text.words[computed[0]] in _COUNTS:
            cell = f"coalesce({cell}, 0)"
        before = text[range(item.value.start, computed.start)]
        after = text[range(computed.stop, item.value.stop)]
        new_item = f"{before} {cell} {after}"
        if len(items) > 1 and not item.alias:  # DuckDB then puts the item's text in its columns' names
            new_item += f" AS {identifier(item.parsed.title or text[item.value])}"
        edits.append((item.value, new_item))

    key_items = [f"{text[key]} AS {name}" for name, key in keys.items()]
    rows = f"SELECT {', '.join(['*', *key_items])} FROM {text[pivot.source]}"
    row_keys = _row_keys(text, pivot, keys, items)
    edits.append((pivot.source, f"(SELECT {row_keys}, {', '.join(cells)} FROM ({rows}) GROUP BY ALL)"))
    return edits
