"""What a declaration says. The macros, the checks on input and the reference all follow from it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from duckstrata._kernels.base.arrays import Bools
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.survey.shapes import ANY, Shape
from duckstrata._sql import literal

ColumnType = Literal["number", "label", "numbers", "records", "covariates"]
UNIT = "duckstrata_design_1"
"""The field that marks a record as a declared design, and gives its format."""
DESIGN_TYPE = (
    f"STRUCT(weight DOUBLE, median DOUBLE, has_median BOOLEAN, {UNIT} BLOB, facts BLOB, "
    "replicates STRUCT(each TINYINT, words BIGINT[]))"
)


class _Required:
    """The default of an argument that has none."""


REQUIRED = _Required()


@dataclass(frozen=True)
class Column:
    """An argument with a value on each row.

    A kernel receives a ``number`` as floats, a ``label`` as `Labels`, ``numbers`` as `Lists`, ``covariates`` as
    `Covariates`, and ``records`` (a fit) as an array for each of its ``fields``.

    - A missing value drops its row, except in a label or with ``keep_missing``, where it arrives as NaN.
    - A weight of zero drops its row too, except with ``keep_zero``.
    - A ``constant`` column has one value in each group, which arrives as a float, or as None if it is left out.
    - An ``optional`` number that is left out arrives as `OMITTED`.
    """

    name: str
    doc: str
    type: ColumnType = "number"
    default: Any = REQUIRED
    keep_missing: bool = False
    constant: bool = False
    optional: bool = False
    keep_zero: bool = False
    fields: tuple[str, ...] = ()
    packed: bool = False
    """Whether it holds long lists, mostly of small whole numbers, which an engine may carry in a narrower type."""
    since: int = 1

    @property
    def drops_zero(self) -> bool:
        return self.name == "weight" and not self.keep_zero

    @property
    def drops_missing(self) -> bool:
        return not (self.keep_missing or self.type == "label")


@dataclass(frozen=True)
class Option:
    """A setting. It travels as text (or a list of texts), so that every wrong value gets our own message."""

    name: str
    doc: str
    default: Any
    valid: str
    """The valid values in words, to follow "must be"."""
    convert: Callable[[Any], Any]
    """Turns the text into the value that the kernel gets, or raises ValueError."""
    is_list: bool = False
    is_number: bool = False
    is_whole: bool = False
    of_design: bool = False
    since: int = 1

    def parse(self, text: Any) -> Any:
        if text is None and self.default is None:
            return None
        if text is None and self.default is REQUIRED:
            raise InputError(f"{self.name} is required; it must be {self.valid}")
        try:
            if text is None:
                raise ValueError
            return self.convert(text)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(f"{self.name} must be {self.valid}, not {literal(text)}") from None


Argument = Column | Option
BY = Option("by", "The columns to group by, in the table form.", (), "a list of column names", list, is_list=True)


def added(since: int, *arguments: Argument) -> tuple[Argument, ...]:
    """Arguments that a released function gains in a later edition. See `Function`."""
    return tuple(replace(argument, since=since) for argument in arguments)


def choice(name: str, doc: str, *values: str) -> Option:
    """An option that is one of several words; the first is the default."""
    *others, last = map(literal, values)
    valid = f"{', '.join(others)} or {last}" if others else last
    return Option(name, doc, values[0], valid, lambda text: values[values.index(text.lower())])


def flag(name: str, doc: str) -> Option:
    """An option that is true or false, and false by default."""
    return Option(name, doc, False, "true or false", lambda text: bool(("false", "true").index(text.lower())))


def whole(name: str, doc: str, default: Any, low: int, high: int) -> Option:
    """An option that is a whole number from low to high."""

    def convert(text: str) -> int:
        value = int(text) if text.isdigit() else float(text)
        if value != int(value) or not low <= value <= high:
            raise ValueError
        return int(value)

    return Option(
        name, doc, default, f"a whole number from {low:,} to {high:,}", convert, is_number=True, is_whole=True
    )


def real(name: str, doc: str, default: Any, valid: str, accepts: Callable[[float], bool]) -> Option:
    """An option that is a finite number, which ``accepts`` allows and ``valid`` describes."""

    def convert(text: str) -> float:
        value = float(text)
        if not (math.isfinite(value) and accepts(value)):
            raise ValueError
        return value

    return Option(name, doc, default, valid, convert, is_number=True)


def numbers_in(text: str) -> list[float]:
    """The numbers in a list, which arrives as its text."""
    return [float(part) for part in text.strip("[]").split(",")]


def fraction(name: str, doc: str, default: float) -> Option:
    return real(name, doc, default, "a fraction from 0 to 1", lambda value: 0 <= value <= 1)


@dataclass(frozen=True)
class Check:
    """A fault that rows can have. ``rows`` takes the arguments by name and flags the faulty rows.

    A check that ``warns`` is for valid rows that are probably a mistake.
    """

    fault: str
    remedy: str
    rows: Callable[[Mapping[str, Any]], Bools]
    warns: bool = False


NEGATIVE_WEIGHT = Check(
    "a negative weight", "weights must be zero or more: correct them or filter them out", lambda a: a["weight"] < 0
)


@dataclass(frozen=True)
class Field:
    name: str
    doc: str
    type: str = "DOUBLE"


@dataclass(frozen=True)
class Result:
    shape: Literal["number", "record", "list"]
    fields: tuple[Field, ...]

    @property
    def sql_type(self) -> str:
        if self.shape == "number":
            return self.fields[0].type
        record = "STRUCT(" + ", ".join(f'"{field.name}" {field.type}' for field in self.fields) + ")"
        return record if self.shape == "record" else record + "[]"


NUMBER = Result("number", (Field("value", ""),))


def record(*fields: Field) -> Result:
    return Result("record", fields)


def rows(*fields: Field) -> Result:
    return Result("list", fields)


@dataclass(frozen=True)
class Function:
    """One SQL function. Its kernel takes the arguments by name.

    An aggregate's kernel gets one group and returns None or NaN for NULL. With ``stacked`` it gets a matrix with a
    group in each row, padded with zero weights, and returns a value for each; a stacked record is NULL where its
    first field is. A scalar's kernel gets many rows at once if it returns a number, and otherwise one row. A
    table's kernel gets nothing. A function of the kind ``rows`` adds its field to each row of a source, and one of the
    kind ``replicates`` repeats each row; their kernels get a group and return a value, or a row of values, for each of
    its rows. The kind ``design`` adds a declared design to each row.

    Every weight may be a declared design. With ``takes_design`` the kernel then gets all of it, as ``declared``.

    An index with ``influence`` values gets a ``svy_`` twin; a poverty measure also gives its ``slope`` in the line.
    Its ``nature`` says whether it is a mean or a total of its influence values, and ``shape`` gives what an adjusted
    interval needs to know, or a function of the options that gives it. An index whose influence values hold a density
    also needs a rule from `second_order.py`, for the errors of a regression.

    A FLOAT is read as its shortest decimal, so that 1.9 is on a line of 1.9. That is slow, and a ``smooth`` function
    skips it: there, no last digit can move a row across a line or a quantile.

    Users pass arguments by position, so a released function grows only at its end. ``since`` numbers the edition in
    which a function or an argument first appeared. Arguments that are newer than their function go after all older
    ones, wherever they are declared: so also after a twin's design, and after ``by``.
    """

    name: str
    summary: str
    arguments: tuple[Argument, ...]
    result: Result
    kernel: Callable[..., Any]
    example: str
    details: str = ""
    kind: Literal["aggregate", "scalar", "table", "rows", "replicates", "design"] = "aggregate"
    stacked: bool = False
    bundled: bool = False
    """Whether the kernel gets a list of groups, each a dict of columns, and returns a list."""
    smooth: bool = False
    in_money: bool = False
    """Whether its number or its ``estimate`` can be an amount of income, and so change with the currency."""
    takes_design: bool = False
    checks: tuple[Check, ...] = ()
    checks_for: Callable[[Mapping[str, Any]], Iterable[Check]] | None = None
    """Further checks, which depend on the options."""
    prepare: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    """What is done to an aggregate's columns before they are checked."""
    nature: Literal["index", "mean", "total"] = "index"
    shape: Shape | Callable[..., Shape] = ANY
    influence: Callable[..., Any] | None = None
    slope: Callable[..., Any] | None = None
    second_order: Callable[..., Any] | None = None
    example_arguments: str = ""
    since: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "arguments", self._by_edition(self.arguments))
        if any(argument.since > self.since and argument.default is REQUIRED for argument in self.arguments):
            raise TypeError(f"{self.name}: an added argument needs a default, or released calls would fail")

    def _by_edition(self, arguments: tuple[Argument, ...]) -> tuple[Argument, ...]:
        return tuple(sorted(arguments, key=lambda argument: max(argument.since, self.since)))

    @property
    def table_arguments(self) -> tuple[Argument, ...]:
        """What follows the source in the table form."""
        return self.arguments if self.kind in ("replicates", "design") else self._by_edition((*self.arguments, BY))

    def reads_decimal(self, column: Column) -> bool:
        """Whether a FLOAT in this column is read as its shortest decimal."""
        return not self.smooth and (column.type == "number" or column.name == "thresholds")

    @property
    def keeps_rows(self) -> bool:
        return self.kind in ("rows", "replicates", "design")

    @property
    def options_and_weight(self) -> list[str]:
        """The names of the arguments that follow the data columns."""
        names = [argument.name for argument in self.arguments]
        return names[names.index("weight") :] if "weight" in names else [option.name for option in self.options]

    @property
    def needs_line(self) -> bool:
        """Whether it requires a line, for which a design's median can stand."""
        names = {column.name: column for column in self.columns}
        return "weight" in names and "line" in names and names["line"].default is REQUIRED

    @property
    def udf_name(self) -> str:
        """The name under which an engine holds its Python function."""
        return f"__duckstrata_{self.name}"

    @property
    def columns(self) -> list[Column]:
        return [argument for argument in self.arguments if isinstance(argument, Column)]

    @property
    def options(self) -> list[Option]:
        return [argument for argument in self.arguments if isinstance(argument, Option)]

    @property
    def signature(self) -> str:
        arguments = self.table_arguments if self.keeps_rows else self.arguments
        shown = [a.name if a.default is REQUIRED else f"{a.name} := {literal(a.default)}" for a in arguments]
        if self.keeps_rows:
            shown.insert(0, "source")
        return f"{self.name}({', '.join(shown)})"
