"""The SELECT around a call, read from the statement's tokens: its items, its grouping keys, and its rows.

A "span" is a range of token positions. An edit replaces a span by new text. A "title" is the name of a result's column.
"""

import itertools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

from duckstrata._engines.rewrite import calls, duck_parser, duck_tree, statement
from duckstrata._engines.rewrite.calls import Call, Text
from duckstrata._functions import FUNCTIONS
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Edit, identifier, insertion, token_span

ALIAS_GUARD = "__alias_hides_a_column"
"""The table that an engine names, when it finds that a name which we took for an alias is ambiguous."""
_Signs = set[str | tuple[str, str]]
"""Words, and pairs of neighbouring words, to look for in a query."""
_SIGNS_OF_SAMPLING: _Signs = {("random", "("), ("using", "sample"), "tablesample"}
_SIGNS_OF_ANY_RANDOMNESS = _SIGNS_OF_SAMPLING | {
    (function, "(") for function in ("uuid", "uuidv4", "uuidv7", "gen_random_uuid", "nextval")
}
_SORT_WORDS = {"asc", "desc", "nulls", "first", "last"}


def is_aggregate(call: Call) -> bool:
    """Whether the function is an aggregate, of ours or of DuckDB's."""
    if call.name in FUNCTIONS:
        return call.function.kind == "aggregate"
    return call.name in duck_parser.aggregates()


def _is_random(text: Text, views: dict[str, str], signs: _Signs) -> bool:
    """Whether a query draws at random, by itself or through a view. Each view followed is removed from ``views``."""
    if signs & {*text.words, *itertools.pairwise(text.words)}:
        return True
    if not views:
        return False
    for node in duck_tree.nodes([query.tree for query in text.statement.queries]):
        if node.get("type") == "BASE_TABLE" and node["table_name"].lower() in views:
            definition = views.pop(node["table_name"].lower())
            if _is_random(Text(definition), views, _SIGNS_OF_SAMPLING):
                return True
    return False


class Item(NamedTuple):
    """An expression with its alias, as in a select list. ``value`` is the span without the alias."""

    whole: range
    value: range
    alias: str
    parsed: statement.Expression

    @classmethod
    def of(cls, text: Text, span: range) -> "Item":
        parsed = text.expression(span)
        if not parsed.alias:
            value = span
        elif text.words[span[0] + 1] == ":" and text.words[span[0] + 2] != ":":  # alias: value, and not a cast
            value = span[2:]
        elif text.words[span[-2]] == "as":
            value = span[:-2]
        else:
            value = span[:-1]
        return cls(span, value, parsed.alias.lower(), parsed)


class _RowItems(NamedTuple):
    items: list[Item]
    assumed_aliases: set[str]
    """The names that kept an item out, by being taken for an aggregate's alias. The source may have such a column."""


def _clauses_around(call: Call) -> dict[str, range]:
    """The clauses of the innermost SELECT that holds a call, or nothing if none does."""
    index = call.start
    while index >= 0:
        clauses = call.text.clauses(index)
        if "select" in clauses:
            return clauses
        index = call.text.opening[index]
    return {}


class Select:
    """The innermost SELECT that holds a call."""

    def __init__(self, call: Call) -> None:
        self.text = call.text
        self._call = call
        self.clauses = _clauses_around(call)
        if not self.clauses:
            raise InputError(f"here {call.name} must be in a SELECT")

    @staticmethod
    def surrounds(call: Call) -> bool:
        """Whether a call is in any SELECT."""
        return bool(_clauses_around(call))

    def span(self, keyword: str) -> range:
        """What follows a clause's keywords. The span is empty if the select has no such clause."""
        return self.clauses.get(keyword, range(0))

    def _clause_sql(self, keyword: str) -> str:
        """A clause with its keyword and a leading space, or nothing if the select has no such clause."""
        if keyword not in self.clauses:
            return ""
        return f" {keyword.upper()} {self.text[self.clauses[keyword]]}"

    @cached_property
    def items(self) -> list[Item]:
        """The select list, without any DISTINCT or DISTINCT ON (...) before it."""
        span = self.clauses["select"]
        words = self.text.words
        if words[span[0]] in ("distinct", "all"):
            last_skipped = self.text.closing[span[2]] if words[span[0] + 1] == "on" else span[0]
            span = range(last_skipped + 1, span.stop)
        return [Item.of(self.text, part) for part in self.text.split(span)]

    def calls_after_grouping(self) -> list[Call]:
        """The calls of any function in the clauses that are evaluated after grouping."""
        found: list[Call] = []
        for keyword, span in self.clauses.items():
            if keyword in ("select", "having", "qualify", "order"):
                found += calls.of_any_function(self.text, span)
        return found

    @cached_property
    def _names_inside_aggregates(self) -> set[str]:
        arguments = []
        for call in self.calls_after_grouping():
            if is_aggregate(call) and not call.has_window:
                arguments += [span for _, span in call.parts]
        return self.text.mentions(arguments)

    @cached_property
    def _row_items(self) -> _RowItems:
        row_items = []
        aggregate_aliases: set[str] = set()
        assumed_aliases: set[str] = set()
        for item in self.items:
            item_calls = calls.of_any_function(self.text, item.value)
            if not any(call.has_window or is_aggregate(call) for call in item_calls):
                aliases_used = aggregate_aliases & {parts[0] for parts in item.parsed.columns}
                if not aliases_used:
                    row_items.append(item)
                    continue
                assumed_aliases |= aliases_used
            is_known_column = self.text.setting.is_column.get(item.alias)
            is_also_a_column = item.alias in self._names_inside_aggregates or is_known_column
            if not is_also_a_column:
                aggregate_aliases.add(item.alias)
        return _RowItems(row_items, assumed_aliases)

    @property
    def row_items(self) -> list[Item]:
        """The items that use no aggregate and no window, not even through an alias."""
        return self._row_items.items

    def alias_guard(self) -> str:
        """A condition that is true, but fails to bind if the source has a column that `row_items` took for an alias.

        A column comes before an alias, and only DuckDB knows the columns. `remedies.learn` reads its error. The
        condition is empty if nothing was assumed.
        """
        if not self.groups_by_all or "from" not in self.clauses:
            return ""
        source = f"(SELECT *{self._clause_sql('from')} LIMIT 0) AS __source"
        conditions = []
        for alias in sorted(self._row_items.assumed_aliases):
            name = identifier(alias)
            conditions.append(f"(SELECT count({name}) FROM {source}, (SELECT 1 AS {name}) AS {ALIAS_GUARD}) = 0")
        return " AND ".join(conditions)

    @property
    def groups_by_all(self) -> bool:
        return "group" in self.clauses and self.text[self.clauses["group"]].lower() in ("all", "*")

    def refuse_stars(self, items: list[Item], is_harmless: Callable[[str], bool] = lambda _: False) -> None:
        """Refuse *, t.* and COLUMNS(...). ``is_harmless`` is asked about "*", ".*" or the argument of COLUMNS."""
        text = self.text
        for item in items:
            patterns = []
            for index in text.outermost(item.value):
                if text.words[index] == "*" and index == item.value[0]:
                    patterns.append("*")
                elif text.words[index] == "*" and text.words[index - 1] == ".":
                    patterns.append(".*")
            for call in calls.of_any_function(text, item.value):
                if call.name == "columns":
                    patterns.append(text[call.inside])
            if not all(map(is_harmless, patterns)):
                raise InputError(f"beside this use of {self._call.name}, name the columns in place of * or COLUMNS")

    @cached_property
    def keys(self) -> list[range]:
        """The expressions of GROUP BY, with ALL and positions written out."""
        text = self.text
        written_keys = text.split(self.span("group"))
        if len(written_keys) == 1 and text.is_bracketed(written_keys[0]):
            written_keys = text.split(written_keys[0][1:-1])
        stands_for = {str(position): item.value for position, item in enumerate(self.items, 1)}
        if self.groups_by_all or any(text[key] in stands_for for key in written_keys):
            self.refuse_stars(self.row_items)
        if self.groups_by_all:
            return [item.value for item in self.row_items if not item.parsed.is_constant]
        if not text.setting.is_for_duckdb:  # aliases too; the translation checks that none of them hides a column
            columns = self._names_inside_aggregates | text.mentions([self.span("where"), *stands_for.values()])
            for item in self.row_items:
                if item.alias not in columns:
                    stands_for[item.alias] = item.value
        keys = []
        for key in written_keys:
            if len(key) == 1:
                position_or_name = text.name(key[0]) or text[key]
                keys.append(stands_for.get(position_or_name.lower(), key))
            else:
                keys.append(key)
        return keys

    def _group_by_sql(self) -> str:
        """GROUP BY with the keys written out, or nothing if there is no key."""
        if not self.keys:
            return ""
        return "GROUP BY " + ", ".join(self.text[key] for key in self.keys)

    def write_out_group_by_all(self) -> Edit:
        """The edit that puts the keys in place of ALL, with any `alias_guard` in HAVING."""
        start = self.clauses["group"].start - 2  # from the word GROUP
        stop = self.clauses["group"].stop
        sql = self._group_by_sql()
        if guard := self.alias_guard():
            sql += f" HAVING {guard}"
            if having := self.span("having"):
                sql += f" AND ({self.text[having]})"
                stop = having.stop
        return range(start, stop), sql

    def _title(self, item: Item) -> str:
        """The name of the column of an item that has no alias."""
        text = self.text
        first = item.whole[0]
        if text.setting.names_by_call and text.words[first + 1] == "(":
            return text.words[first]
        return item.parsed.title or " ".join(text[item.whole].split())

    def keep_titles(self, changing: Iterable[range]) -> list[Edit]:
        """An alias for each item that is about to change, so that its column keeps the name that DuckDB gives it."""
        starts = [span.start for span in changing]
        edits = []
        for item in self.items:
            if item.alias or item.parsed.may_be_several_columns:
                continue
            if any(start in item.whole for start in starts):
                edits.append(insertion(item.whole.stop, f" AS {identifier(self._title(item))}"))
        # If this select is a subquery in an outer select's item, that item is named by its text, and changes too.
        bracket = self.text.opening[self.clauses["select"].start]
        subquery = Call(self.text, bracket)
        if Select.surrounds(subquery) and (edits or not self.text.setting.keeps_titles):
            edits += Select(subquery).keep_titles([token_span(bracket)])
        return edits

    def write_out_alias(self, alias: str) -> list[Edit]:
        """Put an item in place of its alias, in the later items, in QUALIFY, HAVING and ORDER BY's expressions."""
        text = self.text
        item = next(item for item in self.items if item.alias == alias)
        later_spans = [other.value for other in self.items if other.whole.start > item.whole.start]
        later_spans += [self.span("qualify"), self.span("having")]
        for key in text.split(self.span("order")):
            is_name_alone = set(text.words[key.start + 1 : key.stop]) <= _SORT_WORDS
            if not is_name_alone:  # in ORDER BY, a name by itself means the output column
                later_spans.append(key)
        uses = []
        for span in later_spans:
            uses += [token_span(index) for index in text.statement.columns.get(alias, ()) if index in span]
        if not uses:
            return []
        whole_items = {other.whole for other in self.items}
        edits = self.keep_titles(use for use in uses if use not in whole_items)
        value = f"({text[item.value]})"
        for use in uses:
            edits.append((use, f"{value} AS {text[use]}" if use in whole_items else value))
        return edits

    def _refuse_random_rows(self, expressions: Iterable[range]) -> None:
        """Refuse a select whose rows, or these expressions on them, would differ if they were read a second time."""
        text = self.text
        items = ", ".join(text[span] for span in expressions)
        query = Text(f"SELECT {items}{self._clause_sql('from')}{self._clause_sql('where')}")
        views = {name: sql for name, sql in text.setting.views().items() if name not in text.statement.common_tables}
        if "using" in self.clauses or _is_random(query, views, _SIGNS_OF_ANY_RANDOMNESS):
            raise InputError(
                f"this use of {self._call.name} reads its rows twice, and a random sample would differ; put the "
                "sample in a table, or in WITH name AS MATERIALIZED (...)"
            )

    def rows_query(self, columns: dict[str, range], is_grouped: bool) -> str:
        """A query that gives these expressions, under their names, on the select's rows before or after grouping."""
        text = self.text
        expressions = [*columns.values(), self.span("where")]
        if is_grouped:
            expressions += [*self.keys, self.span("having")]
        self._refuse_random_rows(columns.values())

        # The expressions may use the select's aliases, which may use earlier aliases in turn.
        names_used = text.mentions(expressions)
        items: list[str] = []
        for item in reversed(self.items if is_grouped else self.row_items):
            has_window = any(call.has_window for call in calls.of_any_function(text, item.value))
            if item.alias in names_used and not has_window:
                items.insert(0, text[item.whole])
                names_used |= text.mentions([item.value])
        items += [f"{text[span]} AS {name}" for name, span in columns.items()]

        select_list = ", ".join(items) or "1 AS __one"
        query = f"SELECT {select_list}{self._clause_sql('from')}{self._clause_sql('where')}"
        if is_grouped:
            if self.keys:
                query += f" {self._group_by_sql()}"
            query += self._clause_sql("having")
        return query
