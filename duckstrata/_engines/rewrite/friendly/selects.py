"""The select around a call: its items, its grouping keys, and its rows."""

import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

from duckstrata._engines.rewrite import calls, duck_parser
from duckstrata._engines.rewrite.calls import Call, Edit, Text
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import identifier

_SAMPLES: set[Any] = {("random", "("), ("using", "sample"), "tablesample"}
_RANDOM = _SAMPLES | {(name, "(") for name in ("uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval")}


def is_aggregate(call: Call) -> bool:
    return call.function.kind == "aggregate" if call.name in FUNCTIONS else call.name in duck_parser.aggregates()


def _is_random(text: Text, views: dict[str, str], signs: set[Any]) -> bool:
    """Whether a query draws at random, by itself or through a view. It uses up the views that it has followed."""
    if signs & {*text.words, *itertools.pairwise(text.words)}:
        return True
    places = (at for at in text.inside(-1) if text.words[at - 1] in ("from", "join", ",", "."))
    read = [
        name
        for at in places
        if (name := (text.name(at) or "").lower()) in views and at in text.clauses(at).get("from", ())
    ]
    return any(_is_random(Text(views.pop(name, "")), views, _SAMPLES) for name in read)


class Item(NamedTuple):
    """An expression with its alias, as in a select list."""

    whole: range
    value: range
    alias: str
    is_constant: bool

    @classmethod
    def of(cls, text: Text, span: range) -> "Item":
        parsed = duck_parser.serialized(f"SELECT {text[span]}")
        if parsed["error"]:  # it names a window, which only the whole query defines
            has_alias = text.words[span[-1] - 1] == "as" or text.words[span[-1] - 2] == "over"
            alias, is_constant = (text.name(span[-1]) or "") * has_alias, False
        else:
            node = parsed["statements"][0]["node"]["select_list"][0]
            alias, is_constant = node["alias"], "COLUMN_REF" not in str(node) and node["class"] != "STAR"
        if not alias:
            return cls(span, span, "", is_constant)
        is_prefix = text.words[span[0] + 1] == ":" != text.words[span[0] + 2]
        value = span[2:] if is_prefix else span[: -1 - (text.words[span[-2]] == "as")]
        return cls(span, value, alias.lower(), is_constant)


class Select:
    def __init__(self, call: Call) -> None:
        self.text, self._call, at = call.text, call, call.at
        while "select" not in (clauses := self.text.clauses(at)):
            if (at := self.text.opening[at]) < 0:
                raise InputError(f"here {call.name} must be in a SELECT")
        self.clauses = clauses

    def clause(self, keyword: str) -> str:
        return f" {keyword.upper()} {self.text[self.clauses[keyword]]}" if keyword in self.clauses else ""

    @cached_property
    def items(self) -> list[Item]:
        span, words = self.clauses["select"], self.text.words
        if words[span[0]] in ("distinct", "all"):
            span = range(self.text.closing[span[2]] + 1, span.stop) if words[span[0] + 1] == "on" else span[1:]
        return [Item.of(self.text, part) for part in self.text.split(span)]

    @property
    def outputs(self) -> list[range]:
        """What is evaluated after grouping."""
        return [span for keyword, span in self.clauses.items() if keyword in ("select", "having", "qualify", "order")]

    @cached_property
    def row_items(self) -> list[Item]:
        """Those that use no aggregate and no window, not even through an alias."""
        found, others = [], set[str]()
        for item in self.items:
            inside = calls.every(self.text, item.value)
            if any(call.has_window or is_aggregate(call) for call in inside) or others & self.text.mentions(
                [item.value]
            ):
                aggregated = (c.plain for s in self.outputs for c in calls.every(self.text, s) if is_aggregate(c))
                others |= {item.alias} - self.text.mentions(aggregated)  # a column comes before an alias
            else:
                found.append(item)
        return found

    @property
    def groups_by_all(self) -> bool:
        return "group" in self.clauses and self.text[self.clauses["group"]].lower() in ("all", "*")

    def check_named(self, items: list[Item], is_harmless: Callable[[str], bool] = lambda _: False) -> None:
        """Refuse *, t.* and COLUMNS(...), unless they are harmless. The last is judged by its argument."""
        text = self.text
        for item in items:
            stars = [at for at in text.outermost(item.value) if text.words[at] == "*"]
            found = ["*" for at in stars if at == item.value[0]] + [".*" for at in stars if text.words[at - 1] == "."]
            found += [text[text.inside(c.at + 1)] for c in calls.every(text, item.value) if c.name == "columns"]
            if not all(map(is_harmless, found)):
                raise InputError(f"beside this use of {self._call.name}, name the columns in place of * or COLUMNS")

    @cached_property
    def keys(self) -> list[range]:
        """The expressions of GROUP BY, with ALL and positions written out."""
        text, written = self.text, self.text.split(self.clauses.get("group", range(0)))
        if len(written) == 1 and text.closing.get(written[0][0]) == written[0][-1]:
            written = text.split(written[0][1:-1])
        places = {str(place): item.value for place, item in enumerate(self.items, 1)}
        if self.groups_by_all or any(text[key] in places for key in written):
            self.check_named(self.row_items)
        if self.groups_by_all:
            return [item.value for item in self.row_items if not item.is_constant]
        return [places.get(text[key], key) for key in written]

    @property
    def grouping(self) -> str:
        return f" GROUP BY {', '.join(self.text[key] for key in self.keys)}" if self.keys else ""

    def without_all(self) -> Edit:
        span = self.clauses["group"]
        return range(span.start - 2, span.stop), self.grouping.strip()

    def _title(self, span: range) -> str:
        by_call = self.text.names_by_call and self.text.words[span[0] + 1] == "("
        return self.text.words[span[0]] if by_call else " ".join(self.text[span].split())

    def keeping_names(self, spans: Iterable[range]) -> list[Edit]:
        """An alias for each item that is about to change, so that its column is named after what the user wrote."""
        starts, text = [span.start for span in spans], self.text
        return [
            (range(item.whole.stop, item.whole.stop), f" AS {identifier(self._title(item.whole))}")
            for item in self.items
            if not item.alias
            and any(start in item.whole for start in starts)
            and not {"unnest", "columns"} & set(text.words[item.whole.start : item.whole.stop])
        ]

    def rows(self, columns: dict[str, range], is_grouped: bool) -> str:
        """A query for these expressions on the select's rows, before or after its grouping."""
        text, after = self.text, [*self.keys, self.clauses.get("having", range(0))] if is_grouped else []
        read = f"SELECT {', '.join(text[span] for span in columns.values())}{self.clause('from')}{self.clause('where')}"
        ctes = (
            at for at in text.inside(-1) if text.words[at + 1] == "as" and text.words[at + 2] in ("(", "materialized")
        )
        own = {(text.name(at) or "").lower() for at in ctes}
        views = {name: sql for name, sql in text.views().items() if name not in own}
        if "using" in self.clauses or _is_random(Text(read), views, _RANDOM):
            raise InputError(
                f"this use of {self._call.name} reads its rows twice, and a random sample would differ; put the "
                "sample in a table, or in WITH name AS MATERIALIZED (...)"
            )
        needed, aliased = text.mentions([*columns.values(), self.clauses.get("where", range(0)), *after]), list[str]()
        for item in reversed(self.items if is_grouped else self.row_items):
            if item.alias in needed and not any(call.has_window for call in calls.every(text, item.value)):
                aliased.insert(0, text[item.whole])
                needed |= text.mentions([item.value])
        items = ", ".join([*aliased, *(f"{text[span]} AS {name}" for name, span in columns.items())]) or "1 AS __one"
        return f"SELECT {items}{self.clause('from')}{self.clause('where')}" + (
            self.grouping + self.clause("having") if is_grouped else ""
        )
