"""Our functions' calls in a query's text, with their arguments checked.

`statement.py` says what is a call. Tokens and brackets then give its parts, so that a rewrite leaves the rest of the
user's SQL exactly as it was written.
"""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import TypeVar

from duckstrata._engines.rewrite.statement import Expression, Statement
from duckstrata._functions import FUNCTIONS
from duckstrata._functions.common import HOW_TO_GET_A_LINE
from duckstrata._functions.model import REQUIRED, Argument, Function
from duckstrata._kernels.base.control import InputError
from duckstrata._sql import Tokens

_Value = TypeVar("_Value")
_CLAUSES = {"select", "from", "where", "having", "window", "qualify", "limit", "offset", "fetch", "returning"}
_CLAUSE_PAIRS = {("group", "by"), ("order", "by"), ("using", "sample"), ("on", "conflict")}
_BETWEEN_QUERIES = {"union", "except", "intersect", ";"}
_BEFORE_A_DEFINITION = {".", ")", "as", "table", "view", "into", "macro", "function", "exists", "references", "copy"}


@dataclass
class Setting:
    """What is known about a statement from outside its text."""

    is_for_duckdb: bool = True
    """Other engines get only the rewrites that their own translation lacks."""
    keeps_titles: bool = False
    """Whether to give aliases to the items beside our calls, for a translation that would respell them."""
    names_by_call: bool = False
    """Whether a column without an alias is named after its function, as in PostgreSQL."""
    views: Callable[[], dict[str, str]] = dict
    """Gives the definitions of those that the statement may read, by their names in lower case."""
    is_column: dict[str, bool] = field(default_factory=dict)
    """For names that are also aliases: whether the source has such a column, as far as DuckDB's errors have shown."""


class Text(Tokens):
    """A statement that is being rewritten."""

    def __init__(self, sql: str, setting: Setting | None = None) -> None:
        super().__init__(sql)
        self.setting = setting or Setting()

    @cached_property
    def statement(self) -> Statement:
        return Statement(self)

    def mentions(self, spans: Iterable[range]) -> set[str]:
        """The names of the columns, aliases and tables in some expressions, in lower case. If in doubt, every name."""
        found = set()
        for span in filter(None, spans):
            parsed = self.expression(span)
            names = (self.name(at) for at in span if self.words[at + 1] != "(" and not self.names_argument(at))
            found |= set(chain(*parsed.columns)) if parsed.is_understood else {n.lower() for n in names if n}
        return found

    def expression(self, span: range) -> Expression:
        windows = None
        at = span.start
        while at >= 0 and not windows and "window" in self.words:
            windows = self.clauses(at).get("window")
            at = self.opening[at]
        return Expression(self[span], f"WINDOW {self[windows]}" if windows else "")

    def clauses(self, at: int) -> dict[str, range]:
        """What follows each keyword of the query that has this token outside any bracket."""
        starts: dict[str, int] = {}
        whole = self.inside(self.opening[at])
        end = whole.stop
        for place in self.outermost(whole):
            before = self.words[place - 1]
            word = self.words[place]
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
        if self.text.statement.is_parsed(self.at):
            return self.text.statement.calls.get(self.at, False)
        return self.text.words[self.at - 1] in ("from", "join")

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
        function = self.function
        text = self.text
        name = self.name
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
    names = [argument.name for argument in declared]
    given = dict[str, _Value]()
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
            remedy = HOW_TO_GET_A_LINE if argument.name == "line" and function.needs_line else advice
            raise InputError(f"{function.name}: {argument.name} is required; {remedy}")
    return given


def every(text: Text, span: range) -> Iterator[Call]:
    """The calls of any function in a span, outer ones first, apart from those in its subqueries."""
    for at in text.outermost(span):
        if text.words[at + 1] == "(" and text.name(at):
            yield Call(text, at)
        if at in text.closing and text.words[at + 1] not in ("select", "from", "with"):
            yield from every(text, text.inside(at))


def find(text: Text) -> Iterator[Call]:
    """The calls of our functions, outer ones first. A table, an alias or a CTE may have one of their names.

    Outside a query, as in UPDATE or in a macro's body, only the word before a name tells a call from a definition.
    """
    for at, word in enumerate(text.words if text.is_balanced else ()):
        if word not in FUNCTIONS or text.words[at + 1] != "(":
            continue
        if text.statement.is_parsed(at):
            is_call = at in text.statement.calls
        else:
            is_call = text.words[at - 1] not in _BEFORE_A_DEFINITION
        if is_call:
            yield Call(text, at)
