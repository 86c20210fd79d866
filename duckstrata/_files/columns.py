"""Decide what each column of text holds, from all of its values, and write the SQL that converts it."""

from dataclasses import dataclass
from typing import Any

import duckdb

from duckstrata._files import numbers
from duckstrata._files.options import FileError, Reading, option
from duckstrata._sql import identifier, literal

_WHOLE = "-?(?:0|[1-9][0-9]{0,17})"
_PLAIN = {"BIGINT": _WHOLE, "DOUBLE": r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?"}
_OTHER_TYPES = {
    "BOOLEAN": "(?i:true|false)",
    "DATE": "[0-9]{4}-[0-9]{2}-[0-9]{2}",
    "TIMESTAMP": r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?)?",
}
_MARKS = ", ".join(map(literal, numbers.MISSING_MARKS))


def _matches(value: str, pattern: str) -> str:
    return f"regexp_full_match({value}, {literal(pattern)})"


def _digits(value: str) -> str:
    return f"regexp_extract(regexp_replace({value}, {literal(numbers.CURRENCY)}, '', 'g'), {literal(numbers.DIGITS)})"


def trimmed(name: str) -> str:
    """A column without the spaces around its values, and NULL where nothing is left."""
    column = identifier(name)
    # Trimming is slow, so a value that starts and ends with a visible ASCII character is let through as it is.
    bare = f"ascii({column}) BETWEEN 33 AND 126 AND right({column}, 1) BETWEEN '!' AND '~'"
    return f"CASE WHEN {bare} THEN {column} ELSE nullif(trim({column}, {literal(numbers.SPACES)}), '') END"


@dataclass
class Plan:
    """How one column is read. ``decimal`` is None where its numbers need no reformatting."""

    name: str
    declared: list[str]
    type: str = "VARCHAR"
    is_code: bool = False
    is_empty: bool = False
    decimal: str | None = None

    def _value(self, raw: bool = False) -> str:
        value = trimmed(self.name) if raw else identifier(self.name)
        shown = f"ltrim({value}, '{numbers.EXACT}')"
        return (
            f"CASE WHEN {shown} NOT IN ({', '.join(map(literal, self.declared))}) THEN {value} END"
            if self.declared
            else value
        )

    def profile(self, con: duckdb.DuckDBPyConnection, table: str) -> dict[str, Any]:
        """Counts and examples among the column's distinct values."""
        point, comma = (f"written AND {_matches('digits', numbers.with_decimal(mark))}" for mark in ".,")
        others = ", ".join(
            f"bool_and({_matches('v', pattern)} AND TRY_CAST(v AS {kind}) IS NOT NULL) AS {kind}"
            for kind, pattern in _OTHER_TYPES.items()
        )
        result = con.execute(
            f"""WITH seen AS (
                SELECT v, starts_with(v, '{numbers.EXACT}') AS exact, {_matches("v", numbers.WRITTEN)} AS written,
                       if(written, {_digits("v")}, '') AS digits, {point} AS point, {comma} AS comma,
                       exact OR point OR comma AS numeric
                FROM (SELECT DISTINCT {self._value()} AS v FROM {table}) WHERE v NOT IN ({_MARKS}))
            SELECT count(*) FILTER (numeric) AS numbers, count(*) FILTER (NOT numeric) AS texts,
                   min(v) FILTER (NOT numeric) AS stray,
                   min(v) FILTER (point AND NOT comma) AS only_point, min(v) FILTER (comma AND NOT point) AS only_comma,
                   min(v) FILTER (point AND comma AND regexp_matches(digits, '[.,]')) AS either,
                   bool_or({_matches("v", "0[0-9]+|[0-9]{19,}")}) AS code,
                   bool_and({_matches("v", _PLAIN["DOUBLE"])}) AS plain,
                   bool_and({_matches("v", numbers.EXACT + "?" + _WHOLE)}) AS whole, {others}
            FROM seen"""
        )
        return dict(zip((column[0] for column in result.description), result.fetchall()[0], strict=True))

    def sql(self, checked: bool = False) -> str:
        """The converted column. With ``checked``, it reads untrimmed text and fails on any unforeseen value."""
        value = self._value(raw=checked)
        if self.type == "VARCHAR" and not self.is_code:
            return value if checked else f"ltrim({value}, '{numbers.EXACT}')"
        missing = f"WHEN {value} IS NULL OR {value} IN ({_MARKS}) THEN NULL"
        if self.is_code:
            return f"CASE {missing} ELSE ltrim({value}, '{numbers.EXACT}') END"
        if checked:
            usual = "false" if self.is_empty else _matches(value, (_PLAIN | _OTHER_TYPES)[self.type])
            careful = f"CASE WHEN {usual} THEN ({value})::{self.type} {missing} ELSE error('unforeseen') END"
            if self.declared or self.is_empty or self.type not in _PLAIN:
                return careful
            # DuckDB's casts round 1.5 to a whole number, drop leading zeros, and take "nan" and "inf".
            raw = identifier(self.name)
            quick = _matches(raw, _WHOLE) if self.type == "BIGINT" else f"{raw} >= '0' AND {raw} < ':'"
            return f"CASE WHEN {quick} THEN {raw}::{self.type} ELSE {careful} END"
        number = f"ltrim({value}, '{numbers.EXACT}')"
        if self.decimal:
            digits = f"replace(regexp_replace({_digits(value)}, '[^-+0-9eE{self.decimal}]', '', 'g'), ',', '.')"
            written = f"if(regexp_matches({value}, {literal(numbers.NEGATIVE)}), '-', '') || {digits}"
            number = f"if(starts_with({value}, '{numbers.EXACT}'), {number}, {written})"
        return f"CASE {missing} ELSE ({number})::{self.type} END"


def _stray(name: str, value: str) -> FileError:
    return FileError(
        f"column {name!r} holds numbers and also {value!r}; if that means a missing value, give "
        f"{option('missing', value)}, and if the column is text, give {option('text', name)}"
    )


def _decimal_mark(name: str, seen: dict[str, Any], in_file: set[str], reading: Reading, separator: str | None) -> str:
    """The column's own evidence, then the other columns', then the convention of a comma-separated file."""
    examples = {".": seen["only_point"], ",": seen["only_comma"]}
    own = [mark for mark, example in examples.items() if example]
    if reading.decimal:
        if other := [examples[mark] for mark in own if mark != reading.decimal]:
            raise FileError(
                f"column {name!r} holds {other[0]!r}, which is no number with the decimal mark {reading.decimal!r}; "
                f"correct it, or give {option('text', name)}"
            )
        return reading.decimal
    if len(own) > 1:
        raise FileError(
            f"column {name!r} has two decimal marks, in {examples['.']!r} and {examples[',']!r}; correct the file, "
            f"or give {option('text', name)}"
        )
    either = seen["either"]
    if own or not either or len(in_file) == 1:
        return next(iter(own or in_file or "."))
    if separator == "," and not in_file and ("," not in either or "$" in either or "£" in either):
        return "."
    mark = "." if "." in either.rstrip(".") and "," not in either else ","
    raise FileError(
        f"column {name!r} is ambiguous: {either!r} may have three decimals or a thousands separator; give "
        f"{option('decimal', mark)} for decimals, or --decimal {',' if mark == '.' else '.'!r} for thousands"
    )


def plan(
    con: duckdb.DuckDBPyConnection, table: str, names: list[str], reading: Reading, separator: str | None = None
) -> list[Plan]:
    """A plan for each named column of a table of trimmed text."""
    plans, numeric = [Plan(name, reading.missing_in(name)) for name in names], []
    for column in plans:
        if reading.is_text(column.name):
            continue
        seen = column.profile(con, table)
        if seen["code"] and not (seen["only_point"] or seen["only_comma"] or seen["either"]):
            column.is_code = not seen["texts"]
        elif not seen["numbers"]:
            column.is_empty = not seen["texts"]
            column.type = "DOUBLE" if column.is_empty else next((t for t in _OTHER_TYPES if seen[t]), "VARCHAR")
        elif not seen["texts"]:
            numeric.append((column, seen))
        elif seen["numbers"] >= seen["texts"]:
            raise _stray(column.name, seen["stray"])
    in_file = {mark for _, seen in numeric for mark, key in ((".", "only_point"), (",", "only_comma")) if seen[key]}
    for column, seen in numeric:
        mark = _decimal_mark(column.name, seen, in_file, reading, separator)
        column.type = "BIGINT" if seen["whole"] else "DOUBLE"
        column.decimal = None if seen["whole"] or (seen["plain"] and mark == ".") else mark
    return plans


def select(plans: list[Plan], checked: bool = False) -> str:
    return ", ".join(f"{column.sql(checked)} AS {identifier(column.name)}" for column in plans)
