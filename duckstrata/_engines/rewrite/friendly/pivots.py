"""PIVOT with one of our aggregates: each cell is computed by GROUP BY, and the pivot only lays the cells out."""

from duckstrata._engines.rewrite import calls
from duckstrata._engines.rewrite.calls import Call, Text
from duckstrata._engines.rewrite.friendly.selects import Item, is_aggregate
from duckstrata._engines.rewrite.friendly.windows import in_line
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Edit, identifier, literal

_COUNTS = ("count", "count_star", "approx_count_distinct", "regr_count")
_ENDS = ("group", "order", "limit", "union", "except", "intersect", ";")


def _find(text: Text, span: range, *words: str) -> int:
    return next((at for at in text.outermost(span) if text.words[at] in words), span.stop)


def _parts(call: Call) -> tuple[range, list[range], range, range] | None:
    """The source, the expressions that make columns, the aggregates and the GROUP BY list, in either spelling."""
    text = call.text
    at = call.at
    while at >= 0:
        bracket = text.opening[at]
        level = text.inside(bracket)
        if text.words[bracket - 1] == "pivot" and (middle := _find(text, level, "for")) < level.stop:
            before = text.outermost(range(text.opening[bracket] + 1, bracket - 1))
            start = max(place for place in before if text.words[place] in ("from", "join", ","))
            end = _find(text, level, "group")
            first = middle + 1
            keys = []
            while (stop := _find(text, range(first, end), "in")) < end:
                keys.append(range(first, stop))
                first = text.closing.get(stop + 1, stop + 1) + 1
            return range(start + 1, bracket - 1), keys, range(level.start, middle), range(end + 2, level.stop)
        start = _find(text, range(level.start, at), "pivot", "pivot_wider")
        rest = range(start, level.stop)
        if start < at and (using := _find(text, rest, "using")) < at < (end := _find(text, rest, *_ENDS)):
            on = _find(text, range(start, using), "on")
            last = _find(text, rest, *_ENDS[1:])
            keys = [range(key.start, _find(text, key, "in")) for key in text.split(range(on + 1, using))]
            return range(start + 1, on), keys, range(using + 1, end), range(end + 2, last)
        if "select" in text.clauses(at):
            return None
        at = bracket
    return None


def _aggregated(text: Text, item: Item) -> range:
    """An item's one aggregate, so that what stands around it also applies to an empty cell. With several, all of it."""
    found = [call.whole for call in calls.every(text, item.value) if is_aggregate(call)]
    if not found or any(span[0] not in found[0] for span in found) or text.words[found[0][0] - 1] == ".":
        return item.value
    around = {text.words[at] for at in item.value if at not in found[0]}
    return item.value if around & {"select", "from", "within"} else found[0]


def pivot(call: Call) -> list[Edit]:
    if "pivot" not in " ".join(call.text.words) or not (parts := _parts(call)):
        return []
    text, (source, keys, using, grouping) = call.text, parts
    if call.has_window:
        raise InputError(f"{call.name} cannot take OVER in a PIVOT; compute it in the source")
    keys = [part for key in keys for part in (text.split(key[1:-1]) if text.closing.get(key[0]) == key[-1] else [key])]
    items = [Item.of(text, part) for part in text.split(using)]
    names = [f"__on{n}" for n in range(len(keys))]
    edits: list[Edit] = list(zip(keys, names, strict=True))
    computed = [_aggregated(text, item) for item in items]
    for place, (item, span) in enumerate(zip(items, computed, strict=True)):
        cell = f"coalesce(first(__cell{place}), 0)" if text.words[span[0]] in _COUNTS else f"first(__cell{place})"
        name = f" AS {identifier(item.parsed.title or text[item.value])}" if len(items) > 1 and not item.alias else ""
        before, after = range(item.value.start, span.start), range(span.stop, item.value.stop)
        edits.append((item.value, f"{text[before]} {cell} {text[after]}{name}"))
    if grouping:
        kept = ", ".join([text[grouping], *names])
    elif any(in_line(c) or c.has_window for c in calls.every(text, using) if c.name in FUNCTIONS):
        raise InputError(
            "a PIVOT with a line inside a call needs its rows named: add GROUP BY, or compute the line in the source"
        )
    else:  # every column that the pivot does not use
        used = sorted(text.mentions([*keys, *(item.value for item in items)]))
        kept = f"COLUMNS(lambda __c: NOT list_contains({literal(used)}, lower(__c)))"
    rows = ", ".join(["*", *(f"{text[key]} AS {name}" for key, name in zip(keys, names, strict=True))])
    cells = ", ".join(f"{text[span]} AS __cell{place}" for place, span in enumerate(computed))
    return [*edits, (source, f"(SELECT {kept}, {cells} FROM (SELECT {rows} FROM {text[source]}) GROUP BY ALL)")]
