"""The call finder: our functions in a query's text, with their arguments checked.

It reads tokens and brackets alone, so a rewrite leaves the rest of the user's SQL exactly as it was written.
"""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from duckstrata._functions import FUNCTIONS
from duckstrata._functions.model import REQUIRED, Argument, Function
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import splice, tokens, unquote

_Value = TypeVar("_Value")
Edit = tuple[range, str]
"""Tokens, and the text to put in their place. An empty range inserts before its start."""
_CLAUSES = {"select", "from", "where", "having", "window", "qualify", "limit", "offset", "fetch", "returning"}
_CLAUSE_PAIRS = {("group", "by"), ("order", "by"), ("using", "sample"), ("on", "conflict")}
_BETWEEN_QUERIES = {"union", "except", "intersect", ";"}
_BEFORE_A_DEFINITION = {".", ")", "as", "table", "view", "into", "macro", "function", "exists", "references", "copy"}


class Text:
    """A statement's tokens. A span is a range of their numbers."""

    def __init__(self, sql: str, names_by_call: bool = False, views: Callable[[], dict[str, str]] = dict) -> None:
        """With ``names_by_call``, a column without an alias is named after its function, as in PostgreSQL.

        ``views`` gives the definitions of those that the statement may read, by their names in lower case.
        """
        self.views = views
        self.sql, self._tokens, self.names_by_call = sql, tokens(sql), names_by_call
        self.words = [text.lower() for _, text in self._tokens] + [""] * 3
        self.closing: dict[int, int] = {}
        self.opening: list[int] = []
        """The bracket that each token is in, or -1."""
        waiting = [-1]
        for at, word in enumerate(self.words):
            if word in (")", "]", "}") and len(waiting) > 1:
                self.closing[waiting.pop()] = at
            self.opening.append(waiting[-1])
            if word in ("(", "[", "{"):
                waiting.append(at)
        self.is_balanced = len(waiting) == 1
        self.closing[-1] = len(self._tokens)

    def _extent(self, span: range) -> tuple[int, int]:
        start, text = self._tokens[span.stop - 1]
        return self._tokens[span.start][0] if span else start + len(text), start + len(text)

    def __getitem__(self, span: range | int) -> str:
        return self._tokens[span][1] if isinstance(span, int) else self.sql[slice(*self._extent(span))]

    def edited(self, edits: Iterable[Edit]) -> str:
        return splice(self.sql, sorted((*self._extent(span), new) for span, new in edits))

    def name(self, at: int) -> str | None:
        """The name that a token spells, as it was written."""
        word = self.words[at]
        return unquote(self[at]) if word[:1] == '"' else self[at] if re.match(r"[^\W\d]\w*$", word) else None

    def mentions(self, spans: Iterable[range]) -> set[str]:
        """Every word that may be a column's name, in lower case."""
        each = (at for span in spans for at in span if self.words[at + 1] != "(" and not self.names_argument(at))
        return {name.lower() for at in each if (name := self.name(at))}

    def names_argument(self, at: int) -> bool:
        return self.words[at + 1 : at + 3] in ([":", "="], ["=", ">"])

    def inside(self, bracket: int) -> range:
        return range(bracket + 1, self.closing[bracket])

    def outermost(self, span: range) -> Iterator[int]:
        """The tokens that are in no bracket of the span's."""
        at = span.start
        while at < span.stop:
            yield at
            at = self.closing.get(at, at) + 1

    def split(self, span: range) -> list[range]:
        """At its commas."""
        ends = [span.start - 1, *(at for at in self.outermost(span) if self.words[at] == ","), span.stop]
        return [part for at, before in enumerate(ends[:-1]) if (part := range(before + 1, ends[at + 1]))]

    def clauses(self, at: int) -> dict[str, range]:
        """What follows each keyword of the query that has this token outside any bracket."""
        starts: dict[str, int] = {}
        whole = self.inside(self.opening[at])
        end = whole.stop
        for place in self.outermost(whole):
            before, word = self.words[place - 1], self.words[place]
            if (before in (".", "as") and word not in ("select", "from")) or (before, word) == ("distinct", "from"):
                continue
            if word in _BETWEEN_QUERIES:
                if place > at:
                    end = place
                    break
                starts = {}
            elif word in _CLAUSES or (word, self.words[place + 1]) in _CLAUSE_PAIRS:
                starts.setdefault(word, place)
        stops = [*starts.values(), end][1:]
        each = zip(starts.items(), stops, strict=True)
        return {word: range(start + 1 + (word not in _CLAUSES), stop) for (word, start), stop in each}


@dataclass(frozen=True)
class Call:
    """A function's name with its brackets, and any FILTER and OVER. It need not be one of ours."""

    text: Text
    at: int

    @property
    def name(self) -> str:
        return self.text.words[self.at]

    @property
    def function(self) -> Function:
        return FUNCTIONS[self.name]

    @property
    def plain(self) -> range:
        return range(self.at, self.text.closing[self.at + 1] + 1)

    @property
    def filtered(self) -> range:
        end = self.plain.stop
        has_filter = self.text.words[end : end + 2] == ["filter", "("]
        return range(self.at, self.text.closing[end + 1] + 1 if has_filter else end)

    @property
    def condition(self) -> range:
        first = self.plain.stop + 2
        return range(first + (self.text.words[first] == "where"), self.filtered.stop - 1)

    @property
    def has_window(self) -> bool:
        return self.text.words[self.filtered.stop] == "over"

    @property
    def whole(self) -> range:
        end = self.filtered.stop
        return range(self.at, self.text.closing.get(end + 1, end + 1) + 1 if self.has_window else end)

    @cached_property
    def is_table(self) -> bool:
        text, at = self.text, self.at
        if text.words[at - 1] == "(" and text.words[at - 2] in FUNCTIONS:  # the source of another
            return Call(text, at - 2).is_table
        while text.words[at - 1] == "(" and text.words[at - 2] in ("from", "join", "("):  # brackets around a join
            at -= 1
        if text.words[at - 1] == "join" or text.words[at - 2 : at] in (["join", "lateral"], [",", "lateral"]):
            return True
        if text.words[at - 1] in ("pivot", "unpivot", "summarize", "describe"):
            return at == self.at
        is_in_a_function = text.words[text.opening[at] - 1] in ("extract", "substring", "trim", "overlay")
        return text.words[at - 1] in ("from", ",") and at in text.clauses(at).get("from", ()) and not is_in_a_function

    @cached_property
    def parts(self) -> list[tuple[str | None, range]]:
        """The name, if any, and the value of each argument."""
        text = self.text
        return [
            ((text.name(part[0]) or "").lower(), part[3:]) if text.names_argument(part[0]) else (None, part)
            for part in text.split(text.inside(self.at + 1))
        ]

    @cached_property
    def arguments(self) -> dict[str, range]:
        """Those of one of our functions, with ``source`` in the table form."""
        function, text, name = self.function, self.text, self.name
        words = {text.words[at] for at in text.outermost(text.inside(self.at + 1))}
        if text.words[self.at + 2] == "distinct":
            raise InputError(f"{name} cannot take DISTINCT; write {name}((SELECT DISTINCT ... FROM ...), ...) in FROM")
        if {"order", "by"} <= words:
            raise InputError(f"{name} cannot take ORDER BY, and needs none: the order of the rows plays no part")
        if function.kind == "scalar" or not self.is_table:
            if function.keeps_rows or function.kind == "table":
                raise InputError(f"{name} gives rows, so it goes in FROM: write FROM {function.signature}")
            return by_name(function, function.arguments, self.parts)
        if function.kind == "table":
            return by_name(function, (), self.parts)
        sources = [part for at, part in enumerate(self.parts) if part[0] == "source" or not (at or part[0])]
        if not sources:
            raise InputError(f"{name}: the table form takes a table's name first, as in FROM {name}(survey, ...)")
        others = [part for part in self.parts if part is not sources[0]]
        return {"source": sources[0][1], **by_name(function, function.table_arguments, others)}


def by_name(
    function: Function, declared: Sequence[Argument], parts: Sequence[tuple[str | None, _Value]]
) -> dict[str, _Value]:
    """The arguments that a call gives, whether by position or by name."""
    names, given = [argument.name for argument in declared], dict[str, _Value]()
    advice = f"the arguments are {function.signature}"
    for position, (name, value) in enumerate(parts):
        if name is None and (position >= len(names) or (position and parts[position - 1][0])):
            raise InputError(f"{function.name}: the arguments do not fit {function.signature}")
        if (name := name or names[position]) in given:
            raise InputError(f"{function.name}: {name} is given twice; {advice}")
        if name == "by" and name not in names:
            advice = f"write GROUP BY, or the table form: FROM {function.name}(source, ..., by := [...])"
        elif name not in names and (near := difflib.get_close_matches(name, names, 1)):
            advice = f"did you mean {near[0]}? The{advice[3:]}"
        if name not in names:
            raise InputError(f"{function.name}: {name} is not an argument; {advice}")
        given[name] = value
    for argument in declared:
        may_be_declared = argument.name == "line" and function.needs_line and "weight" in given  # only DuckDB can tell
        if argument.default is REQUIRED and argument.name not in given and not may_be_declared:
            raise InputError(f"{function.name}: {argument.name} is required; {advice}")
    return given


def every(text: Text, span: range) -> Iterator[Call]:
    """The calls of any function in a span, outer ones first, apart from those in its subqueries."""
    for at in text.outermost(span):
        if text.words[at + 1] == "(" and text.name(at):
            yield Call(text, at)
        if at in text.closing and text.words[at + 1] not in ("select", "from", "with"):
            yield from every(text, text.inside(at))


def find(text: Text) -> Iterator[Call]:
    """The calls of our functions, outer ones first. A table, an alias or a CTE may have one of their names."""
    for at, word in enumerate(text.words if text.is_balanced else ()):
        if word in FUNCTIONS and text.words[at + 1] == "(":
            call, before = Call(text, at), text.words[at - 1]
            is_cte = text.words[call.plain.stop] == "as" and text.words[call.plain.stop + 1] in ("(", "materialized")
            follows_distinct_on = before == ")" and text.words[text.opening[at - 2] - 1] == "on"
            is_alias = text.words[at - 2] in ("from", "join") and text.name(at - 1) and before != "lateral"
            if not (is_cte or is_alias) and (before not in _BEFORE_A_DEFINITION or follows_distinct_on):
                yield call
