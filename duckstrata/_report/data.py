"""The views that every query of the report reads, and the design that its ``svy_`` calls take."""

from typing import Any

import duckdb

from duckstrata._report import periods
from duckstrata._report.request import Request
from duckstrata._sql import identifier, literal

MISSING = "(missing)"
BY = "by := ['period']"
Row = dict[str, Any]


def _label(column: str) -> str:
    """As text, with a year that was stored as 2014.0 shown as 2014."""
    return f"coalesce(regexp_replace({identifier(column)}::VARCHAR, '^(-?\\d+)\\.0$', '\\1'), '{MISSING}')"


class Data:
    """``people`` gives the chosen columns fixed names. ``focus`` is its latest period, and ``lined`` adds the line.

    A period is a value of the ``by`` columns. If those are not times, the focus is the first. It has incomes, if any
    period does.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, request: Request) -> None:
        self._con, self.request, self._results = con, request, dict[str, Any]()
        period = " || ', ' || ".join(map(_label, request.by)) or "'All'"
        self.periods = (self._labels(period, request.by) if request.by else []) or ["All"]
        self.times, self.is_unordered = self._times() if len(request.by) == 1 else ([], False)
        self.is_time = bool(self.times)
        self.periods = [*self.times, *(name for name in self.periods if name not in self.times)]
        self.subgroups = self._labels(_label(request.subgroup), (request.subgroup,)) if request.subgroup else []
        columns = ",\n       ".join(
            f"{value} AS {name}" for name, value in {"period": period, **self._columns()}.items()
        )
        people = f"SELECT {columns}\nFROM survey"
        self.counts = self.rows(f"WITH people AS ({people}) {self.counts_sql}")
        filled = {row["period"] for row in self.counts if row["used"]}
        self.focus = next((name for name in self.times[::-1] or self.periods if name in filled), self.periods[0])
        line = (
            "FROM people"
            if request.line
            else "\nFROM people JOIN (SELECT period, nullif(greatest(poverty_line(income, weight), 0), 0) AS line\n"
            "                  FROM people GROUP BY period) USING (period)"
        )
        self.setup = (
            f"CREATE TEMP VIEW people AS\n{people};\n"
            f"CREATE TEMP VIEW focus AS FROM people WHERE period = {literal(self.focus)};\n"
            f"CREATE TEMP VIEW lined AS {line}"
        )
        con.execute(self.setup)
        self.implicates = (
            self.rows("SELECT count(DISTINCT implicate) AS n FROM people")[0]["n"] if request.imputation else 0
        ) or 1

    def _times(self) -> tuple[list[str], bool]:
        """The periods from first to last if they are times, and whether they seem to be but do not show their order."""
        column, known = self.request.by[0], [name for name in self.periods if name != MISSING]
        if len(known) < 2 or not (
            self.request.person or periods.is_named_like_time(column) or periods.hold_years(known)
        ):
            return [], False
        is_text = self._con.sql(f"SELECT {identifier(column)} FROM survey").types[0].id == "varchar"
        found = periods.in_order(known) if is_text else known
        return found or [], not found

    @property
    def counts_sql(self) -> str:
        """For each period, the rows that are used, and those that lack something."""
        known, request = "coalesce(NOT isnan(income::DOUBLE), false)", self.request
        used = f"{known} AND coalesce(weight::DOUBLE NOT IN (0, 'NaN'), false)"
        tests = {"total": "true", "no_income": f"NOT {known}", "no_weight": f"{known} AND NOT ({used})", "used": used}
        tests |= {"zero_income": f"{used} AND income::DOUBLE = 0", "negative_income": f"{used} AND income::DOUBLE < 0"}
        for name in ("pre", "line", "subgroup"):
            if isinstance(getattr(request, name), str):
                lacking = f"subgroup = '{MISSING}'" if name == "subgroup" else f"coalesce(isnan({name}::DOUBLE), true)"
                tests[f"no_{name}"] = f"{used} AND {lacking}"
        counts = ",\n       ".join(f"count(*) FILTER ({test}) AS {name}" for name, test in tests.items())
        return f"SELECT period, {counts}\nFROM people GROUP BY period ORDER BY period"

    def _labels(self, label: str, columns: tuple[str, ...]) -> list[str]:
        order = ", ".join(f"min({identifier(column)})" for column in columns)
        return [
            name
            for (name,) in self._con.execute(f"SELECT {label} FROM survey GROUP BY ALL ORDER BY {order}").fetchall()
        ]

    def _columns(self) -> dict[str, str]:
        request, columns = self.request, {"weight": "1"}
        for name in ("income", "weight", "pre", "line"):
            if value := getattr(request, name):
                columns[name] = identifier(value) if isinstance(value, str) else repr(value)
                if request.household_size and name in ("income", "pre"):
                    columns[name] = (
                        f"equivalise({columns[name]}, {identifier(request.household_size)}, scale := 'sqrt')"
                    )
        labels = {"stratum": request.stratum, "psu": request.psu or request.person, "implicate": request.imputation}
        columns |= {name: identifier(column) for name, column in labels.items() if column}
        if request.subgroup:
            columns["subgroup"] = _label(request.subgroup)
        if request.replicate_columns:
            columns["replicates"] = f"[{', '.join(map(identifier, request.replicate_columns))}]"
        return columns

    def design(self, across_periods: bool = False) -> str:
        """Periods are independent samples, unless people are followed through them."""
        request, given = self.request, dict[str, str]()
        if request.replicate_columns:
            given = {"replicates": "replicates", "replicate_method": literal(request.replicate_method or "sdr")}
            given |= {"replicate_scale": repr(request.replicate_scale)} if request.replicate_scale else {}
        else:
            given = {
                name: name
                for name, used in (("stratum", request.stratum), ("psu", request.psu or request.person))
                if used
            }
            lonely_psu = request.lonely_psu
            if across_periods and not request.person:
                given["stratum"] = "(period, stratum)" if request.stratum else "period"
                lonely_psu = lonely_psu if request.stratum else "adjust"  # a period with one PSU gets no test anyway
            given |= {"lonely_psu": literal(lonely_psu)} if lonely_psu != "error" else {}
        given |= {"imputation": "implicate"} if request.imputation else {}
        return "\n     " + ", ".join(
            f"{name} := {value}" for name, value in {**given, "interval": "'adjusted'"}.items()
        )

    def estimates(
        self, function: str, source: str, measures: list[str], rest: str, own_line: str = "", across: bool = False
    ) -> str:
        """A call for some measures. A row without a line drops out of a call that takes it, so poverty gets its own."""
        poverty = [name for name in measures if name.startswith("fgt")] if self.request.line else []
        parts = [
            ([name for name in measures if name not in poverty], "" if self.request.line else own_line),
            (poverty, ", line := line"),
        ]
        return "\nUNION ALL\n".join(
            f"FROM {function}({source}, income, weight, {literal(names)}, {rest}{line},{self.design(across)})"
            for names, line in parts
            if names
        )

    def table(self, sql: str) -> Any:
        if sql not in self._results:
            self._results[sql] = self._con.sql(sql).to_arrow_table()
        return self._results[sql]

    def rows(self, sql: str) -> list[Row]:
        return self.table(sql).to_pylist()

    @property
    def when(self) -> str:
        """How a sentence about the focus starts."""
        return f"In {self.focus}, " if self.request.by else ""
