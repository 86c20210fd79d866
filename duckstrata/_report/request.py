"""What the user asked the report to use."""

import contextlib
import difflib
import fnmatch
import re
from dataclasses import dataclass, field
from fractions import Fraction

import duckdb

from duckstrata._files.names import column_key
from duckstrata._files.options import listed, option
from duckstrata._sql import identifier

_NUMBERS = ("income", "weight", "pre", "line", "household_size", "multiplier", "fpc")
_COLUMNS = (*_NUMBERS, "subgroup", "stratum", "psu", "imputation", "person", "post_stratum")


@dataclass
class Request:
    """The columns to use. ``line``, ``multiplier`` and ``fpc`` may be numbers. The default line is relative."""

    income: str
    weight: str | None = None
    by: tuple[str, ...] = ()
    subgroup: str | None = None
    pre: str | None = None
    line: str | float | None = None
    stratum: str | None = None
    psu: str | None = None
    lonely_psu: str = "error"
    replicates: str | None = None
    replicate_method: str | None = None
    replicate_scale: float | None = None
    imputation: str | None = None
    person: str | None = None
    household_size: str | None = None
    multiplier: str | float | None = None
    fpc: str | float | None = None
    post_stratum: str | None = None
    replicate_columns: list[str] = field(default_factory=list, init=False)

    def _is_replicate(self, name: str) -> bool:
        """Whether a column matches ``replicates``, as a regular expression or as wildcards. The weight never does."""
        if not self.replicates or column_key(name) == column_key(self.weight or ""):
            return False
        with contextlib.suppress(re.error):
            if re.fullmatch(self.replicates, name, re.I):
                return True
        return fnmatch.fnmatchcase(name.lower(), self.replicates.lower())

    @property
    def columns(self) -> frozenset[str]:
        """The columns to read from the file. The set also claims to hold any name that matches ``replicates``."""
        given = (*(getattr(self, name) for name in _COLUMNS), *self.by)
        is_replicate = self._is_replicate

        class Wanted(frozenset[str]):
            def __contains__(self, name: object) -> bool:
                return super().__contains__(name) or is_replicate(str(name))

        return Wanted(column_key(part) for name in filter(None, given) for part in (str(name), *str(name).split(",")))

    def _resolve_replicates(self, names: list[str]) -> None:
        if not self.replicates:
            if self.replicate_method or self.replicate_scale:
                raise ValueError("--replicate-method and --replicate-scale need --replicates")
            return
        if self.stratum or self.psu or self.fpc or self.post_stratum or not self.weight:
            raise ValueError(
                "--replicates needs --weight, and takes the place of --stratum, --psu, --fpc and --post-stratum"
            )
        self.replicate_columns = list(filter(self._is_replicate, names))
        if len(self.replicate_columns) < 2:
            raise ValueError(
                f"--replicates: fewer than two columns match {self.replicates!r}; write as in 'PWGTP*' or 'repwt[0-9]+'"
            )
        if odd := [name for name in self.replicate_columns if not re.search(r"\d", name)]:
            raise ValueError(
                f"--replicates: {self.replicates!r} also matches {listed(odd)}, which has no number; narrow the pattern"
            )

    def _resolve_numbers(self, names: dict[str, str]) -> None:
        """Turn each option that may be a number into one, if it names no column and starts like a number."""
        for name in ("line", "multiplier", "fpc"):
            text = getattr(self, name)
            if not isinstance(text, str) or text.lower() in names or not text.lstrip("+-.")[:1].isdigit():
                continue
            try:
                value = float(Fraction(text))
            except (ValueError, ArithmeticError):
                raise ValueError(f"--{name}: {text!r} is no column and no number") from None
            if value <= 0:
                raise ValueError(f"--{name} must be positive, not {text}")
            setattr(self, name, value)

    def resolve(self, con: duckdb.DuckDBPyConnection, others: list[str]) -> None:
        """Check each name against the table ``survey``, and give it that table's spelling.

        ``others`` are the file's columns that were not read, among which a misspelt name may have been meant.
        """
        in_table = [row[0] for row in con.execute("DESCRIBE survey").fetchall()]
        names = {name.lower(): name for name in (*others, *in_table)}
        self._resolve_numbers(names)
        for name in _COLUMNS:
            given = getattr(self, name)
            if isinstance(given, str):
                flag = name.replace("_", "-")
                column = _column(flag, given, names)
                setattr(self, name, column)
                if name in _NUMBERS:
                    _check_numeric(con, flag, column)
        self._resolve_replicates(in_table)
        by = []
        for entry in self.by:  # an entry may list several columns, with commas
            by += [entry] if entry.lower() in names else entry.split(",")
        self.by = tuple(dict.fromkeys(_column("by", name, names) for name in by))


def _column(flag: str, name: str, names: dict[str, str]) -> str:
    """The column that the user means. ``names`` has the file's spelling of each, by its name in lower case."""
    if name.strip().lower() in names:
        return names[name.strip().lower()]
    near = [names[match] for match in difflib.get_close_matches(name.lower(), names, 2, 0.5)]
    hint = f"did you mean {' or '.join(near)}?" if near else f"the columns are {', '.join(list(names.values())[:30])}"
    raise ValueError(f"--{flag}: there is no column {name!r}; {hint}")


def _check_numeric(con: duckdb.DuckDBPyConnection, flag: str, column: str) -> None:
    values = f"SELECT {identifier(column)} AS v FROM survey"
    ((text,),) = con.execute(f"SELECT min(v::VARCHAR) FROM ({values}) WHERE TRY_CAST(v AS DOUBLE) IS NULL").fetchall()
    if text is not None:
        raise ValueError(
            f"--{flag}: column {column!r} must be numeric, but it holds {text!r}; see {option('number', column)}"
        )
