"""What the user asked the report to use."""

import difflib
import math
from dataclasses import dataclass

import duckdb

from duckstrata._files.options import key, option
from duckstrata._sql import identifier


@dataclass
class Request:
    """The columns to use. ``line`` is a column, a number, or None for 60% of each group's median."""

    income: str
    weight: str | None = None
    by: tuple[str, ...] = ()
    subgroup: str | None = None
    pre: str | None = None
    line: str | float | None = None
    stratum: str | None = None
    psu: str | None = None
    lonely_psu: str = "error"

    @property
    def columns(self) -> frozenset[str]:
        """What may name a column of the file."""
        given = (self.income, self.weight, self.subgroup, self.pre, self.line, self.stratum, self.psu, *self.by)
        return frozenset(key(part) for name in filter(None, given) for part in (str(name), *str(name).split(",")))

    def resolve(self, con: duckdb.DuckDBPyConnection, others: list[str]) -> None:
        """Check each name against the table ``survey``, and suggest the nearest of the file's ``others`` for a misspelt
        one."""
        types = {row[0]: row[1] for row in con.execute("DESCRIBE survey").fetchall()}
        names = {name.lower(): name for name in (*others, *types)}

        def column(flag: str, name: str) -> str:
            if name.strip().lower() not in names:
                near = [names[match] for match in difflib.get_close_matches(name.lower(), names, 2, 0.5)]
                hint = (
                    f"did you mean {' or '.join(near)}?"
                    if near
                    else f"the columns are {', '.join(list(names.values())[:30])}"
                )
                raise ValueError(f"--{flag}: there is no column {name!r}; {hint}")
            return names[name.strip().lower()]

        if isinstance(self.line, str) and self.line.lower() not in names and self.line.lstrip("+-.")[:1].isdigit():
            if not 0 < float(self.line) < math.inf:
                raise ValueError(f"--line must be positive, not {self.line}")
            self.line = float(self.line)
        for flag in ("income", "weight", "subgroup", "pre", "line", "stratum", "psu"):
            if isinstance(getattr(self, flag), str):
                setattr(self, flag, name := column(flag, getattr(self, flag)))
                bad = (
                    f"SELECT min(v::VARCHAR) FROM (SELECT {identifier(name)} v FROM survey) "
                    "WHERE TRY_CAST(v AS DOUBLE) IS NULL"
                )
                if (
                    flag in ("income", "weight", "pre", "line")
                    and (text := con.execute(bad).fetchall()[0][0]) is not None
                ):
                    raise ValueError(
                        f"--{flag}: column {name!r} must be numeric, but it holds {text!r}; see "
                        f"{option('number', name)}"
                    )
        parts = (part for entry in self.by for part in ([entry] if entry.lower() in names else entry.split(",")))
        self.by = tuple(dict.fromkeys(column("by", part) for part in parts))
