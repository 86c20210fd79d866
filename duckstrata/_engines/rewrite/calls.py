"""Find the calls of duckstrata's functions in a statement's text, and match their arguments to the declared ones.

`statement.py` says what is a call. Tokens and brackets then give its parts, so that a rewrite leaves the rest of the
user's SQL exactly as it was written.
"""

import difflib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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
"""After one of these, a name with a bracket is no call of ours: it may be a table with its columns, or a new macro."""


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
    """Gives the definitions of the views that the statement may read, by their names in lower case."""
    is_column: dict[str, bool] = field(default_factory=dict)
    """For names that are also aliases: whether the source has such a column, as far as DuckDB's errors have shown."""


class Text(Tokens):
    """The tokens of a statement that is being rewritten, with its parsed form and its clauses."""

    def __init__(self, sql: str, setting: Setting | None = None) -> None:
        super().__init__(sql)
        self.setting = setting or Setting()

    @cached_property
    def statement(self) -> Statement:
        return Statement(self)

    def mentions(self, spans: Iterable[range]) -> set[str]:
        """The names of the columns, aliases and tables in some expressions, in lower case. If in doubt, every name."""
        names = set()
        for span in spans:
            if not span:
                continue
            parsed = self.expression(span)
            if parsed.is_understood:
                for parts in parsed.columns:
                    names.update(parts)
                continue
            for index in span:
                name = self.name(index)
                if name and self.words[index + 1] != "(" and not self.names_argument(index):
                    names.add(name.lower())
        return names

    def expression(self, span: range) -> Expression:
        """A span as DuckDB parses it in a select list, with the nearest WINDOW clause around it."""
        if "window" in self.words:
            index = span.start
            while index >= 0:
                if windows := self.clauses(index).get("window"):
                    return Expression(self[span], f"WINDOW {self[windows]}")
                index = self.opening[index]
        return Expression(self[span])

    def _cannot_start_clause(self, index: int) -> bool:
        """Whether the word before a token rules it out as a clause's keyword, as in t.limit or IS DISTINCT FROM."""
        before = self.words[index - 1]
        word = self.words[index]
        if word == "from":
            return before == "distinct"
        return before in (".", "as") and word != "select"

    def clauses(self, index: int) -> dict[str, range]:
        """The clauses of the query that has this token outside any bracket.

        Each is the span after its keywords, under the first keyword: ``clauses["group"]`` is what follows GROUP BY.
        """
        keyword_at: dict[str, int] = {}
        bracket = self.inside(self.opening[index])
        end = bracket.stop
        for place in self.outermost(bracket):
            word = self.words[place]
            if self._cannot_start_clause(place):
                continue
            if word in _BETWEEN_QUERIES:
                if place > index:
                    end = place
                    break
                keyword_at = {}  # those were an earlier query's
            elif word in _CLAUSES or (word, self.words[place + 1]) in _CLAUSE_PAIRS:
                keyword_at.setdefault(word, place)
        stops = [*keyword_at.values(), end][1:]
        clauses = {}
        for (keyword, start), stop in zip(keyword_at.items(), stops, strict=True):
            keyword_count = 1 if keyword in _CLAUSES else 2
            clauses[keyword] = range(start + keyword_count, stop)
        return clauses


@dataclass(frozen=True)
class Call:
    """A call of any function, ours or not, whose name is the token at ``start``. Its spans are::

    gini(income, weight) FILTER (WHERE age > 65) OVER (PARTITION BY year)
    |------ plain -----|               condition
    |---------------- with_filter -------------|
    |------------------------------- whole -----------------------------|
    """

    text: Text
    start: int

    @property
    def name(self) -> str:
        return self.text.words[self.start]

    @property
    def function(self) -> Function:
        """The declaration, if the function is one of ours."""
        return FUNCTIONS[self.name]

    @property
    def inside(self) -> range:
        """The span between the brackets that hold the arguments."""
        return self.text.inside(self.start + 1)

    @property
    def plain(self) -> range:
        return range(self.start, self.text.closing[self.start + 1] + 1)

    @property
    def with_filter(self) -> range:
        after = self.plain.stop
        if self.text.words[after : after + 2] == ["filter", "("]:
            return range(self.start, self.text.closing[after + 1] + 1)
        return self.plain

    @property
    def condition(self) -> range:
        """The condition of the call's FILTER. The span is empty if there is none."""
        first = self.plain.stop + 2
        if self.text.words[first] == "where":  # DuckDB lets this word be left out
            first += 1
        return range(first, self.with_filter.stop - 1)

    @property
    def has_window(self) -> bool:
        return self.text.words[self.with_filter.stop] == "over"

    @property
    def whole(self) -> range:
        if not self.has_window:
            return self.with_filter
        window = self.with_filter.stop + 1  # a bracket, or the name of a window
        return range(self.start, self.text.closing.get(window, window) + 1)

    @cached_property
    def is_table(self) -> bool:
        """Whether the call stands for a table, as in FROM gini(survey, income)."""
        if self.text.statement.is_parsed(self.start):
            return self.text.statement.calls.get(self.start, False)
        return self.text.words[self.start - 1] in ("from", "join")

    @cached_property
    def parts(self) -> list[tuple[str | None, range]]:
        """The name, if any, and the value of each argument, as they were written."""
        text = self.text
        parts: list[tuple[str | None, range]] = []
        for span in text.split(self.inside):
            if text.names_argument(span[0]):
                name = text.name(span[0]) or ""
                parts.append((name.lower(), span[3:]))  # := is two tokens
            else:
                parts.append((None, span))
        return parts

    @cached_property
    def arguments(self) -> dict[str, range]:
        """The value of each argument given to one of our functions, by its declared name.

        The table form also has ``source``. Raises InputError if the call does not fit the declaration.
        """
        function = self.function
        text = self.text
        name = self.name
        words = {text.words[index] for index in text.outermost(self.inside)}
        if text.words[self.inside.start] == "distinct":
            raise InputError(f"{name} cannot take DISTINCT; write {name}((SELECT DISTINCT ... FROM ...), ...) in FROM")
        if "order" in words and "by" in words:
            raise InputError(f"{name} cannot take ORDER BY, and needs none: the order of the rows plays no part")
        if function.kind == "scalar" or not self.is_table:
            if function.keeps_rows or function.kind == "table":
                raise InputError(f"{name} gives rows, so it goes in FROM: write FROM {function.signature}")
            return by_name(function, function.arguments, self.parts)
        if function.kind == "table":
            return by_name(function, (), self.parts)
        for position, (label, source) in enumerate(self.parts):
            if label == "source" or (position == 0 and not label):
                others = self.parts[:position] + self.parts[position + 1 :]
                return {"source": source, **by_name(function, function.table_arguments, others)}
        raise InputError(f"{name}: the table form takes a table's name first, as in FROM {name}(survey, ...)")


def _advice_on_unknown_argument(function: Function, name: str, declared_names: list[str]) -> str:
    if name == "by":
        return f"write GROUP BY, or the table form: FROM {function.name}(source, ..., by := [...])"
    if nearest := difflib.get_close_matches(name, declared_names, 1):
        return f"did you mean {nearest[0]}? The arguments are {function.signature}"
    return f"the arguments are {function.signature}"


def by_name(
    function: Function, declared: Sequence[Argument], parts: Sequence[tuple[str | None, _Value]]
) -> dict[str, _Value]:
    """The arguments that a call gives, whether by position or by name, under their declared names."""
    declared_names = [argument.name for argument in declared]
    given: dict[str, _Value] = {}
    usage = f"the arguments are {function.signature}"
    follows_a_name = False
    for position, (label, value) in enumerate(parts):
        if label is None and (position >= len(declared_names) or follows_a_name):
            raise InputError(f"{function.name}: the arguments do not fit {function.signature}")
        follows_a_name = bool(label)
        name = label or declared_names[position]
        if name in given:
            raise InputError(f"{function.name}: {name} is given twice; {usage}")
        if name not in declared_names:
            advice = _advice_on_unknown_argument(function, name, declared_names)
            raise InputError(f"{function.name}: {name} is not an argument; {advice}")
        given[name] = value
    for argument in declared:
        if argument.default is not REQUIRED or argument.name in given:
            continue
        is_poverty_line = argument.name == "line" and function.needs_line
        if is_poverty_line and "weight" in given:
            continue  # the weight may be a declared design that holds the line, and only DuckDB can tell
        remedy = HOW_TO_GET_A_LINE if is_poverty_line else usage
        raise InputError(f"{function.name}: {argument.name} is required; {remedy}")
    return given


def of_any_function(text: Text, span: range) -> Iterator[Call]:
    """The calls of any function in a span, outer ones first, apart from those in its subqueries."""
    for index in text.outermost(span):
        if text.words[index + 1] == "(" and text.name(index):
            yield Call(text, index)
        if index in text.closing and text.words[index + 1] not in ("select", "from", "with"):
            yield from of_any_function(text, text.inside(index))


def find(text: Text) -> Iterator[Call]:
    """The calls of our functions, outer ones first. A table, an alias or a CTE may have one of their names.

    Outside a query, as in UPDATE or in a macro's body, only the word before a name tells a call from a definition.
    """
    if not text.is_balanced:
        return
    for index, word in enumerate(text.words):
        if word not in FUNCTIONS or text.words[index + 1] != "(":
            continue
        if text.statement.is_parsed(index):
            is_call = index in text.statement.calls
        else:
            is_call = text.words[index - 1] not in _BEFORE_A_DEFINITION
        if is_call:
            yield Call(text, index)
