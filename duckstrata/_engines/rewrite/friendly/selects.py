"""The select around a call: its items, its grouping keys, and its rows."""

import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

from duckstrata._engines.rewrite import calls, duck_parser, statement
from duckstrata._engines.rewrite.calls import Call, Text
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Edit, identifier

ALIAS_GUARD = "__alias_hides_a_column"
"""The table that an engine names, when it finds that a name which we took for an alias is ambiguous."""
_SAMPLES: set[Any] = {("random", "("), ("using", "sample"), "tablesample"}
_RANDOM = _SAMPLES | {(name, "(") for name in ("uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval")}


def is_aggregate(call: Call) -> bool:
    return call.function.kind == "aggregate" if call.name in FUNCTIONS else call.name in duck_parser.aggregates()


def _is_random(text: Text, views: dict[str, str], signs: set[Any]) -> bool:
    """Whether a query draws at random, by itself or through a view. It uses up the views that it has followed."""
    if signs & {*text.words, *itertools.pairwise(text.words)}:
        return True
    trees = [query.tree for query in text.statement.queries] if views else []
    read = [node["table_name"].lower() for node in statement.nodes(trees) if node.get("type") == "BASE_TABLE"]
    return any(_is_random(Text(views.pop(name)), views, _SAMPLES) for name in read if name in views)


class Item(NamedTuple):
    """An expression with its alias, as in a select list."""

    whole: range
    value: range
    alias: str
    parsed: statement.Expression

    @classmethod
    def of(cls, text: Text, span: range) -> "Item":
        parsed = text.expression(span)
        if not parsed.alias:
            return cls(span, span, "", parsed)
        is_prefix = text.words[span[0] + 1] == ":" != text.words[span[0] + 2]
        value = span[2:] if is_prefix else span[: -1 - (text.words[span[-2]] == "as")]
        return cls(span, value, parsed.alias.lower(), parsed)


def _clauses_around(call: Call) -> dict[str, range]:
    at = call.at
    while at >= 0 and "select" not in (clauses := call.text.clauses(at)):
        at = call.text.opening[at]
    return clauses if at >= 0 else {}


class Select:
    def __init__(self, call: Call) -> None:
        self.text = call.text
        self._call = call
        self.clauses = _clauses_around(call)
        if not self.clauses:
            raise InputError(f"here {call.name} must be in a SELECT")

    @staticmethod
    def holds(call: Call) -> bool:
        return bool(_clauses_around(call))

    def clause(self, keyword: str) -> str:
        return f" {keyword.upper()} {self.text[self.clauses[keyword]]}" if keyword in self.clauses else ""

    @cached_property
    def items(self) -> list[Item]:
        span = self.clauses["select"]
        words = self.text.words
        if words[span[0]] in ("distinct", "all"):
            span = range(self.text.closing[span[2]] + 1, span.stop) if words[span[0] + 1] == "on" else span[1:]
        return [Item.of(self.text, part) for part in self.text.split(span)]

    @property
    def outputs(self) -> list[range]:
        """What is evaluated after grouping."""
        return [span for keyword, span in self.clauses.items() if keyword in ("select", "having", "qualify", "order")]

    @cached_property
    def _aggregated(self) -> set[str]:
        """The names inside aggregates."""
        found = (call for span in self.outputs for call in calls.every(self.text, span))
        return self.text.mentions(
            span for call in found if is_aggregate(call) and not call.has_window for _, span in call.parts
        )

    @cached_property
    def _kinds(self) -> tuple[list[Item], set[str]]:
        found = []
        later = set[str]()
        assumed = set[str]()
        for item in self.items:
            is_later = any(call.has_window or is_aggregate(call) for call in calls.every(self.text, item.value))
            used = later & {parts[0] for parts in item.parsed.columns}
            if not (is_later or used):
                found.append(item)
            elif item.alias not in self._aggregated and not self.text.setting.is_column.get(item.alias):
                later.add(item.alias)
            assumed |= set() if is_later else used
        return found, assumed

    @property
    def row_items(self) -> list[Item]:
        """Those that use no aggregate and no window, not even through an alias."""
        return self._kinds[0]

    def alias_guard(self) -> str:
        """A condition that is true, but fails to bind if the source has a column that `row_items` took for an alias.

        A column comes before an alias, and only DuckDB knows the columns. `remedies.learn` reads its error.
        """
        names = sorted(self._kinds[1]) if self.groups_by_all and "from" in self.clauses else []
        source = f"(SELECT *{self.clause('from')} LIMIT 0) AS __source"
        each = (
            f"(SELECT count({name}) FROM {source}, (SELECT 1 AS {name}) AS {ALIAS_GUARD}) = 0"
            for name in map(identifier, names)
        )
        return " AND ".join(each)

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
        text = self.text
        written = self.text.split(self.clauses.get("group", range(0)))
        if len(written) == 1 and text.closing.get(written[0][0]) == written[0][-1]:
            written = text.split(written[0][1:-1])
        places = {str(place): item.value for place, item in enumerate(self.items, 1)}
        if self.groups_by_all or any(text[key] in places for key in written):
            self.check_named(self.row_items)
        if self.groups_by_all:
            return [item.value for item in self.row_items if not item.parsed.is_constant]
        if not text.setting.is_for_duckdb:  # the translation checks that such an alias hides no column
            shown = self._aggregated | text.mentions([self.clauses.get("where", range(0)), *places.values()])
            places |= {item.alias: item.value for item in self.row_items if item.alias not in shown}
        return [places.get((text.name(key[0]) or text[key]).lower(), key) if len(key) == 1 else key for key in written]

    def without_all(self) -> Edit:
        span = self.clauses["group"]
        grouping = f"GROUP BY {', '.join(self.text[key] for key in self.keys)}" if self.keys else ""
        if guard := self.alias_guard():
            having = self.clauses.get("having")
            grouping += f" HAVING {guard}" + (f" AND ({self.text[having]})" if having else "")
            span = range(span.start, (having or span).stop)
        return range(span.start - 2, span.stop), grouping

    def _title(self, item: Item) -> str:
        by_call = self.text.setting.names_by_call and self.text.words[item.whole[0] + 1] == "("
        return (
            self.text.words[item.whole[0]] if by_call else item.parsed.title or " ".join(self.text[item.whole].split())
        )

    def keeping_names(self, spans: Iterable[range]) -> list[Edit]:
        """An alias for each item that is about to change, so that its column keeps the name that DuckDB gives it."""
        starts = [span.start for span in spans]
        edits = [
            (range(item.whole.stop, item.whole.stop), f" AS {identifier(self._title(item))}")
            for item in self.items
            if not item.alias and not item.parsed.spreads and any(start in item.whole for start in starts)
        ]
        around = Call(self.text, self.text.opening[self.clauses["select"].start])  # an outer item is named by its text
        if Select.holds(around) and (edits or not self.text.setting.keeps_titles):
            edits += Select(around).keeping_names([range(around.at, around.at + 1)])
        return edits

    def writing_out(self, alias: str) -> list[Edit]:
        """Put an item in place of its alias, in the later items, in QUALIFY and in ORDER BY's expressions."""
        text = self.text
        item = next(item for item in self.items if item.alias == alias)
        later = [other.value for other in self.items if other.whole.start > item.whole.start]
        later += [self.clauses[word] for word in ("qualify", "having") if word in self.clauses]
        for key in text.split(self.clauses.get("order", range(0))):  # a name by itself is the item there
            if not set(text.words[key.start + 1 : key.stop]) <= {"asc", "desc", "nulls", "first", "last"}:
                later.append(key)
        places = [at for span in later for at in text.statement.columns.get(alias, ()) if at in span]
        if not places:
            return []
        is_alone = {other.whole for other in self.items if len(other.whole) == 1}
        named = self.keeping_names(range(at, at + 1) for at in places if range(at, at + 1) not in is_alone)
        written = f"({text[item.value]})"
        return named + [
            (span, f"{written} AS {text[span]}" if span in is_alone else written)
            for span in (range(at, at + 1) for at in places)
        ]

    def rows(self, columns: dict[str, range], is_grouped: bool) -> str:
        """A query for these expressions on the select's rows, before or after its grouping."""
        text = self.text
        after = [*self.keys, self.clauses.get("having", range(0))] if is_grouped else []
        read = f"SELECT {', '.join(text[span] for span in columns.values())}{self.clause('from')}{self.clause('where')}"
        views = {name: sql for name, sql in text.setting.views().items() if name not in text.statement.common_tables}
        if "using" in self.clauses or _is_random(Text(read), views, _RANDOM):
            raise InputError(
                f"this use of {self._call.name} reads its rows twice, and a random sample would differ; put the "
                "sample in a table, or in WITH name AS MATERIALIZED (...)"
            )
        needed = text.mentions([*columns.values(), self.clauses.get("where", range(0)), *after])
        aliased = list[str]()
        for item in reversed(self.items if is_grouped else self.row_items):
            if item.alias in needed and not any(call.has_window for call in calls.every(text, item.value)):
                aliased.insert(0, text[item.whole])
                needed |= text.mentions([item.value])
        grouping = f" GROUP BY {', '.join(text[key] for key in self.keys)}" if is_grouped and self.keys else ""
        items = ", ".join([*aliased, *(f"{text[span]} AS {name}" for name, span in columns.items())]) or "1 AS __one"
        having = self.clause("having") if is_grouped else ""
        return f"SELECT {items}{self.clause('from')}{self.clause('where')}{grouping}{having}"
